"""The best use of one cell's band and backhaul by a fixed set of flows.

A flow that needs `need` of the band per bit/s pays `load_price * need + rate_price` per bit/s,
and asks for the rate at which its marginal utility equals that.
"""

import numpy as np

from sysim._jit import kernel
from sysim._types import Floats, Ints


@kernel()
def demand_bps(weight: float, cost: float, alpha: float) -> float:
    """The rate r at which `weight / r^alpha` equals `cost`."""
    return weight / cost if alpha == 1 else (weight / cost) ** (1 / alpha)


@kernel()
def _raise_price(
    weight: Floats,
    need: Floats,
    count: int,
    alpha: float,
    prices: tuple[float, float],
    on_load: bool,
    limit: float,
) -> tuple[float, float, float, float]:
    """Raise one of the two prices until its limit holds. Returns both, the load and the rate.

    Newton's method on `use^-alpha`, which is concave in the price, so that it never overshoots.
    """
    load_price, rate_price = prices
    if load_price == 0 and rate_price == 0:
        load_price, rate_price = (1.0, 0.0) if on_load else (0.0, 1.0)
        exact = True  # one price alone: a single step lands on the limit from either side
    else:
        exact = False
    load = total = 0.0
    for _ in range(60):
        load = total = slope = 0.0
        for flow in range(count):
            cost = load_price * need[flow] + rate_price
            rate = demand_bps(weight[flow], cost, alpha)
            load += rate * need[flow]
            total += rate
            slope += rate / cost * (need[flow] ** 2 if on_load else 1.0)
        use = load if on_load else total
        if use <= limit * (1 + 1e-11) and not exact:
            break
        excess = use / limit if alpha == 1 else (use / limit) ** alpha
        step = (excess - 1) * use / slope
        if on_load:
            load_price = excess if exact else load_price + step
        else:
            rate_price = excess if exact else rate_price + step
        exact = False
    return load_price, rate_price, load, total


@kernel()
def clear_cell(
    weight: Floats,
    need: Floats,
    count: int,
    alpha: float,
    floors: tuple[float, float],
    max_load: float,
    backhaul_bps: float,
) -> tuple[float, float, float]:
    """The least load and rate prices, from `floors` up, that fit the first `count` flows.

    Returns them and the load used. A floor on the load price is the interference price; one on
    the rate price is the price of a shared backhaul.
    """
    if count == 0:
        return floors[0], floors[1], 0.0
    for attempt in range(2):
        on_load = attempt == 0
        limit = max_load if on_load else backhaul_bps
        load_price, rate_price, load, total = _raise_price(
            weight, need, count, alpha, floors, on_load, limit
        )
        if total <= backhaul_bps * (1 + 1e-9) if on_load else load <= max_load * (1 + 1e-9):
            return load_price, rate_price, min(load, max_load)

    # Both limits bind. The prices' ratio decides which is the tighter, and their scale is free.
    low, high = 0.0, 1.0
    for _ in range(40):
        mix = (low + high) / 2
        load_price, rate_price = mix / max_load, (1 - mix) / backhaul_bps
        load = total = 0.0
        for flow in range(count):
            rate = demand_bps(weight[flow], load_price * need[flow] + rate_price, alpha)
            load += rate * need[flow] / max_load
            total += rate / backhaul_bps
        low, high = (mix, high) if load > total else (low, mix)
    scale = max(load, total) ** alpha
    return load_price * scale, rate_price * scale, max_load


@kernel()
def clear_cells(
    start: Ints,
    weight: Floats,
    need: Floats,
    alpha: float,
    max_load: Floats,
    backhaul_bps: Floats,
    load_price: Floats,
    rate_price: Floats,
    rate_bps: Floats,
) -> None:
    """`clear_cell` for flows sorted by cell. Raises the prices in place and fills `rate_bps`."""
    for cell in range(len(max_load)):
        first, end = start[cell], start[cell + 1]
        floors = load_price[cell], rate_price[cell]
        load_price[cell], rate_price[cell], _ = clear_cell(
            weight[first:end],
            need[first:end],
            end - first,
            alpha,
            floors,
            max_load[cell],
            backhaul_bps[cell],
        )
        for flow in range(first, end):
            cost = load_price[cell] * need[flow] + rate_price[cell]
            rate_bps[flow] = demand_bps(weight[flow], cost, alpha)
