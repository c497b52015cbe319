"""Proportional fair with nothing but the band to limit it: the commonest case, made faster.

With full buffers, one link per user, at most 16 subbands, and no backhaul limit or report delay,
each subband goes whole to its best link, and a cell's winners fit one vector.

A cell has a few links, and each of its TTIs waits for the averages of the one before. One cell at a
time would leave the processor idle, and have it guess wrongly where each short loop ends. So each
step of a TTI here is one loop over the links, or the cells, of a whole chunk of cells.

Without masks the rates lie end to end, so that no logarithm is taken of padding. The lanes past a
link's subbands then hold other rates, and `Chunk.rival` keeps anyone from winning them.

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
    rival_at: Ints
    """The offset of its row of `rival`."""
    winners_at: Ints
    """The offset of the row of `winners` that its cell's last link has."""
    rival: Floats
    """(2, 16). The most that earlier links can have bid against a cell's first link, and against
    any other. Both are infinite past the subbands."""
    first_link: Ints
    """(cells + 1,). The first link of each of the chunk's cells, and then the number of links."""
    winners: Floats
    """(links, 16). The best so far on each subband. One of an earlier cell, or -1, means none."""
    offsets: Ints
    """As in `Workspace`, and so is the next."""
    reported: Floats
    lanes: Floats
    """(16,). For passing lanes to a function that takes an array."""


def make_chunk(links: int, cells: int, subbands: int, offsets: Ints, reported: Floats) -> Chunk:
    """Room for all links being in one cell."""
    rival = aligned_zeros(2, WIDTH)
    rival[0, subbands:] = rival[1] = np.inf
    return Chunk(
        number=np.arange(links, dtype=np.float32),
        weight=np.zeros(links),
        average=np.zeros(links),
        unit=np.zeros(links),
        bits=np.zeros(links),
        priority=aligned_zeros(links),
        won=aligned_zeros(links),
        sent=np.zeros(links),
        rival_at=np.zeros(links, np.uint32),
        winners_at=np.zeros(links, np.uint32),
        rival=rival,
        first_link=np.zeros(cells + 1, np.uint32),
        winners=aligned_zeros(links, WIDTH),
        offsets=offsets,
        reported=reported,
        lanes=aligned_zeros(WIDTH),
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
    # Told this, the compiler drops the loops over lanes and flows.
    assert fading.shape[1] == WIDTH and links.shape[1] == 1
    stride = rules.subbands if masks is None else WIDTH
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
                reported, filled, stride, offsets, sinr, first, 0.0, link, user, cell, fading, rules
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
            rates, lanes = load(chunk.reported, chunk.offsets[k, 0]), chunk.lanes
            store(lanes, 0, if_equal(load(chunk.rival, 0), spread(0), rates, spread(0)))
            link.average = first_average(lanes, _i64(0), WIDTH, unit, np.inf, sharing[c], 0.0)
        chunk.weight[k], chunk.average[k] = link.weight, link.average
        chunk.unit[k], chunk.bits[k] = unit, users[row].bits
        chunk.rival_at[k], last_cell = WIDTH * (c == last_cell), c
    for k in range(len(listed)):
        chunk.first_link[places] = k  # which a later link overwrites, unless this cell is new
        places += chunk.rival_at[k] == 0
    chunk.first_link[places] = stop = len(listed)
    for k in range(len(listed) - 1, -1, -1):
        chunk.winners_at[k], stop = (stop - 1) * WIDTH, stop if chunk.rival_at[k] else k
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
    size, forgetting, subbands = len(listed), rules.forgetting, rules.subbands
    offsets, reported, winners = chunk.offsets, chunk.reported, chunk.winners
    for k in range(size):
        chunk.priority[k] = priority(PROPORTIONAL_FAIR, chunk.weight[k], chunk.average[k])
    top, best = load(chunk.rival, 0), spread(-1)
    for k in range(size):
        top = smaller(top, load(chunk.rival, chunk.rival_at[k]))
        merit = spread(chunk.priority[k]) * load(reported, offsets[k, t])
        best, top = if_greater(merit, top, spread(chunk.number[k]), best), larger(merit, top)
        store(winners, k * WIDTH, best)
    if size <= places * WIDTH:
        for k in range(size):
            _sum_won(np.uint64(k), t, chunk)
    else:  # in crowded cells most links win nothing
        for k in range(size):
            chunk.won[k] = 0
        for place in range(places):
            for winner in winners[chunk.first_link[place + 1] - 1]:
                _sum_won(np.uint64(max(int(winner), 0)), t, chunk)
    for k in range(size):
        sent = chunk.sent[k] = chunk.unit[k] * chunk.won[k]
        chunk.average[k] = next_average(chunk.average[k], sent, forgetting)
        chunk.bits[k] += sent
    for place in range(places):
        k = chunk.first_link[place]
        c, best, least = listed[k].cell, load(winners, chunk.winners_at[k]), spread(chunk.number[k])
        bits = cells[c].bits
        for sent in chunk.sent[k : chunk.first_link[place + 1]]:
            bits += sent
        cells[c].bits = bits
        won = count_bits(reaching(best, least))
        book_band(cells[c], 1.0 if won == subbands else won / subbands, False)
        if masks is not None:
            store(chunk.lanes, 0, if_greater(least, best, spread(0), spread(1)))
            book_subbands(masks, c, tti, cells[c].limit, chunk.lanes)


@inner
def _sum_won(k: Any, t: int, chunk: Chunk) -> None:
    best, rates = (
        load(chunk.winners, chunk.winners_at[k]),
        load(chunk.reported, chunk.offsets[k, t]),
    )
    chunk.won[k] = total(if_equal(best, spread(chunk.number[k]), rates, spread(0)))
