"""Local search from the truncated answer. This goes beyond the paper.

A price is a slope, so it misjudges a large change: a whole user joining a cell that has one or two,
or a cell waking or falling silent. Here each user's move is valued in full. Both cells take new
loads, and the users who hear them get new rates (`_user_moves.py`). A sweep offers every user its
best move once. The search has three stages:

1. Simulated annealing: sweeps with random noise on the gains, at a falling temperature.
2. Greedy sweeps, until nobody moves.
3. In a small network with power reduction, each cell in turn is forced empty, and then full.

A sweep's values are approximate, so loads are fitted again every few sweeps and the best plan by
`net_utility` is kept. The result is never worse than the start. The noise is the same at every
call, so the search is deterministic.
"""

from collections.abc import Iterable
from functools import lru_cache, partial
from itertools import product, takewhile

import numpy as np

from sysim.core import Floats, read_only, stream_key, uniform
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._effort import Effort
from sysim.optim._loads import Plan, fit_loads
from sysim.optim._search_state import search_state
from sysim.optim._truncation import single_cell_split
from sysim.optim._user_moves import sweep

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.4, 0.015
"""The annealing's temperatures, in nepers of a user's rate. They fall geometrically."""
ANNEAL_SWEEPS_PER_FIT, GREEDY_SWEEPS_PER_FIT = 5, 3
"""Sweeps of each kind between two fits of the loads."""
SMALL_NETWORK = 2000
"""The most that users times cells may be for the third stage to run."""
ANNEAL_USERS_PER_CELL, GREEDY_USERS_PER_CELL = 2.5, 25
"""Above these densities, sweeps of each kind cost more and gain less, so fewer are made."""
FORCING_BONUS = 20.0
"""A gain, in nepers of a user's rate, that outweighs any real one."""


def net_utility(links: CandidateLinks, plan: Plan, charge: Floats) -> float:
    """A plan's utility less the cost of its loads, and the `charge`, (M, users), on its links."""
    return plan.utility - charge.take(plan.flat).sum() - links.problem.load_cost @ plan.load


def local_search(
    links: CandidateLinks, plan: Plan, charge: Floats, power_reduction: bool, effort: Effort
) -> Plan:
    """The best single-cell plan that the search meets.

    Args:
        links: The candidate links.
        plan: A single-cell plan to start from.
        charge: Shape (M, users). The handover charge on each link, in units of utility; infinite on
            padding.
        power_reduction: Whether loads follow the moves.
        effort: Gives `anneal_sweeps`, `sweeps` and `linear_below_share`.
    """
    problem, users = links.problem, np.flatnonzero(links.valid.sum(axis=0) > 1)
    users_per_cell = max(problem.users, 1) / problem.cells
    sweeps = round(effort.sweeps * min(GREEDY_USERS_PER_CELL / users_per_cell, 1) ** 2)
    anneal_sweeps = round(effort.anneal_sweeps * min(ANNEAL_USERS_PER_CELL / users_per_cell, 1))

    def objective(plan: Plan) -> float:
        return net_utility(links, plan, charge)

    def swept(plan: Plan, extras: Iterable[Floats | float], greedy: bool = False) -> Plan:
        """The plan after one sweep for each array of extra gains; the same object if none moved.

        Greedy sweeps end with the first in which nobody moves.
        """
        search = search_state(links, plan, power_reduction, effort.linear_below_share)
        choice, promising = plan.choice(), np.empty(len(charge), dtype=bool)
        offer = partial(sweep, search, users, links.cell, links.signal)
        moves = (offer(extra - charge, choice, promising) for extra in extras)
        if not sum(takewhile(bool, moves) if greedy else moves):
            return plan
        split = single_cell_split(links, choice)
        load, price = search.cells["load"].copy(), search.cells["price"].copy()
        return fit_loads(links, split, load, price, 3 * power_reduction)

    def descended(plan: Plan) -> Plan:
        """The best plan met in greedy sweeps from this one."""
        best = plan
        for left in range(sweeps, 0, -GREEDY_SWEEPS_PER_FIT):
            before, plan = plan, swept(plan, [0.0] * min(left, GREEDY_SWEEPS_PER_FIT), greedy=True)
            if plan is before:
                break
            best = max(best, plan, key=objective)
        return best

    # Simulated annealing, then greedy sweeps from where it ends.
    best, cooling = plan, np.arange(anneal_sweeps) / max(anneal_sweeps - 1, 1)
    temperatures = FIRST_TEMPERATURE * (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** cooling
    for first in range(0, len(temperatures), ANNEAL_SWEEPS_PER_FIT):
        scale = utility_per_neper(links, plan)
        steps = range(len(temperatures))[first:][:ANNEAL_SWEEPS_PER_FIT]
        noise = (temperatures[step] * scale * _gumbel_noise(links, step) for step in steps)
        plan = swept(plan, noise)
        best = max(best, plan, key=objective)
    best = max(best, descended(plan), key=objective)

    # Among few cells, one of them can be most of the interference: try each emptied, and filled.
    few = problem.users * problem.cells <= SMALL_NETWORK
    for _ in range(3 if few and power_reduction and anneal_sweeps else 0):
        before = best
        cells = np.unique(links.cell[links.valid])
        for cell, bonus in product(cells, (-FORCING_BONUS, FORCING_BONUS)):
            forced = swept(best, [bonus * utility_per_neper(links, best) * (links.cell == cell)])
            if forced is not best:
                best = max(best, descended(forced), key=objective)
        if best is before:
            break
    return best


def utility_per_neper(links: CandidateLinks, plan: Plan) -> Floats:
    """Shape (users,): `weight * rate^(1 - alpha)`, the utility gained per neper of rate."""
    if links.problem.alpha == 1:
        return links.problem.weight
    rate_bps = plan.rate_bps.sum(axis=0)
    return links.problem.weight * np.where(rate_bps > 0, rate_bps, 1) ** (1 - links.problem.alpha)


def _gumbel_noise(links: CandidateLinks, step: int) -> Floats:
    """Noise of shape (M, users), under which the best gain is a draw from Gibbs's distribution.

    A second part is shared by a cell's links for two sweeps, so that its users can move together.
    """
    size = links.cell.size
    own = _gumbel_draws("annealing links", step, size + -size % 1024)[:size]
    shared = _gumbel_draws("annealing cells", step // 2, links.problem.cells)
    return own.reshape(links.cell.shape) + shared.take(links.cell)


@lru_cache(maxsize=32)
def _gumbel_draws(purpose: str, step: int, count: int) -> Floats:
    """The first `count` of a fixed sequence. Every start and every epoch asks for the same."""
    return read_only(-np.log(-np.log(uniform(stream_key(0, purpose), step, np.arange(count)))))
