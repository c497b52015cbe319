"""Lanes into and out of decibels, by polynomials, to float32's precision."""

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
    series = multiply_add(s, multiply_add(s, spread(2 / 7), spread(2 / 5)), spread(2 / 3))
    return multiply_add(t, multiply_add(s, series, spread(2.0)), e * spread(_LN2))


@inner
def lanes_from_db(level_db: Any) -> Any:
    """The ratio of a level in decibels. Values under 2^-126 become 0, and none exceeds 2^100."""
    octaves = smaller(larger(level_db * spread(_OCTAVES_PER_DB), spread(-127.0)), spread(100.0))
    whole = rounded(octaves)
    r = (octaves - whole) * spread(_LN2)
    series = multiply_add(r, multiply_add(r, spread(1 / 720), spread(1 / 120)), spread(1 / 24))
    series = multiply_add(r, multiply_add(r, series, spread(1 / 6)), spread(1 / 2))
    series = multiply_add(r, multiply_add(r, series, spread(1.0)), spread(1.0))
    return power_of_two(whole) * series
