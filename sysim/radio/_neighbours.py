"""Splitting each user's links into its listed neighbours and the unlisted rest, and summing those.

A user lists its K strongest cells, which policies and schedulers see one by one. The list always
holds the `ALWAYS_LISTED` strongest of each layer, so that a policy can choose any tier and carrier.
Every other source matters only through

    far_snr[user] = sum over unlisted sources k of load[k] * snr[user, k]

Loads change between refreshes, so the terms are stored and not just their sum. Each is kept as the
upper half of its float32 (bfloat16, within 0.4%), which halves the memory to read.

The selection runs at every refresh, so it avoids sorting a whole row. It bisects for a level that
about K values reach, by counting, and ranks only those, again by counting. Both vectorise. Positive
float32 values order as their bits do, so the bisection works on integers.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, bits_float, float_bits, inner, kernel, subroutine
from sysim.core.lanes import (
    WIDTH,
    count_bits,
    load,
    load_halves,
    lowest_bit,
    reaching,
    spread,
    store,
    store_halves,
    total,
)
from sysim.radio.settings import ALWAYS_LISTED

WEAKEST_SNR = np.float32(1e-30)
"""A listed link is at least this strong, since zero means a failed cell."""

SPAN = np.dtype(
    [
        ("first", np.int64),  # the layer's first column in a user's row of SNRs
        ("exact", np.int64),  # how many of its sources are single cells; only those can be listed
        ("columns", np.int64),
        ("first_id", np.int64),  # where its (tiles, columns) ids start, among those of all layers
    ]
)
"""Where a layer's sources lie. Each layer starts on a whole lane, and is padded with zeros."""

_i64: Any = np.int64  # a bare literal would compile its callee once more
_SPARE = 7  # the threshold may pass this many values too many, which the ranking then drops


def ranked(snr: Floats) -> tuple[Ints, Floats]:
    """Each row's columns by falling SNR, and those SNRs, for when every cell is listed.

    `snr` is float32, shape (users, cells). SNR and column are packed in one integer, since NumPy
    vectorises a sort of plain keys.
    """
    bits = np.maximum(snr, WEAKEST_SNR).view(np.int32)
    keys = (~bits).astype(np.int64) << 32 | np.arange(snr.shape[1])
    keys.sort(axis=1)
    return keys.astype(np.int32), (~(keys >> 32).astype(np.int32)).view(np.float32)


@kernel(allocates=False)
def mend_order(
    heard: Floats, column: Ints, rows: Ints, neighbours: Ints, snr: Floats, failed: Ints
) -> int:
    """When every cell is listed, give users the order of `ranked` by mending their last one.

    A short move changes the order little, so insertion is several times as quick as a fresh sort.
    It gives up on a user whose order has changed much.

    Args:
        heard: Shape (users, columns). The new SNRs.
        column: Shape (cells,). Each cell's column of `heard`.
        rows: Shape (users,). Each user's row in the next two.
        neighbours: Shape (rows, cells). The last order, which is replaced.
        snr: Output, shape (rows, cells).
        failed: Output. The users who are left to `ranked`, as indices of `rows`.

    Returns:
        The number of those.
    """
    failures = 0
    for user, row in enumerate(rows):
        cells, power, moves_left = neighbours[row], snr[row], 4 * neighbours.shape[1]
        for place in range(len(cells)):
            cell, at = cells[place], place
            value = max(heard[user, column[cell]], WEAKEST_SNR)
            while at and (
                power[at - 1] < value
                or (power[at - 1] == value and column[cells[at - 1]] > column[cell])
            ):
                cells[at], power[at] = cells[at - 1], power[at - 1]
                at -= 1
            cells[at], power[at] = cell, value
            moves_left -= place - at
            if moves_left < 0:
                failed[failures] = user
                failures += 1
                break
    return failures


@kernel()
def select_neighbours(
    heard: Floats,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    neighbours: Ints,
    snr: Floats,
    unlisted: Ints,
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
    """
    wanted, width = neighbours.shape[1], heard.shape[1]
    strength = np.zeros(width + WIDTH, np.float32)
    work = np.zeros((5, width + len(spans)), np.int64)
    column, layer_of, order, ties, reserved = work[0], work[1], work[2], work[3], work[4]
    for user in range(len(rows)):
        row, own = rows[user], heard[user]
        for at in range(0, width, WIDTH):
            store_halves(unlisted, row * width + at, load(own, at))
        guess = np.float32(0.8) * snr[row, wanted - 1]  # from before the move; 0 in a new row
        level = _threshold(own, spans, wanted, guess)
        # Collect the cells above that level, and each layer's reserved few if they are below it.
        count, still_open = _i64(0), 0
        for layer in range(len(spans)):
            reserved[layer] = min(ALWAYS_LISTED, spans[layer].exact)
            still_open += reserved[layer]
            lowest, span = level, spans[layer : layer + 1]
            if _count(own, span, level) < reserved[layer]:
                lowest = _threshold(own, span, reserved[layer], level)
            end = _collect(own, spans[layer], lowest, wanted, strength, column, count)
            for index in range(count, end):
                layer_of[index] = layer
            count = end
        _rank(strength, count, ties, order)
        # Take them strongest first, leaving room for the reserved places that are still open.
        taken = 0
        for rank in range(count):
            index = order[rank]
            layer = layer_of[index]
            is_reserved = reserved[layer] > 0
            if taken + still_open < wanted + is_reserved:
                reserved[layer] -= is_reserved
                still_open -= is_reserved
                at = spans[layer].first_id + tile[row, layer] * spans[layer].columns
                neighbours[row, taken] = ids[at + column[index] - spans[layer].first]
                snr[row, taken] = max(strength[index], WEAKEST_SNR)
                unlisted[row, column[index]] = 0
                taken += 1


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
) -> int:
    """Append a layer's cells that reach the level to `strength` and `column`; return their length.

    Of cells exactly at the level, as where a radio map has no signal, `wanted` are enough.
    """
    end, at_level = span.first + span.exact, 0
    for start in range(span.first, end, 4 * WIDTH):
        bits = 0  # of four lanes, since the processor mispredicts the end of each loop over bits
        for at in range(start, min(start + 4 * WIDTH, end), WIDTH):
            bits |= reaching(load(heard, at), spread(level)) << (at - start)
        while bits:
            at, bits = start + lowest_bit(bits), bits & (bits - 1)
            at_level += heard[at] == level
            strength[count], column[count] = heard[at], at
            count += at < end and (heard[at] > level or at_level <= wanted)
    return count


@inner
def _rank(strength: Floats, count: int, ties: Ints, order: Ints) -> None:
    """Fill `order` with the first `count` indices, strongest first. Ties go to the earlier."""
    store(strength, count, spread(-1.0))
    for index in range(count):
        ties[index] = 0
    for index in range(count - 1, -1, -1):
        last = -1  # the last place of the values that equal this one
        for at in range(0, count, WIDTH):
            last += count_bits(reaching(load(strength, at), spread(strength[index])))
        order[last - ties[last]] = index
        ties[last] += 1


@kernel()
def add_unlisted(
    unlisted: Ints,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    layer: int,
    loads: Floats,
    carrier: int,
    far_snr: Floats,
) -> None:
    """Add each user's unlisted links of one layer, weighted by their loads, to `far_snr`.

    Args:
        unlisted: As in `select_neighbours`, as are the next four.
        spans: Where each layer's sources lie.
        ids: Each source's place in `loads`.
        rows: Shape (users,). The rows to sum.
        tile: Each row's tile in each layer.
        layer: The layer to sum.
        loads: The loads of the cells, then of the layer's groups.
        carrier: The layer's carrier.
        far_snr: Shape (users, carriers). Interference over noise, added to in place.
    """
    span, tiles = spans[layer], 0
    for row in rows:
        tiles = max(tiles, tile[row, layer] + 1)
    width = -(-span.columns // WIDTH) * WIDTH
    weight, gathered = np.empty((tiles, width), np.float32), np.zeros(tiles, np.int64)
    for user, row in enumerate(rows):
        own = tile[row, layer]
        if not gathered[own]:
            gathered[own] = 1
            store(weight, (own + 1) * width - WIDTH, spread(0.0))
            for column in range(span.columns):
                weight[own, column] = loads[ids[span.first_id + own * span.columns + column]]
        value, first = spread(0.0), row * unlisted.shape[1] + span.first
        for at in range(0, width, WIDTH):
            value = value + load_halves(unlisted, first + at) * load(weight, own * width + at)
        far_snr[user, carrier] += total(value)


@kernel()
def shift_unlisted(
    unlisted: Ints,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    layer: int,
    change: Floats,
    carrier: int,
    far_snr: Floats,
) -> None:
    """As `add_unlisted`, for a `change` in a few loads. Only those sources' terms are read.

    `far_snr` has shape (rows, carriers) here.
    """
    span, tiles = spans[layer], 0
    for row in rows:
        tiles = max(tiles, tile[row, layer] + 1)
    # Each tile's changed sources, as columns, lie from its entry of `first` to the next.
    first, changed = np.zeros(tiles + 1, np.int64), np.empty(tiles * span.columns, np.int64)
    count = 0
    for own in range(tiles):
        for column in range(span.columns):
            if change[ids[span.first_id + own * span.columns + column]] != 0:
                changed[count] = column
                count += 1
        first[own + 1] = count
    for row in rows:
        own, value = tile[row, layer], far_snr[row, carrier]
        for index in range(first[own], first[own + 1]):
            column = changed[index]
            snr = bits_float(np.int32(unlisted[row, span.first + column] << 16))
            value += snr * change[ids[span.first_id + own * span.columns + column]]
        far_snr[row, carrier] = max(value, 0.0)
