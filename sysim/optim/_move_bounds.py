"""Which of a user's moves could gain, by a bound that takes a few operations. Compiled.

To value a move in full takes several passes over the victims of two cells, and nearly all moves
lose by far. So a sweep first bounds each move's gain from above.

By (22), a user of weight w, whose link takes the share b of the band per bit/s, has the demand
`d = w^(1 / alpha) * b^(1 - 1 / alpha)`. Users whose demands sum to D ask at the price p for the
load `x = min(D / p^(1 / alpha), 1)`, and their utility is then

    D log(x / D) - sum(w log(b))            for log utility, but for a constant
    D^alpha * x^(1 - alpha) / (1 - alpha)   otherwise

A cell's harm to other cells' users is concave in its load, since the first watt does most. So the
harm lies above its chords: to charge a change of load at the mean price of the whole range
overstates what lowering it saves, and understates what raising it costs. Those two mean prices take
one pass over the victims each, and serve for all the moves out of and into the cell.

The bound is not strict. The rate map's cap bends the other way, and a cell's mean prices are
renewed only when its own users change. `SLACK` allows for that. Where backhaul binds there is no
such closed form, and every move is valued in full.
"""

from typing import Any

import numpy as np

from sysim.core import Bools, Floats, Ints, inner, subroutine
from sysim.optim._rate_table import look_up
from sysim.optim._search_state import SearchState, change_load

SLACK = 0.02
"""A move is valued in full unless it is bound to lose this much, in nepers of its user's rate."""
SPARE_USERS = 3
"""`top_load` is the load that a cell would ask for with this many more users."""


@inner
def mark_promising(
    s: SearchState,
    user: np.uint64,
    old: int,
    candidate: Ints,
    candidate_snr: Floats,
    bonus: Floats,
    promising: Bools,
) -> bool:
    """Mark in `promising`, shape (M,), the candidates that could beat the user's present one.

    Args:
        s: The state, with the user in its cell.
        user: The user.
        old: Its present candidate number.
        candidate: As for `sweep`.
        candidate_snr: As for `sweep`.
        bonus: As for `sweep`.
        promising: Filled. The present candidate is marked too.

    Returns:
        Whether any other candidate is marked.
    """
    mover = s.users[user]
    for slot in range(len(bonus)):
        cell = s.cells[np.uint64(candidate[slot, user])]
        if (bonus[slot, user] > -np.inf) & (not cell.has_outlook):
            _renew_outlook(s, candidate[slot, user], mover.band_spending)

    # The most that the network gains if the user leaves.
    home = s.cells[np.uint64(mover.serving)]
    demand, own_value = _demand(s.alpha, mover, home, mover.log_efficiency)
    rest, price = home.demand - demand, home.lowering_price
    rest = rest if rest > 1e-9 * demand else 0.0
    load = min(_wanted_load(s, rest, price), home.load)
    lowered = home.load - load
    leaving = _value(s.alpha, rest, load) - home.value - own_value + price * lowered
    to_beat = bonus[old, user] - leaving - SLACK * mover.band_spending

    found, promising[old] = False, bonus[old, user] > -np.inf
    for turn in range(len(bonus) - 1):
        slot = turn + (turn >= old)
        extra = bonus[slot, user]
        could_gain = extra > -np.inf
        if could_gain:
            cell = s.cells[np.uint64(candidate[slot, user])]
            if not (home.backhaul_binds or cell.backhaul_binds):
                received = s.received[user, np.uint64(cell.carrier)]
                gain = _joining(s, mover, lowered, cell, received, candidate_snr[slot, user])
                could_gain = gain + extra > to_beat
        promising[slot] = could_gain
        found |= could_gain
    return found


@inner
def _joining(
    s: SearchState, user: Any, lowered: float, cell: Any, received: float, signal: float
) -> float:
    """The most that is gained if a user joins a cell, once its own is `lowered` in load."""
    load, price = cell.load, cell.raising_price
    if cell.carrier == user.carrier:
        if price > 0:  # The user is one of the cell's victims now, but will not be then.
            rise = cell.top_load - load
            noise = max(user.noise, 1.0) + rise * signal
            fall = user.log_efficiency - look_up(s.rate_table, user.signal / noise)[0]
            if s.alpha != 1:
                fall = np.expm1((s.alpha - 1) * fall) / (s.alpha - 1)
            price = max(price - user.band_spending * fall / rise, 0.0)
        received -= lowered * user.signal
    log_efficiency, _ = look_up(s.rate_table, signal / max(received - signal * load, 1.0))
    demand, own_value = _demand(s.alpha, user, cell, log_efficiency)
    demand += cell.demand
    wanted = max(_wanted_load(s, demand, price), load)
    gain: float = _value(s.alpha, demand, wanted) - cell.value + own_value - price * (wanted - load)
    return gain


@subroutine
def _renew_outlook(s: SearchState, cell: int, user_spending: float) -> None:
    """Fill a cell's outlook. `user_spending` is what a newcomer might spend on its band."""
    outlook, load = s.cells[cell], s.cells[cell].load
    demand, spending, user = 0.0, SPARE_USERS * user_spending, s.cells[cell].first_user
    while user >= 0:
        demand += _demand(s.alpha, s.users[user], outlook, s.users[user].log_efficiency)[0]
        spending += s.users[user].band_spending
        user = s.users[user].next_user
    outlook.has_outlook, outlook.demand = True, demand
    outlook.value = _value(s.alpha, demand, load)
    outlook.lowering_price, outlook.raising_price, outlook.top_load = 0.0, 0.0, 1.0
    if not s.power_reduction:
        return
    apply = cell < 0  # False. A literal would have Numba compile a second version.
    if load > 0:
        outlook.lowering_price = max(-change_load(s, cell, -load, apply)[0] / load, 0.0)
    top = 1.0
    while top > load + 1e-6:
        # The chord of a strong cell, which a user would wake only a little, must be a short one.
        loss, price = change_load(s, cell, top - load, apply)
        outlook.raising_price, outlook.top_load = max(loss / (top - load), 0.0), top
        top = spending / price if 2 * spending < price * top else 0.0


@inner
def _demand(alpha: float, user: Any, cell: Any, log_efficiency: float) -> tuple[float, float]:
    """A user's demand d on a link, and the term that it adds to `_value` under log utility."""
    log_rate = log_efficiency + cell.log_bandwidth
    if alpha == 1:
        return user.weight, user.weight * log_rate
    rate_bps = np.exp(log_rate)
    return (user.weight * rate_bps) ** (1 / alpha) / rate_bps, 0.0


@inner
def _wanted_load(s: SearchState, demand: float, price: float) -> float:
    if not s.power_reduction:
        return 1.0
    supply = price if s.alpha == 1 else price ** (1 / s.alpha)
    return demand / supply if demand < supply else 1.0 * (demand > 0)


@inner
def _value(alpha: float, demand: float, load: float) -> float:
    """The utility of users with this total demand, who share this load."""
    if demand == 0:
        return 0.0
    if alpha == 1:
        return demand * np.log(load / demand)
    return load * (demand / load) ** alpha / (1 - alpha)
