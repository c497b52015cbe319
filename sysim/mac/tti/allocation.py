"""Sharing one cell's subbands in one TTI.

With x[k,b] the share of subband b that link k gets, and r[k,b] the bits that all of it would carry:

    maximise    sum of priority[k] * score[k,b] * x[k,b]
    subject to  sum over k of x[k,b] <= 1                 for each subband
                sum over b of r[k,b] x[k,b] <= backlog[k]  for each link
                sum of r[k,b] x[k,b] <= backhaul

Without the last two, each subband simply goes to its best link. Queues are met greedily: a link
that wins more than it has data for takes what it needs, and the rest is contested again. The
backhaul is met by a price, which `pricing` finds.

A cell at load limit u uses the share u of every subband, which spreads its power over the band.
That is in `unit`, the bits that a subband carries at 1 bit/s/Hz.

A bid is one link's claim on the TTI, and `stride` the number of subbands after padding. `workspace`
describes both, and the arrays that are passed here.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, inner
from sysim.core.lanes import WIDTH, if_equal, if_greater, load, spread, store, total
from sysim.mac.tti.pricing import NEITHER, next_price, price_steps, share_of_over, take_side
from sysim.mac.tti.workspace import FREE, KEPT, OVER, RECEIVED, SENT, UNDER, USE, USED, WINNER

_i64: Any = np.int64  # a bare literal would compile its callee once more


@inner
def allocate(
    bids: Array,
    turn: int,
    unit: float,
    backhaul: float,
    rules: Any,
    scores: Floats,
    reported: Floats,
    actual: Floats,
    subbands: Floats,
    brackets: Floats,
    sides: Floats,
) -> None:
    """Set `used`, `sent` and `received` in each of a cell's bids, and the row `USE` of `subbands`.

    Bid `turn` wins ties. The last six arrays are the `Workspace`'s.
    """
    price = 0.0
    for step in range(price_steps(rules.scheduler, bids)):
        bits = _allocate_at(price, bids, turn, unit, rules, scores, reported, actual, subbands)
        if step == 0:
            if bits <= backhaul:
                return
            _keep(bids, brackets, subbands, _i64(UNDER), 0.0)
        side = take_side(sides, step, price, bids, bits, backhaul)
        if side == NEITHER:
            break
        _keep(bids, brackets, subbands, side, 1.0)
        price = next_price(sides)
    mix = share_of_over(sides, backhaul)
    for k in range(len(bids)):
        bids[k].used = mix * brackets[k, OVER, USED] + (1 - mix) * brackets[k, UNDER, USED]
        bids[k].sent = mix * brackets[k, OVER, SENT] + (1 - mix) * brackets[k, UNDER, SENT]
        bids[k].received = (
            mix * brackets[k, OVER, RECEIVED] + (1 - mix) * brackets[k, UNDER, RECEIVED]
        )
    for b in range(subbands.shape[1]):
        subbands[USE, b] = mix * subbands[KEPT + OVER, b] + (1 - mix) * subbands[KEPT + UNDER, b]


@inner
def _allocate_at(
    price: float,
    bids: Array,
    turn: int,
    unit: float,
    rules: Any,
    scores: Floats,
    reported: Floats,
    actual: Floats,
    subbands: Floats,
) -> float:
    """Give each subband to its best link at this price of backhaul, and return the bits sent."""
    stride = subbands.shape[1]
    winner, free = subbands[WINNER], subbands[FREE]
    for b in range(0, stride, WIDTH):
        store(free, b, spread(1))
    for bid in bids:
        bid.net_priority = bid.priority - price
        bid.used = bid.sent = bid.received = 0.0
    sent, again = 0.0, True
    while again:
        find_winners(bids, turn, stride, scores, winner)
        again, sent = False, 0.0
        for k in range(len(bids)):
            bid = bids[k]
            if bid.net_priority > 0:
                used = bits = carried = spread(0)
                for b in range(0, stride, WIDTH):
                    share = if_equal(load(winner, b), spread(k), load(free, b), spread(0))
                    rate, true_rate = (
                        load(reported, bid.rates_at + b),
                        load(actual, bid.rates_at + b),
                    )
                    used, bits = used + share, bits + share * rate
                    carried = carried + if_greater(rate, true_rate, spread(0), share * rate)
                bid.used, bid.sent = total(used), unit * total(bits)
                bid.received = unit * total(carried) if rules.report_delay else bid.sent
                if bid.sent > bid.backlog:
                    if rules.report_delay:
                        _fill_subbands_in_turn(bid, k, unit, winner, free, reported, actual)
                    else:
                        _take_part_of_each(bid, k, winner, free)
                    bid.sent, bid.net_priority, again = bid.backlog, 0.0, True
            sent += bid.sent
    for b in range(0, stride, WIDTH):
        unused = if_greater(load(winner, b), spread(-1), spread(0), load(free, b))
        store(subbands[USE], b, spread(1) - unused)
    return sent


@inner
def _take_part_of_each(bid: Any, k: int, winner: Floats, free: Floats) -> None:
    """Cut bid `k` down to its backlog, by the same share on each subband that it won."""
    need = bid.backlog / bid.sent
    bid.used, bid.received = need * bid.used, bid.backlog
    for b in range(0, len(free), WIDTH):
        left = if_equal(load(winner, b), spread(k), spread(1 - need), spread(1))
        store(free, b, left * load(free, b))


@inner
def _fill_subbands_in_turn(
    bid: Any, k: int, unit: float, winner: Floats, free: Floats, reported: Floats, actual: Floats
) -> None:
    """Cut bid `k` down to its backlog, on as few of the subbands that it won as will hold it.

    On stale reports each subband is lost or not. Spread over all of them, a part of the data
    would be lost in every try, and a packet would dwindle for dozens of TTIs before it was done.
    """
    waiting, lost, bid.used = bid.backlog, 0.0, 0.0
    for b in range(len(free)):
        rate = reported[bid.rates_at + b]
        if winner[b] == k and rate > 0:
            bits = min(unit * rate * free[b], waiting)
            share = bits / (unit * rate)
            waiting, free[b] = waiting - bits, max(free[b] - share, 0.0)
            bid.used += share
            lost += bits if rate > actual[bid.rates_at + b] else 0.0
    bid.received = max(bid.backlog - lost, 0.0)


@inner
def find_winners(bids: Array, turn: int, stride: int, scores: Floats, winner: Floats) -> None:
    """Per subband, the bid with the highest net priority times score, or -1 if none is positive."""
    n = len(bids)
    for b in range(0, stride, WIDTH):
        top, best, k = spread(0), spread(-1), turn
        for _ in range(n):
            bid = bids[np.uint64(k)]
            merit = spread(bid.net_priority) * load(scores, bid.scores_at + b)
            best = if_greater(merit, top, spread(k), best)
            top = if_greater(merit, top, merit, top)
            k = k + 1 if k + 1 < n else 0
        store(winner, b, best)


@inner
def _keep(bids: Array, brackets: Floats, subbands: Floats, side: int, scale: float) -> None:
    """Store the present allocation as the one on this side of the limit, `UNDER` or `OVER`."""
    for k in range(len(bids)):
        brackets[k, side, USED] = scale * bids[k].used
        brackets[k, side, SENT] = scale * bids[k].sent
        brackets[k, side, RECEIVED] = scale * bids[k].received
    for b in range(subbands.shape[1]):
        subbands[KEPT + side, b] = scale * subbands[USE, b]
