"""The record kept for each user, from before it arrives until it leaves."""

import math

import numpy as np

from sysim.core import Array, Floats, Ints, kernel

NEVER = 2**62
"""The TTI of what does not happen."""


def blank_records(count: int, memory_size: int = 0) -> Array:
    """Users who stand still at the origin and never leave."""
    records = np.zeros(
        count,
        [
            # The present straight piece of path: at (x, y) at since_s, and valid before until_s.
            # `extrapolate` counts on these six coming first, in this order.
            ("x", "f8"),
            ("y", "f8"),
            ("vx", "f8"),
            ("vy", "f8"),
            ("since_s", "f8"),
            ("until_s", "f8"),
            # The model's leg, which reflections may cut into several pieces.
            ("end_s", "f8"),
            ("legs", "i8"),
            ("pieces", "i8"),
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


def as_table(records: Array) -> Floats:
    """The same memory as a matrix, whose rows NumPy copies many times faster than records."""
    return np.ndarray((len(records), records.itemsize // 8), np.float64, records)


@kernel(allocates=False)
def extrapolate(table: Floats, rows: Ints, time_s: float, xy: Floats, speed_mps: Floats) -> bool:
    """Fill in unwrapped positions and speeds. Returns whether any piece of path has run out."""
    expired = False
    for index in range(len(rows)):
        row = rows[index]
        vx, vy, elapsed_s = table[row, 2], table[row, 3], time_s - table[row, 4]
        xy[index, 0] = table[row, 0] + vx * elapsed_s
        xy[index, 1] = table[row, 1] + vy * elapsed_s
        speed_mps[index] = math.sqrt(vx * vx + vy * vy)
        expired |= table[row, 5] <= time_s
    return expired


@kernel(allocates=False)
def plan_looks(table: Floats, rows: Ints, time_s: float, distance_m: float, look_s: Floats) -> None:
    """Set `look_s` a little before each user has gone `distance_m`, or to when its piece ends."""
    for row in rows:
        speed_mps = math.sqrt(table[row, 2] * table[row, 2] + table[row, 3] * table[row, 3])
        gone_s = time_s + 0.999 * distance_m / speed_mps if distance_m else time_s
        look_s[row] = gone_s if gone_s < table[row, 5] else table[row, 5]


def first_tti(time_s: float | Floats, tti_s: float) -> Array:
    """The first TTI that starts at or after each time, allowing for rounding."""
    return np.ceil(np.clip(np.divide(time_s, tti_s) - 1e-6, -NEVER, NEVER)).astype(np.int64)
