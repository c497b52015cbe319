"""The steps of the joint method, in order.

1. Start. A cold start gives each user its strongest candidate after a bias toward picos, and each
   cell random powers, which break the symmetry between subbands. A warm start takes the last
   plan's cells, powers and shares, from which the prices follow in one round.
2. Price rounds (`_rounds`) settle the powers and shares.
3. A sweep (`_moves`) offers each user its other candidates. Steps 2 and 3 alternate.
4. Subbands that a cell hardly uses are muted.

The problem is not convex, and this finds a local optimum. A cold start tries several starts, the
more the smaller the network is, and goes on with the best.

The compiled steps know only weighted log utility. Another fairness, `alpha`, is reached through the
weights, since w rate^(1 - alpha) gives the log the same slope as that utility has.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Floats, InputError, Ints, from_db, generator, totals
from sysim.optim._cell_lists import cell_lists
from sysim.optim._faded_rates import tabulate_rates
from sysim.optim._problem import Problem, checked
from sysim.optim.subbands._moves import move_users
from sysim.optim.subbands._rounds import price_rounds
from sysim.optim.subbands._rows import padded, zero_rows
from sysim.optim.subbands._state import FIRST_STEP, LEAST_POWER, Network, Plan, make_group

_LISTED = 32  # of each user's neighbours are followed in every round, and the rest between sweeps
_START_BIASES_DB = (12, 6, 18, 0)
_START_USERS = 1500  # a cold start tries as many starts as add up to this many users
_MOST_STARTS = 24
_START_SWEEPS = 2
_REWEIGHINGS = 3  # in each series of price rounds
_RATE_RANGE = 4.0  # nepers from the geometric mean, beyond which a rate moves its weight no further
_MUTED_BELOW = 0.01  # of the cell's strongest subband, if its users also gain under this per neper


@dataclass(frozen=True, eq=False, kw_only=True)
class SubbandSolution:
    """Cells for users, and a power for each cell and subband."""

    cell: Ints
    """(users,): each user's cell; -1 if none of its candidates can serve it."""
    subband_power: Floats
    """(cells, subbands): the share of its full density that each cell sends. 0 if it is empty."""
    share: Floats
    """(users, subbands): the share of each subband's time that a user is expected to get."""
    weight: Floats
    """(users,): the weights under which proportional fair gives those shares."""
    rate_bps: Floats
    """(users,): the rates under the method's own model of fading and uncertainty."""
    interference_price: Floats
    """(cells, subbands): the utility that other cells' users lose per unit of `subband_power`."""
    utility: float
    """The problem's objective at those rates."""
    iterations: int
    """The price rounds made."""


def solve_subbands(
    problem: Problem,
    subbands: int = 9,
    *,
    is_pico: ArrayLike = False,
    max_power: ArrayLike = 1.0,
    background: ArrayLike | None = None,
    diversity: float | None = None,
    uncertainty_db: float = 0.5,
    current: ArrayLike = -1,
    handover_charge: float = 0.0,
    power: ArrayLike | None = None,
    share: ArrayLike | None = None,
    sweeps: int = 5,
    rounds: int = 25,
    seed: int = 0,
) -> SubbandSolution:
    """Choose each user's cell, and each cell's power on each subband.

    Args:
        problem: The network, the utility and the candidates. It may have no shared backhaul.
        subbands: The number of equal parts of each cell's band.
        is_pico: Shape (cells,). A cold start favours these cells.
        max_power: Shape (cells, subbands). The most that each cell may send, from 0 to 1.
        background: Shape (users, carriers, subbands). Replaces `problem.background`.
        diversity: None if there is no fading. Otherwise the share of the ideal gain from Rayleigh
            fading, from 0 to 1, that the scheduler is taken to reach.
        uncertainty_db: The standard deviation of the error that each SINR is taken to have.
        current: Shape (users,). Each user's present cell, or -1.
        handover_charge: The share of its rate that a user must gain to leave that cell.
        power: Shape (cells, subbands). With it the start is warm: from `current` and these powers.
        share: Shape (users, subbands). The shares of a warm start; 0 for users who have none.
        sweeps: How often each user is offered its other candidates.
        rounds: The price rounds before and after each sweep.
        seed: Seeds the starts, and the order in which users move.

    Raises:
        InputError: An argument has the wrong shape or range, or the problem is of another kind.
    """
    if (problem.group >= 0).any():
        raise InputError("solve_subbands needs a problem with no shared backhaul.")
    if subbands < 1 or uncertainty_db < 0 or not 0 <= (diversity or 0) <= 1:
        raise InputError("subbands must be 1 or more, uncertainty_db 0 or more, diversity 0 to 1.")
    users, by_cell = problem.users, (problem.cells, subbands)
    heard = problem.background[:, :, None] if background is None else background
    search = _Search(
        problem,
        checked("max_power", max_power, by_cell, float, 0, 1),
        checked("background", heard, (*problem.background.shape, subbands), float, 0, np.inf),
        tabulate_rates(problem.efficiency, problem.min_sinr, diversity, uncertainty_db),
        checked("current", current, (users,), np.int64, -1, problem.cells - 1),
        handover_charge,
        generator(seed, "subbands"),
    )
    starts = search.cold_starts(checked("is_pico", is_pico, by_cell[:1], bool, 0, 1))
    if power is None:
        count = int(np.clip(_START_USERS // max(users, 1), 1, _MOST_STARTS))
        tried = [plan for plan, _ in zip(starts, range(count), strict=False)]
        first = min(sweeps, _START_SWEEPS)
        plan, sweeps = (
            max(tried, key=lambda plan: search.improve(plan, first, rounds)),
            sweeps - first,
        )
    else:
        plan = search.warm_start(
            next(starts).cell,
            checked("power", power, by_cell, float, 0, 1),
            checked("share", 0 if share is None else share, (users, subbands), float, 0, 1),
        )
    search.improve(plan, sweeps, rounds, problem.alpha)
    return search.finish(plan)


class _Search:
    """One problem, in the form that the compiled steps read, and the plans made for it."""

    def __init__(
        self,
        problem: Problem,
        max_power: Floats,
        background: Floats,
        table: Floats,
        current: Ints,
        handover_charge: float,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._rng, self._current, self._rounds = problem, rng, current, 0
        cells = problem.candidate_cells.astype(np.int64)
        self._candidates = np.where(max_power.max(axis=1)[cells] > 0, cells, -1)
        self._candidate_snr = problem.candidate_snr * (self._candidates >= 0)
        leaving = (cells != current[:, None]) & (current[:, None] >= 0)
        self._charge = handover_charge * leaving
        self._max_power, subbands = max_power, max_power.shape[1]
        self._background = padded(1 + background.reshape(-1, subbands), 1)
        neighbours, snr, self._far = _split_off_far_cells(problem)
        self._network = Network(
            subbands=subbands,
            neighbours=neighbours,
            snr=snr.astype(np.float32),
            carriers=background.shape[1],
            background=self._background.copy(),
            background_price=zero_rows(*max_power.shape),
            weight=problem.weight.copy(),
            carrier=problem.carrier,
            subband_hz=problem.bandwidth_hz / subbands,
            backhaul_bps=problem.backhaul_bps,
            max_power=padded(max_power),
            table=table,
        )
        # Per unit of one subband's power, in the units of the weights. Rates start as 1 Mbit/s.
        self._power_cost = problem.load_cost / max_power.shape[1] * 1e6 ** (problem.alpha - 1)
        self._group = make_group(problem.users, max_power.shape[1])

    def cold_starts(self, is_pico: Floats) -> Iterator[Plan]:
        """Ever more plans: one for each bias, then with the biases blurred from user to user."""
        rng, candidates = self._rng, self._candidates
        for number in range(_MOST_STARTS):
            bias_db = _START_BIASES_DB[number % len(_START_BIASES_DB)] * is_pico[candidates]
            # Nothing is drawn for padding, so that its width cannot change the answer.
            blur_db, real = np.zeros(candidates.shape), candidates >= 0
            blur_db[real] = 6 * (number >= len(_START_BIASES_DB)) * rng.standard_normal(real.sum())
            score = self._candidate_snr * from_db(bias_db + blur_db)
            best = np.take_along_axis(candidates, score.argmax(axis=1)[:, None], axis=1)[:, 0]
            power = np.exp(-(1 + number % 3) * rng.random(self._max_power.shape))
            yield self._plan(best, power, 0.5 + rng.random((len(best), power.shape[1])))

    def warm_start(self, fallback: Ints, power: Floats, share: Floats) -> Plan:
        """The plan in force. A user whose cell is no longer a candidate starts in `fallback`."""
        stays = (self._candidates == self._current[:, None]).any(axis=1) & (self._current >= 0)
        share = np.where((share.any(axis=1) & stays)[:, None], share + 1e-3, 0.3)
        return self._plan(np.where(stays, self._current, fallback), power, share)

    def improve(self, plan: Plan, sweeps: int, rounds: int, alpha: float = 1.0) -> float:
        """Alternate rounds and sweeps, and return the log utility less the handovers' charges."""
        utility, weight = 0.0, self._network.weight
        for sweep in range(sweeps + 1):
            if sweep:
                order = self._rng.permutation(np.flatnonzero(plan.cell >= 0))
                charge = self._charge * weight[:, None]
                move_users(self._network, plan, self._group, order, self._candidates, charge)
            for _ in range(_REWEIGHINGS * (alpha != 1)):
                self._settle(plan, rounds // _REWEIGHINGS)
                self._reweigh(plan, alpha)
            utility = self._settle(plan, rounds)
        return (
            utility - (self._charge * (self._candidates == plan.cell[:, None])).sum(axis=1) @ weight
        )

    def finish(self, plan: Plan) -> SubbandSolution:
        """Mute the subbands that are hardly used, and read off the answer."""
        gain = _by_cell(plan.cell, plan.exposure * plan.interference, len(plan.power))
        served = plan.cell >= 0
        faint = plan.power < _MUTED_BELOW * plan.power.max(axis=1, keepdims=True)
        plan.power[faint & (gain < _MUTED_BELOW * gain.max(axis=1, keepdims=True))] = 0
        self._settle(plan, 0)
        power, share, price = (
            rows[:, : self._network.subbands].astype(float)
            for rows in (plan.power, plan.share * served[:, None], plan.price)
        )
        return SubbandSolution(
            cell=plan.cell,
            # Single precision may have rounded either past its limit.
            subband_power=np.minimum(power, self._max_power),
            share=share / np.maximum(_by_cell(plan.cell, share, len(power)), 1)[plan.cell],
            weight=self._network.weight,
            rate_bps=plan.rate_bps,
            interference_price=price,
            utility=self._problem.utility(plan.rate_bps),
            iterations=self._rounds,
        )

    def _reweigh(self, plan: Plan, alpha: float) -> None:
        """Step the weights toward those of `alpha`: exactly, if rates are in proportion to them."""
        weight, served = self._network.weight, plan.cell >= 0
        if served.any():
            log_rate = np.log(plan.rate_bps[served])
            relative = np.exp((log_rate - log_rate.mean()).clip(-_RATE_RANGE, _RATE_RANGE))
            wanted = self._problem.weight[served] * relative ** (1 - alpha)
            per_subband = self._problem.load_cost / self._network.subbands
            self._power_cost = per_subband * np.exp(log_rate.mean() * (alpha - 1))
            weight[served] *= (wanted / weight[served]) ** min(1 / alpha, 1)

    def _plan(self, cell: Ints, power: Floats, share: Floats) -> Plan:
        """A plan from a first guess, whose shares need not add up to 1."""
        served = np.flatnonzero(cell >= 0)
        first_user, next_user = cell_lists(cell, len(power))
        share[served] /= _by_cell(cell, share, len(power))[cell[served]]
        power = np.minimum(np.maximum(power, LEAST_POWER), self._max_power)
        return Plan(
            cell=cell.astype(np.int64),
            first_user=first_user,
            next_user=next_user,
            share=padded(share),
            power=padded(power * (first_user >= 0)[:, None]),
            step=padded(np.full(power.shape, FIRST_STEP)),
            rate_bps=np.zeros(len(cell)),
            interference=padded(np.ones(share.shape), 1),
            exposure=zero_rows(*share.shape),
            price=zero_rows(*power.shape),
        )

    def _settle(self, plan: Plan, rounds: int) -> float:
        """Price rounds, in two parts if there are far cells, whose sums are renewed before each."""
        network, utility = self._network, 0.0
        for part in (rounds // 4, rounds - rounds // 4) if self._far else (rounds,):
            network.background_price[:] = self._power_cost[:, None]
            for carrier, far in enumerate(self._far):
                on_it = (network.carrier[plan.cell] == carrier)[:, None]
                rows = slice(carrier, None, network.carriers)
                network.background[rows] = self._background[rows] + far @ plan.power
                network.background_price[:] += far.T @ (plan.exposure * on_it)
            utility = price_rounds(network, plan, self._group, part)
        self._rounds += rounds
        return utility - float(self._power_cost @ plan.power.sum(axis=1))


def _by_cell(cell: Ints, values: Floats, cells: int) -> Floats:
    """Shape (cells, B): the sums of (users, B) values over each cell's users. -1 is no cell."""
    return np.column_stack([totals(cell + 1, column, cells + 1)[1:] for column in values.T])


def _split_off_far_cells(problem: Problem) -> tuple[Ints, Floats, list[Floats]]:
    """Each user's candidates and strongest neighbours, and a matrix per carrier of the rest."""
    neighbours, snr = problem.neighbours, problem.snr
    listed = max(_LISTED, problem.candidates.shape[1])
    if snr.shape[1] <= listed:
        return neighbours, snr, []
    from scipy.sparse import csr_array  # slow to import, and seldom needed

    rank, (user, slot) = snr.copy(), np.nonzero(problem.candidates >= 0)
    rank[user, problem.candidates[user, slot]] = np.inf
    near = np.argpartition(-rank, listed, axis=1)[:, :listed]
    rest = snr.copy()
    np.put_along_axis(rest, near, 0, axis=1)
    ends, shape = np.arange(len(snr) + 1) * snr.shape[1], (len(snr), problem.cells)
    far = [
        csr_array(
            ((rest * (problem.carrier[neighbours] == on)).ravel(), neighbours.ravel(), ends), shape
        )
        for on in range(problem.background.shape[1])
    ]
    return np.take_along_axis(neighbours, near, 1), np.take_along_axis(snr, near, 1), far
