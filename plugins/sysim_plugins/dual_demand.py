"""The dual policies under finite traffic: `sysim.optim.solve_demand` in a run.

Users are priced by what they ask for, their mean arrival rate and their backlog. No cell gets a
load limit, so an idle user holds no band and a burst may take all of it.

Under `ftp1` a user who has had its file asks for nothing more, and the next files will come with
newcomers. Such users stand in for those newcomers: they are planned for, so that the prices are
those of the traffic to come, but they are handed over only to keep their link.
"""

from typing import Any

import numpy as np

import sysim
from sysim import optim
from sysim_plugins.dual_placement import FAILURE_GUARD_DB, Floats, Ints

CHARGE = 0.15
"""Added to the default charge on a handover, or each passing backlog would move the idle users."""
UNCERTAINTY_DB = 2.0
"""How far an SINR is taken to stray from the model's before the next epoch."""
DIVERSITY = 0.9
"""The share of the ideal gain from fading that proportional fair reaches."""


def is_finite(obs: sysim.Observation) -> bool:
    """Whether users ask for finite amounts of data."""
    return obs.traffic != "full-buffer"


def overload_charge(obs: sysim.Observation, options: Any) -> float:
    """What an epoch adds to the default charge on a handover when many users have data waiting.

    Near overload, backlogs sway the prices from one epoch to the next. To follow them costs several
    times the handovers, and gains nothing. The charge rises from 0 when a fifth of the users wait
    to 3 when nearly half do. Ten more users are counted as idle, so that a few prove nothing.
    """
    if options.handover_charge is not None:
        return 0.0
    waiting = np.count_nonzero(obs.backlog_bits) / (len(obs) + 10)
    return float(np.interp(waiting, (0.2, 0.45), (0, 3)))


def associate(
    obs: sysim.Observation, problem: optim.Problem, prices: dict[str, Floats], **terms: Any
) -> tuple[sysim.Decision, dict[str, Floats]]:
    """An epoch's cells, and the prices to keep.

    Args:
        obs: Every user.
        problem: The same, as a problem.
        prices: Those kept at the last epoch, or none for a cold start.
        **terms: Further arguments of `optim.solve_demand`.
    """
    defaults: dict[str, Any] = {
        "horizon_s": float(np.clip(obs.period_s, 1, 5)),
        "diversity": DIVERSITY if obs.has_fading else None,
        "uncertainty_db": float(np.hypot(UNCERTAINTY_DB, obs.measurement_error_db)),
    }
    cells = obs.cells
    if problem.load_cost.any():
        defaults["static_share"] = cells.sending_w / (cells.sending_w + cells.load_w).clip(1e-30)
    solution = optim.solve_demand(
        problem,
        obs.offered_bps,
        obs.backlog_bits,
        is_pico=obs.cells.is_pico,
        current=obs.serving,
        interruption_s=obs.interruption_s,
        prices=optim.DemandPrices(**prices) if prices else None,
        **defaults | terms,
    )
    decision = sysim.Decision(
        np.where(_has_no_need(obs), obs.serving, solution.cell),
        iterations=solution.iterations,
        utility=solution.utility,
        prices={"interference": solution.prices.interference, "load": solution.prices.load},
        rate_bps=np.minimum(solution.burst_bps, obs.offered_bps + obs.backlog_bits),
    )
    return decision, dict(vars(solution.prices))


def place(
    obs: sysim.Observation, problem: optim.Problem, prices: dict[str, Floats], charge: float = 0.0
) -> Ints:
    """Each user's best cell at the kept prices. To leave its present one it must gain `charge`."""
    cell = optim.place_demand(
        problem,
        optim.DemandPrices(**prices),
        obs.offered_bps,
        obs.backlog_bits,
        cell_users=obs.cells.users,
        active_users=obs.cells.active_users,
        current=obs.serving,
        handover_charge=charge,
    )
    return np.where(_has_no_need(obs), obs.serving, cell)


def _has_no_need(obs: sysim.Observation) -> Any:
    """(users,): whether the user will ask for nothing more, and its link is in no danger."""
    if obs.traffic != "ftp1":
        return np.zeros(len(obs), bool)
    least_sinr = 10 ** ((obs.failure_sinr_db + FAILURE_GUARD_DB) / 10)
    holds = (obs.neighbours == obs.serving[:, None]) & (obs.sinr > least_sinr)
    return (obs.backlog_bits == 0) & holds.any(axis=1)
