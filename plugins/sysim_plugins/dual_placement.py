"""What it costs one user to join a cell between epochs, from the last epoch's prices.

Section IV-B reads the prices as access prices. But a cell's last price does not include the
newcomer, and an empty cell's is zero. So the price is worked out afresh from the number of users
that the cell has now.

By (22), a user of weight w, whose link takes the share b of the band per bit/s, asks at the load
price p for the load `d / p^(1 / alpha)`. Its demand at a price of 1 is

    d = w^(1 / alpha) * b^(1 - 1 / alpha)

which is just w for log utility. A cell whose users' demands sum to D fills its band at the price
`D^alpha`, and never charges less than its interference price. The price rises as the newcomer
enters, so the newcomer is charged the price at half of its own demand:

    cost per bit/s = b * max((D + d / 2)^alpha, interference price)

Backhaul is priced in the same way, with b = 1 and the limit in bit/s as the supply. The dearer of
the two costs counts. D is the cell's number of users times their mean demand at the last epoch.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import sysim
from sysim import optim

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]

FAILURE_GUARD_DB = 3.0
"""A link's cost rises by a neper per decibel within this of the SINR at which it fails."""
LEAST_WAKING_LOAD = 0.25
"""The least load limit of a cell that has no users."""


def placement_terms(problem: optim.Problem, solution: optim.Solution) -> dict[str, Floats]:
    """What `joining_cost` and `wanted_load` need to know of an epoch's solution.

    Returns:
        Arrays of shape (cells,): the `interference` price, and the mean `band_demand` and
        `backhaul_demand` of the cell's users. An empty cell gets the network's means.
    """
    flows = np.flatnonzero(solution.flow_bps > 0)
    user = flows // solution.cell.shape[1]
    cell, rate_bps = solution.cell.take(flows).astype(np.intp), solution.flow_bps.take(flows)
    band_per_bps = solution.bandwidth_hz.take(flows) / problem.bandwidth_hz[cell] / rate_bps
    on_backhaul = problem.weight[user] ** (1 / problem.alpha) * rate_bps / solution.rate_bps[user]
    on_band = on_backhaul * band_per_bps ** (1 - 1 / problem.alpha)
    users = np.bincount(cell, minlength=problem.cells)

    def mean(demand: Floats) -> Floats:
        typical = demand.mean() if len(demand) else 1.0
        return np.where(
            users, np.bincount(cell, demand, len(users)) / np.maximum(users, 1), typical
        )

    assert solution.interference_price is not None
    return {
        "interference": solution.interference_price,
        "band_demand": mean(on_band),
        "backhaul_demand": mean(on_backhaul),
    }


def wanted_load(terms: dict[str, Floats], users: Ints, alpha: float) -> Floats:
    """The load that each cell's users ask for at its interference price.

    Args:
        terms: From `placement_terms`.
        users: Shape (cells,). The number of users in each cell. An empty cell answers for one.
        alpha: The utility's fairness.

    Returns:
        Shape (cells,), from 0 to 1.
    """
    demand = np.maximum(users, 1) * terms["band_demand"]
    load = demand / np.maximum(terms["interference"] ** (1 / alpha), demand)
    # The price at zero load is far above the price once awake: the first watt does most harm.
    return np.where(users > 0, load, np.maximum(load, LEAST_WAKING_LOAD))


def joining_cost(
    obs: sysim.Observation,
    terms: dict[str, Floats],
    columns: Ints,
    weight: Floats,
    alpha: float,
    min_sinr: float,
) -> tuple[Ints, Floats]:
    """What one bit/s would cost each user on each of its candidates.

    Args:
        obs: The users to place. One that is already in a cell is not counted twice there.
        terms: From `placement_terms`.
        columns: Shape (users, M). The candidates, as columns of `obs.neighbours` padded with -1.
        weight: Shape (users,). The users' weights in the utility.
        alpha: The utility's fairness.
        min_sinr: The linear SINR to steer clear of, or 0.

    Returns:
        The candidates' cells and the logarithms of their costs, both of shape (users, M). The cost
        is infinite on padding and for a failed cell.
    """
    # Mostly there is one user. NumPy is then quickest on flat arrays of one type.
    cells, (users, width) = obs.cells, columns.shape
    user = np.arange(users).repeat(width)
    link = user * obs.snr.shape[1] + (column := columns.astype(np.intp).ravel())
    cell, sinr = obs.neighbours.take(link).astype(np.intp), np.maximum(obs.sinr.take(link), 1e-9)
    efficiency = np.maximum(obs.efficiency(sinr), 1e-3 * np.minimum(sinr, 1.0))
    band_per_bps = 1.0 / (efficiency * cells.bandwidth_hz[cell])
    others = np.maximum(cells.users[cell] - (cell == obs.serving[user]), 0).astype(float)
    on_backhaul = on_band = weight[user]
    price = terms["interference"][cell]
    if alpha != 1:
        on_backhaul, price = on_backhaul ** (1 / alpha), price ** (1 / alpha)
        on_band = on_backhaul * band_per_bps ** (1 - 1 / alpha)
    all_on_band = others * terms["band_demand"][cell] + 0.5 * on_band
    cost = np.maximum(all_on_band, price) ** alpha * band_per_bps
    if np.count_nonzero(np.isfinite(backhaul_bps := cells.backhaul_bps[cell])):
        all_on_backhaul = others * terms["backhaul_demand"][cell] + on_backhaul / 2
        cost = np.maximum(cost, (all_on_backhaul / np.maximum(backhaul_bps, 1e-9)) ** alpha)
    cost = np.log(cost)
    if min_sinr:
        short_db = FAILURE_GUARD_DB - 10 * np.log10(sinr / min_sinr)
        cost += short_db.clip(0, 2 * FAILURE_GUARD_DB)
    cost[(column < 0) | (obs.snr.take(link) == 0)] = np.inf
    return cell.reshape(users, width), cost.reshape(users, width)
