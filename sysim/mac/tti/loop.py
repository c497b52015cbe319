"""The loop over cells and TTIs, and the booking of what each TTI delivered.

With full buffers and one link per user, cells are independent between two events. A few at a time
then go through a whole batch of TTIs, so that their data stays in the processor's cache.

Finite traffic ties cells together through their bursts of interference, and multiflow through the
users whom they share. All cells then go through one TTI before any starts the next.

Either way nothing is carried between calls but the records, and no sum is reordered, so the result
does not depend on how TTIs are batched.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel
from sysim.mac.tti.allocation import allocate
from sysim.mac.tti.interference import burst_sinr, note_last_loads
from sysim.mac.tti.listing import end_of_cell, end_of_chunk, list_waiting, list_with_data
from sysim.mac.tti.masks import (
    Masks,
    book_subbands,
    forget_last_use,
    note_last_subband_loads,
    scale_batch,
    scale_by_sinr,
    ttis_of_its_kind,
)
from sysim.mac.tti.priorities import first_average, first_in_turn, next_average, priority, rescore
from sysim.mac.tti.rates import append_faded_sinr, prefetch_fading, to_efficiency
from sysim.mac.tti.workspace import USE, Workspace
from sysim.users import DRAINED_BITS

_i64: Any = np.int64  # a bare literal would compile its callee once more


@kernel(allocates=False)
def run_ttis(
    since: Ints,
    end: int,
    together: bool,
    rows: Ints,
    running: Array,
    sharing: Ints,
    links: Array,
    users: Array,
    cells: Array,
    rule_row: Array,
    fading: Floats,
    table: Floats,
    neighbours: Ints,
    snr: Floats,
    offered: Floats,
    delivered: Floats,
    masks: Masks | None,
    work: Workspace,
) -> None:
    """Schedule each cell from its own TTI in `since` up to `end`.

    Args:
        since: Shape (cells,). No link may start inside a cell's run.
        end: The first TTI that is not run.
        together: Go one TTI at a time. All cells must then start from the same one.
        rows: The users who are present, by rising id.
        running: The links that `Roster.running` has listed.
        sharing: Shape (cells,). That of the `Roster`.
        links: Shape (capacity, flows), of `LINK`.
        users: Shape (capacity,), of `USER`.
        cells: Shape (cells,), of `CELL`.
        rule_row: One `RULES`.
        fading: Shape (samples, stride). The trace of power gains.
        table: The rate map on a decibel grid; empty for the Shannon map.
        neighbours: Shape (capacity, K). Each user's listed cells.
        snr: Shape (capacity, K). Their power at full load.
        offered: Shape (TTIs, capacity). Each user's running total of bits offered, up to and
            with each TTI. It has no rows with full buffers.
        delivered: Shaped as `offered`, and filled with the running totals of bits delivered,
            where a user was scheduled.
        masks: Powers and SINRs per subband, or None in a run that has no masks.
        work: Working arrays, with a plugin's scores if there is one.
    """
    rules, finite = rule_row[0], len(offered) > 0
    waiting = work.waiting[: list_waiting(rows, users, offered, work.waiting)]
    for step in range(end - since[0] if together else 1):
        due, done = offered[step if finite else 0], delivered[step if finite else 0]
        if finite:
            start_burst_tti(since[0] + step, cells, work.last_load, masks)
        begin = _i64(0)
        listed = work.listed[: list_with_data(running, waiting, links, users, due, work.listed)]
        while begin < len(listed):
            stop, first = end_of_chunk(listed, begin, since), since[listed[begin].cell] + step
            count = 1 if together else end - first
            _find_rates(
                listed[begin:stop],
                first,
                count,
                links,
                users,
                cells,
                rules,
                fading,
                table,
                neighbours,
                snr,
                masks,
                work,
            )
            offsets = work.offsets[:, :count]
            while begin < stop:
                own = listed[begin : end_of_cell(listed, begin)]
                _run_cell(
                    own, offsets, first, sharing, links, users, cells, rules, due, done, masks, work
                )
                begin, offsets = begin + len(own), offsets[len(own) :]


@inner
def start_burst_tti(tti: int, cells: Array, last_load: Floats, masks: Masks | None) -> None:
    """Under finite traffic: take the last TTI's use as this one's interference, and clear it."""
    note_last_loads(cells, last_load)
    for cell in cells:
        cell.last_used = 0.0
    if masks is not None:
        note_last_subband_loads(masks, tti)
        forget_last_use(masks, tti)


@inner
def _find_rates(
    listed: Array,
    first: int,
    count: int,
    links: Array,
    users: Array,
    cells: Array,
    rules: Any,
    fading: Floats,
    table: Floats,
    neighbours: Ints,
    snr: Floats,
    masks: Masks | None,
    work: Workspace,
) -> None:
    """Fill the workspace with the efficiencies of the `listed` links, for `count` TTIs."""
    stride = fading.shape[1]
    for is_actual in range(2 if rules.report_delay else 1):
        out, filled = work.actual if is_actual else work.reported, _i64(0)
        margin, delay = (1.0, 0) if is_actual else (rules.margin, rules.report_delay)
        for i in range(len(listed)):
            prefetch_fading(listed, i, first, count, links, users, cells, fading, rules)
            row, flow, offsets = listed[i].row, listed[i].flow, work.offsets[i, :count]
            link, user, cell = links[row, flow], users[row], cells[listed[i].cell]
            sinr, lag = link.sinr, user.step_m * cell.samples_per_m * delay
            if masks is not None:
                sinr = 1.0  # the fades alone, which are scaled below
            elif rules.bursty:
                sinr = burst_sinr(link, neighbours[row], snr[row], work.last_load[cell.carrier])
            sinr *= margin
            filled = append_faded_sinr(
                out, filled, stride, offsets, sinr, first, lag, link, user, cell, fading, rules
            )
            if masks is not None:
                if rules.bursty:  # and so the batch is one TTI
                    at = _i64(offsets[0])
                    scale_by_sinr(
                        out, at, masks, True, first, row, flow, link, cells, neighbours, snr
                    )
                else:
                    scale_batch(out, offsets, masks, first, masks.sinr[row, flow])
        to_efficiency(out, filled, rules, table)


@inner
def _run_cell(
    listed: Array,
    offsets: Ints,
    first: int,
    sharing: Ints,
    links: Array,
    users: Array,
    cells: Array,
    rules: Any,
    offered: Floats,
    delivered: Floats,
    masks: Masks | None,
    work: Workspace,
) -> None:
    """Schedule one cell's `listed` links, whose efficiencies are at `offsets`, (links, TTIs).

    A cell that may use none of its band runs like any other, so that its links' averages fall.
    """
    c, flows, stride = listed[0].cell, links.shape[1], work.subbands.shape[1]
    cell, reported = cells[c], work.reported
    unit = cell.band * cell.limit / rules.subbands
    actual = work.actual if rules.report_delay else reported
    for t in range(offsets.shape[1]):
        n = 0
        for i in range(len(listed)):
            entry = listed[i]
            link = links[entry.row, entry.flow]
            backlog = offered[entry.row] - users[entry.row].bits if len(offered) else np.inf
            if backlog > DRAINED_BITS:
                bid, at = work.bids[n], _i64(offsets[i, t])
                make_bid(bid, entry, link, backlog, reported, at, stride, cell, sharing[c], rules)
                n += 1
            elif link.average > 0:  # another of the user's cells has just sent it all
                link.average = next_average(link.average, 0.0, rules.forgetting)
        if n:
            turns = first + t
            if masks is not None:
                turns = ttis_of_its_kind(masks, first + t)
            bids, turn = work.bids[:n], first_in_turn(rules.scheduler, turns, n)
            own_scores = rescore(rules, bids, turn, flows, stride, reported, work.scores)
            allocate(
                bids,
                turn,
                unit,
                cell.backhaul,
                rules,
                work.scores if own_scores else reported,
                reported,
                actual,
                work.subbands,
                work.brackets,
                work.sides,
            )
            _book(bids, cell, links, users, rules, delivered)
            if masks is not None:
                book_subbands(masks, c, first + t, cell.limit, work.subbands[USE])


@inner
def make_bid(
    bid: Any,
    entry: Any,
    link: Any,
    backlog: float,
    reported: Floats,
    at: int,
    stride: int,
    cell: Any,
    sharing: int,
    rules: Any,
) -> None:
    """Fill in the bid of a listed link that has data, and whose efficiencies start from `at`."""
    bid.row, bid.flow, bid.backlog = entry.row, entry.flow, backlog
    bid.rates_at = bid.scores_at = at
    others = entry.elsewhere if rules.pooled else 0.0
    if link.average < 0:
        unit = cell.band * cell.limit / rules.subbands
        link.average = first_average(reported, at, stride, unit, cell.backhaul, sharing, others)
    bid.priority = priority(rules.scheduler, link.weight, link.average + others)


@inner
def _book(
    bids: Array, cell: Any, links: Array, users: Array, rules: Any, delivered: Floats
) -> None:
    """Add one TTI's allocation to the records of its links, users and cell."""
    subbands = 0.0
    for bid in bids:
        link, user = links[bid.row, bid.flow], users[bid.row]
        link.average = next_average(link.average, bid.sent, rules.forgetting)
        user.bits += bid.received
        user.lost_bits += bid.sent - bid.received
        cell.bits += bid.received
        subbands += bid.used
        if len(delivered):
            delivered[bid.row] = user.bits
    book_band(cell, subbands / rules.subbands, len(delivered) > 0)


@inner
def book_band(cell: Any, allocated: float, finite: bool) -> None:
    """Add one TTI to a cell's record, in which it allocated this share of what its limit allows."""
    used = cell.limit * allocated
    cell.used += used
    cell.sending_ttis += used > 0
    cell.recently_used += used
    if finite:
        cell.last_used = used
