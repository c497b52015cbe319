"""An association as the compiled local search holds it, and the effect of one cell's load on it.

A cell's effect on another cell's user is evaluated in full, through the rate table, if it is one of
the user's candidates or strong interferers. Such users are the cell's victims. For all other users
the effect is linear in the load. A change of load therefore costs time in proportion to the victims
of one cell, not to the size of the network.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel, subroutine
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._cell_allocation import backhaul_limits
from sysim.optim._loads import Plan
from sysim.optim._problem import of_group
from sysim.optim._rate_table import look_up

USER = np.dtype(
    [
        ("weight", float),
        ("serving", np.int64),  # its cell, or -1
        ("carrier", np.int64),  # that cell's carrier, or -1
        ("signal", float),  # its power over noise
        ("noise", float),  # the noise and interference on that link, over the noise
        ("log_efficiency", float),  # the logarithm of that link's bit/s/Hz
        ("band_spending", float),  # the utility gained per neper of that, as in `Plan`
        ("next_user", np.int64),  # the next of the same cell, or -1
    ],
    align=True,
)
CELL = np.dtype(
    [
        ("carrier", np.int64),
        ("bandwidth_hz", float),
        ("log_bandwidth", float),
        ("group_price", float),  # of its shared backhaul, held fixed
        ("linear_price", float),  # the interference price from all but victims, held fixed
        ("load", float),
        ("price", float),  # the whole interference price at `load`
        ("first_user", np.int64),  # the head of the list of its users, or -1
        ("backhaul_binds", bool),  # whether its own or its shared backhaul has a price
        # The rest is its outlook, which `_move_bounds.py` fills as it needs it.
        ("has_outlook", bool),
        ("demand", float),  # the load that its users would ask for at a price of 1
        ("value", float),  # their utility, but for terms that do not depend on demand or load
        ("lowering_price", float),  # the mean interference price, from no load to the present one
        ("raising_price", float),  # and from the present load to `top_load`
        ("top_load", float),  # the most that it would take with one more user
    ],
    align=True,
)


class SearchState(NamedTuple):
    """An association under local search. `sweep` changes the arrays from `users` on, in place.

    Users and cells are records, because every further array here makes each compiled call slower,
    and slower to compile.
    """

    alpha: float
    power_reduction: bool
    rate_table: Floats
    backhaul_bps: Floats | None
    """From `backhaul_limits`."""
    victim_start: Ints
    """Cell k's victims are `victim[victim_start[k]:victim_start[k + 1]]`."""
    victim: Ints
    victim_snr: Floats
    """The cell's power over noise at each victim, at full load."""
    users: Array
    """Shape (users,). `USER` records."""
    cells: Array
    """Shape (cells,). `CELL` records."""
    received: Floats
    """Shape (users, carriers), as `Problem.received`. Kept up to date for victims only."""
    flow_weight: Floats
    """With `flow_band_per_bps`, scratch space for the flows of the cell that is being valued."""
    flow_band_per_bps: Floats


def search_state(
    links: CandidateLinks, plan: Plan, power_reduction: bool, linear_below_share: float
) -> SearchState:
    """Lay a single-cell plan out for `sweep`."""
    problem, flows = links.problem, plan.flows
    received = problem.received(plan.load)
    users, cells = np.zeros(problem.users, USER), np.zeros(problem.cells, CELL)
    users["weight"] = problem.weight
    users["serving"] = users["carrier"] = cells["first_user"] = -1
    cells["carrier"], cells["bandwidth_hz"] = problem.carrier, problem.bandwidth_hz
    cells["log_bandwidth"], cells["load"] = np.log(problem.bandwidth_hz), plan.load
    cells["group_price"] = of_group(problem, plan.allocation.group_price)
    cells["backhaul_binds"] = plan.allocation.rate_price > 0
    spending = plan.band_spending
    _seat(flows.user, flows.cell, flows.signal, spending, links.rate_table, received, users, cells)

    start = np.zeros(problem.cells + 2, dtype=np.int64)
    victim, victim_snr = np.empty(0, np.int32), np.empty(0)
    if power_reduction:
        least_snr, mu_z = np.full(problem.users, np.inf), np.zeros(problem.users)
        least_snr[flows.user] = linear_below_share * np.maximum(users["noise"][flows.user], 1)
        mu_z[flows.user] = plan.mu_z
        listed = np.empty(problem.snr.size + 1, np.uint32)
        victim, victim_snr = np.empty(len(listed), np.int32), np.empty(len(listed))
        cells["price"] = cells["linear_price"] = flows.interference_price(plan.mu_z)
        heard = problem.neighbours.ravel(), problem.snr.ravel()
        _list_victims(
            links.claim, least_snr, *heard, mu_z, users, cells, listed, start, victim, victim_snr
        )
        cells["linear_price"] = np.maximum(cells["linear_price"], 0)
    return SearchState(
        alpha=problem.alpha,
        power_reduction=bool(power_reduction),
        rate_table=links.rate_table,
        backhaul_bps=backhaul_limits(problem),
        victim_start=start,
        victim=victim,
        victim_snr=victim_snr,
        users=users,
        cells=cells,
        received=received,
        flow_weight=np.empty(problem.users + 1),
        flow_band_per_bps=np.empty(problem.users + 1),
    )


@subroutine
def change_load(s: SearchState, cell: int, change: float, apply: bool) -> tuple[float, float]:
    """What other cells' users lose if a cell's load changes, and its interference price then.

    The state is changed only if `apply` is true.
    """
    changed = s.cells[cell]
    carrier, price = changed.carrier, changed.linear_price
    loss = price * change
    for entry in range(np.uint64(s.victim_start[cell]), np.uint64(s.victim_start[cell + 1])):
        user, snr = s.users[np.uint32(s.victim[entry])], s.victim_snr[entry]
        # To multiply by this is faster than a branch, which the processor could not foresee.
        disturbed = (user.serving != cell) & (user.carrier == carrier)
        noise = user.noise + change * snr
        per_noise = 1 / max(noise, 1.0)
        log_efficiency, slope = look_up(s.rate_table, user.signal * per_noise)
        before, fall = user.band_spending * disturbed, user.log_efficiency - log_efficiency
        if s.alpha == 1:
            spending = before
            loss += before * fall
        else:
            spending = before * np.exp((s.alpha - 1) * fall)
            loss += (spending - before) / (s.alpha - 1)
        price += spending * slope * snr * per_noise
        if apply:
            s.received[np.uint32(s.victim[entry]), np.uint32(carrier)] += change * snr
            if disturbed:
                user.noise, user.log_efficiency = noise, log_efficiency
                user.band_spending = spending
    if apply:
        changed.load += change
        changed.price = price
    return loss, price


@inner
def join(users: Array, cells: Array, received: Floats, user: int, cell: int, signal: float) -> None:
    """Put a user at the head of a cell's list. Its efficiency and spending are left to be set."""
    joiner, home = users[user], cells[cell]
    joiner.serving, joiner.carrier, joiner.signal = cell, home.carrier, signal
    joiner.noise = received[user, home.carrier] - signal * home.load
    joiner.next_user, home.first_user = home.first_user, user


@kernel(allocates=False)
def _seat(
    user: Ints,
    cell: Ints,
    signal: Floats,
    band_spending: Floats,
    rate_table: Floats,
    received: Floats,
    users: Array,
    cells: Array,
) -> None:
    """Put each flow's user in its cell."""
    for flow in range(len(user) - 1, -1, -1):
        join(users, cells, received, user[flow], cell[flow], signal[flow])
        seated = users[user[flow]]
        seated.log_efficiency, _ = look_up(rate_table, signal[flow] / max(seated.noise, 1.0))
        seated.band_spending = band_spending[flow]


@kernel(allocates=False)
def _list_victims(
    claim: Floats,
    least_snr: Floats,
    neighbours: Ints,
    snr: Floats,
    mu_z: Floats,
    users: Array,
    cells: Array,
    listed: Ints,
    start: Ints,
    victim: Ints,
    victim_snr: Floats,
) -> None:
    """Sort by cell the links whose `claim` reaches their user's `least_snr`, by counting.

    Fills the last three arrays, and takes the victims' parts of `G' mu^z` off `linear_price`.
    `listed` is scratch space for the links' indices into `neighbours` and `snr`, which are flat.
    """
    count, width = 0, np.uint32(claim.shape[1])
    for row in range(len(claim)):
        least = least_snr[row]
        for column in range(claim.shape[1]):
            listed[np.uint64(count)] = row * width + column
            count += claim[row, column] >= least
    for link in listed[:count]:
        start[np.uint32(neighbours[link] + 2)] += 1
    for at in range(1, len(start)):
        start[at] += start[at - 1]
    for link in listed[:count]:
        cell, power = np.uint32(neighbours[link]), snr[link]
        user, entry = np.uint32(link // width), np.uint64(start[cell + np.uint32(1)])
        victim[entry], victim_snr[entry] = user, power
        start[cell + np.uint32(1)] += 1
        disturbed = (users[user].serving != cell) & (users[user].carrier == cells[cell].carrier)
        cells[cell].linear_price -= mu_z[user] * power * disturbed
