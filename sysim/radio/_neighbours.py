"""Choosing the cells that each user lists.

A user lists its K strongest cells, which policies and schedulers see one by one. The list always
holds the `ALWAYS_LISTED` strongest of each layer, so that a policy can choose any tier and carrier.
`_unlisted.py` sums the others.

The selection runs at every refresh, so it avoids sorting a whole row. It bisects for a level that
about K values reach, by counting, and ranks only those, again by counting. Both vectorise. Positive
float32 values order as their bits do, so the bisection works on integers.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, bits_float, float_bits, inner, kernel, subroutine
from sysim.core.lanes import (
    WIDTH,
    aligned_zeros,
    count_bits,
    if_greater,
    load,
    lowest_bit,
    reaching,
    spread,
    store,
    store_halves,
)
from sysim.radio.settings import ALWAYS_LISTED

WEAKEST_SNR = np.float32(1e-30)
"""A listed link is at least this strong, since zero means a failed cell."""

SPAN = np.dtype(
    [
        ("first", np.int64),  # the layer's first column in a user's row of SNRs
        ("exact", np.int64),  # how many of its sources are single cells; only those can be listed
        ("columns", np.int64),  # with the padding
        ("tiles", np.int64),
        ("carrier", np.int64),
        ("first_id", np.int64),  # where its (tiles, columns) ids start, among those of all layers
    ]
)
"""Where a layer's sources lie. Each layer starts on a whole lane, and is padded with zeros."""

_i64: Any = np.int64  # a bare literal would compile its callee once more
_u64: Any = np.uint64  # an unsigned index needs no check of its sign
_SPARE = 8  # the threshold may pass this many values too many, which the ranking then drops


def selection_space(columns: int) -> tuple[Floats, Ints]:
    """The last two arguments of `select_neighbours`."""
    return aligned_zeros(2, columns + 2 * WIDTH), np.zeros((7, columns + 2 * WIDTH), np.uint32)


@kernel(allocates=False)
def select_neighbours(
    heard: Floats,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    neighbours: Ints,
    snr: Floats,
    unlisted: Ints,
    values: Floats,
    work: Ints,
) -> None:
    """List each user's strongest cells, and store its other links.

    Args:
        heard: Shape (users, columns). The linear SNRs from all layers' sources.
        spans: A `SPAN` for each layer.
        ids: The ids of all layers' sources.
        rows: Shape (users,). Each user's row in the remaining arrays.
        tile: Shape (rows, layers).
        neighbours: Output, shape (rows, K). The listed cells, strongest first.
        snr: Output, shape (rows, K). Their linear SNRs.
        unlisted: Output, shape (rows, columns). The SNRs as bfloat16, with zero where listed.
        values: Scratch space for floats, from `selection_space`.
        work: The same for integers.
    """
    wanted, width = neighbours.shape[1], heard.shape[1]
    strength, stronger = values[0], values[1]
    column, layer_of, order, ties, spare = work[0], work[1], work[2], work[3], work[4]
    marks = work[5:]
    for user in range(len(rows)):
        row, own = _u64(rows[user]), heard[user]
        for at in range(0, width, WIDTH):
            store_halves(unlisted, rows[user] * width + at, load(own, at))
        guess = np.float32(0.8) * snr[row, wanted - 1]  # from before the move; 0 in a new row
        level = _threshold(own, spans, wanted, guess)
        # Collect the cells above that level, and each layer's reserved few if they are below it.
        count = _i64(0)
        for layer in range(len(spans)):
            reserved, lowest = min(ALWAYS_LISTED, spans[layer].exact), level
            for _ in range(2):
                end = _collect(own, spans[layer], lowest, wanted, strength, column, count, marks)
                if end - count >= reserved:
                    break
                lowest = _threshold(own, spans[layer : layer + 1], reserved, level)
            for index in range(count, end):
                layer_of[_u64(index)] = layer
            spare[layer], count = end - count - reserved, end
        _rank(strength, count, stronger, ties, order)
        # Drop the weakest, but for those that their layers cannot spare.
        last = count
        while count > wanted:
            last -= 1
            layer = layer_of[order[last]]
            if spare[layer]:
                spare[layer] -= 1
                count -= 1
                for place in range(last, count):
                    order[_u64(place)] = order[_u64(place + 1)]
        for place in range(count):
            index = order[place]
            span, own_tile = spans[layer_of[index]], tile[row, layer_of[index]]
            source = span.first_id + own_tile * span.columns + column[index] - span.first
            neighbours[row, place] = ids[_u64(source)]
            snr[row, place] = max(strength[index], WEAKEST_SNR)
            unlisted[row, column[index]] = 0


@subroutine
def _threshold(heard: Floats, spans: Array, wanted: int, guess: np.float32) -> np.float32:
    """A level that at least `wanted` of a user's cells in these layers reach, and few more.

    The search moves from the guess by half an octave, then by ever longer strides.
    """
    low, high = 0, 0x7F800001
    level, stride = _i64(float_bits(guess if guess > 0 else np.float32(1))), 1 << 22
    while high - low > 1:
        reached = _count(heard, spans, bits_float(np.int32(level)))
        if reached < wanted:
            high, level = level, max((low + level) // 2, level - stride)
        elif reached > wanted + _SPARE:
            low, level = level, min((level + high) // 2, level + stride)
        else:
            return bits_float(np.int32(level))  # type: ignore[no-any-return]
        stride = min(2 * stride, 1 << 30)
    return bits_float(np.int32(low))  # type: ignore[no-any-return]


@inner
def _count(heard: Floats, spans: Array, level: np.float32) -> int:
    """The number of these layers' cells at or above the level. Padding counts at level 0."""
    count = 0
    for layer in range(len(spans)):
        first = spans[layer].first
        for at in range(first, first + spans[layer].exact, WIDTH):
            count += count_bits(reaching(load(heard, at), spread(level)))
    return count


@inner
def _collect(
    heard: Floats,
    span: Any,
    level: np.float32,
    wanted: int,
    strength: Floats,
    column: Ints,
    count: int,
    marks: Ints,
) -> int:
    """Append a layer's cells that reach the level to `strength` and `column`; return their length.

    Of cells exactly at the level, as where a radio map has no signal, `wanted` are enough.
    `marks` is scratch space for the lanes that hold any such cell: where each starts, and a bit for
    each cell. One loop takes all those bits, as the processor would mispredict the end of many.
    """
    starts, marked = marks[0], marks[1]
    end, at_level, found, lanes = span.first + span.exact, 0, 0, 0
    for start in range(span.first, end, WIDTH):
        bits = reaching(load(heard, start), spread(level))
        starts[_u64(lanes)], marked[_u64(lanes)] = start, bits
        found, lanes = found + count_bits(bits), lanes + (bits > 0)
    lane, bits = _u64(0), _i64(marked[0])
    for _ in range(found):
        at, bits = starts[lane] + lowest_bit(bits), bits & (bits - 1)
        lane += _u64(bits == 0)
        bits |= marked[lane] * (bits == 0)
        value = heard[_u64(at)]
        strength[_u64(count)], column[_u64(count)] = value, at
        at_level += value == level
        count += (at < end) & ((value > level) | (at_level <= wanted))
    return count


@inner
def _rank(strength: Floats, count: int, stronger: Floats, ties: Ints, order: Ints) -> None:
    """Fill `order` with the first `count` indices, strongest first. Ties go to the earlier."""
    one, none = spread(1.0), spread(0.0)
    for at in range(0, count, 2 * WIDTH):  # two lanes at once, as a rule all that there are
        these, those = load(strength, at), load(strength, at + WIDTH)
        above_these = above_those = none
        for index in range(count):
            rival = spread(strength[index])
            above_these = above_these + if_greater(rival, these, one, none)
            above_those = above_those + if_greater(rival, those, one, none)
            ties[index] = 0
        store(stronger, at, above_these)
        store(stronger, at + WIDTH, above_those)
    for index in range(count):
        place = np.uint32(stronger[index])
        earlier = ties[place]
        order[place + earlier], ties[place] = index, earlier + 1
