"""From a link's slow SINR to its bit/s/Hz on each subband, with fast fading.

    efficiency[b] = rate_map(margin * sinr * fading[place, b])

`fading` is the run's one trace of power gains, (samples, stride), and `place` is how far along it
the link has come, which follows the distance that its user has travelled. A walking user stays on
one sample for several TTIs, so a batch of TTIs computes each sample's efficiencies once.

The SINRs of all of a cell's links are first written in a row, and then mapped in one long loop,
because only a long loop of plain arithmetic is vectorised.
"""

from typing import Any

import numpy as np

from sysim.core import Floats, Ints, bits_float, float_bits, inner
from sysim.core.lanes import WIDTH, load, prefetch, spread, store

_f32, _i32 = np.float32, np.int32


@inner
def append_faded_sinr(
    sinr: float,
    link: Any,
    user: Any,
    cell: Any,
    first: int,
    count: int,
    fading: Floats,
    rules: Any,
    offsets: Ints,
    reported: Floats,
    actual: Floats,
    filled: int,
) -> int:
    """Append a link's SINRs per subband, once for each fading sample that `count` TTIs meet.

    They go to `reported`, as the scheduler hears of them `rules.report_delay` late, and with such
    a delay to `actual` too. `offsets[t]` is set to where those of TTI `first + t` are.

    Returns:
        How much of `reported` is filled now, where `filled` was before.
    """
    lag = user.step_m * cell.samples_per_m * rules.report_delay
    sample = stale = -np.inf
    for t in range(count):
        place = place_in_trace(link, user, cell, first + t)
        moved = np.floor(place) != sample or np.floor(place - lag) != stale
        if moved or rules.interpolated or rules.blanks:
            sample, stale = np.floor(place), np.floor(place - lag)
            write_faded(reported, filled, sinr * rules.margin, place - lag, cell, fading, rules)
            if rules.report_delay:
                write_faded(actual, filled, sinr, place, cell, fading, rules)
            filled += fading.shape[1]
        offsets[t] = filled - fading.shape[1]
    return filled


@inner
def to_efficiency(values: Floats, count: int, rules: Any, table: Floats) -> None:
    """Replace the first `count` linear SINRs by their bit/s/Hz.

    The Shannon map is computed. Any other is looked up in `table`, which is on a decibel grid.
    """
    if len(table) == 0:
        scale, ceiling = _f32(1 / rules.gap), _f32(rules.ceiling)
        for i in range(count):
            efficiency = log2_1p(values[i] * scale)
            values[i] = efficiency if efficiency < ceiling else ceiling
        return
    last = len(table) - 1
    for i in range(count):  # lifted by 2^40, so that adding 1 changes nothing
        values[i] = log2_1p(values[i] * _f32(2.0**40))
    for i in range(count):
        index = (values[i] - 40.0) * rules.table_scale + rules.table_shift
        values[i] = table[int(index) if index < last else last] if index >= 0 else _f32(0)


@inner
def prefetch_fading(
    link: Any, user: Any, cell: Any, first: int, count: int, fading: Floats, rules: Any
) -> None:
    """Start fetching the samples that a link will read: the trace does not fit the CPU's cache."""
    place, step = place_in_trace(link, user, cell, first), user.step_m * cell.samples_per_m
    row = cell.first_row + _trace_row(place, rules)
    for t in range(min(count, int(place - np.floor(place) + step * (count - 1)) + 1)):
        prefetch(fading, (row + int(t * max(step, 1.0))) * fading.shape[1])


@inner
def place_in_trace(link: Any, user: Any, cell: Any, tti: int) -> float:
    """Where in the fading trace a link is in this TTI, in samples."""
    return link.fading_start + travelled_m(user, tti) * cell.samples_per_m


@inner
def travelled_m(user: Any, tti: int) -> float:
    """How far a user has come through its fading by this TTI."""
    return user.travelled_m + user.step_m * (tti - user.travelled_tti)


@inner
def _trace_row(place: float, rules: Any) -> int:
    """The sample at a place. The trace is periodic."""
    sample = np.floor(place)
    return int(sample - np.floor(sample / rules.trace_length) * rules.trace_length)


@inner
def write_faded(
    out: Floats, at: int, sinr: float, place: float, cell: Any, fading: Floats, rules: Any
) -> None:
    """Write `sinr` times the fades at this place in a cell's trace to `out`, from `at` on."""
    stride, row = fading.shape[1], _trace_row(place, rules)
    here = (cell.first_row + row) * stride
    ahead = here + stride if row + 1 < rules.trace_length else cell.first_row * stride
    for b in range(0, stride, WIDTH):
        power = load(fading, here + b)
        if rules.interpolated:
            power = power + spread(place - np.floor(place)) * (load(fading, ahead + b) - power)
        store(out, at + b, spread(sinr) * power)


@inner
def log2_1p(x: Any) -> Any:
    """log2(1 + x) in float32, to a few parts in 10^7.

    Numba does not vectorise the library's logarithm. So 1 + x is split into 2^e m, with m within
    a factor of sqrt(2) of 1, and ln m = 2 artanh((m - 1) / (m + 1)) is taken from its series.
    """
    whole = _f32(1) + x
    exponent = _i32(_i32(float_bits(whole) - _i32(0x3F3504F3)) >> _i32(23))
    unit = bits_float(_i32(_i32(_i32(127) + exponent) << _i32(23)))
    z = (x + (_f32(1) - unit)) / (whole + unit)  # exact in x while x is small
    z2 = z * z
    tail = _f32(0.961796694) + z2 * (_f32(0.577078016) + z2 * _f32(0.4218))
    return _f32(exponent) + z * (_f32(2.88539008) + z2 * tail)
