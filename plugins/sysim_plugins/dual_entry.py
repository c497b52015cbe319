"""What it costs one user to join a cell between epochs, from the last epoch's prices.

A user's claim is the load that it asks for at a price of 1. A cell whose users claim `A` in all
has the price `max(A^alpha, interference price)`. A newcomer raises that price as it enters, so
it is charged the price at half of its own claim.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import sysim
from sysim import optim

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]

FAILURE_GUARD_DB = 3.0
LEAST_WAKING_LOAD = 0.25


def tariff(problem: optim.Problem, solution: optim.Solution) -> dict[str, Floats]:
    """Per cell: the interference price, and its users' mean claims on band and on backhaul."""
    user, flow = np.nonzero(solution.flow_bps)
    cell, rate_bps = solution.cell[user, flow], solution.flow_bps[user, flow]
    need = solution.bandwidth_hz[user, flow] / problem.bandwidth_hz[cell] / rate_bps
    on_backhaul = problem.weight[user] ** (1 / problem.alpha) * rate_bps / solution.rate_bps[user]
    on_band = on_backhaul * need ** (1 - 1 / problem.alpha)
    users = np.bincount(cell, minlength=problem.cells)

    def mean(claim: Floats) -> Floats:
        typical = claim.mean() if len(claim) else 1.0
        return np.where(users, np.bincount(cell, claim, len(users)) / np.maximum(users, 1), typical)

    assert solution.interference_price is not None
    return {
        "interference": solution.interference_price,
        "band_claim": mean(on_band),
        "backhaul_claim": mean(on_backhaul),
    }


def wanted_load(tariff: dict[str, Floats], users: Ints, alpha: float) -> Floats:
    """(cells,): the load that this many users ask for; an empty cell answers for one."""
    claim = np.maximum(users, 1) * tariff["band_claim"]
    load = claim / np.maximum(tariff["interference"] ** (1 / alpha), claim)
    # The price at zero load is far above the price once awake: the first watt does most harm.
    return np.where(users > 0, load, np.maximum(load, LEAST_WAKING_LOAD))


def entry(
    obs: sysim.Observation, tariff: dict[str, Floats], columns: Ints, weight: Floats, alpha: float
) -> tuple[Ints, Floats]:
    """For (users, M) `columns`: their cells, and the log of their cost per bit/s."""
    cells, at = obs.cells, (np.arange(len(obs))[:, None], columns)
    cell, sinr = obs.neighbours[at], np.maximum(obs.sinr[at], 1e-9)
    efficiency = np.maximum(obs.efficiency(sinr), 1e-3 * np.minimum(sinr, 1))
    need = 1 / (efficiency * cells.bandwidth_hz[cell])
    others = cells.users[cell] - (cell == obs.serving[:, None])
    on_backhaul = weight[:, None] ** (1 / alpha)
    on_band = on_backhaul * need ** (1 - 1 / alpha)
    claimed = np.maximum(others, 0) * tariff["band_claim"][cell]
    price = tariff["interference"][cell] ** (1 / alpha)
    cost = np.maximum(claimed + on_band / 2, price) ** alpha * need
    wired = np.maximum(others, 0) * tariff["backhaul_claim"][cell] + on_backhaul / 2
    cost = np.log(np.maximum(cost, (wired / np.maximum(cells.backhaul_bps[cell], 1e-9)) ** alpha))
    if obs.failure_sinr_db > -np.inf:
        short_db = obs.failure_sinr_db + FAILURE_GUARD_DB - 10 * np.log10(sinr)
        cost += short_db.clip(0, 2 * FAILURE_GUARD_DB)
    cost[(columns < 0) | (obs.snr[at] == 0)] = np.inf
    return cell, cost
