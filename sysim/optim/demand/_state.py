"""The arrays that the steps share."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sysim.core import Floats, InputError, Ints
from sysim.optim._problem import Problem, checked

HUGE = float(np.finfo(float).max)
NEARLY_FULL = 0.9
"""No cost is saved by asking a cell for more than this share of its time."""
OVERLOAD_FACTOR = 20.0
"""A neper beyond that costs this many times the dearest cell, so 5% beyond outweighs any one."""
LEAST_DEMAND_BPS = 1e3
"""A user who asks for less is taken to ask for this, so that it still prefers a good cell."""
as_index: Any = np.int64
"""Compiled functions take every index as this one type, so that each is compiled once."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandPrices:
    """The state of each cell under a plan: enough for a warm start, and to place a newcomer."""

    load: Floats
    """(cells,): the share of the time that the cell sends."""
    interference: Floats
    """(cells,): the utility that other cells' users lose per unit of that load."""
    power: Floats
    """(cells,): the share of its full density at which it sends."""
    activity: Floats
    """(cells,): the share of the time for which one of its users has data waiting."""
    time_value: Floats
    """(cells,): the utility that its users gain per neper of rate and unit of load."""
    rate_table: Floats
    """The rate map, averaged over fading, in the form that the method reads."""


def checked_prices(problem: Problem, prices: DemandPrices) -> DemandPrices:
    """A copy of the prices, or an error if they are not of this method and these cells."""
    if not isinstance(prices, DemandPrices):
        raise InputError(f"prices must come from solve_demand, not be a {type(prices).__name__}.")
    most = {"load": 1, "power": 1, "interference": HUGE, "activity": HUGE, "time_value": HUGE}
    copies = {
        name: checked(f"prices.{name}", getattr(prices, name), (problem.cells,), float, 0, limit)
        for name, limit in most.items()
    }
    return DemandPrices(**copies, rate_table=prices.rate_table)


class Network(NamedTuple):
    """What stays fixed during a solve. Powers are linear and divided by the noise."""

    neighbours: Ints
    """(users, K)."""
    snr: Floats
    """(users, K)."""
    background: Floats
    """(users, carriers): noise, and interference from cells that are not listed."""
    candidates: Ints
    """(users, M): columns of `neighbours`, padded with -1."""
    carrier: Ints
    """(cells,)."""
    bandwidth_hz: Floats
    """(cells,)."""
    backhaul_bps: Floats
    """(cells,)."""
    rate_table: Floats
    """From `link_table`."""

    @classmethod
    def of(cls, problem: Problem, rate_table: Floats) -> Self:
        return cls(
            problem.neighbours,
            problem.snr,
            1 + problem.background,
            problem.candidates,
            problem.carrier,
            problem.bandwidth_hz,
            problem.backhaul_bps,
            rate_table,
        )


class Users(NamedTuple):
    """What users ask for, and how much each counts. Arrays have shape (users,)."""

    demand_bps: Floats
    weight: Floats
    alpha: float
    peak_bps: float
    silent_when_idle: bool
    """False if cells radiate in full whatever their load."""
    load_cost: Floats
    """(cells,): the utility that it costs a cell to send all the time, at full power."""
    sending_cost: Floats
    """(cells,): the part of that which a lower power does not save."""
    overload_cost: float
    """Per neper by which a cell's demand exceeds `NEARLY_FULL`, so that no saving drops traffic."""


class Plan(NamedTuple):
    """An association, and what follows from it. The compiled steps change it in place."""

    slot: Ints
    """(users,): which of its candidates serves each user, or -1."""
    first_user: Ints
    """(cells,): the head of the cell's list of users, or -1."""
    next_user: Ints
    """(users,): the next user of the same cell, or -1."""
    alone_bps: Floats
    """(users,): the rate with the cell to oneself."""
    slowdown: Floats
    """(users,): each other active user adds this share to the time that a burst takes."""
    band_use: Floats
    """(users,): the share of the band that `alone_bps` takes. Under 1 if the backhaul limits it."""
    burst_bps: Floats
    """(users,): the rate while the user has data waiting."""
    harm: Floats
    """(users, K): the user's own part of each neighbour's `price`."""
    load: Floats
    """(cells,): the share of the time that the cell sends."""
    active: Floats
    """(cells,): the mean number of its users who have data waiting."""
    price: Floats
    """(cells,): the utility that other cells' users lose per unit of `load`."""
    power: Floats
    """(cells,): the share of its full density at which the cell sends."""
