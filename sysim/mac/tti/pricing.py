"""The search for the price of a cell's backhaul, in one TTI.

Scaling an allocation down to the backhaul would not be proportional fair, since a backhaul bit
costs every link the same whatever its channel. So the limit gets a price, which is taken from every
priority. At a price p, an allocation is worth `value - p * bits`, where its value is the sum of
priority times bits over its links.

The search keeps two allocations, one over the limit and one under it, and tries the price at which
they are worth the same. The best allocation at that price replaces the one on its side of the
limit. Once it is worth no more than they are, the two are mixed to meet the limit exactly. The
other schedulers maximise no utility, and are scaled down: mixed with the empty allocation.

`sides`, (2, 2), holds the bits and the value of the allocations `UNDER` and `OVER` the limit.
"""

from sysim.core import Array, Floats, inner
from sysim.mac.tti.priorities import PROPORTIONAL_FAIR
from sysim.mac.tti.workspace import OVER, UNDER

NEITHER = -1
_MOST_STEPS = 16
_BITS, _VALUE = range(2)


@inner
def price_steps(scheduler: int, bids: Array) -> int:
    """The most prices to try. The first is 0."""
    return _MOST_STEPS if scheduler == PROPORTIONAL_FAIR and len(bids) > 1 else 1


@inner
def take_side(
    sides: Floats, step: int, price: float, bids: Array, bits: float, backhaul: float
) -> int:
    """Note the allocation in `bids`, and return the side that it replaces.

    That is `NEITHER` if, at this price, it does not beat the two in hand. The allocation of step 0
    must be over the limit.
    """
    value = 0.0
    for bid in bids:
        value += bid.priority * bid.sent
    if step == 0:
        sides[UNDER, _BITS] = sides[UNDER, _VALUE] = 0.0  # nothing sent is under any limit
    else:
        in_hand = sides[UNDER, _VALUE] - price * sides[UNDER, _BITS]
        if value - price * bits <= in_hand + 1e-6 * sides[OVER, _VALUE]:
            return NEITHER
    side = OVER if bits > backhaul else UNDER
    sides[side, _BITS], sides[side, _VALUE] = bits, value
    return side


@inner
def next_price(sides: Floats) -> float:
    """The price at which the two allocations are worth the same."""
    gain = sides[OVER, _VALUE] - sides[UNDER, _VALUE]
    return float(gain / (sides[OVER, _BITS] - sides[UNDER, _BITS]))


@inner
def share_of_over(sides: Floats, backhaul: float) -> float:
    """How much of the allocation over the limit is in the mix that meets it."""
    return float((backhaul - sides[UNDER, _BITS]) / (sides[OVER, _BITS] - sides[UNDER, _BITS]))
