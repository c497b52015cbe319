"""The paper's method for the cellular problem (Sections IV-B and IV-C), and a refinement of it.

`solve` takes these steps:

1. Iterate (26) on the multiflow problem until the prices settle (`_price_update.py`).
2. Truncate each user to its largest link, which meets (17) (`_truncation.py`).
3. With power reduction, fit the cells' loads to that association (`_loads.py`).
4. Refine, beyond the paper: move single users while the utility rises (`_refine.py`).
5. Share out bands and backhaul by the exact rate map, which makes the answer feasible whether or
   not the prices converged (`_allocate.py`).

Under multiflow, users keep several links instead of being truncated.

With power reduction the problem is not convex. Its local optima differ mainly in which of the
strong cells are on, so a cold start runs step 1 from several sets of loads.

An association is held as a split, of shape (M, users): the share of each user's demand on each of
its candidates. A single-cell association is a split of zeros and ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Floats, Ints, totals
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._effort import Effort
from sysim.optim._handover_charge import link_penalties, links_in_use
from sysim.optim._loads import Plan, fit_loads
from sysim.optim._price_update import initial_prices, update_prices, user_demand, warm_prices
from sysim.optim._problem import Problem
from sysim.optim._refine import local_search, net_utility, utility_per_neper
from sysim.optim._solution import Prices, Solution
from sysim.optim._truncation import MIN_SPLIT, final_solution, pruned, single_cell_split

TRIAL_SWEEPS = 10
"""How many of the annealing sweeps each start that is searched gets before the best is chosen."""
HOPELESS_NEPERS, HOPELESS_SPREAD = 0.05, 1.5
"""Beside a warm start, a restart or a guess is not searched if it trails by more than the first for
each of N users, plus the second times sqrt(N). A search has not been seen to make up so much."""


def solve(
    problem: Problem,
    *,
    power_reduction: bool = False,
    multiflow: bool = False,
    refine: bool = True,
    prices: Prices | None = None,
    restarts: Sequence[float] = (),
    current: ArrayLike | None = None,
    handover_charge: ArrayLike = 0.0,
    effort: Effort | None = None,
    guess: ArrayLike = -1,
) -> Solution:
    """Associate users with cells, and share out bands and backhaul, by the paper's prices.

    The answer is always feasible. It is a local optimum at best; `upper_bound` limits the gap.

    Args:
        problem: The network and the utility.
        power_reduction: If true, a cell radiates only for the share of its band that it uses, and
            those loads are optimised too. Otherwise every cell radiates in full.
        multiflow: If true, several cells may serve one user. Otherwise (17) holds.
        refine: Whether to improve the truncated answer by local search. False gives the paper's
            method.
        prices: The `prices` of an earlier solution for the same cells, for a warm start. The users
            may differ.
        restarts: Values of `Effort.initial_attenuation`. A warm start is compared with a cold start
            from each, so that it can leave its local optimum. Without `refine`, the comparison is
            of the truncated answers.
        current: Shape (users,) or (users, flows). The cells that serve each user now, with -1 for
            none.
        handover_charge: One value, or shape (users,). A user with a `current` cell among its
            candidates takes another link only for a gain in log rate above this, so 0.05 asks for
            about 5%.
        effort: Tolerances and limits on the work. The default suits a single solve.
        guess: Shape (users,). Cells from which `refine` may start too, with -1 for none.

    Returns:
        The allocation. Its `iterations` counts the price rounds of all starts; `prices` and
        `converged` are those of the start that was kept.

    Raises:
        InputError: An argument has the wrong shape or range.
    """
    effort = effort or Effort()
    links = CandidateLinks.of(problem)
    in_use, penalty = link_penalties(links, current, handover_charge)
    solver = _Solver(links, penalty, np.exp(-penalty), bool(power_reduction), effort)
    if prices is not None:
        starts = [warm_prices(problem, prices, power_reduction)]
        starts += [initial_prices(links, each * power_reduction) for each in restarts]
    else:
        exponents = effort.initial_attenuation if power_reduction else (0.0,)
        starts = [initial_prices(links, each) for each in exponents[: None if refine else 1]]
    runs = [solver.iterate(start) for start in starts]

    run = runs[0]
    if refine:
        run, plan = solver.refined(runs, in_use, links_in_use(links, guess), prices is not None)
        if multiflow:
            # Waking a silent cell for a further flow is a move that the search has turned down.
            awake = plan.load[links.cell] > 0
            multiple = solver.split_flows(plan.split + run.split * awake, plan)
            plan = max(plan, multiple, key=lambda p: net_utility(links, p, np.zeros(penalty.shape)))
    else:
        run, plan = solver.unrefined(runs, multiflow)
    background_price = totals(plan.flows.user_carrier, plan.mu_z, problem.background.size)
    return replace(
        final_solution(links, plan.split, plan.load, plan.interference_price, in_use),
        iterations=sum(each.rounds for each in runs),
        converged=run.converged,
        prices=run.prices,
        background_price=background_price.reshape(problem.background.shape),
    )


class _PriceRun(NamedTuple):
    """Where the price iteration from one start ended."""

    prices: Prices
    split: Floats
    rounds: int
    converged: bool


@dataclass(frozen=True)
class _Solver:
    """The steps of `solve`, with the arguments that they share."""

    links: CandidateLinks
    penalty: Floats
    appeal: Floats
    """`exp(-penalty)`."""
    power_reduction: bool
    effort: Effort

    def iterate(self, prices: Prices) -> _PriceRun:
        """Run (26) from these prices until the imbalance is small or the rounds run out."""
        for rounds in range(1, self.effort.max_rounds + 1):
            demand = user_demand(self.links, prices, self.appeal, self.effort.smoothing)
            prices, imbalance = update_prices(self.links, prices, demand, self.power_reduction)
            if imbalance <= self.effort.tolerance:
                return _PriceRun(prices, demand.split, rounds, True)
        return _PriceRun(prices, demand.split, rounds, False)

    def fit(self, split: Floats, start: Plan | _PriceRun, rounds: int | None = None) -> Plan:
        """Fit loads and rates to a split, from the loads of `start`. At full power loads stay 1."""
        if isinstance(start, Plan):
            load, price = start.load, start.interference_price
        else:
            load, price = start.prices.load, start.prices.interference
        rounds = (rounds or self.effort.load_rounds) * self.power_reduction
        return fit_loads(self.links, split, load, price, rounds, self.effort.tolerance / 2)

    def unrefined(self, runs: list[_PriceRun], multiflow: bool) -> tuple[_PriceRun, Plan]:
        """The paper's answer from each run. The best of them is returned, with its run."""
        links = self.links
        plans = [
            self.split_flows(run.split, run)
            if multiflow
            else self.fit(single_cell_split(links, run.split.argmax(axis=0)), run)
            for run in runs
        ]
        charge = self.penalty * utility_per_neper(links, plans[0])
        return max(zip(runs, plans, strict=True), key=lambda x: net_utility(links, x[1], charge))

    def starts(
        self, runs: list[_PriceRun], in_use: Ints, guessed: Ints
    ) -> list[tuple[_PriceRun, Plan]]:
        """The association that users have now, if any; each run's truncation; and any guess."""
        choices = [(run, run.split.argmax(axis=0)) for run in runs]
        truncated = choices[0][1]

        def completed(marked: Ints) -> tuple[_PriceRun, Ints]:
            return runs[0], np.where(marked.any(axis=0), marked.argmax(axis=0), truncated)

        if in_use.any():  # first, so that it wins a tie
            choices.insert(0, completed(in_use))
        if guessed.any():
            choices.append(completed(guessed))
        return [(run, self.fit(single_cell_split(self.links, each), run)) for run, each in choices]

    def most_made_up(self, leader: Plan) -> float:
        """How far a start may trail `leader`, in utility, and still be worth a search."""
        nepers = HOPELESS_NEPERS + HOPELESS_SPREAD / math.sqrt(max(self.links.problem.users, 1))
        return float(nepers * utility_per_neper(self.links, leader).sum())

    def refined(
        self, runs: list[_PriceRun], in_use: Ints, guessed: Ints, is_warm: bool
    ) -> tuple[_PriceRun, Plan]:
        """Run the local search from the most promising start, and return that run and the result.

        If `is_warm`, the first run began from earlier prices, and the others are restarts.
        """
        links, effort = self.links, self.effort
        starts = self.starts(runs, in_use, guessed)
        charge = self.penalty * utility_per_neper(links, starts[0][1])

        def searched(plan: Plan, anneal_sweeps: int) -> Plan:
            budget = effort.model_copy(update={"anneal_sweeps": anneal_sweeps})
            return local_search(links, plan, charge, self.power_reduction, budget)

        def worth(start: tuple[_PriceRun, Plan]) -> float:
            return net_utility(links, start[1], charge)

        # Starts can lie near different optima, and truncated answers rank those poorly.
        trial = min(effort.anneal_sweeps, TRIAL_SWEEPS) * (len(runs) > 1)
        if trial and is_warm:
            # The association in use and the warm run's truncation lie near the same optimum.
            alike = 1 + bool(in_use.any())
            run, plan = max(starts[:alike], key=worth)
            leader = run, searched(plan, trial)
            least = worth(leader) - self.most_made_up(leader[1])
            hopeful = [start for start in starts[alike:] if worth(start) >= least]
            starts = [leader, *((run, searched(plan, trial)) for run, plan in hopeful)]
        elif trial:
            starts = [(run, searched(plan, trial)) for run, plan in starts]
        run, plan = max(starts, key=worth)
        if not trial or effort.anneal_sweeps > trial:
            plan = searched(plan, effort.anneal_sweeps - trial)
        # A strong cell may belong at a load of 0.01, and would not get back there from 0.2.
        rounds, tolerance = effort.load_rounds * self.power_reduction, effort.tolerance / 2
        fitted = plan.split, plan.load, plan.interference_price
        return run, fit_loads(links, *fitted, rounds, tolerance, silent_below=0.0)

    def split_flows(self, split: Floats, start: Plan | _PriceRun) -> Plan:
        """Sharpen a multiflow split by proportional response.

        In each round a link's next share of its user's demand is the share of the user's rate that
        it has just delivered, less the handover charge. Dearer links therefore fade away, which
        removes the smoothing that the price iteration leaves.
        """
        for remaining in range(self.effort.split_rounds, -1, -1):
            start = plan = self.fit(pruned(split, MIN_SPLIT if remaining < 3 else 1e-6), start, 1)
            split = plan.rate_bps * self.appeal
        return self.fit(plan.split, plan)
