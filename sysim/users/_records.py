"""The record kept for each user, from before it arrives until it leaves."""

import numpy as np

from sysim._types import Array, Floats

NEVER = 2**62
"""The TTI of what does not happen."""


def blank_records(count: int, memory_size: int = 0) -> Array:
    """Users who stand still at the origin and never leave."""
    records = np.zeros(
        count,
        [
            # The present straight piece of path: at (x, y) at since_s, and valid before until_s.
            ("x", "f8"),
            ("y", "f8"),
            ("vx", "f8"),
            ("vy", "f8"),
            ("since_s", "f8"),
            ("until_s", "f8"),
            # The model's leg, which reflections may cut into several pieces.
            ("end_s", "f8"),
            ("legs", "i8"),
            ("wall", "i4"),
            ("pinned", "i4"),
            ("stream", "i8"),  # keys the user's random draws, or is its track in a trace
            ("arrive_tti", "i8"),
            ("leave_tti", "i8"),
            ("memory", "f8", (max(memory_size, 1),)),
        ],
    )
    records["until_s"] = records["end_s"] = np.inf
    records["leave_tti"] = NEVER
    return records


def position_at(records: Array, time_s: float | Floats) -> Floats:
    """(n, 2): where each user's present piece of path has it, before any wrapping."""
    elapsed_s = time_s - records["since_s"]
    xy = np.empty((len(records), 2))
    np.add(records["x"], records["vx"] * elapsed_s, out=xy[:, 0])
    np.add(records["y"], records["vy"] * elapsed_s, out=xy[:, 1])
    return xy


def first_tti(time_s: float | Floats, tti_s: float) -> Array:
    """The first TTI that starts at or after each time, allowing for rounding."""
    return np.ceil(np.clip(np.divide(time_s, tti_s) - 1e-6, -NEVER, NEVER)).astype(np.int64)
