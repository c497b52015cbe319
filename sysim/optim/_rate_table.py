"""Any SINR-to-rate map as a table of its logarithm and its slope.

The paper allows any continuous spectral efficiency rho in (16). Interference prices need its slope,
which a map given as a Python function does not supply and a stepped one (CQI) does not have.
Compiled code cannot call such a function either. So the search works on this table, and only the
final rates come from the map itself.

The knots run from a SINR of 2^-30 to nearly 2^34, 64 to the octave. Positive float32 numbers sort
as their bit patterns do, so a SINR's leading bits are its knot's number and the others the way to
the next knot. A look-up therefore takes no logarithm.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sysim.core import Floats, InputError, float_bits, inner, to_db

FRACTION_BITS = 17  # leaves 64 knots per octave
FIRST_KNOT = (127 - 30) * 64  # a SINR of 2^-30
KNOTS = 64 * 64
_LAST_BITS = ((KNOTS - 1) << FRACTION_BITS) - 1
_KNOT_BITS = (FIRST_KNOT + np.arange(KNOTS, dtype=np.int32)) << FRACTION_BITS
KNOT_SINR = _KNOT_BITS.view(np.float32).astype(float)

STEP_RAMP_DB = 2.0
"""A stepped map is averaged over this span below each SINR."""
SLOPE_SPAN_DB = 1.0
"""Slopes are differences over this span."""
GUARD_DB = 3.0
"""Links are marked down from this far above the SINR at which they fail to as far below it."""


def tabulate(efficiency: Callable[[Floats], Floats], min_sinr: float = 0.0) -> Floats:
    """Tabulate a rate map.

    Steps become ramps that lie below them, so a link keeps at least the rate that was planned.
    Where the map gives nothing, the table is tiny but still rises with SINR, so that the search can
    tell bad links apart.

    Args:
        efficiency: Bit/s/Hz at linear SINRs. It must never fall.
        min_sinr: The linear SINR below which links fail, or 0. Within `GUARD_DB` of it the table is
            marked down by one neper per decibel.

    Returns:
        Shape (KNOTS, 2): the log efficiency, and its derivative with respect to log SINR.
    """
    exact = np.asarray(efficiency(KNOT_SINR.copy()), dtype=float)
    if exact.shape != KNOT_SINR.shape or not (np.isfinite(exact).all() and exact.min() >= 0):
        raise InputError("efficiency must give one finite, non-negative value for each SINR.")
    return _table_of(exact.tobytes(), min_sinr).copy()


@lru_cache(maxsize=1)
def _table_of(efficiencies: bytes, min_sinr: float) -> Floats:
    """The table for these efficiencies at the knots. Epoch after epoch asks for the same one."""
    exact, sinr, sinr_db = np.frombuffer(efficiencies), KNOT_SINR, to_db(KNOT_SINR)
    if (np.diff(exact) < -1e-6).any():
        raise InputError("efficiency must never fall as SINR rises.")

    log_efficiency = np.log(np.where(exact > 0, exact, 1e-3 * np.minimum(sinr, 1)))
    if (
        np.diff(log_efficiency) > 0.03
    ).any():  # twice the steepest rise of a rate proportional to SINR
        area = np.append(0, np.cumsum(log_efficiency[:-1] * np.diff(sinr_db)))
        start_db = np.maximum(sinr_db - STEP_RAMP_DB, sinr_db[0])
        log_efficiency[1:] = (area - np.interp(start_db, sinr_db, area))[1:] / (sinr_db - start_db)[
            1:
        ]
    if min_sinr > 0:
        log_efficiency -= np.clip(to_db(min_sinr) + GUARD_DB - sinr_db, 0, 2 * GUARD_DB)

    # A slope taken over a span does not jump at a corner, where prices would chatter.
    above, below = (
        np.interp(sinr_db + side * SLOPE_SPAN_DB / 2, sinr_db, log_efficiency) for side in (1, -1)
    )
    return np.column_stack([log_efficiency, (above - below) / (SLOPE_SPAN_DB * np.log(10) / 10)])


@inner
def locate(sinr: float) -> tuple[np.uint32, float]:
    """The knot at or below a linear SINR, and the share of the way from it to the next."""
    bits = float_bits(np.float32(sinr)) - (FIRST_KNOT << FRACTION_BITS)
    bits = 0 if bits < 0 else _LAST_BITS if bits > _LAST_BITS else bits
    return np.uint32(bits >> FRACTION_BITS), (bits & (2**FRACTION_BITS - 1)) * 2.0**-FRACTION_BITS


@inner
def interpolate(table: Floats, at: tuple[np.uint32, float], column: int) -> float:
    """One column of a table with a row for each knot, at a place from `locate`."""
    knot, fraction = at
    below: float = table[knot, column]
    return below + fraction * (table[knot + np.uint32(1), column] - below)


@inner
def inverse_efficiency(rate_table: Floats, at_knots: Floats, at: tuple[np.uint32, float]) -> float:
    """`exp(-log efficiency)` at a place from `locate`, given its values `at_knots`.

    The rise x from the knot is a few hundredths, so that a short series gives exp(-x) to rounding.
    """
    knot, fraction = at
    x = fraction * (rate_table[knot + np.uint32(1), 0] - rate_table[knot, 0])
    inverse: float = at_knots[knot] * (1 - x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24)))))
    return inverse


@inner
def look_up(rate_table: Floats, sinr: float) -> tuple[float, float]:
    """The log efficiency (interpolated) and its slope at a linear SINR."""
    at = locate(sinr)
    return interpolate(rate_table, at, 0), rate_table[at[0], 1]
