"""What a user gets from a share of a subband, when the scheduler serves it on its good fades.

Proportional fair earns a full cell some 40% from multiuser diversity, and a user who is alone on
a subband earns none. An optimizer that ignored this would trade the first for the second too
readily. So a share x of a subband at mean SINR s is valued as

    g(s, x) = x E[efficiency(s h)],   P(h <= t) = (1 - exp(-t)) ^ n,   n = x ^ -diversity

With a diversity of 1, h is the best of 1 / x Rayleigh fades. That is exact for 1 / x equal users
under proportional fair, and for unequal ones it is what scheduling by each user's own quantile
achieves. A real scheduler looks ahead over a short window only, and gets a little less.

The SINR is also taken to be uncertain by a few decibels, as it will be before the next decision.
That rounds the rate map's cap and steps, which the gradient method needs anyway.

g and its two slopes are tabulated once, for any rate map, and read by bilinear interpolation.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from sysim.core import Floats, from_db, inner
from sysim.core.lanes import larger, smaller, spread, square_root

_LOW_DB, _HIGH_DB, _STEP_DB = -80.0, 60.0, 0.5
_SINRS = from_db(np.arange(_LOW_DB, _HIGH_DB + _STEP_DB, _STEP_DB))
_ROWS = len(_SINRS)
_SHARES = 17  # evenly spaced in the square root of the share, as diversity is steepest near 0
_FADES_DB = np.arange(-35, 12, _STEP_DB)
_LEAST_TABULATED_SHARE = 1e-3
_STEPS_PER_NEPER = 10 / math.log(10) / _STEP_DB


def tabulate_rates(
    efficiency: Callable[[Floats], Floats],
    min_sinr: float,
    diversity: float | None,
    uncertainty_db: float,
) -> Floats:
    """The table that `look_up` reads.

    Args:
        efficiency: The map from linear SINR to bit/s/Hz.
        min_sinr: Links fail below this SINR, so a subband under it is taken to carry nothing.
        diversity: From 0, a scheduler that is blind to fading, to 1. None if nothing fades.
        uncertainty_db: The standard deviation of the SINR's error.

    Returns:
        Shape (SINRs, shares, 3): g / x, the slope of g in x, and the slope of g / x in log s.
    """
    # A map that gives nothing under a threshold would leave a weak link no slope to climb.
    rate = np.maximum(efficiency(_SINRS.copy()), 1e-3 * np.minimum(_SINRS, 1))
    return _table_of(rate.tobytes(), min_sinr, diversity, uncertainty_db).copy()


@lru_cache(maxsize=1)
def _table_of(
    rates: bytes, min_sinr: float, diversity: float | None, uncertainty_db: float
) -> Floats:
    """The table for these rates at `_SINRS`. Epoch after epoch asks for the same one."""
    rate = _blurred(np.frombuffer(rates), max(uncertainty_db / _STEP_DB, 1e-3))
    usable = 1 / (1 + (min_sinr / _SINRS) ** 2)
    share = np.maximum(np.linspace(0, 1, _SHARES) ** 2, _LEAST_TABULATED_SHARE)

    def per_share(share: Floats) -> Floats:
        if diversity is None:
            return np.outer(rate * usable, np.ones(len(share)))
        edges = from_db(np.append(_FADES_DB, _FADES_DB[-1] + _STEP_DB) - _STEP_DB / 2)
        chance = np.diff((1 - np.exp(-edges[:, None])) ** share**-diversity, axis=0)
        faded = np.arange(len(rate))[:, None] + np.rint(_FADES_DB / _STEP_DB).astype(int)
        return rate[faded.clip(0, len(rate) - 1)] @ chance * usable[:, None]

    mean = per_share(share)
    by_share = mean + (per_share(share * 1.001) - mean) / 0.001
    by_sinr = np.gradient(mean, axis=0) * _STEPS_PER_NEPER
    return np.ascontiguousarray(np.stack([mean, by_share, by_sinr], -1).clip(min=0), np.float32)


def _blurred(values: Floats, deviation: float) -> Floats:
    """A Gaussian filter, cut off at four deviations. SciPy's would take longer to import."""
    reach = int(4 * deviation + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.convolve(np.pad(values, reach, "edge"), bell / bell.sum(), "valid")


def at_share(table: Floats, sinr: Floats, share: float) -> tuple[Floats, Floats]:
    """g in bit/s/Hz and its slope in the log of the SINR, at these SINRs and one share."""
    column, right = divmod(min(math.sqrt(share) * (_SHARES - 1), _SHARES - 1.001), 1)
    rows = share * ((1 - right) * table[:, int(column)] + right * table[:, int(column) + 1])
    at, knots = np.log(sinr), np.log(_SINRS)
    return np.interp(at, knots, rows[:, 0]), np.interp(at, knots, rows[:, 2])


@inner
def places(log_sinr: Any, share: Any) -> tuple[Any, Any]:
    """Where lanes of log SINRs and of shares lie among the table's rows and columns."""
    row = log_sinr * spread(_STEPS_PER_NEPER) - spread(_LOW_DB / _STEP_DB)
    column = square_root(share) * spread(_SHARES - 1.0)
    return (
        smaller(larger(row, spread(0.0)), spread(_ROWS - 1.001)),
        smaller(column, spread(_SHARES - 1.001)),
    )


@inner
def look_up(table: Floats, row: np.float32, column: np.float32) -> tuple[float, float, float]:
    """The table's three values at one of the `places`."""
    i, j, one = np.uint32(np.int32(row)), np.uint32(np.int32(column)), np.uint32(1)
    up, right, whole = row - np.float32(i), column - np.float32(j), np.float32(1)
    down, left = whole - up, whole - right
    w00, w01, w10, w11 = down * left, down * right, up * left, up * right
    a, b, c, d = table[i, j], table[i, j + one], table[i + one, j], table[i + one, j + one]
    return (
        w00 * a[0] + w01 * b[0] + w10 * c[0] + w11 * d[0],
        w00 * a[1] + w01 * b[1] + w10 * c[1] + w11 * d[1],
        w00 * a[2] + w01 * b[2] + w10 * c[2] + w11 * d[2],
    )
