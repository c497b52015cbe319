"""Offering each user its other candidates.

A move is valued in full in the two cells that it concerns, whose sharing is worked out afresh. Its
effect on all other cells is the change in those two loads, at their interference prices. The
mover's own part of the new cell's price is left out, since it will no longer suffer from that cell.
A candidate is passed over if it would lose even with the cell to itself and no price to pay.
"""

import numpy as np

from sysim.core import Floats, Ints, inner, kernel
from sysim.optim.demand._links import Link, link_rate, most_bps
from sysim.optim.demand._sharing import share_cell, utility_alone
from sysim.optim.demand._state import Network, Plan, Users, as_index


@kernel(allocates=False)
def move_users(network: Network, users: Users, plan: Plan, order: Ints, charge: Floats) -> int:
    """Give each user in `order` its best candidate, and count the moves.

    `charge`, of shape (users, M), is the utility that it costs to be on each candidate.
    """
    moves, slots = 0, charge.shape[1]
    for user in order:
        home = plan.slot[user]
        source = network.neighbours[user, network.candidates[user, home]]
        link = Link(plan.alone_bps[user], plan.slowdown[user], plan.band_use[user])
        _leave(plan, user, source)

        # Its own cell comes first, and so wins a tie.
        best_gain, best_slot, best_link, best_load = -np.inf, home, link, 0.0
        for turn in range(slots):
            slot = home if turn == 0 else turn - (turn <= home)
            column = as_index(network.candidates[user, slot])
            if column < 0:
                continue
            cell, to_beat = network.neighbours[user, column], best_gain + charge[user, slot]
            if utility_alone(users, user, most_bps(network, plan.power, user, column)) < to_beat:
                continue
            link = link_rate(network, plan.load, plan.power, user, column)
            if utility_alone(users, user, link.alone_bps) < to_beat:
                continue
            utility, load, _ = share_cell(users, plan, cell)
            if turn == 0:
                plan.load[source] = load
            _join(plan, user, cell, link)
            joined, busier, _ = share_cell(users, plan, cell)
            _leave(plan, user, cell)
            price = max(plan.price[cell] - plan.harm[user, column], 0.0)
            gain = joined - utility - price * (busier - load) - charge[user, slot]
            if turn == 0 or gain > best_gain:
                best_gain, best_slot, best_link, best_load = gain, slot, link, busier

        target = network.neighbours[user, network.candidates[user, best_slot]]
        _join(plan, user, target, best_link)
        plan.slot[user], plan.load[target] = best_slot, best_load
        moves += best_slot != home
    return moves


@inner
def _join(plan: Plan, user: int, cell: int, link: Link) -> None:
    plan.next_user[user], plan.first_user[cell] = plan.first_user[cell], user
    plan.alone_bps[user], plan.slowdown[user], plan.band_use[user] = link


@inner
def _leave(plan: Plan, user: int, cell: int) -> None:
    if plan.first_user[cell] == user:
        plan.first_user[cell] = plan.next_user[user]
        return
    before = plan.first_user[cell]
    while plan.next_user[before] != user:
        before = plan.next_user[before]
    plan.next_user[before] = plan.next_user[user]
