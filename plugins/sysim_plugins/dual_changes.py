"""When a warm start should be compared with cold ones.

A warm start keeps its local optimum. A cell that has been switched off stays off, since waking it
pays only if many users move at once. That is right until the network changes character, so cold
starts are tried beside the warm one:

- all of them, in the first epochs after a cell fails or recovers, a backhaul limit changes, or a
  crowd comes or goes;
- one at a time, every few seconds or as users move on, to follow slow changes.

A cold start replaces the warm one only if it is better after the charges on its handovers.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

import sysim

UNSETTLED_EPOCHS = 2
"""Cold starts follow a change for this many epochs: users and loads take one to settle."""
QUIET_EPOCHS = 4
"""In quiet times, at least this many epochs lie between cold starts, so that warm starts save."""
QUIET_DISTANCE_M = 10.0
"""Fast users change the network sooner, so a cold start is due once they have come so far."""
CROWD_DEVIATIONS = 4.0
"""A count of users that moves by this many of a Poisson count's standard deviations is a crowd."""

_Start = TypeVar("_Start")


def restarts(
    obs: sysim.Observation, seen: dict[str, Any], starts: Sequence[_Start], period_s: float
) -> Sequence[_Start]:
    """The cold starts to try in this epoch. In most there are none.

    Args:
        obs: The epoch's observation.
        seen: What this function has noted of earlier epochs; empty at the first. It is updated.
        starts: All the policy's cold starts.
        period_s: The time between cold starts in quiet times, among slow users; 0 for none.
    """
    if not seen:
        seen.update(unsettled=0, quiet=0, tried_s=obs.time_s, moved_m=0.0, turn=0)
    else:
        seen["moved_m"] += distance_moved_m(obs, seen)
        if has_changed(obs, seen):
            seen["unsettled"] = UNSETTLED_EPOCHS
    seen.update(available=obs.cells.available, backhaul_bps=obs.cells.backhaul_bps)
    seen.update(strongest=_hearing_best(obs), user_id=obs.user_id, position_m=obs.position_m)

    seen["quiet"] += 1
    if seen["unsettled"]:
        seen.update(unsettled=seen["unsettled"] - 1, quiet=0, tried_s=obs.time_s, moved_m=0.0)
        return starts
    is_due = obs.time_s - seen["tried_s"] >= period_s or seen["moved_m"] >= QUIET_DISTANCE_M
    if period_s and seen["quiet"] > QUIET_EPOCHS and is_due:
        seen.update(quiet=0, tried_s=obs.time_s, moved_m=0.0, turn=seen["turn"] + 1)
        return [starts[-seen["turn"] % len(starts)]]
    return ()


def distance_moved_m(obs: sysim.Observation, seen: dict[str, Any]) -> float:
    """How far the median user has moved since the last call of `restarts`."""
    _, now, then = np.intersect1d(obs.user_id, seen["user_id"], True, return_indices=True)
    if not len(now):
        return 0.0
    east, north = (obs.position_m.take(now, axis=0) - seen["position_m"].take(then, axis=0)).T
    moved_m = np.sort(np.sqrt(east**2 + north**2))  # `np.median` takes several times as long.
    return float(moved_m[len(now) // 2] + moved_m[(len(now) - 1) // 2]) / 2


def has_changed(obs: sysim.Observation, seen: dict[str, Any]) -> bool:
    """Whether a cell, a backhaul limit or a crowd has come or gone since `restarts` was called."""
    if (obs.cells.available != seen["available"]).any():
        return True
    if (obs.cells.backhaul_bps != seen["backhaul_bps"]).any():
        return True
    now, before = (np.append(n, n.sum()) for n in (_hearing_best(obs), seen["strongest"]))
    return bool(((now - before) ** 2 > CROWD_DEVIATIONS**2 * (np.minimum(now, before) + 4)).any())


def _hearing_best(obs: sysim.Observation) -> Any:
    """(cells,): how many users hear each cell best. Crowds show in it, and decisions do not."""
    return np.bincount(obs.neighbours[:, 0], minlength=len(obs.cells))
