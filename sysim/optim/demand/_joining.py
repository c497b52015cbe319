"""Choosing a cell for one user between decisions, from the last decision's prices.

The user would meet n active others in a cell. Asking for d bit/s on a link of rate r, it takes

    time = 1 / (r / d + 1 + n)

of the cell's time. That is d / r for a small demand, and never more than an equal share. It gains
the utility of its burst rate. It pays for its time at the cell's interference price, and for the
share of that time which it takes from the others.

A user who has data waiting will be served at once, so the users and cells that are active now
matter to it, until they finish. For it, n and the neighbours' loads lie between their present
values and their means. An idle user's data comes later, and meets the means.

Users who arrive together with data are sure to meet. They count in full for one another, and each
pays for what the cell that it wakes takes from those placed before it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Bools, Floats, Ints, kernel
from sysim.optim._problem import Problem, checked
from sysim.optim.demand._links import link_losses, link_rate
from sysim.optim.demand._state import (
    HUGE,
    LEAST_DEMAND_BPS,
    DemandPrices,
    Network,
    Users,
    as_index,
    checked_prices,
)
from sysim.optim.demand._utility import peak_bps, worth

PRESENT_SHARE = 0.4
"""How much of a burst meets the network as it is now. Two equal bursts overlap by about a half."""
_LEAST_KEPT = 0.05  # Of its rate, by a user whom one more cell disturbs.


def place_demand(
    problem: Problem,
    prices: DemandPrices,
    offered_bps: ArrayLike,
    backlog_bits: ArrayLike,
    *,
    cell_users: ArrayLike,
    active_users: ArrayLike,
    current: ArrayLike = -1,
    handover_charge: float = 0.0,
) -> Ints:
    """Give users, one after another, the candidate that is best at the prices of `solve_demand`.

    Args:
        problem: These users alone, the utility and their candidates.
        prices: From the last solution for the same cells.
        offered_bps: Shape (users,). The mean rate at which data comes for each user.
        backlog_bits: Shape (users,). What waits for each now.
        cell_users: Shape (cells,). How many users each cell serves now, these included.
        active_users: Shape (cells,). How many of those have data waiting.
        current: Shape (users,). Each user's present cell, or -1.
        handover_charge: The share of its burst rate that a user must gain to leave that cell.

    Returns:
        Shape (users,): each user's cell; -1 if none of its candidates can serve it.

    Raises:
        InputError: An argument has the wrong shape or range.
    """
    users, cells = (problem.users,), (problem.cells,)
    cell = checked("current", current, users, np.int64, -1, problem.cells - 1)
    prices = checked_prices(problem, prices)
    demand_bps = checked("offered_bps", offered_bps, users, float, 0, HUGE).clip(LEAST_DEMAND_BPS)
    weight = problem.weight * demand_bps / peak_bps(problem)
    free = np.zeros(cells)  # The prices already hold the cost of load.
    _place(
        Network.of(problem, prices.rate_table),
        Users(demand_bps, weight, problem.alpha, peak_bps(problem), True, free, free, 0.0),
        _Cells(
            prices.load,
            prices.power,
            prices.activity,
            prices.interference,
            prices.time_value,
            users=checked("cell_users", cell_users, cells, float, 0, HUGE),
            active=checked("active_users", active_users, cells, float, 0, HUGE),
            newcomers=np.zeros(cells),
            harm=np.zeros(cells),
        ),
        checked("backlog_bits", backlog_bits, users, float, 0, HUGE) > 0,
        float(handover_charge),
        cell,
    )
    return cell


class _Cells(NamedTuple):
    """The fields of `DemandPrices`, and counts that follow the placements. Shapes are (cells,)."""

    load: Floats
    power: Floats
    activity: Floats
    interference: Floats
    time_value: Floats
    users: Floats
    active: Floats
    newcomers: Floats
    """The users just placed here with data waiting. They are in neither of the other counts."""
    harm: Floats
    """The utility that such users of other cells lose if this cell sends."""


@kernel()
def _place(
    network: Network, users: Users, cells: _Cells, waiting: Bools, charge: float, chosen: Ints
) -> None:
    """Replace each user's cell in `chosen`, and keep the cells' counts up to date."""
    loss, load = np.empty(network.snr.shape[1]), np.empty(len(cells.load))
    for user in range(len(chosen)):
        source, present, heard = (
            chosen[user],
            PRESENT_SHARE * waiting[user],
            network.neighbours[user],
        )
        if source >= 0:
            cells.users[source] = max(cells.users[source] - 1, 0)
            cells.active[source] = max(cells.active[source] - waiting[user], 0)
        for cell in heard:
            sending = 1.0 if cells.active[cell] > 0 or cells.load[cell] >= 1 else 0.0
            load[cell] = present * sending + (1 - present) * cells.load[cell]
            if waiting[user] and cells.newcomers[cell]:
                load[cell] = 1

        best_gain, best_column, best_slope = -np.inf, -1, 0.0
        for column in network.candidates[user]:
            if column < 0:
                continue
            cell = heard[column]
            link = link_rate(network, load, cells.power, user, as_index(column))
            others = present * cells.active[cell] + waiting[user] * cells.newcomers[cell]
            others += (1 - present) * cells.activity[cell] * cells.users[cell]
            crowding = link.slowdown * others
            rate = link.alone_bps / (1 + crowding) / users.peak_bps
            if source >= 0 and cell != source:
                rate *= math.exp(-charge)
            time = 1 / (link.alone_bps / users.demand_bps[user] + 1 + others)
            price = cells.interference[cell] + cells.time_value[cell] * crowding / (1 + crowding)
            own = users.weight[user] * worth(rate, users.alpha)
            gain = own - time * price - waiting[user] * cells.harm[cell] * (1 - load[cell])
            if gain > best_gain:
                best_gain, best_column = gain, column
                best_slope = own - users.weight[user] * worth(rate / math.e, users.alpha)

        chosen[user] = cell = heard[best_column] if best_column >= 0 else -1
        if cell >= 0 and waiting[user] and source < 0:
            cells.newcomers[cell] += 1
            link_losses(network, load, cells.power, user, best_column, loss, loss[:0])
            for k in range(len(heard)):
                cells.harm[heard[k]] -= best_slope * math.log(max(1 - loss[k], _LEAST_KEPT))
        elif cell >= 0:
            cells.users[cell] += 1
            cells.active[cell] += waiting[user]
