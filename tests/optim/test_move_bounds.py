"""The bound that spares a sweep most of its work, against sweeps that value every move in full."""

import numpy as np
import pytest
from optim.drops import drop, problem_of

from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._loads import fit_loads
from sysim.optim._refine import utility_per_neper
from sysim.optim._search_state import search_state
from sysim.optim._truncation import single_cell_split
from sysim.optim._user_moves import sweep


@pytest.mark.parametrize("power_reduction", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_the_bound_rules_out_most_moves_but_hardly_any_that_pay(alpha, power_reduction):
    rng = np.random.default_rng(0)
    snr, is_pico = drop(3, 150, macros=4, picos=60, side_m=800)
    problem = problem_of(snr, is_pico, alpha=alpha, weight=rng.uniform(1, 2, len(snr)))
    links, start = CandidateLinks.of(problem), np.ones(problem.users, np.int64)  # the best pico
    full, free = np.ones(problem.cells), np.zeros(problem.cells)
    plan = fit_loads(links, single_cell_split(links, start), full, free, 30 * power_reduction)
    bonus = rng.normal(0, 0.7, links.cell.shape) * utility_per_neper(links, plan)

    def offer(user, bounded):
        state = search_state(links, plan, power_reduction, 0.02)
        state.cells["backhaul_binds"] = not bounded  # as no bound is used where it does
        choice, promising = start.copy(), np.empty(len(bonus), bool)
        sweep(state, np.array([user]), links.cell, links.signal, bonus, choice, promising)
        return choice[user], promising.sum() - 1

    (chosen, valued), (best, others) = (
        np.transpose([offer(user, bounded) for user in range(problem.users)])
        for bounded in (True, False)
    )
    assert (best != start).sum() >= 15  # enough moves for a fault to show
    assert valued.sum() < others.sum() / 2
    # At full power the bound is the gain itself. With loads it is not strict.
    assert (chosen != best).sum() <= 2 * power_reduction
