"""The price iteration as base stations would run it (Section IV-B).

The rounds are those of `_price_update.py`, in which each cell already needs only local values. What
differs from `solve` is what is left out: the stopping test, the choice between starts, the fit of
the loads and the refinement all need a view of the whole network. Broadcasts may also be late, in
which case users answer old prices while cells update their latest.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Floats, InputError
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._handover_charge import link_penalties
from sysim.optim._loads import own_loads
from sysim.optim._price_update import (
    SMOOTHING,
    initial_prices,
    update_prices,
    user_demand,
    warm_prices,
)
from sysim.optim._problem import Problem
from sysim.optim._solution import Prices, Solution
from sysim.optim._truncation import MIN_SPLIT, final_solution, pruned, single_cell_split


class Exchange(NamedTuple):
    """The outcome of `solve_distributed`."""

    solution: Solution
    """The allocation after the last round. Its `converged` is false, as nothing tests for that."""
    broadcasts: list[Prices]
    """The prices still in flight, oldest first. Pass them to the next call to go on."""
    messages: int
    """The number of messages sent: one from each cell to each of its neighbours in each round."""


def solve_distributed(
    problem: Problem,
    rounds: int,
    *,
    delay_rounds: int = 0,
    power_reduction: bool = False,
    multiflow: bool = False,
    broadcasts: Sequence[Prices] = (),
    current: ArrayLike | None = None,
    handover_charge: ArrayLike = 0.0,
    smoothing: float = SMOOTHING,
) -> Exchange:
    """Run a set number of price rounds, then let each user and cell act on what it has heard.

    A cell uses only its own links and its neighbours' broadcasts. There is no stopping test and no
    refinement.

    Args:
        problem: The network and the utility.
        rounds: The number of rounds, at least 1.
        delay_rounds: The rounds that a broadcast takes to arrive. Steps are divided by `1 +
            delay_rounds` to stay stable.
        power_reduction: Whether cells radiate only for the band that they use.
        multiflow: Whether several cells may serve one user.
        broadcasts: The `broadcasts` of the last call, to go on from there. Empty for a cold start.
        current: Shape (users,) or (users, flows). Present cells, with -1 for none.
        handover_charge: One value, or shape (users,). The gain in log rate that a new link must
            bring, as in `solve`.
        smoothing: How soft users' choices between links are, as in `Effort`.

    Returns:
        A feasible solution, the prices still in flight, and the count of messages.

    Raises:
        InputError: An argument has the wrong shape or range.
    """
    if rounds < 1 or delay_rounds < 0 or not smoothing > 0:
        raise InputError("rounds and smoothing must be positive, and delay_rounds not negative.")
    links = CandidateLinks.of(problem)
    in_use, penalty = link_penalties(links, current, handover_charge)
    sent = [warm_prices(problem, old, power_reduction) for old in broadcasts] or [
        initial_prices(links)
    ]
    sent = ([sent[0]] * delay_rounds + sent)[-delay_rounds - 1 :]
    for _ in range(rounds):
        demand = user_demand(links, sent[0], np.exp(-penalty), smoothing)
        latest, _ = update_prices(links, sent[-1], demand, power_reduction, 1 / (1 + delay_rounds))
        sent = [*sent[1:], latest]

    split = user_demand(links, sent[0], np.exp(-penalty), smoothing).split
    split = (
        pruned(split, MIN_SPLIT) if multiflow else single_cell_split(links, split.argmax(axis=0))
    )
    load: Floats = np.ones(problem.cells)
    if power_reduction:
        load = own_loads(links, split, sent[0].load, sent[-1].interference)
    solution = final_solution(links, split, load, sent[-1].interference, in_use)
    solution = replace(solution, iterations=rounds, converged=False, prices=sent[-1])
    return Exchange(solution, sent, rounds * _neighbour_pairs(links, power_reduction))


def _neighbour_pairs(links: CandidateLinks, power_reduction: bool) -> int:
    """Ordered pairs of cells that share a user, or of which one disturbs a link of the other."""
    from scipy.sparse import coo_array

    problem, valid = links.problem, links.valid
    shape = problem.users, problem.cells
    serves = coo_array(
        (np.ones(valid.sum()), (links.user[valid], links.cell[valid])), shape
    ).tocsr()
    pairs = serves.T @ serves
    if power_reduction:
        user, column = np.nonzero(problem.snr)
        hears = coo_array((np.ones(len(user)), (user, problem.neighbours[user, column])), shape)
        disturbs = (serves.T @ hears.tocsr()).tocoo()
        disturbs.data *= problem.carrier[disturbs.row] == problem.carrier[disturbs.col]
        pairs = pairs + disturbs + disturbs.T
    return int(pairs.count_nonzero() - np.count_nonzero(pairs.diagonal()))
