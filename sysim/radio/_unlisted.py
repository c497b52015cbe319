"""The interference from the sources that a user does not list:

    far_snr[user] = sum over unlisted sources k of load[k] * snr[user, k]

Loads change between refreshes, so the terms are stored and not just their sum. Each is kept as the
upper half of its float32 (bfloat16, within 0.4%), which halves the memory to read.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, bits_float, inner, kernel
from sysim.core.lanes import WIDTH, load, load_halves, multiply_add, spread, store, total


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
        first = row * unlisted.shape[1] + span.first
        far_snr[user, carrier] += _weighted_sum(unlisted, first, weight, own * width, width)


@inner
def _weighted_sum(halves: Ints, first: int, weight: Floats, skip: int, width: int) -> float:
    """Two running sums take turns, so that neither waits for its last addition."""
    this = other = spread(0.0)
    for at in range(0, width, WIDTH):
        snr = load_halves(halves, first + at)
        this, other = other, multiply_add(snr, load(weight, skip + at), this)
    return total(this + other)  # type: ignore[no-any-return]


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
