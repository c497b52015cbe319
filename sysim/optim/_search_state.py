"""An association as the compiled local search holds it, and the effect of one cell's load on it.

A cell's effect on another cell's user is evaluated in full, through the rate table, if it is one of
the user's candidates or strong interferers. Such users are the cell's victims. For all other users
the effect is linear in the load. A change of load therefore costs time in proportion to the victims
of one cell, not to the size of the network.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, kernel, subroutine
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._cell_allocation import backhaul_limits
from sysim.optim._loads import Plan
from sysim.optim._problem import of_group
from sysim.optim._rate_table import look_up

USER = np.dtype(
    [
        ("weight", float),
        ("serving", np.int64),  # its cell, or -1
        ("signal", float),  # that cell's power over noise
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
        ("group_price", float),  # of its shared backhaul, held fixed
        (
            "linear_price",
            float,
        ),  # the interference price from users who are not victims, held fixed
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
    log_efficiency, _ = flows.log_efficiency_at(plan.load, received)

    def by_user(values: Array, otherwise: float) -> Array:
        spread = np.full(problem.users, otherwise, dtype=values.dtype)
        spread[flows.user] = values
        return spread

    serving = by_user(flows.cell, -1)
    start = np.zeros(problem.cells + 2, dtype=np.int64)
    victim, victim_snr = np.empty(0, np.int32), np.empty(0)
    price: Floats = np.zeros(problem.cells)
    linear_price = price.copy()
    if power_reduction:
        noise = received.take(flows.user_carrier) - flows.signal * plan.load[flows.cell]
        least_snr = by_user(linear_below_share * np.maximum(noise, 1), np.inf)
        listed = np.flatnonzero(links.is_candidate | (problem.snr >= least_snr[:, None]))
        victim, victim_snr = np.empty(len(listed), np.int32), np.empty(len(listed))
        price = flows.interference_price(plan.mu_z)
        linear_price = price.copy()
        _list_victims(
            listed,
            problem.neighbours,
            problem.snr,
            problem.carrier,
            serving,
            by_user(plan.mu_z, 0),
            start,
            victim,
            victim_snr,
            linear_price,
        )

    leads = np.diff(flows.cell, prepend=-1) > 0
    users, cells = np.zeros(problem.users, USER), np.zeros(problem.cells, CELL)
    users["weight"], users["serving"] = problem.weight, serving
    users["signal"][flows.user] = flows.signal
    users["log_efficiency"][flows.user] = log_efficiency
    users["band_spending"][flows.user] = plan.band_spending
    users["next_user"] = cells["first_user"] = -1
    users["next_user"][flows.user[:-1]] = np.where(leads[1:], -1, flows.user[1:])
    cells["first_user"][flows.cell[leads]] = flows.user[leads]
    cells["carrier"], cells["bandwidth_hz"] = problem.carrier, problem.bandwidth_hz
    cells["group_price"] = of_group(problem, plan.allocation.group_price)
    cells["backhaul_binds"] = plan.allocation.rate_price > 0
    cells["load"], cells["price"], cells["linear_price"] = plan.load, price, linear_price.clip(0)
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
    carrier, price = s.cells[cell].carrier, s.cells[cell].linear_price
    loss = price * change
    for entry in range(s.victim_start[cell], s.victim_start[cell + 1]):
        user, snr = np.uint32(s.victim[entry]), s.victim_snr[entry]
        received, home = s.received[user, carrier] + change * snr, s.users[user].serving
        if apply:
            s.received[user, carrier] = received
        if home < 0 or home == cell or s.cells[home].carrier != carrier:
            continue
        per_noise = 1 / max(received - s.users[user].signal * s.cells[home].load, 1.0)
        log_efficiency, slope = look_up(s.rate_table, s.users[user].signal * per_noise)
        band_spending, fall = (
            s.users[user].band_spending,
            s.users[user].log_efficiency - log_efficiency,
        )
        if s.alpha == 1:
            loss += band_spending * fall
        else:
            band_spending *= np.exp((s.alpha - 1) * fall)
            loss += (band_spending - s.users[user].band_spending) / (s.alpha - 1)
        price += band_spending * slope * snr * per_noise
        if apply:
            s.users[user].log_efficiency, s.users[user].band_spending = (
                log_efficiency,
                band_spending,
            )
    if apply:
        s.cells[cell].load += change
        s.cells[cell].price = price
    return loss, price


@kernel(allocates=False)
def _list_victims(
    listed: Ints,
    neighbours: Ints,
    snr: Floats,
    carrier: Ints,
    serving: Ints,
    mu_z: Floats,
    start: Ints,
    victim: Ints,
    victim_snr: Floats,
    linear_price: Floats,
) -> None:
    """Sort by cell the links `listed`, which are flat indices into `snr`, by counting.

    Fills `start`, `victim` and `victim_snr`, and takes the victims' parts of `G' mu^z` off
    `linear_price`.
    """
    for link in listed:
        start[np.uint32(neighbours.flat[link] + 2)] += 1
    for at in range(1, len(start)):
        start[at] += start[at - 1]
    width = np.uint32(snr.shape[1])
    for link in listed:
        user, cell, power = np.uint32(link) // width, neighbours.flat[link], snr.flat[link]
        entry, home = np.uint64(start[np.uint32(cell + 1)]), serving[user]
        victim[entry], victim_snr[entry] = user, power
        start[np.uint32(cell + 1)] += 1
        disturbs = (cell != home) & (carrier[np.uint32(cell)] == carrier[home])
        linear_price[np.uint32(cell)] -= mu_z[user] * power * disturbs
