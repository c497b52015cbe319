"""One cell's best use of its band and backhaul, for given flows. Compiled.

With `b[f]` the share of the band that one bit/s of flow f takes, the cell solves

    maximise    sum(w[f] U(r[f])) - load_floor * sum(b r) - rate_floor * sum(r)
    subject to  sum(b r) <= max_load    (14) and (16)
                sum(r) <= backhaul      (5)

The floors are prices set from outside: the cell's interference price, and the price of a backhaul
that it shares. At the optimum each flow's marginal utility equals its cost,

    r[f] = (w[f] / (load_price * b[f] + rate_price))^(1 / alpha)

and each price exceeds its floor only if its limit binds. So two numbers are sought, however many
flows there are. The local search calls this several times for every move that it considers.
"""

import math

import numpy as np

from sysim.core import Floats, Ints, inner, kernel, subroutine
from sysim.optim._problem import Problem


def backhaul_limits(problem: Problem) -> Floats | None:
    """The cells' own limits, or None if no backhaul is limited, so that no search is compiled."""
    own_bps = problem.backhaul_bps
    is_limited = len(problem.group_backhaul_bps) or own_bps[own_bps.argmin()] < math.inf
    return own_bps if is_limited else None


@subroutine
def demand_bps(weight: float, cost: float, alpha: float) -> float:
    """The rate r at which `weight / r^alpha` equals `cost`."""
    return weight / cost if alpha == 1 else (weight / cost) ** (1 / alpha)


@subroutine
def _raise_price(
    weight: Floats,
    band_per_bps: Floats,
    count: int,
    alpha: float,
    prices: tuple[float, float],
    on_load: bool,
    limit: float,
) -> tuple[float, float, float, float]:
    """Raise the load price (if `on_load`) or the rate price until its `limit` holds.

    This is Newton's method on `use^-alpha`, which is concave in the price, so that it never
    overshoots.

    Returns:
        The load price, the rate price, the load used and the total rate in bit/s.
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
            cost = load_price * band_per_bps[flow] + rate_price
            rate = demand_bps(weight[flow], cost, alpha)
            load += rate * band_per_bps[flow]
            total += rate
            slope += rate / cost * (band_per_bps[flow] ** 2 if on_load else 1.0)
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


@subroutine
def allocate_cell(
    weight: Floats,
    band_per_bps: Floats,
    count: int,
    alpha: float,
    floors: tuple[float, float],
    max_load: float,
    backhaul_bps: Floats | None,
    cell: int,
) -> tuple[float, float, float]:
    """Solve one cell's problem.

    Args:
        weight: The flows' weights. Only the first `count` entries are read.
        band_per_bps: The share of the band that one bit/s of each flow takes.
        count: The number of flows.
        alpha: The utility's fairness.
        floors: The least load price and the least rate price.
        max_load: The share of the band that the cell may use.
        backhaul_bps: From `backhaul_limits`.
        cell: The cell's place in that.

    Returns:
        The load price, the rate price and the load used.
    """
    if count == 0:
        return floors[0], floors[1], 0.0
    if backhaul_bps is not None:  # noqa: SIM102  Numba drops a branch only for a test on its own.
        if floors[1] > 0 or backhaul_bps[cell] < math.inf:
            limits = max_load, backhaul_bps[cell]
            return _search_prices(weight, band_per_bps, count, alpha, floors, limits)
    demand = 0.0
    for flow in range(count):
        demand += _band_demand(weight[flow], band_per_bps[flow], alpha)
    load_price, load = _price_band(demand, alpha, floors[0], max_load)
    return load_price, 0.0, load


@inner
def _band_demand(weight: float, band_per_bps: float, alpha: float) -> float:
    """Where only the band has a price p, a flow asks for this load over `p^(1 / alpha)`."""
    return weight if alpha == 1 else band_per_bps * (weight / band_per_bps) ** (1 / alpha)


@inner
def _price_band(demand: float, alpha: float, floor: float, max_load: float) -> tuple[float, float]:
    """The load price and the load of a cell whose flows have this total `_band_demand`."""
    if alpha == 1:  # Apart from the rest, or the compiler would take the powers in any case.
        filling_price, wanted = demand / max_load, demand * (1 / floor)
    else:
        filling_price, wanted = (demand / max_load) ** alpha, demand * (1 / floor) ** (1 / alpha)
    load = max_load if filling_price >= floor else wanted
    return (max(filling_price, floor), load) if demand else (floor, 0.0)


@subroutine
def _search_prices(
    weight: Floats,
    band_per_bps: Floats,
    count: int,
    alpha: float,
    floors: tuple[float, float],
    limits: tuple[float, float],
) -> tuple[float, float, float]:
    """`allocate_cell` within limits on load and backhaul: each alone, and then both together."""
    max_load, backhaul_bps = limits
    for attempt in range(2):
        on_load = attempt == 0
        limit = max_load if on_load else backhaul_bps
        load_price, rate_price, load, total = _raise_price(
            weight, band_per_bps, count, alpha, floors, on_load, limit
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
            rate = demand_bps(weight[flow], load_price * band_per_bps[flow] + rate_price, alpha)
            load += rate * band_per_bps[flow] / max_load
            total += rate / backhaul_bps
        low, high = (mix, high) if load > total else (low, mix)
    scale = max(load, total) ** alpha
    return load_price * scale, rate_price * scale, max_load


@kernel(allocates=False)
def allocate_each_cell(
    flow_cell: Ints,
    weight: Floats,
    band_per_bps: Floats,
    alpha: float,
    max_load: Floats,
    backhaul_bps: Floats | None,
    load_price: Floats,
    rate_price: Floats,
    rate_bps: Floats,
    load: Floats,
) -> None:
    """Run `allocate_cell` on every cell. Under backhaul limits, flows are sorted by `flow_cell`.

    `load_price` and `rate_price`, of shape (cells,), come in as floors and are raised in place.
    `rate_bps`, of shape (flows,), and `load`, of shape (cells,), are filled.
    """
    if backhaul_bps is None:
        for cell in range(len(load)):
            load[cell] = 0.0
        for flow in range(len(flow_cell)):  # `load` first holds the demand.
            load[np.uint64(flow_cell[flow])] += _band_demand(
                weight[flow], band_per_bps[flow], alpha
            )
        for cell in range(len(load)):
            load_price[cell], load[cell] = _price_band(
                load[cell], alpha, load_price[cell], max_load[cell]
            )
    else:
        end = 0
        for cell in range(len(load)):
            first = end
            while end < len(flow_cell) and flow_cell[end] == cell:
                end += 1
            floors = load_price[cell], rate_price[cell]
            load_price[cell], rate_price[cell], load[cell] = allocate_cell(
                weight[first:end],
                band_per_bps[first:end],
                end - first,
                alpha,
                floors,
                max_load[cell],
                backhaul_bps,
                cell,
            )
    for flow in range(len(flow_cell)):
        at = np.uint64(flow_cell[flow])
        cost = load_price[at] * band_per_bps[flow] + rate_price[at]
        rate_bps[flow] = demand_bps(weight[flow], cost, alpha)
