"""Handovers, each valued with both cells' powers and shares planned anew.

Under masks a move is rarely worth it as things stand: the target is quiet on the user's subbands
precisely because the source is loud on them. So a trial plans the two cells again, by a few price
rounds of their own, from each of two first guesses: that the user takes its subbands along, and
that it takes a share of what the target has.

Interference between the two cells is counted exactly. What their change of power does to everybody
else is counted at the interference prices. A loss of utility is mostly concave in interference, so
that overstates the harm of a louder cell and understates the good of a quieter one, and a move
that passes is seldom a mistake.

The group's rows hold the source's users, then the mover, and then the target's users. `split` is
the first row of the target's, which is the mover's once it has moved.
"""

from typing import Any, NamedTuple

import numpy as np

from sysim.core import Floats, Ints, inner, kernel, subroutine
from sysim.core.lanes import larger, spread, total
from sysim.optim.subbands._cell import rate_cell, step_power, step_shares, within_limit
from sysim.optim.subbands._rows import as_index, get, lanes_of, put
from sysim.optim.subbands._state import (
    FIRST_STEP,
    Group,
    Network,
    Plan,
    attach,
    charge_neighbours,
    keep_row,
    listen,
)

_TRIAL_ROUNDS = 8
# A trial ends early once it is further behind than its remaining rounds could make up.
_FIRST_ROUND_CAN_GAIN, _EACH_ROUND_KEEPS = 3.0, 0.6
_LEAST_GAIN = 1e-4
_SHARE_BLUR = 0.01  # added to the shares of a first guess, so that none is stuck at 0


class _Pair(NamedTuple):
    """The two cells of a trial. Row 0 is the source's, and row 1 the target's."""

    cell: Ints
    power: Floats
    step: Floats
    price: Floats
    """The interference price, less the part from the other cell's users."""


@kernel()
def move_users(
    network: Network, plan: Plan, group: Group, order: Ints, candidates: Ints, charge: Floats
) -> None:
    """Offer each user in `order` its other candidates, and make each move that pays.

    `candidates` is (users, M) cells, padded with -1, and `charge` the cost of ending up in each.
    """
    shape = 2, plan.power.shape[1]
    power, step = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    pair = _Pair(np.zeros(2, np.int64), power, step, np.zeros(shape, np.float32))
    for user in order:
        for m in range(candidates.shape[1]):
            source, target = plan.cell[user], candidates[user, m]
            if target < 0 or target == source:
                continue
            pair.cell[0], pair.cell[1] = source, target
            mover, end = _gather(network, plan, group, pair, user)
            hurdle = _value(network, plan, group, pair, mover + 1, end) + charge[user, m]
            for k in range(candidates.shape[1]):
                if candidates[user, k] == source:
                    hurdle -= charge[user, k]
                    break
            listen(network, plan.power, group, mover, target, source)
            for takes_subbands_along in (True, False):
                _guess(network, plan, group, pair, mover, end, takes_subbands_along)
                if _clears(hurdle + _LEAST_GAIN, network, plan, group, pair, mover, end):
                    _accept(network, plan, group, pair, user, end)
                    break


@subroutine
def _gather(network: Network, plan: Plan, group: Group, pair: _Pair, mover: int) -> tuple[int, int]:
    """Load the two cells as they stand, and return the mover's row and the number of rows."""
    row = movers_row = as_index(0)
    for side in range(2):
        cell, rival = pair.cell[side], pair.cell[1 - side]
        first, user = row, plan.first_user[cell]
        while user >= 0:
            if user != mover:
                group.user[row] = user
                row += 1
            user = plan.next_user[user]
        if side == 0:
            group.user[row] = mover
            movers_row, row = row, row + 1
        for i in range(first, row):
            listen(network, plan.power, group, i, cell, rival)
        for b in lanes_of(plan.power):
            price = get(plan.price, rival, b)
            for i in range(first, row):
                put(group.share, i, b, get(plan.share, group.user[i], b))
                price = price - spread(group.rival[i]) * get(plan.exposure, group.user[i], b)
            put(pair.power, 1 - side, b, get(plan.power, rival, b))
            put(pair.price, 1 - side, b, larger(price, spread(1e-9)))
    return movers_row, row


@subroutine
def _guess(
    network: Network, plan: Plan, group: Group, pair: _Pair, split: int, end: int, along: bool
) -> None:
    """A first guess at the powers and shares once the mover is at the target."""
    source, target, whole = pair.cell[0], pair.cell[1], spread(1.0)
    weaker = group.rival[split] / group.signal[split] if group.rival[split] > 0 else 1.0
    for b in lanes_of(plan.power):
        old, new = get(plan.power, source, b), get(plan.power, target, b)
        if along:  # the target gives the signal that the source gave, and the source makes way
            held = get(plan.share, group.user[split], b)
            wanted = held * old * spread(weaker)
            share = larger(wanted / (wanted + new + spread(1e-30)), spread(0.02))
            share = share if end > split + 1 else whole
            old, new = old * (whole - held) * (whole - held), larger(new, wanted)
        else:  # the target sends at least what one user would pay for at the prices
            share = spread(1 / (end - split))
            price = get(pair.price, as_index(1), b) + get(plan.price, target, b)
            new = larger(new, spread(0.5 / network.subbands) / price)
        for side, power in enumerate((old, new)):
            power = within_limit(power, get(network.max_power, pair.cell[side], b))
            put(pair.power, side, b, power if side or split else spread(0.0))
            put(pair.step, side, b, spread(FIRST_STEP))
        _rescale_shares(plan, group, b, range(split), whole)
        _rescale_shares(plan, group, b, range(split + 1, end), whole - share)
        put(group.share, split, b, share)


@inner
def _rescale_shares(plan: Plan, group: Group, b: int, rows: range, whole: Any) -> None:
    """Give these rows shares that add up to the lanes `whole`, in proportion to the plan."""
    planned, blur = spread(0.0), spread(_SHARE_BLUR)
    for i in rows:
        planned = planned + get(plan.share, group.user[i], b) + blur
    for i in rows:
        put(group.share, i, b, whole * (get(plan.share, group.user[i], b) + blur) / planned)


@inner
def _clears(
    hurdle: float, network: Network, plan: Plan, group: Group, pair: _Pair, split: int, end: int
) -> bool:
    """Improve a first guess, and say whether its value then exceeds `hurdle`."""
    value, hope = _value(network, plan, group, pair, split, end), _FIRST_ROUND_CAN_GAIN
    for _ in range(_TRIAL_ROUNDS):
        if value + hope < hurdle:
            break
        _step(network, group, pair, split, end)
        value, hope = _value(network, plan, group, pair, split, end), hope * _EACH_ROUND_KEEPS
    return value > hurdle


@subroutine
def _value(network: Network, plan: Plan, group: Group, pair: _Pair, split: int, end: int) -> float:
    """The two cells' utility, less what the change of their powers costs everybody else."""
    value = 0.0
    for side in range(2):
        cell, rows = pair.cell[side], range(split, end) if side else range(split)
        value += rate_cell(network, cell, group, rows, pair.power, side, 1 - side)
        for b in lanes_of(pair.power):
            change = get(pair.power, side, b) - get(plan.power, cell, b)
            value -= total(get(pair.price, side, b) * change)
    return value


@subroutine
def _step(network: Network, group: Group, pair: _Pair, split: int, end: int) -> None:
    """One price round of the two cells alone."""
    for side in range(0 if split else 1, 2):
        rows = range(split, end) if side else range(split)
        step_shares(group, rows)
        for b in lanes_of(pair.power):
            gain, price = spread(0.0), get(pair.price, side, b)
            for i in rows:
                gain = gain + get(group.elasticity, i, b)
            for i in range(split) if side else range(split, end):
                exposure = get(group.elasticity, i, b) / get(group.interference, i, b)
                price = price + spread(group.rival[i]) * exposure
            most = get(network.max_power, pair.cell[side], b)
            power, step = step_power(
                get(pair.power, side, b), get(pair.step, side, b), gain, price, most
            )
            put(pair.power, side, b, power)
            put(pair.step, side, b, step)


@inner
def _accept(network: Network, plan: Plan, group: Group, pair: _Pair, mover: int, end: int) -> None:
    """Make a trial the plan, and renew its users' parts of the prices for the trials to come."""
    for row in range(end):
        user = group.user[row]
        charge_neighbours(network, plan, user, -1.0)
        if user == mover:
            attach(plan, mover, pair.cell[1])
        keep_row(plan, group, row)
        charge_neighbours(network, plan, user, 1.0)
    for side in range(2):
        for b in lanes_of(plan.power):
            put(plan.power, pair.cell[side], b, get(pair.power, side, b))
            put(plan.step, pair.cell[side], b, get(pair.step, side, b))
