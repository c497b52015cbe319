"""A run's users and cells, a frame of time after another, in bounded memory.

A frame is one bin of a `Timeline`. Its rates and loads are means over the bin, so that a coarse
timeline loses no traffic. Places, serving cells, SINRs and states are those at its end.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sysim.core import Array
from sysim.reporting._reduce import Timeline
from sysim.results import Columns, Result

STATES = ("on", "asleep", "waking", "failed")
_SUMMED = ("bits", "present_s")


def user_frames(
    result: Result, timeline: Timeline, columns: Iterable[str] = ()
) -> Iterator[Columns]:
    """Whole frames, some at a time, with a row for each user who was there in each.

    Rows are in order of `frame` and then of `user_id`. `bits` and `present_s` are sums over the
    frame. `time_s` and the other `columns` are of the user's last sample in it.
    """
    held: Columns = {}
    for rows in result.array_chunks("samples", ("time_s", "user_id", *_SUMMED, *columns)):
        rows = select(rows, rows["time_s"] > 0)
        rows["frame"] = timeline.index(rows["time_s"], ending=True)
        rows = _merged(joined([held, rows]) if held else rows)
        # The next chunk may hold more of the last frame.
        is_open = rows["frame"] == rows["frame"].max(initial=0)
        held = select(rows, is_open)
        yield select(rows, ~is_open)
    yield held


def cell_frames(result: Result, timeline: Timeline, cells: Array) -> Columns:
    """`load`, `rate_bps`, `users` and `state` (an index of `STATES`), of shape (frames, cells)."""
    shape = len(timeline), len(cells)
    found = {name: np.zeros(shape) for name in ("load", "rate_bps", "users", "state")}
    seconds, column_of = np.zeros(shape), np.full(result.rows["cells"], -1)
    column_of[cells] = np.arange(len(cells))
    for rows in result.array_chunks("cell_samples", ("time_s", "cell", *found)):
        rows = select(rows, column_of[rows["cell"]] >= 0)
        at = timeline.index(rows["time_s"], ending=True), column_of[rows["cell"]]
        length_s = timeline.interval_lengths_s(rows["time_s"])
        np.add.at(seconds, at, length_s)
        for name in ("load", "rate_bps"):
            np.add.at(found[name], at, rows[name] * length_s)
        found["users"][at], found["state"][at] = rows["users"], state_numbers(rows["state"])
    return found | {name: found[name] / seconds for name in ("load", "rate_bps")}


def mask_frames(result: Result, times_s: Array, cells: Array) -> Array:
    """The masks that held just before each time, of shape (times, cells, subbands)."""
    subbands = result.scenario["fading"]["subbands"]
    power = np.full((len(times_s) + 1, len(cells), subbands), np.nan, np.float32)
    column_of = np.full(result.rows["cells"], -1)
    column_of[cells] = np.arange(len(cells))
    for rows in result.array_chunks("masks"):
        rows = select(rows, column_of[rows["cell"]] >= 0)
        frame = np.searchsorted(times_s, rows["time_s"] + 1e-9)
        power[frame, column_of[rows["cell"]], rows["subband"]] = rows["power"]
    before = np.ones_like(power[0])
    for frame in power:
        before = frame[:] = np.where(np.isnan(frame), before, frame)
    return power[:-1]


def state_numbers(state: Array) -> Array:
    return np.select([state == name.encode() for name in STATES], range(len(STATES)))


def select(rows: Columns, which: Array | slice) -> Columns:
    return {name: values[which] for name, values in rows.items()}


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _merged(rows: Columns) -> Columns:
    """One row for each frame and user."""
    if not len(rows["frame"]):
        return rows
    key = rows["frame"] * (rows["user_id"].max() + 1) + rows["user_id"]
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    sums = {name: np.add.reduceat(rows[name][order], first) for name in _SUMMED}
    return select(rows, order[np.append(first[1:], len(key)) - 1]) | sums
