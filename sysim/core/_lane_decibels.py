"""Lanes into and out of decibels, by polynomials, to float32's precision.

The coefficients are minimax fits, which need one term fewer than the Taylor series.
"""

import math
from typing import Any

from sysim.core._jit import inner
from sysim.core.lanes import (
    exponent,
    larger,
    mantissa,
    multiply_add,
    power_of_two,
    rounded,
    smaller,
    spread,
)

_LN2 = math.log(2)
_OCTAVES_PER_DB = math.log2(10) / 10


@inner
def lanes_log(x: Any) -> Any:
    """The natural logarithm of positive x = 2^e m, with ln m = 2 atanh((m - 1) / (m + 1))."""
    e, m = exponent(x), mantissa(x)
    t = (m - spread(1.0)) / (m + spread(1.0))
    s = t * t
    series = multiply_add(s, spread(0.4151781), spread(0.6664407))
    return multiply_add(t, multiply_add(s, series, spread(2.0000008)), e * spread(_LN2))


@inner
def lanes_from_db(level_db: Any) -> Any:
    """The ratio of a level in decibels. Values under 2^-126 become 0, and none exceeds 2^100."""
    octaves = smaller(larger(level_db * spread(_OCTAVES_PER_DB), spread(-127.0)), spread(100.0))
    whole = rounded(octaves)
    r = octaves - whole
    series = multiply_add(r, spread(0.0013264742), spread(0.009671518))
    series = multiply_add(r, multiply_add(r, series, spread(0.055507338)), spread(0.24022242))
    series = multiply_add(r, multiply_add(r, series, spread(0.69314698)), spread(1.0))
    return power_of_two(whole) * series
