"""Checking what a policy returned, before anything acts on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from sysim.core import Bools, Floats, Ints, PluginError
from sysim.policy._decision import MAX_FLOWS, Decision
from sysim.policy._observation import Observation

_MOST_SUBBANDS = 1024


class Checked(NamedTuple):
    """A valid decision, in arrays of its own."""

    cell: Ints
    """(users, flows), int32, padded with -1."""
    share: Floats | None
    load_limit: Floats | None
    rate_bps: Floats | None
    iterations: int
    utility: float
    prices: dict[str, Floats]
    subband_power: Floats | None
    asleep: Bools | None = None


class _Unusable(Exception):
    pass


def checked(result: object, obs: Observation, who: str) -> Checked:
    """The decision in `result`, or a `PluginError` that starts with `who` and names the fault."""
    try:
        return _check(result if isinstance(result, Decision) else Decision(result), obs)  # type: ignore[arg-type]
    except _Unusable as fault:
        raise PluginError(f"{who}: {fault}") from None


def _check(decision: Decision, obs: Observation) -> Checked:
    users, cells = len(obs), len(obs.cells)
    cell = _cells(decision.cell, obs)
    share = limit = rate = None
    if decision.share is not None:
        share = _numbers(decision.share, "share", np.shape(decision.cell), 0, np.inf)
        share = share.reshape(cell.shape)
    if decision.load_limit is not None:
        limit = _numbers(decision.load_limit, "load_limit", (cells,), 0, 1 + 1e-6)
        limit = np.minimum(limit, 1)
    if decision.rate_bps is not None:
        rate = _numbers(decision.rate_bps, "rate_bps", (users,), 0, np.inf)
    try:
        iterations, utility = int(decision.iterations), float(decision.utility)
        named = dict(decision.prices)
    except (TypeError, ValueError, OverflowError) as error:
        raise _Unusable(f"iterations, utility or prices has the wrong type: {error}") from None
    prices = {str(k): _numbers(v, f"prices[{k!r}]", (cells,)) for k, v in named.items()}
    power = None if decision.subband_power is None else _subband_power(decision.subband_power, obs)
    asleep = None if decision.asleep is None else _asleep(decision.asleep, obs)
    return Checked(cell, share, limit, rate, iterations, utility, prices, power, asleep)


def _asleep(value: Any, obs: Observation) -> Bools:
    given, cells = _numbers(value, "asleep"), len(obs.cells)
    if given.shape != (cells,) or ((given != 0) & (given != 1)).any():
        raise _Unusable(
            f"asleep must be true or false for each of the {cells} cells, and is no list of ids. "
            f"It has shape {given.shape}, and holds {np.unique(given)[:4].tolist()}."
        )
    if obs.is_snapshot and given.any():
        raise _Unusable("cells cannot sleep on a snapshot. Use sysim run, or a load_limit of 0.")
    return given == 1


def _subband_power(value: Any, obs: Observation) -> Floats:
    shape, given = obs.cells.max_subband_power.shape, _numbers(value, "subband_power").shape
    any_number = obs.is_snapshot and (obs.cells.max_subband_power == 1).all()
    if any_number and len(given) == 2 and 1 <= given[1] <= _MOST_SUBBANDS:
        shape = shape[0], given[1]
    return np.minimum(_numbers(value, "subband_power", shape, 0, 1 + 1e-6), 1)


def _cells(value: Any, obs: Observation) -> Ints:
    users, cells = len(obs), len(obs.cells)
    if value is None:
        raise _Unusable("it returned None, not a cell for each user. Is a `return` missing?")
    whole = type(value) is np.ndarray and value.dtype.kind == "i"
    cell = value if whole else _numbers(value, "cell")
    if cell.ndim not in (1, 2) or len(cell) != users:
        raise _Unusable(f"cell has shape {cell.shape}, but there are {users} users.")
    if cell.ndim == 1:
        cell = cell[:, None]
    if not 1 <= cell.shape[1] <= MAX_FLOWS:
        raise _Unusable(
            f"cell has shape {cell.shape}: give one cell for each user, or at most {MAX_FLOWS}."
        )
    unknown = (cell < -1) | (cell >= cells)
    if not whole:
        unknown |= cell != np.floor(cell)
    if np.count_nonzero(unknown):
        row, flow = np.argwhere(unknown)[0]
        raise _Unusable(
            f"user {obs.user_id[row]} was given the unknown cell {cell[row, flow]:g}. "
            f"Cells are 0 to {cells - 1}."
        )
    if cell.shape[1] > 1:
        ordered = np.sort(cell, axis=1)
        twice = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
        if twice.any():
            raise _Unusable(f"user {obs.user_id[twice.argmax()]} was given one cell twice.")
        headless = (cell[:, 0] < 0) & (ordered[:, -1] >= 0)
        if headless.any():
            raise _Unusable(f"the cells of user {obs.user_id[headless.argmax()]} start with -1.")
    return cell.astype(np.int32, order="C")


def _numbers(
    value: Any,
    name: str,
    shape: tuple[int, ...] | None = None,
    low: float = -np.inf,
    high: float = np.inf,
) -> Floats:
    try:
        raw = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise _Unusable(f"{name} is not an array of numbers: {error}") from None
    if raw.dtype.kind not in ("iuf" if name == "cell" else "iufb"):
        raise _Unusable(f"{name} must hold numbers, not {raw.dtype.name}.")
    array = raw.astype(np.float64)
    if shape is not None and array.shape != shape:
        raise _Unusable(f"{name} has shape {array.shape}, but should have {shape}.")
    if not array.size:
        return array
    least, most = float(array.min()), float(array.max())  # NaN, if there is one
    if not (math.isfinite(least) and math.isfinite(most)):
        raise _Unusable(f"{name} holds NaN or infinity.")
    if least < low or most > high:
        wrong = array[(array < low) | (array > high)][0]
        raise _Unusable(f"{name} holds {wrong:g}, outside {low:g} to {high:.3g}.")
    return array
