"""The interference from the sources that a user does not list:

    far_snr[user] = sum over unlisted sources k of load[k] * snr[user, k]

Loads change between refreshes, so the terms are stored and not just their sum. Each is kept as the
upper half of its float32 (bfloat16, within 0.4%), which halves the memory to read.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, bits_float, inner, kernel
from sysim.core.lanes import WIDTH, load, load_halves, multiply_add, spread, total


@kernel(allocates=False)
def sum_unlisted(
    unlisted: Ints,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    loads: Floats,
    weight: Floats,
    places: Ints,
    far_snr: Floats,
) -> None:
    """Sum each user's unlisted links, weighted by their loads.

    Args:
        unlisted: As in `select_neighbours`, as are the next four.
        spans: Where each layer's sources lie.
        ids: Each source's place in `loads`.
        rows: Shape (users,). The rows to sum. One may come twice, as a multiflow user's does.
        tile: Each row's tile in each layer.
        loads: The loads of the cells, then of the groups.
        weight: Scratch space, shaped as `ids`, for the loads of the tiles that these users are in.
        places: Shape (users,). Each user's row in `far_snr`.
        far_snr: Output, with a column for each carrier. Interference over noise.
    """
    for layer in range(len(spans)):
        for user in range(len(rows) if spans[layer].columns else 0):
            own = spans[layer].first_id + tile[rows[user], layer] * spans[layer].columns
            weight[own] = -1  # marks the tile's loads as not yet gathered
    for user in range(len(rows)):
        row, far = rows[user], far_snr[places[user]]
        for carrier in range(len(far)):
            far[carrier] = 0
        for layer in range(len(spans)):
            span = spans[layer]
            if span.columns:
                own = span.first_id + tile[row, layer] * span.columns
                if weight[own] == -1:
                    for source in range(np.uint64(own), np.uint64(own + span.columns)):
                        weight[source] = loads[ids[source]]
                first = row * unlisted.shape[1] + span.first
                far[span.carrier] += _weighted_sum(unlisted, first, weight, own, span.columns)


@inner
def _weighted_sum(halves: Ints, first: int, weight: Floats, skip: int, width: int) -> float:
    """Two running sums take turns, so that neither waits for its last addition."""
    this = other = spread(0.0)
    for at in range(0, width, WIDTH):
        snr = load_halves(halves, first + at)
        this, other = other, multiply_add(snr, load(weight, skip + at), this)
    return total(this + other)  # type: ignore[no-any-return]


@kernel(allocates=False)
def shift_unlisted(
    unlisted: Ints,
    spans: Array,
    ids: Ints,
    rows: Ints,
    tile: Ints,
    change: Floats,
    first: Ints,
    changed: Ints,
    far_snr: Floats,
) -> None:
    """As `sum_unlisted`, for a `change` in a few loads. Only those sources' terms are read.

    `far_snr` has shape (capacity, carriers) here. `changed`, shaped as `ids`, is scratch space for
    the columns of those sources. Each tile's lie from its entry of `first` to the next.
    """
    for layer in range(len(spans)):
        span, count = spans[layer], 0
        for own in range(span.tiles):
            for column in range(span.columns):
                if change[ids[span.first_id + own * span.columns + column]] != 0:
                    changed[count] = column
                    count += 1
            first[own + 1] = count
        for user in range(len(rows) if count else 0):
            row = rows[user]
            own, value = tile[row, layer], far_snr[row, span.carrier]
            for index in range(first[own], first[own + 1]):
                snr = bits_float(np.int32(unlisted[row, span.first + changed[index]] << 16))
                value += snr * change[ids[span.first_id + own * span.columns + changed[index]]]
            far_snr[row, span.carrier] = value if value > 0 else 0.0
