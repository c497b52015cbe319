"""Proportional fair with nothing but the band to limit it: the commonest case, made faster.

With full buffers, one link per user, at most 16 subbands, and no backhaul limit or report delay,
each subband goes whole to its best link, and a cell's winners fit one vector.

A cell has a few links, and each of its TTIs waits for the averages of the one before. One cell at a
time would leave the processor idle, and have it guess wrongly where each short loop ends. So each
step of a TTI here is one loop over the links, or the cells, of a whole chunk of cells.

The rules are those of `priorities`, and the result is that of `loop`, bit for bit.
`benchmarks/fast_path.py` measures what this earns, and docs/performance.md has the figure.
"""

from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel
from sysim.core.lanes import (
    WIDTH,
    aligned_zeros,
    count_bits,
    if_equal,
    if_greater,
    larger,
    load,
    reaching,
    smaller,
    spread,
    store,
    total,
)
from sysim.mac.tti.listing import end_of_chunk
from sysim.mac.tti.loop import book_band
from sysim.mac.tti.masks import Masks, book_subbands, scale_batch
from sysim.mac.tti.priorities import PROPORTIONAL_FAIR, first_average, next_average, priority
from sysim.mac.tti.rates import append_faded_sinr, prefetch_fading, to_efficiency

_LARGEST = np.finfo(np.float32).max
_i64: Any = np.int64  # a bare literal would compile its callee once more


class Chunk(NamedTuple):
    """Working arrays with an element for each link of a chunk. Loops over them are vectorised."""

    number: Floats
    """0, 1, 2 and so on, as the lanes of `winners` hold them."""
    weight: Floats
    average: Floats
    unit: Floats
    """The bits that a subband of its cell carries at 1 bit/s/Hz."""
    bits: Floats
    """Its user's running total."""
    priority: Floats
    won: Floats
    """The bit/s/Hz of the subbands that it has won in this TTI, summed."""
    sent: Floats
    """The bits that they carry."""
    rival: Floats
    """The most that the links before it can have bid against it: 0 for the first of a cell."""
    winners_at: Ints
    """The offset of its cell's row of `winners`."""
    first_link: Ints
    """(cells + 1,). The first link of each of the chunk's cells, and then the number of links."""
    winners: Floats
    """(cells, 16). The best link on each subband. One of an earlier cell, or -1, means none."""
    offsets: Ints
    """As in `Workspace`, and so is the next."""
    reported: Floats
    use: Floats
    """(16,). The subbands that one cell has allocated."""


def make_chunk(links: int, cells: int, offsets: Ints, reported: Floats) -> Chunk:
    """Room for all links being in one cell."""
    return Chunk(
        number=np.arange(links, dtype=np.float32),
        weight=np.zeros(links),
        average=np.zeros(links),
        unit=np.zeros(links),
        bits=np.zeros(links),
        priority=aligned_zeros(links),
        won=aligned_zeros(links),
        sent=np.zeros(links),
        rival=aligned_zeros(links),
        winners_at=np.zeros(links, np.int64),
        first_link=np.zeros(cells + 1, np.uint32),
        winners=aligned_zeros(cells, WIDTH),
        offsets=offsets,
        reported=reported,
        use=aligned_zeros(WIDTH),
    )


def qualifies(rules: Any, finite: bool) -> bool:
    """Whether cells with no backhaul limit may take the fast path, while users have one link."""
    plain = rules["scheduler"] == PROPORTIONAL_FAIR and not (finite or rules["report_delay"])
    return bool(plain and rules["subbands"] <= WIDTH)


@kernel(allocates=False)
def run_fast_ttis(
    since: Ints,
    end: int,
    running: Array,
    sharing: Ints,
    links: Array,
    users: Array,
    cells: Array,
    rule_row: Array,
    fading: Floats,
    table: Floats,
    masks: Masks | None,
    chunk: Chunk,
) -> None:
    """Schedule each cell from its own TTI up to `end`. The arguments are `loop.run_ttis`'s."""
    rules, reported, stop = rule_row[0], chunk.reported, _i64(0)
    while stop < len(running):
        begin, stop = stop, end_of_chunk(running, stop, since)
        listed, first, filled = running[begin:stop], since[running[begin].cell], _i64(0)
        count = end - first
        for k in range(len(listed)):
            prefetch_fading(running, begin + k, first, count, links, users, cells, fading, rules)
            row, offsets = listed[k].row, chunk.offsets[k, :count]
            link, user, cell = links[row, 0], users[row], cells[listed[k].cell]
            sinr = rules.margin * (link.sinr if masks is None else 1.0)  # masks scale it below
            filled = append_faded_sinr(
                reported, filled, offsets, sinr, first, 0.0, link, user, cell, fading, rules
            )
            if masks is not None:
                scale_batch(reported, offsets, masks, first, masks.sinr[row, 0])
        to_efficiency(reported, filled, rules, table)
        places = _take_in(listed, sharing, links, users, cells, rules, chunk)
        for t in range(count):
            _run_tti(listed, places, t, first + t, cells, rules, masks, chunk)
        for k in range(len(listed)):
            row = listed[k].row
            links[row, 0].average, users[row].bits = chunk.average[k], chunk.bits[k]


@inner
def _take_in(
    listed: Array, sharing: Ints, links: Array, users: Array, cells: Array, rules: Any, chunk: Chunk
) -> int:
    """Copy the links' state to the chunk's arrays, and return how many cells they are in."""
    places, last_cell = 0, -1
    for k in range(len(listed)):
        row, c = listed[k].row, listed[k].cell
        link, unit = links[row, 0], cells[c].band * cells[c].limit / rules.subbands
        if link.average < 0:
            at = _i64(chunk.offsets[k, 0])
            link.average = first_average(chunk.reported, at, WIDTH, unit, np.inf, sharing[c], 0.0)
        chunk.weight[k], chunk.average[k] = link.weight, link.average
        chunk.unit[k], chunk.bits[k] = unit, users[row].bits
        chunk.first_link[places] = k  # which a later link overwrites, unless this cell is new
        places += c != last_cell
        chunk.winners_at[k], chunk.rival[k] = (places - 1) * WIDTH, _LARGEST * (c == last_cell)
        last_cell = c
    chunk.first_link[places] = len(listed)
    return places


@inner
def _run_tti(
    listed: Array,
    places: int,
    t: int,
    tti: int,
    cells: Array,
    rules: Any,
    masks: Masks | None,
    chunk: Chunk,
) -> None:
    """Schedule TTI `t` of the batch, which is `tti` of the run, in a chunk of `places` cells."""
    size, forgetting = len(listed), rules.forgetting
    offsets, reported, winners = chunk.offsets, chunk.reported, chunk.winners
    for k in range(size):
        chunk.priority[k] = priority(PROPORTIONAL_FAIR, chunk.weight[k], chunk.average[k])
    top, best = spread(0), spread(-1)
    for k in range(size):
        top = smaller(top, spread(chunk.rival[k]))
        merit = spread(chunk.priority[k]) * load(reported, offsets[k, t])
        best, top = if_greater(merit, top, spread(chunk.number[k]), best), larger(merit, top)
        store(winners, chunk.winners_at[k], best)
    for k in range(size):
        best, rates = load(winners, chunk.winners_at[k]), load(reported, offsets[k, t])
        chunk.won[k] = total(if_equal(best, spread(chunk.number[k]), rates, spread(0)))
    for k in range(size):
        sent = chunk.sent[k] = chunk.unit[k] * chunk.won[k]
        chunk.average[k] = next_average(chunk.average[k], sent, forgetting)
        chunk.bits[k] += sent
    for place in range(places):
        k = chunk.first_link[place]
        c, best, least = listed[k].cell, load(winners, place * WIDTH), spread(chunk.number[k])
        bits = cells[c].bits
        for sent in chunk.sent[k : chunk.first_link[place + 1]]:
            bits += sent
        cells[c].bits = bits
        book_band(cells[c], count_bits(reaching(best, least)) / rules.subbands, False)
        if masks is not None:
            store(chunk.use, 0, if_greater(least, best, spread(0), spread(1)))
            book_subbands(masks, c, tti, cells[c].limit, chunk.use)
