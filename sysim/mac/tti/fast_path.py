"""Proportional fair with nothing but the band to limit it: the commonest case, made faster.

With full buffers, one link per user, at most 16 subbands, and no backhaul limit or report delay,
each subband goes whole to its best link. A cell's winners then fit one vector register, and its
averages stay in one small array for a whole batch of TTIs. The rules are those of `priorities`,
and the result is that of `allocation`, bit for bit. `benchmarks/fast_path.py` measures what this
earns, and docs/performance.md has the figure.
"""

from typing import Any

import numpy as np

from sysim.core import Array, inner
from sysim.core.lanes import WIDTH, if_equal, if_greater, load, spread, store, total
from sysim.mac.tti.masks import Masks, book_subbands
from sysim.mac.tti.priorities import PROPORTIONAL_FAIR, first_average, next_average, priority
from sysim.mac.tti.workspace import USE, Workspace


@inner
def qualifies(rules: Any, flows: int, stride: int, finite: bool) -> bool:
    """Whether the cells that have no backhaul limit may take the fast path."""
    plain = rules.scheduler == PROPORTIONAL_FAIR and not (finite or rules.report_delay)
    return rules.fast_path and plain and flows == 1 and stride == WIDTH


@inner
def run_fast(
    c: int,
    listed: Array,
    first: int,
    count: int,
    unit: float,
    cell: Any,
    links: Array,
    users: Array,
    rules: Any,
    masks: Masks | None,
    work: Workspace,
) -> None:
    """Run `count` TTIs of cell `c` from `first` on, whose links are `listed`.

    The bids only lend their memory: `priority` holds a link's weight, `sent` its average rate and
    `received` its user's running total of bits.
    """
    offsets, reported, bids = work.offsets, work.reported, work.bids
    size, forgetting = len(listed), rules.forgetting
    for k in range(size):
        link, bid = links[listed[k].row, 0], bids[k]
        if link.average < 0:
            link.average = first_average(reported, offsets[k, 0], WIDTH, unit, np.inf, size, 0.0)
        bid.priority, bid.sent, bid.received = link.weight, link.average, users[listed[k].row].bits
    cell_bits = cell.bits
    for t in range(count):
        top, best = spread(0), spread(-1)
        for k in range(size):
            fairness = priority(PROPORTIONAL_FAIR, bids[k].priority, bids[k].sent)
            merit = spread(fairness) * load(reported, offsets[k, t])
            best = if_greater(merit, top, spread(k), best)
            top = if_greater(merit, top, merit, top)
        for k in range(size):
            bid = bids[k]
            bits = unit * total(if_equal(best, spread(k), load(reported, offsets[k, t]), spread(0)))
            bid.sent = next_average(bid.sent, bits, forgetting)
            bid.received += bits
            cell_bits += bits
        use = if_greater(top, spread(0), spread(1), spread(0))
        if masks is not None:
            store(work.subbands[USE], 0, use)
            book_subbands(masks, c, first + t, cell.limit, work.subbands[USE], rules.subbands)
        used = total(use) / rules.subbands
        cell.used += cell.limit * used
        cell.sending_ttis += cell.limit * used > 0
        cell.recently_used += cell.limit * used
    cell.bits = cell_bits
    for k in range(size):
        row = listed[k].row
        links[row, 0].average, users[row].bits = bids[k].sent, bids[k].received
