"""The steps of the method for finite traffic, in order.

1. Start. A warm start takes users' present cells and the last loads and prices. A cold start gives
   each user its strongest candidate after a bias toward picos, and tries several biases. A cell
   that is never idle sheds no load until its last user leaves, so single moves cannot empty it.
2. Price rounds (`_rounds`) settle the rates, loads and prices.
3. A sweep (`_moves`) offers each user its other candidates. Steps 2 and 3 alternate until nobody
   moves, and the best plan met is kept.

Where powers are chosen too, each round multiplies a cell's power by the ratio of what its own users
gain from more of it to what others lose. A cell is never given a load limit: with finite traffic
that would slow its bursts in proportion, and radiate the same energy for each bit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Floats, InputError, Ints, from_db
from sysim.optim._cell_lists import cell_lists
from sysim.optim._faded_rates import tabulate_rates
from sysim.optim._problem import Problem, checked
from sysim.optim.demand._links import link_table
from sysim.optim.demand._moves import move_users
from sysim.optim.demand._rounds import price_round
from sysim.optim.demand._state import (
    HUGE,
    LEAST_DEMAND_BPS,
    OVERLOAD_FACTOR,
    DemandPrices,
    Network,
    Plan,
    Users,
    checked_prices,
)
from sysim.optim.demand._utility import MEAN_RATE, peak_bps

_START_BIASES_DB = (0, 6, 100)
_FIRST_ROUNDS, _ROUNDS_PER_SWEEP = 4, 3
_MOST_BACKLOG = 5.0  # times a user's steady demand
_LEAST_STEADY_SHARE = 0.01
_LEAST_POWER = 0.01
_NEGLIGIBLE = 1e-12  # A cell whose power matters to nobody keeps it.
_MOST_FRUGAL_LOAD = 0.8  # To save cost, a power is lowered only until the load reaches this.
_POWER_STEP = 2.0  # The most that a power is multiplied or divided by in one round.
_INTERRUPTED_BURSTS = 2.0  # An interruption delays a burst, and so prolongs its harm to others.


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandSolution:
    """Cells for users with finite traffic."""

    cell: Ints
    """(users,): each user's cell; -1 if none of its candidates can serve it."""
    burst_bps: Floats
    """(users,): the rate that each is expected to get while it has data waiting."""
    prices: DemandPrices
    """The cells' loads, powers and prices."""
    utility: float
    """`Problem.utility` of the burst rates."""
    iterations: int
    """The price rounds made, over all starts."""


def solve_demand(
    problem: Problem,
    offered_bps: ArrayLike,
    backlog_bits: ArrayLike = 0.0,
    *,
    horizon_s: float = 1.0,
    is_pico: ArrayLike = False,
    silence_idle: bool = True,
    choose_power: bool = False,
    diversity: float | None = None,
    uncertainty_db: float = 0.0,
    current: ArrayLike = -1,
    handover_charge: float = 0.0,
    interruption_s: float = 0.0,
    prices: DemandPrices | None = None,
    restart: bool = False,
    sweeps: int = 4,
    guess: ArrayLike = -1,
    static_share: ArrayLike = 0.0,
) -> DemandSolution:
    """Choose cells for users who ask for finite amounts of data, so that bursts are served fast.

    Args:
        problem: The network, the utility and the candidates. It may have no shared backhaul.
        offered_bps: Shape (users,). The mean rate at which data comes for each user.
        backlog_bits: Shape (users,). What waits for each now.
        horizon_s: How long the decision is to hold. Backlogs are demand over this time.
        is_pico: Shape (cells,). Some cold starts favour these cells.
        silence_idle: False if cells radiate in full even with nothing to send.
        choose_power: Whether to choose each cell's power too, from 1% of its full density up.
        diversity: None if there is no fading. Otherwise the share of the ideal gain from Rayleigh
            fading, from 0 to 1, that the scheduler is taken to reach.
        uncertainty_db: The standard deviation of the error that each SINR is taken to have.
        current: Shape (users,). Each user's present cell, or -1.
        handover_charge: The share of its burst rate that an idle user must gain to leave that cell.
        interruption_s: How long a handover stops data. A user with a backlog pays for that too.
        prices: The `prices` of an earlier solution for the same cells, for a warm start.
        restart: Whether to try the cold starts beside the warm one.
        sweeps: How often, at most, each user is offered its other candidates from each start.
        guess: Shape (users,). Cells from which to start too, with -1 for none.
        static_share: Shape (cells,). The share of `problem.load_cost` that is paid for the time
            spent sending, at whatever power.

    Raises:
        InputError: An argument has the wrong shape or range, or the problem is of another kind.
    """
    if (problem.group >= 0).any():
        raise InputError("solve_demand needs a problem with no shared backhaul.")
    if not 0 < horizon_s < np.inf or uncertainty_db < 0 or not 0 <= (diversity or 0) <= 1:
        raise InputError("horizon_s must be above 0, uncertainty_db 0 or more, diversity 0 to 1.")
    shape = (problem.users,)
    steady_bps = checked("offered_bps", offered_bps, shape, float, 0, HUGE).clip(LEAST_DEMAND_BPS)
    backlog_bps = checked("backlog_bits", backlog_bits, shape, float, 0, HUGE) / horizon_s
    present = checked("current", current, shape, np.int64, -1, problem.cells - 1)
    pico = checked("is_pico", is_pico, (problem.cells,), bool, 0, 1)
    prices = None if prices is None else checked_prices(problem, prices)
    faded_rates = tabulate_rates(problem.efficiency, problem.min_sinr, diversity, uncertainty_db)
    table = link_table(faded_rates)

    # A growing queue adds to its user's weight, until the user is given a better cell. But some
    # queues cannot be served at all, so there is a limit.
    waiting = backlog_bps > 0
    usual_bps = np.median(backlog_bps[waiting]) if waiting.any() else 0
    counted_bps = np.minimum(backlog_bps, np.maximum(usual_bps, _MOST_BACKLOG * steady_bps))
    # Backlogs are all served now. Where little else is to come, they meet one another and no lull.
    steady_share = steady_bps.sum() / max((steady_bps + counted_bps).sum(), 1)
    weight = problem.weight * (steady_bps + counted_bps) / peak_bps(problem)
    # Costs are given against the utility of one user, here a typical one.
    typical = weight.sum() / max(problem.weight.sum(), 1e-300)
    load_cost = problem.load_cost * typical * peak_bps(problem) ** (problem.alpha - 1)
    users = Users(
        demand_bps=steady_bps + backlog_bps / max(steady_share, _LEAST_STEADY_SHARE),
        weight=weight,
        alpha=problem.alpha,
        peak_bps=peak_bps(problem),
        silent_when_idle=bool(silence_idle),
        load_cost=load_cost,
        sending_cost=load_cost * checked("static_share", static_share, pico.shape, float, 0, 1),
        overload_cost=OVERLOAD_FACTOR * float(load_cost.max()),
    )
    cells = problem.candidate_cells
    search = _Search(Network.of(problem, table), users, cells, choose_power)

    snr = problem.candidate_snr
    cold = [
        (snr * np.where(pico, from_db(bias_db), 1).take(cells)).argmax(axis=1)
        for bias_db in _START_BIASES_DB[: None if pico.any() else 1]
    ]
    stays, plans = (cells == present[:, None]) & (cells >= 0), []
    if stays.any():
        kept = np.where(stays.any(axis=1), stays.argmax(axis=1), cold[0])
        plans.append(search.start(kept, prices))
    if prices is None or restart or not plans:
        plans += [search.start(slot, None) for slot in cold]
    guessed = cells == checked("guess", guess, shape, np.int64, -1, problem.cells - 1)[:, None]
    if (guessed := guessed & (cells >= 0)).any():
        slot = np.where(guessed.any(axis=1), guessed.argmax(axis=1), cold[0])
        if (slot != plans[0].slot).any():
            plans.append(search.start(slot, prices))

    burst_bps = plans[0].burst_bps.clip(1)
    lost_bps = handover_charge * steady_bps
    lost_bps += waiting * burst_bps * _INTERRUPTED_BURSTS * interruption_s / horizon_s
    leaving = ~stays & stays.any(axis=1, keepdims=True)
    charge = leaving * (lost_bps * _utility_per_bps(problem, burst_bps))[:, None]
    _, plan = max((search.improve(plan, charge, sweeps) for plan in plans), key=_utility)
    cell = search.cell_of(plan.slot)
    return DemandSolution(
        cell=cell,
        burst_bps=plan.burst_bps,
        prices=_prices(problem, plan, cell, table),
        utility=problem.utility(plan.burst_bps),
        iterations=search.rounds,
    )


def _utility(judged: tuple[float, Plan]) -> float:
    return judged[0]


def _utility_per_bps(problem: Problem, burst_bps: Floats) -> Floats:
    """What each user gains per neper of its burst rate, for each bit/s that it asks for.

    The guard against starvation is left out, as this only scales charges and a newcomer's prices.
    """
    rate = burst_bps / peak_bps(problem)
    slope = (1 + MEAN_RATE * rate) * (rate * np.exp(MEAN_RATE * rate)) ** (1 - problem.alpha)
    return problem.weight * slope / peak_bps(problem)


def _prices(problem: Problem, plan: Plan, cell: Ints, rate_table: Floats) -> DemandPrices:
    """A plan's prices. Means over a cell's users count one typical user too, as it may be empty."""
    served = cell >= 0
    users, count = np.bincount(cell[served], minlength=problem.cells), max(served.sum(), 1)
    value = (plan.alone_bps * _utility_per_bps(problem, plan.burst_bps.clip(1)))[served]
    typical = value.mean() if served.any() else 1.0
    return DemandPrices(
        load=plan.load,
        interference=plan.price,
        power=plan.power,
        activity=(plan.active + plan.active.sum() / count) / (users + 1),
        time_value=(np.bincount(cell[served], value, problem.cells) + typical) / (users + 1),
        rate_table=rate_table,
    )


class _Search:
    """One problem, and the plans made for it."""

    def __init__(self, network: Network, users: Users, cells: Ints, choose_power: bool) -> None:
        self._network, self._users, self.cells, self.rounds = network, users, cells, 0
        self._choose_power = choose_power

    def cell_of(self, slot: Ints) -> Ints:
        return np.where(slot >= 0, self.cells[np.arange(len(slot)), slot], -1)

    def start(self, slot: Ints, prices: DemandPrices | None) -> Plan:
        """A settled plan with each user on this candidate, from earlier prices if there are any."""
        (users, heard), cells = self._network.snr.shape, len(self._network.carrier)
        slot = np.where(self.cell_of(slot) >= 0, slot, -1)
        first_user, next_user = cell_lists(self.cell_of(slot), cells)
        plan = Plan(
            slot=slot,
            first_user=first_user,
            next_user=next_user,
            alone_bps=np.zeros(users),
            slowdown=np.ones(users),
            band_use=np.ones(users),
            burst_bps=np.zeros(users),
            harm=np.zeros((users, heard)),
            load=prices.load.copy() if prices else np.full(cells, 0.5),
            active=np.zeros(cells),
            price=prices.interference.copy() if prices else np.zeros(cells),
            power=prices.power.copy() if prices else np.ones(cells),
        )
        self._settle(plan, _FIRST_ROUNDS // 2 if prices else _FIRST_ROUNDS)
        return plan

    def improve(self, plan: Plan, charge: Floats, sweeps: int) -> tuple[float, Plan]:
        """The best plan met in sweeps from this one, after its utility less its charges."""
        served = np.flatnonzero(plan.slot >= 0)

        def judged(rounds: int) -> tuple[float, Plan]:
            utility = self._settle(plan, rounds) - charge[served, plan.slot[served]].sum()
            return utility, Plan._make(array.copy() for array in plan)

        best = judged(1)
        for _ in range(sweeps):
            if not move_users(self._network, self._users, plan, served, charge):
                break
            best = max(best, judged(_ROUNDS_PER_SWEEP), key=_utility)
        return best

    def _settle(self, plan: Plan, rounds: int) -> float:
        """Price rounds. The last leaves the powers alone, so that the utility is the plan's."""
        for remaining in reversed(range(rounds)):
            for_power = bool(self._choose_power and remaining)
            utility, (gain, loss, cost) = price_round(self._network, self._users, plan, for_power)
            if for_power:
                ratio, frugal = np.maximum(gain, _NEGLIGIBLE) / np.maximum(
                    [loss, loss + cost], _NEGLIGIBLE
                )
                ratio = np.maximum(frugal, np.minimum(ratio, plan.load / _MOST_FRUGAL_LOAD))
                step = ratio.clip(1 / _POWER_STEP, _POWER_STEP)
                plan.power[:] = (plan.power * step).clip(_LEAST_POWER, 1)
        self.rounds += rounds
        return utility
