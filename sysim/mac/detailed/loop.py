"""The detailed link's loop over TTIs: all cells schedule, and then all users receive.

Nothing is carried between calls but the records and the history, so the result does not depend on
how TTIs are batched.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel, next_bits
from sysim.core.lanes import WIDTH, load, prefetch, smaller, spread, store
from sysim.mac.detailed.blocks import size_of, to_decibels
from sysim.mac.detailed.grants import grant_new, grant_repeat
from sysim.mac.detailed.harq import (
    oldest_due,
    open_block,
    prefetch_slot,
    stop_wind_up,
    take_feedback,
    try_block,
)
from sysim.mac.detailed.reception import receive_as_reported, receive_at_true_rates
from sysim.mac.detailed.records import REPORTED, TRUE, Air, Scene, Schemes, int64
from sysim.mac.detailed.sinr import list_interferers, remember_use, write_sinrs
from sysim.mac.tti.listing import end_of_cell, list_waiting, list_with_data
from sysim.mac.tti.loop import book_band, make_bid, start_burst_tti
from sysim.mac.tti.masks import book_subbands, ttis_of_its_kind
from sysim.mac.tti.priorities import first_in_turn, next_average, rescore
from sysim.mac.tti.rates import look_up, prefetch_records, to_efficiency, to_octaves
from sysim.mac.tti.workspace import USE, Workspace
from sysim.users import DRAINED_BITS

_PREFETCH_LINKS = 4  # how far ahead a link's slot and receiver are asked for


@kernel(allocates=False)
def run_detailed_ttis(
    first: int,
    end: int,
    rows: Ints,
    running: Array,
    sharing: Ints,
    table: Floats,
    offered: Floats,
    delivered: Floats,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Schedule all cells from TTI `first` up to `end`.

    `blocks`, of `BLOCK`, has the shape (capacity, flows * round trip). The other arguments are
    those of `tti.loop.run_ttis`.
    """
    links, users, finite = scene.links, scene.users, len(offered) > 0
    waiting = work.waiting[: list_waiting(rows, users, offered, work.waiting)]
    if scene.option_row[0].instant:
        list_interferers(running, scene, air)
    for tti in range(first, end):
        due, done = offered[tti - first if finite else 0], delivered[tti - first if finite else 0]
        if finite:
            start_burst_tti(tti, scene.cells, work.last_load, scene.masks)
        take_feedback(tti, rows, scene, blocks)
        listed = work.listed[: list_with_data(running, waiting, links, users, due, work.listed)]
        _take_reports(listed, tti, table, scene, air, work)
        for at in range(0, air.use.size, WIDTH):
            store(air.use, at, spread(0))
        stop = int64(0)
        while stop < len(listed):
            begin, stop = stop, end_of_cell(listed, stop)
            _schedule_cell(begin, stop, tti, due, sharing, blocks, schemes, scene, air, work)
        _send(listed, tti, table, scene, air, work)
        stop = int64(0)
        while stop < len(listed):
            begin, stop = stop, end_of_cell(listed, stop)
            _receive_from_cell(begin, stop, tti, due, done, blocks, schemes, scene, air, work)
        if scene.option_row[0].instant:
            remember_use(tti, scene, air)


@inner
def _take_reports(
    listed: Array, tti: int, table: Floats, scene: Scene, air: Air, work: Workspace
) -> None:
    """Fill `work.reported`, and `air.sinr` with octaves, for all listed links."""
    rules, count = scene.rule_row[0], len(listed) * air.use.shape[1]
    write_sinrs(air.sinr, listed, int64(REPORTED), tti, scene, air)
    if len(table) == 0:
        for at in range(0, count, WIDTH):
            store(work.reported, at, load(air.sinr, at))
        to_efficiency(work.reported, count, rules, table)
    to_octaves(air.sinr, count)
    if len(table):
        look_up(work.reported, air.sinr, count, rules, table)


@inner
def _schedule_cell(
    begin: int,
    stop: int,
    tti: int,
    offered: Floats,
    sharing: Ints,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Set the grants and shares of one cell's links, `work.listed[begin:stop]`, and its use."""
    c, rules, stride = work.listed[begin].cell, scene.rule_row[0], air.use.shape[1]
    cell, room, reported, n = scene.cells[c], work.subbands[USE], work.reported, 0
    for b in range(0, stride, WIDTH):
        store(room, b, spread(cell.limit > 0))
    for i in range(begin, stop):
        _prefetch_user(work.listed, i, scene)
        entry, grant, at = work.listed[i], air.grants[i], i * stride
        receiver, own = scene.receivers[entry.row], slice(at, at + stride)
        for b in range(0, stride, WIDTH):
            store(air.shares, at + b, spread(0))
        grant.slot = oldest_due(tti, c, blocks[entry.row]) if receiver.due_blocks else -1
        backlog = _unsent_bits(int64(entry.row), offered, scene)
        grant.bits, grant.has_data = 0.0, grant.slot >= 0 or backlog > DRAINED_BITS
        grant.key = next_bits(receiver.ranking_key, tti)
        to_decibels(air.sinr[own], receiver.offset_db)
        if grant.slot >= 0:
            if cell.limit > 0:
                size = blocks[entry.row, grant.slot].size / cell.limit
                grant_repeat(size, grant.key, reported[own], air.sinr[own], room, air.shares[own])
        elif grant.has_data:
            bid, link = work.bids[n], scene.links[entry.row, entry.flow]
            make_bid(bid, entry, link, backlog, reported, at, stride, cell, sharing[c], rules)
            bid.listed, n = i, n + 1
    if n:
        bids, unit = work.bids[:n], cell.band * cell.limit / rules.subbands
        turn = first_in_turn(rules.scheduler, ttis_of_its_kind(scene.masks, tti), n)
        flows = scene.links.shape[1]
        own_scores = rescore(rules, bids, turn, flows, stride, reported, work.scores)
        scores = work.scores if own_scores else reported
        grant_new(bids, turn, unit, cell.backhaul, rules.scheduler, scores, work, air, schemes)
        for bid in bids:
            air.grants[bid.listed].bits = bid.sent
            scene.receivers[bid.row].pending_bits += bid.sent
    for b in range(0, stride, WIDTH):
        use = spread(0)
        for i in range(begin, stop):
            use = smaller(use + load(air.shares, i * stride + b), spread(1))
        store(air.use[c], b, use)


@inner
def _send(listed: Array, tti: int, table: Floats, scene: Scene, air: Air, work: Workspace) -> None:
    """Fill `work.actual` for the links that send: octaves under link adaptation, or else rates."""
    stride, n = air.use.shape[1], 0
    for i in range(len(listed)):
        entry, sender, grant = listed[i], air.senders[n], air.grants[i]
        size = scene.cells[entry.cell].limit * size_of(air.shares[i * stride : (i + 1) * stride])
        grant.size, grant.true_at = size * ((grant.bits > 0) | (grant.slot >= 0)), n * stride
        sender.row, sender.flow, sender.cell = entry.row, entry.flow, entry.cell
        sender.number = entry.number
        n += grant.size > 0
    write_sinrs(work.actual, air.senders[:n], int64(TRUE), tti, scene, air)
    if scene.option_row[0].adapts:
        to_octaves(work.actual, n * stride)
    else:
        to_efficiency(work.actual, n * stride, scene.rule_row[0], table)


@inner
def _receive_from_cell(
    begin: int,
    stop: int,
    tti: int,
    offered: Floats,
    delivered: Floats,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Work out what arrives on one cell's links, `work.listed[begin:stop]`, and book the TTI."""
    c, rules, options = work.listed[begin].cell, scene.rule_row[0], scene.option_row[0]
    cell, stride, planned_in_cell = scene.cells[c], air.use.shape[1], 0.0
    unit = cell.band * cell.limit / rules.subbands
    for i in range(begin, stop):
        planned_in_cell += air.grants[i].bits
    for i in range(begin, stop):
        row, flow = work.listed[i].row, work.listed[i].flow
        _prefetch_user(work.listed, i, scene)
        prefetch_slot(tti, work.listed[min(i + _PREFETCH_LINKS, len(work.listed) - 1)].row, blocks)
        link, user, receiver = scene.links[row, flow], scene.users[row], scene.receivers[row]
        grant, own = air.grants[i], slice(i * stride, (i + 1) * stride)
        sent, received = grant.bits, 0.0
        if grant.size > 0:
            shares, true = air.shares[own], work.actual[grant.true_at : grant.true_at + stride]
            if options.adapts:
                to_decibels(true, 0.0)
                if grant.slot < 0:
                    grant.slot = open_block(tti, grant, link, receiver, blocks[row], schemes)
                block, size = blocks[row, grant.slot], grant.size
                received = try_block(tti, block, size, true, shares, receiver, options, schemes)
                stop_wind_up(block, air.sinr[own], shares, receiver, schemes)
            else:
                if rules.report_delay:
                    received = receive_as_reported(sent, work.reported[own], true, shares)
                    user.lost_bits += sent - received
                else:
                    most = sent + max(_unsent_bits(int64(row), offered, scene), 0.0)
                    most = min(most, cell.backhaul * (sent / planned_in_cell))
                    sent = received = receive_at_true_rates(
                        sent, most, unit, true, shares, air.use[c]
                    )
                receiver.pending_bits -= grant.bits
        if grant.has_data:
            link.average = next_average(link.average, sent, rules.forgetting)
        user.bits += received
        cell.bits += received
        if len(delivered):
            delivered[row] = user.bits
    book_band(cell, size_of(air.use[c]) / rules.subbands, len(delivered) > 0)
    if options.masked:
        book_subbands(scene.masks, c, tti, cell.limit, air.use[c])


@inner
def _prefetch_user(listed: Array, i: int, scene: Scene) -> None:
    """Start fetching the records of links after `listed[i]`, which the fades have pushed out."""
    prefetch_records(listed, i, scene.links, scene.users)
    row = listed[min(i + _PREFETCH_LINKS, len(listed) - 1)].row
    prefetch(scene.receivers, row)
    prefetch(scene.receivers, row + 1)  # a record ends where the next starts


@inner
def _unsent_bits(row: int, offered: Floats, scene: Scene) -> float:
    """What waits in a user's queue, and is in no grant or open block."""
    if len(offered) == 0:
        return np.inf
    return float(offered[row] - scene.users[row].bits - scene.receivers[row].pending_bits)
