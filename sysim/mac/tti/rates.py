"""From a link's slow SINR to its bit/s/Hz on each subband, with fast fading.

    efficiency[b] = rate_map(margin * sinr * fading[place, b])

`fading` is the run's one trace of power gains, (samples, stride), and `place` is how far along it
the link has come, which follows the distance that its user has travelled. A walking user stays on
one sample for several TTIs, so a batch of TTIs computes each sample's efficiencies once.

The SINRs of a whole chunk of links are first written in a row, and then mapped in one long loop,
because only a long loop of plain arithmetic is vectorised.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, inner, subroutine
from sysim.core.lanes import WIDTH, exponent, load, power_of_two, prefetch, smaller, spread, store

LIFT = 40
"""SINRs are raised by this many octaves, so that the 1 that `_log2_1p` adds changes nothing."""
_FADES_AHEAD, _RECORDS_AHEAD = 8, 20  # in links of the list
_f32, _i32 = np.float32, np.int32


@inner
def append_faded_sinr(
    out: Floats,
    filled: int,
    stride: int,
    offsets: Ints,
    sinr: float,
    first: int,
    lag: float,
    link: Any,
    user: Any,
    cell: Any,
    fading: Floats,
    rules: Any,
) -> int:
    """Append a link's SINRs per subband to `out`, once for each fading sample that a batch meets.

    `offsets[t]` is set to where those of TTI `first + t` are. They are for the place `lag` samples
    behind the link. With a report delay each TTI has its own, so that the reported and the actual
    SINRs have the same offsets. They are `stride` apart, which may leave out the trace's padding.

    Returns:
        How much of `out` is filled now, where `filled` was before.
    """
    width, count, length = fading.shape[1], len(offsets), rules.trace_length
    samples = _most_samples(user, cell, count)
    if samples == count or rules.interpolated or rules.blanks or rules.report_delay:
        for t in range(count):
            place = place_in_trace(link, user, cell, first + t) - lag
            _write_faded(out, filled + t * stride, sinr, place, cell, fading, rules)
            offsets[t] = filled + t * stride
        return filled + count * stride
    start = np.floor(place_in_trace(link, user, cell, first))
    # `place_in_trace` on copies, which no store can change, and in types that are vectorised.
    origin, per_m, step_m = link.fading_start, cell.samples_per_m, user.step_m
    before_m, elapsed = user.travelled_m, float(first - user.travelled_tti)
    for t in range(count):
        passed = _i32(origin + (before_m + step_m * (elapsed + _i32(t))) * per_m - start)
        offsets[t] = filled + passed * stride
    row, first_row = trace_row(start, length), cell.first_row
    for n in range(samples):
        here, row = (first_row + row) * width, row + 1 if row + 1 < length else 0
        for b in range(0, width, WIDTH):
            store(out, filled + n * stride + b, spread(sinr) * load(fading, here + b))
    return int(offsets[count - 1] + stride)


@inner
def _most_samples(user: Any, cell: Any, count: int) -> int:
    """How many samples a link can meet in `count` TTIs.

    It is the same for all users of one speed, so the processor can foresee where loops over it end.
    """
    return min(int(user.step_m * cell.samples_per_m * (count - 1) + 2.001), count)


@inner
def to_efficiency(values: Floats, count: int, rules: Any, table: Floats) -> None:
    """Replace the first `count` linear SINRs by their bit/s/Hz.

    The Shannon map is computed. Any other is looked up in `table`, which is on a decibel grid.
    """
    if len(table) == 0:
        _log2_1p(values, count, 1 / rules.gap, rules.ceiling)
        return
    to_octaves(values, count)
    look_up(values, values, count, rules, table)


@inner
def to_octaves(values: Floats, count: int) -> None:
    """Replace the first `count` linear SINRs by `LIFT` plus their binary logarithm, or else 0."""
    _log2_1p(values, count, 2.0**LIFT, np.inf)


@inner
def look_up(out: Floats, octaves: Floats, count: int, rules: Any, table: Floats) -> None:
    """Write the bit/s/Hz that a rate map's table has for the SINRs from `to_octaves`."""
    last, scale, shift = len(table) - 1.0, rules.table_scale, rules.table_shift
    for i in range(count):
        index = (np.float64(octaves[i]) - LIFT) * scale + shift
        efficiency = table[np.uint32(_i32(min(max(index, 0.0), last)))]
        out[i] = efficiency if index >= 0 else _f32(0)


@inner
def prefetch_fading(
    listed: Array,
    i: int,
    first: int,
    count: int,
    links: Array,
    users: Array,
    cells: Array,
    fading: Floats,
    rules: Any,
) -> None:
    """Start fetching the samples of a link some way after `listed[i]`: the trace fits no cache."""
    prefetch_records(listed, i, links, users)
    entry = listed[np.uint64(min(i + _FADES_AHEAD, len(listed) - 1))]
    link, user, cell = links[entry.row, entry.flow], users[entry.row], cells[entry.cell]
    place, step = place_in_trace(link, user, cell, first), user.step_m * cell.samples_per_m
    row = cell.first_row + trace_row(place, rules.trace_length) + (place - np.floor(place))
    for _ in range(_most_samples(user, cell, count)):
        prefetch(fading, int(row) * fading.shape[1])
        row += max(step, 1.0)


@inner
def prefetch_records(listed: Array, i: int, links: Array, users: Array) -> None:
    """Start fetching the records of a link well after `listed[i]`, as they lie in no order."""
    later = listed[np.uint64(min(i + _RECORDS_AHEAD, len(listed) - 1))]
    prefetch(links, later.row * links.shape[1] + later.flow)
    prefetch(users, later.row)


@inner
def place_in_trace(link: Any, user: Any, cell: Any, tti: float) -> float:
    """Where in the fading trace a link is in this TTI, in samples."""
    return link.fading_start + travelled_m(user, tti) * cell.samples_per_m


@inner
def travelled_m(user: Any, tti: float) -> float:
    """How far a user has come through its fading by this TTI."""
    return user.travelled_m + user.step_m * (tti - user.travelled_tti)


@inner
def trace_row(place: float, length: int) -> int:
    """The sample at a place. The trace is periodic, and as a rule its length is a power of two."""
    sample = int(np.floor(place))
    return sample % length if length & (length - 1) else sample & (length - 1)


@inner
def _write_faded(
    out: Floats, at: int, sinr: float, place: float, cell: Any, fading: Floats, rules: Any
) -> None:
    """Write `sinr` times the fades at this place in a cell's trace to `out`, from `at` on."""
    for b in range(0, fading.shape[1], WIDTH):
        store(out, at + b, spread(sinr) * fades_at(place, cell.first_row, b, fading, rules))


@inner
def fades_at(place: float, first_row: int, b: int, fading: Floats, rules: Any) -> Any:
    """The fades from subband `b` on, at a place in the trace that starts at `first_row`."""
    stride, row = fading.shape[1], trace_row(place, rules.trace_length)
    power = load(fading, (first_row + row) * stride + b)
    if not rules.interpolated:
        return power
    ahead = load(
        fading, (first_row + (row + 1 if row + 1 < rules.trace_length else 0)) * stride + b
    )
    return power + spread(place - np.floor(place)) * (ahead - power)


@subroutine
def _log2_1p(values: Floats, count: int, scale: float, ceiling: float) -> None:
    """Replace `count` values, in whole lanes, by log2(1 + scale * value), up to `ceiling`.

    Numba does not vectorise the library's logarithm. So 1 + x is split into 2^e m, with m within
    a factor of sqrt(2) of 1, and ln m = 2 artanh((m - 1) / (m + 1)) is taken from its series, to a
    few parts in 10^7. Each turn splits the next lanes, so that the series waits for no division.
    """
    octaves = z = spread(0)
    for at in range(0, count + WIDTH, WIDTH):
        z2 = z * z
        tail = spread(0.961796694) + z2 * (spread(0.577078016) + z2 * spread(0.4218))
        result = smaller(octaves + z * (spread(2.88539008) + z2 * tail), spread(ceiling))
        if at < count:
            x = load(values, at) * spread(scale)
            whole = spread(1) + x
            octaves = exponent(whole)
            unit = power_of_two(octaves)
            z = (x + (spread(1) - unit)) / (whole + unit)  # exact in x while x is small
        if at:
            store(values, at - WIDTH, result)
