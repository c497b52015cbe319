"""The detailed link's loop over TTIs: all cells schedule, and then all users receive.

Nothing is carried between calls but the records and the history, so the result does not depend on
how TTIs are batched.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel, next_bits
from sysim.mac.detailed.blocks import to_decibels
from sysim.mac.detailed.grants import grant_new, grant_repeat
from sysim.mac.detailed.harq import oldest_due, open_block, stop_wind_up, take_feedback, try_block
from sysim.mac.detailed.reception import receive_as_reported, receive_at_true_rates
from sysim.mac.detailed.records import REPORTED, TRUE, Air, Scene, Schemes, int64
from sysim.mac.detailed.sinr import note_loads, remember_use, write_sinr
from sysim.mac.tti.loop import book_band, list_by_cell, start_burst_tti
from sysim.mac.tti.masks import book_subbands, ttis_of_its_kind
from sysim.mac.tti.priorities import first_average, first_in_turn, next_average, priority, rescore
from sysim.mac.tti.rates import to_efficiency
from sysim.mac.tti.workspace import USE, Workspace
from sysim.users import DRAINED_BITS


@kernel(allocates=False)
def run_detailed_ttis(
    since: Ints,
    end: int,
    rows: Ints,
    table: Floats,
    offered: Floats,
    delivered: Floats,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Schedule all cells from the TTI in `since` up to `end`.

    `blocks`, of `BLOCK`, has the shape (capacity, flows * round trip). The other arguments are
    those of `tti.loop.run_ttis`.
    """
    options, cells, first, finite = scene.option_row[0], scene.cells, since[0], len(offered) > 0
    for tti in range(first, end):
        due, done = offered[tti - first if finite else 0], delivered[tti - first if finite else 0]
        for c in range(len(cells)):
            since[c] = tti
        if finite:
            start_burst_tti(tti, cells, work.last_load, scene.masks)
        take_feedback(tti, rows, scene, blocks)
        list_by_cell(since, tti + 1, rows, scene.links, scene.users, due, work)
        _take_reports(tti, table, scene, air, work)
        for c in range(len(cells)):
            _schedule_cell(c, tti, due, blocks, schemes, scene, air, work)
        if options.instant:
            note_loads(int64(TRUE), tti, scene, air)
        for c in range(len(cells)):
            if work.ends[c + 1] > work.ends[c]:
                _receive_from_cell(c, tti, table, due, done, blocks, schemes, scene, air, work)
        if options.instant:
            remember_use(tti, scene, air)


@inner
def _take_reports(tti: int, table: Floats, scene: Scene, air: Air, work: Workspace) -> None:
    """Fill `air.sinr` and `work.reported` for all listed links."""
    view, stride, listed = int64(REPORTED), air.use.shape[1], work.ends[len(scene.cells)]
    if scene.option_row[0].instant:
        note_loads(view, tti, scene, air)
    for i in range(listed):
        row, flow = int64(work.listed[i].row), int64(work.listed[i].flow)
        write_sinr(air.sinr, i * stride, view, tti, row, flow, scene, air)
    for at in range(listed * stride):
        work.reported[at], air.shares[at] = air.sinr[at], 0
    to_efficiency(work.reported, listed * stride, scene.rule_row[0], table)


@inner
def _schedule_cell(
    c: int,
    tti: int,
    offered: Floats,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Set the grants and shares of cell `c`'s links, and its row of `air.use`."""
    rules, cell, stride = scene.rule_row[0], scene.cells[c], air.use.shape[1]
    unit, room, n = cell.band * cell.limit / rules.subbands, work.subbands[USE], 0
    for b in range(stride):
        room[b], air.use[c, b] = cell.limit > 0, 0
    for i in range(work.ends[c], work.ends[c + 1]):
        entry, grant, own = work.listed[i], air.grants[i], slice(i * stride, (i + 1) * stride)
        link, receiver = scene.links[entry.row, entry.flow], scene.receivers[entry.row]
        grant.bits, grant.slot = 0.0, oldest_due(tti, c, blocks[entry.row])
        backlog = _unsent_bits(entry.row, offered, scene)
        grant.has_data = grant.slot >= 0 or backlog > DRAINED_BITS
        grant.key = next_bits(receiver.ranking_key, tti)
        to_decibels(air.sinr[own], receiver.offset_db)
        if grant.slot >= 0:
            if cell.limit > 0:
                size = blocks[entry.row, grant.slot].size / cell.limit
                grant_repeat(
                    size, grant.key, work.reported[own], air.sinr[own], room, air.shares[own]
                )
        elif grant.has_data:
            bid = work.bids[n]
            n += 1
            bid.row, bid.flow, bid.backlog = entry.row, entry.flow, backlog
            bid.rates_at = bid.scores_at = i * stride
            others = entry.elsewhere if rules.pooled else 0.0
            if link.average < 0:
                link.average = first_average(
                    work.reported, i * stride, stride, unit, cell.backhaul, work.sharing[c], others
                )
            bid.priority = priority(rules.scheduler, link.weight, link.average + others)
    if n:
        bids = work.bids[:n]
        turn = first_in_turn(rules.scheduler, ttis_of_its_kind(scene.masks, tti), n)
        flows = scene.links.shape[1]
        own_scores = rescore(rules, bids, turn, flows, stride, work.reported, work.scores)
        scores = work.scores if own_scores else work.reported
        grant_new(bids, turn, unit, cell.backhaul, rules.scheduler, scores, work, air, schemes)
        for bid in bids:
            air.grants[bid.rates_at // stride].bits = bid.sent
            scene.receivers[bid.row].pending_bits += bid.sent
    for i in range(work.ends[c], work.ends[c + 1]):
        for b in range(stride):
            air.use[c, b] = min(air.use[c, b] + air.shares[i * stride + b], 1.0)


@inner
def _receive_from_cell(
    c: int,
    tti: int,
    table: Floats,
    offered: Floats,
    delivered: Floats,
    blocks: Array,
    schemes: Schemes,
    scene: Scene,
    air: Air,
    work: Workspace,
) -> None:
    """Work out what arrives of cell `c`'s grants, and book the TTI."""
    rules, options, cell = scene.rule_row[0], scene.option_row[0], scene.cells[c]
    stride, unit = air.use.shape[1], cell.band * cell.limit / rules.subbands
    true, planned_in_cell = work.actual[:stride], 0.0
    for i in range(work.ends[c], work.ends[c + 1]):
        planned_in_cell += air.grants[i].bits
    for i in range(work.ends[c], work.ends[c + 1]):
        row, flow = int64(work.listed[i].row), int64(work.listed[i].flow)
        link, user, receiver = scene.links[row, flow], scene.users[row], scene.receivers[row]
        grant, own = air.grants[i], slice(i * stride, (i + 1) * stride)
        shares, size, sent, received = air.shares[own], 0.0, grant.bits, 0.0
        for share in shares:
            size += cell.limit * share
        if size > 0 and (sent > 0 or grant.slot >= 0):
            write_sinr(true, int64(0), int64(TRUE), tti, row, flow, scene, air)
            if options.adapts:
                to_decibels(true, 0.0)
                if grant.slot < 0:
                    grant.slot = open_block(tti, grant, size, link, receiver, blocks[row], schemes)
                block = blocks[row, grant.slot]
                received = try_block(tti, block, size, true, shares, receiver, options, schemes)
                stop_wind_up(block, air.sinr[own], shares, receiver, schemes)
            else:
                to_efficiency(true, stride, rules, table)
                if rules.report_delay:
                    received = receive_as_reported(sent, work.reported[own], true, shares)
                    user.lost_bits += sent - received
                else:
                    most = sent + max(_unsent_bits(row, offered, scene), 0.0)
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
    allocated = 0.0
    for use in air.use[c]:
        allocated += use
    book_band(cell, allocated / rules.subbands, len(delivered) > 0)
    if options.masked:
        book_subbands(scene.masks, c, tti, cell.limit, air.use[c], rules.subbands)


@inner
def _unsent_bits(row: int, offered: Floats, scene: Scene) -> float:
    """What waits in a user's queue, and is in no grant or open block."""
    if len(offered) == 0:
        return np.inf
    return float(offered[row] - scene.users[row].bits - scene.receivers[row].pending_bits)
