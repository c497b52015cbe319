"""Who gets which share of each subband of one cell, in one TTI.

The rule is that of `tti.allocation`: a subband goes to its best bid, what a short queue leaves is
contested again, and the backhaul gets a price. Three things differ:

- Blocks that are tried again come first, on their best subbands.
- Under link adaptation, a link's subbands carry one MCS, and not each its own rate.
- A short queue goes on as few subbands as will hold it, the best of those that it won. The cell is
  then silent on the others, as its neighbours' users will notice.

Subbands are ranked by their reported SINR and a random part of `DITHER_DB`, about one step of a
real report. Neighbours that ranked near ties alike would flee each other to the same subband, and
collide in every TTI.

A link's rows of `Air.sinr`, `Air.shares` and `Workspace.reported` all start at its `rates_at`.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, inner, next_uniform
from sysim.core.lanes import WIDTH, if_equal, if_greater, load, spread, store
from sysim.mac.detailed.blocks import choose_mcs, size_of
from sysim.mac.detailed.records import Air, Schemes
from sysim.mac.tti.allocation import find_winners
from sysim.mac.tti.pricing import NEITHER, next_price, price_steps, share_of_over, take_side
from sysim.mac.tti.workspace import FREE, OVER, SENT, UNDER, USE, WINNER, Workspace

DITHER_DB = 2.0
_ROUNDING = 1e-5
"""Shares are float32, so a grant that falls short by no more than this still holds its data."""


@inner
def grant_repeat(
    size: float, key: Any, rates: Floats, sinr_db: Floats, room: Floats, shares: Floats
) -> None:
    """Give a block that is tried again `size` subbands out of `room`, or what there is."""
    while size > _ROUNDING:
        best, highest = -1, -np.inf
        for b in range(len(room)):
            rank = _rank(key, sinr_db, b) if room[b] > _ROUNDING and rates[b] > 0 else -np.inf
            if rank > highest:
                best, highest = b, rank
        if best < 0:
            return
        shares[best] = min(room[best], size)
        room[best] -= shares[best]
        size -= shares[best]


@inner
def grant_new(
    bids: Array,
    turn: int,
    unit: float,
    backhaul: float,
    scheduler: int,
    scores: Floats,
    work: Workspace,
    air: Air,
    schemes: Schemes,
) -> None:
    """Share out the room in the row `USE` of `work.subbands`: set shares, MCS and `sent`."""
    stride, brackets, price = air.use.shape[1], work.brackets, 0.0
    for step in range(price_steps(scheduler, bids)):
        bits = _grant_at(price, bids, turn, unit, scores, work, air, schemes)
        if step == 0 and bits <= backhaul:
            return
        side = take_side(work.sides, step, price, bids, bits, backhaul)
        if side == NEITHER:
            break
        for k in range(len(bids)):
            brackets[k, side, SENT] = bids[k].sent
            for b in range(stride):
                air.brackets[side, k, b] = air.shares[bids[k].rates_at + b]
                if step == 0:  # nothing sent is under any limit
                    air.brackets[UNDER, k, b] = brackets[k, UNDER, SENT] = 0
        price = next_price(work.sides)
    mix = share_of_over(work.sides, backhaul)
    for k in range(len(bids)):
        own = slice(bids[k].rates_at, bids[k].rates_at + stride)
        shares, grant = air.shares[own], air.grants[bids[k].listed]
        for b in range(stride):
            shares[b] = mix * air.brackets[OVER, k, b] + (1 - mix) * air.brackets[UNDER, k, b]
        sent = mix * brackets[k, OVER, SENT] + (1 - mix) * brackets[k, UNDER, SENT]
        # The mixed shares have an MCS of their own, which may carry less.
        bits, grant.mcs = _capacity(unit, work.reported[own], air.sinr[own], shares, schemes)
        bids[k].sent = sent if bits > sent * (1 - _ROUNDING) else bits


@inner
def _capacity(
    unit: float, rates: Floats, sinr_db: Floats, shares: Floats, schemes: Schemes
) -> tuple[float, int]:
    """The bits that the scheduler plans for these shares, and their MCS if there is one."""
    size = size_of(shares)
    if size == 0:
        return 0.0, 0
    if len(schemes.mcs):
        mcs = choose_mcs(sinr_db, shares, schemes)
        return unit * size * schemes.mcs[mcs].efficiency, mcs
    bits = 0.0
    for b in range(len(shares)):
        bits += np.float64(shares[b]) * rates[b]
    return unit * bits, 0


@inner
def _grant_at(
    price: float,
    bids: Array,
    turn: int,
    unit: float,
    scores: Floats,
    work: Workspace,
    air: Air,
    schemes: Schemes,
) -> float:
    """Give each subband to its best bid at this price of backhaul, and return the bits sent."""
    stride, winner, free = air.use.shape[1], work.subbands[WINNER], work.subbands[FREE]
    for b in range(0, stride, WIDTH):
        store(free, b, load(work.subbands[USE], b))
        for bid in bids:
            store(air.shares, bid.rates_at + b, spread(0))
    for bid in bids:
        bid.net_priority, bid.sent = bid.priority - price, 0.0
    again = True
    while again:
        find_winners(bids, turn, stride, scores, winner)
        again = False
        for k in range(len(bids)):
            bid = bids[k]
            if bid.net_priority <= 0:
                continue
            own, grant = slice(bid.rates_at, bid.rates_at + stride), air.grants[bid.listed]
            rates, sinr_db, shares = work.reported[own], air.sinr[own], air.shares[own]
            for b in range(0, stride, WIDTH):
                room = if_greater(load(free, b), spread(_ROUNDING), load(free, b), spread(0))
                store(shares, b, if_equal(load(winner, b), spread(k), room, spread(0)))
            bid.sent, grant.mcs = _capacity(unit, rates, sinr_db, shares, schemes)
            if bid.sent > bid.backlog:
                _cut_to_backlog(bid, grant, unit, rates, sinr_db, shares, schemes)
                for b in range(stride):
                    free[b] -= shares[b]
                bid.sent, bid.net_priority, again = bid.backlog, 0.0, True
    sent = 0.0
    for bid in bids:
        sent += bid.sent
    return sent


@inner
def _cut_to_backlog(
    bid: Any,
    grant: Any,
    unit: float,
    rates: Floats,
    sinr_db: Floats,
    shares: Floats,
    schemes: Schemes,
) -> None:
    """Drop a bid's worst subbands while the rest hold its backlog, then take a part of each.

    The same part of each leaves the effective SINR, and so the MCS, as it was.
    """
    bits = bid.sent
    while True:
        worst, lowest = -1, np.inf
        for b in range(len(shares)):
            rank = _rank(grant.key, sinr_db, b) if shares[b] > 0 else np.inf
            if rank < lowest:
                worst, lowest = b, rank
        kept, shares[worst] = shares[worst], 0
        fewer, mcs = _capacity(unit, rates, sinr_db, shares, schemes)
        if fewer < bid.backlog:
            shares[worst] = kept
            break
        bits, grant.mcs = fewer, mcs
    for b in range(len(shares)):
        shares[b] *= bid.backlog / bits


@inner
def _rank(key: Any, sinr_db: Floats, b: int) -> float:
    return float(sinr_db[b] + DITHER_DB * next_uniform(key, b))
