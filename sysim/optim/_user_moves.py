"""One sweep of the local search: each user in turn moves to the cell where it adds most. Compiled.

The gain from putting a user in cell j is

    the utility of j's users with it, less that without it
    - what other cells' users lose as j's load changes
    + a bonus (annealing noise, less the handover charge)

The first term is exact at given spectral efficiencies (`_cell_allocation.py`). The second is
evaluated with other users' bandwidths held fixed (`_search_state.py`). Moves that are bound to lose
are not valued at all (`_move_bounds.py`).
"""

import numpy as np

from sysim.core import Bools, Floats, Ints, kernel, subroutine
from sysim.optim._cell_allocation import allocate_cell, demand_bps
from sysim.optim._move_bounds import mark_promising
from sysim.optim._rate_table import look_up
from sysim.optim._search_state import SearchState, change_load, join


@subroutine
def _list_flows(s: SearchState, cell: int) -> int:
    """Fill `flow_weight` and `flow_band_per_bps` with a cell's users, and count them."""
    count, user = 0, s.cells[cell].first_user
    while user >= 0:
        s.flow_weight[count] = s.users[user].weight
        s.flow_band_per_bps[count] = (
            np.exp(-s.users[user].log_efficiency) / s.cells[cell].bandwidth_hz
        )
        count, user = count + 1, s.users[user].next_user
    return count


@subroutine
def _cell_utility(
    s: SearchState, cell: int, count: int, price: float
) -> tuple[float, float, float, float]:
    """Share a cell among the `count` listed flows, at the interference price `price`.

    Returns:
        Their utility less what they pay for shared backhaul, the load that the cell radiates, the
        load price and the rate price.
    """
    floors = price, s.cells[cell].group_price
    load_price, rate_price, load = allocate_cell(
        s.flow_weight, s.flow_band_per_bps, count, s.alpha, floors, 1.0, s.backhaul_bps, cell
    )
    utility = 0.0
    for flow in range(count):
        cost = load_price * s.flow_band_per_bps[flow] + rate_price
        rate = demand_bps(s.flow_weight[flow], cost, s.alpha)
        utility += (
            s.flow_weight[flow] * np.log(rate) if s.alpha == 1 else rate * cost / (1 - s.alpha)
        )
        utility -= floors[1] * rate
    return utility, load if s.power_reduction else 1.0, load_price, rate_price


@subroutine
def _net_utility(
    s: SearchState, cell: int, count: int, price: float, to_beat: float
) -> tuple[float, float]:
    """The listed flows' utility less the loss to other cells' users, at a good load.

    The load follows from the interference price, and the price from the load, so up to three such
    rounds are tried. A cell that cannot reach `to_beat` even at no price is given up at once.

    Returns:
        The best net utility, and the interference price that leads to it.
    """
    best, best_price, last = -np.inf, price, -1.0
    for _ in range(3):
        utility, load, _, _ = _cell_utility(s, cell, count, price)
        change = load - s.cells[cell].load
        if abs(load - last) < 0.03 or (utility < to_beat and change >= 0 and price == 0):
            break
        loss, next_price = s.cells[cell].price * change, s.cells[cell].price
        if abs(change) > 0.03 * load:
            # `count < 0` is False. A literal would have Numba compile a second version.
            loss, next_price = change_load(s, cell, change, count < 0)
        if utility - loss > best:
            best, best_price = utility - loss, price
        if (load == 1 and next_price <= price) or next_price == price:
            break
        price, last = next_price, load
    return best, best_price


@subroutine
def _reallocate(s: SearchState, cell: int, price: float) -> None:
    """Give a cell the load, and its users the spending, that follow from an interference price."""
    count = _list_flows(s, cell)
    _, load, load_price, rate_price = _cell_utility(s, cell, count, price)
    if load != s.cells[cell].load:
        change_load(s, cell, load - s.cells[cell].load, count >= 0)  # True, but not a literal
    s.cells[cell].backhaul_binds, s.cells[cell].has_outlook = rate_price > 0, False
    user = s.cells[cell].first_user
    for flow in range(count):
        paid = load_price * s.flow_band_per_bps[flow]
        s.users[user].band_spending = paid * demand_bps(
            s.flow_weight[flow], paid + rate_price, s.alpha
        )
        user = s.users[user].next_user


@kernel(allocates=False)
def sweep(
    s: SearchState,
    users: Ints,
    candidate: Ints,
    candidate_snr: Floats,
    bonus: Floats,
    choice: Ints,
    promising: Bools,
) -> int:
    """Take each of `users` who might gain out of its cell, and put it back where it adds most.

    Args:
        s: The state, which is updated in place.
        users: The users to try, in order.
        candidate: Shape (M, all users). The candidate cells.
        candidate_snr: Their powers over noise.
        bonus: Shape (M, all users). Added to each candidate's gain; minus infinity bars it.
        choice: Shape (all users,). Each user's candidate number, updated in place.
        promising: Shape (M,). Scratch space.

    Returns:
        The number of users who changed cell.
    """
    moves = 0
    for user in users:
        old = choice[user]
        if not mark_promising(s, np.uint64(user), old, candidate, candidate_snr, bonus, promising):
            continue

        # Take the user out of its cell.
        home = s.users[user].serving
        if s.cells[home].first_user == user:
            s.cells[home].first_user = s.users[user].next_user
        else:
            before = s.cells[home].first_user
            while s.users[before].next_user != user:
                before = s.users[before].next_user
            s.users[before].next_user = s.users[user].next_user
        s.users[user].serving = s.users[user].carrier = -1
        home_price = s.cells[home].price
        _reallocate(s, home, home_price)

        # Value each candidate with and without the user. Its own comes first, and so wins a tie.
        best, best_price, best_log_efficiency = -np.inf, home_price, s.users[user].log_efficiency
        for turn in range(len(bonus)):
            slot = (old + turn) % len(bonus)
            if not promising[slot]:
                continue
            cell, signal = candidate[slot, user], candidate_snr[slot, user]
            noise = max(s.received[user, s.cells[cell].carrier] - signal * s.cells[cell].load, 1.0)
            log_efficiency, _ = look_up(s.rate_table, signal / noise)
            count = _list_flows(s, cell)
            without, load, _, _ = _cell_utility(s, cell, count, s.cells[cell].price)
            without -= s.cells[cell].price * (load - s.cells[cell].load) + bonus[slot, user]
            s.flow_weight[count] = s.users[user].weight
            s.flow_band_per_bps[count] = np.exp(-log_efficiency) / s.cells[cell].bandwidth_hz
            # A silent cell's price overstates the cost of waking, so start from full load.
            price = home_price if turn == 0 else s.cells[cell].price if count else 0.0
            joined, price = _net_utility(s, cell, count + 1, price, best + without)
            if joined - without > best:
                best, best_price, best_log_efficiency = joined - without, price, log_efficiency
                choice[user] = slot

        # Put it in the best.
        cell = candidate[choice[user], user]
        join(s.users, s.cells, s.received, user, cell, candidate_snr[choice[user], user])
        s.users[user].log_efficiency = best_log_efficiency
        _reallocate(s, cell, best_price)
        moves += choice[user] != old
    return moves
