"""An association as the compiled local search holds it, and the effect of one cell's load on it.

A cell's effect on another cell's user is evaluated in full, through the rate table, if it is one of
the user's candidates or strong interferers. Such users are the cell's victims. For all other users
the effect is linear in the load. A change of load therefore costs time in proportion to the victims
of one cell, not to the size of the network.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, kernel, subroutine
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._loads import Plan
from sysim.optim._problem import of_group
from sysim.optim._rate_table import look_up

OUTLOOK = np.dtype(
    [
        ("is_known", bool),
        ("demand", float),  # the load that the cell's users would ask for at a price of 1
        ("value", float),  # their utility, but for terms that do not depend on demand or load
        ("lowering_price", float),  # the mean interference price, from no load to the present one
        ("raising_price", float),  # and from the present load to `top_load`
        ("top_load", float),  # the most that the cell would take with one more user
    ],
    align=True,
)


class SearchState(NamedTuple):
    """An association under local search.

    Fields that share a name with `Problem`'s are the same. `sweep` changes the arrays from
    `serving` on, in place.
    """

    alpha: float
    power_reduction: bool
    rate_table: Floats
    weight: Floats
    candidate: Ints
    """Shape (M, users). The candidate cells, whose powers over noise are in `candidate_snr`."""
    candidate_snr: Floats
    carrier: Ints
    bandwidth_hz: Floats
    backhaul_bps: Floats
    group_price: Floats
    """Shape (cells,). The price of each cell's shared backhaul, held fixed during a sweep."""
    victim_start: Ints
    """Cell k's victims are `victim[victim_start[k]:victim_start[k + 1]]`."""
    victim: Ints
    victim_snr: Floats
    """The cell's power over noise at each victim, at full load."""
    linear_price: Floats
    """Shape (cells,). The interference price from users who are not victims, held fixed."""
    serving: Ints
    """Shape (users,). Each user's cell, or -1."""
    signal: Floats
    """Shape (users,). That cell's power over noise."""
    received: Floats
    """Shape (users, carriers), as `Problem.received`. Kept up to date for victims only."""
    log_efficiency: Floats
    """Shape (users,). The logarithm of the serving link's bit/s/Hz."""
    band_spending: Floats
    """Shape (users,). The utility gained per neper of spectral efficiency, as in `Plan`."""
    load: Floats
    """Shape (cells,)."""
    price: Floats
    """Shape (cells,). The interference price at `load`."""
    backhaul_binds: Bools
    """Shape (cells,). Whether the cell's own or its shared backhaul has a price."""
    outlook: Array
    """Shape (cells,). `OUTLOOK` records, which `_move_bounds.py` fills as it needs them."""
    first_user: Ints
    """A cell's users are a linked list: `first_user[cell]`, then `next_user[user]`, until -1."""
    next_user: Ints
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

    first, following = np.full(problem.cells, -1), np.full(problem.users, -1)
    same_cell = flows.cell[1:] == flows.cell[:-1]
    leads = np.append(True, ~same_cell)[: len(flows.cell)]
    first[flows.cell[leads]] = flows.user[leads]
    following[flows.user[:-1]] = np.where(same_cell, flows.user[1:], -1)
    return SearchState(
        alpha=problem.alpha,
        power_reduction=bool(power_reduction),
        rate_table=links.rate_table,
        weight=problem.weight,
        candidate=links.cell,
        candidate_snr=links.signal,
        carrier=problem.carrier,
        bandwidth_hz=problem.bandwidth_hz,
        backhaul_bps=problem.backhaul_bps,
        group_price=of_group(problem, plan.allocation.group_price),
        victim_start=start,
        victim=victim,
        victim_snr=victim_snr,
        linear_price=np.maximum(linear_price, 0),
        serving=serving,
        signal=by_user(flows.signal, 0),
        received=received,
        log_efficiency=by_user(log_efficiency, 0),
        band_spending=by_user(plan.band_spending, 0),
        load=plan.load.copy(),
        price=price,
        backhaul_binds=plan.allocation.rate_price > 0,
        outlook=np.zeros(problem.cells, OUTLOOK),
        first_user=first,
        next_user=following,
        flow_weight=np.empty(problem.users + 1),
        flow_band_per_bps=np.empty(problem.users + 1),
    )


@subroutine
def change_load(s: SearchState, cell: int, change: float, apply: bool) -> tuple[float, float]:
    """What other cells' users lose if a cell's load changes, and its interference price then.

    The state is changed only if `apply` is true.
    """
    carrier, price = s.carrier[cell], s.linear_price[cell]
    loss = price * change
    for entry in range(s.victim_start[cell], s.victim_start[cell + 1]):
        user, snr = np.uint32(s.victim[entry]), s.victim_snr[entry]
        received, home = s.received[user, carrier] + change * snr, s.serving[user]
        if apply:
            s.received[user, carrier] = received
        if home < 0 or home == cell or s.carrier[home] != carrier:
            continue
        per_noise = 1 / max(received - s.signal[user] * s.load[home], 1.0)
        log_efficiency, slope = look_up(s.rate_table, s.signal[user] * per_noise)
        band_spending, fall = s.band_spending[user], s.log_efficiency[user] - log_efficiency
        if s.alpha == 1:
            loss += band_spending * fall
        else:
            band_spending *= np.exp((s.alpha - 1) * fall)
            loss += (band_spending - s.band_spending[user]) / (s.alpha - 1)
        price += band_spending * slope * snr * per_noise
        if apply:
            s.log_efficiency[user], s.band_spending[user] = log_efficiency, band_spending
    if apply:
        s.load[cell] += change
        s.price[cell] = price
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
