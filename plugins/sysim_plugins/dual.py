"""The paper's optimizer as an association policy, warm-started from epoch to epoch.

The paper solves one snapshot; the mathematics of that is in `sysim.optim`. This module adds what a
running network needs:

- At each epoch, `associate` turns the observation into an `optim.Problem`, and solves it from the
  last epoch's prices with a charge on handovers. Prices belong to cells, so they stay a good start
  whoever has come or gone.
- Between epochs, `place` gives each arriving user the cell that is cheapest at those prices, and
  `measure` may move users by the same rule (`dual_placement.py`).
- After a failure or another change, and now and then in quiet times, cold starts are tried beside
  the warm one (`dual_changes.py`).
- Cells pay for their interference to users who do not list them (`dual_far_field.py`).
- Under finite traffic, users are priced by what they ask for (`dual_demand.py`).
- Noisy measurements are filtered (`dual_filter.py`), and raise the charge on handovers.
- With an `energy_weight`, cells are put to sleep (`dual_sleep.py`).

The policy decides the cells and, under power reduction, each cell's load limit. It normally leaves
the sharing of a cell to the scheduler, which can also exploit fading.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import sysim
from sysim import optim
from sysim_plugins import (
    dual_changes,
    dual_demand,
    dual_far_field,
    dual_filter,
    dual_look_ahead,
    dual_placement,
    dual_sleep,
)
from sysim_plugins.dual_demand import overload_charge
from sysim_plugins.dual_options import DualOptions
from sysim_plugins.dual_placement import Floats, Ints
from sysim_plugins.ignored import prices_demand

MAX_FLOWS = 8
LEAST_CHARGE = 0.01
"""Even a free handover must gain this much, or rounding in the solver would move users."""
CHARGE_PER_ERROR_DB = 0.1
"""Added to the default charge on a handover, for each decibel of error in the measurements."""
RUN_EFFORT = optim.Effort(tolerance=0.02, load_rounds=6, sweeps=3, anneal_sweeps=0, split_rounds=12)
"""The work for one epoch of a run. It is less than a snapshot gets, as the next epoch goes on."""
COLD_EFFORT = RUN_EFFORT.model_copy(update={"anneal_sweeps": 10})
"""Warm starts stay near the optimum of the first epoch or a restart, so those search longer."""
_ALLOCATION = "cell", "bandwidth_hz", "flow_bps", "utility"


class Dual(sysim.Policy):
    """The paper's price-based optimizer, with every cell at full power."""

    Options = DualOptions
    POWER_REDUCTION = False

    def start(self) -> None:
        # The state is kept in dicts of arrays, which a checkpoint can hold.
        self.prices: list[dict[str, Floats]] = []  # the latest last; more only while in flight
        self.placement: dict[str, Floats] = {}  # from `placement_terms`, for use between epochs
        self.measured: dict[str, Any] = {}  # the last epoch's SNRs, for `look_ahead`
        self.load_limit = np.ones(0)
        self.far_price: Floats | float = 0.0  # from `dual_far_field`, for the next epoch
        self.demand_prices: dict[str, Floats] = {}  # the only prices under finite traffic
        self.filter: dict[str, Any] = {}  # the state of `dual_filter`
        self.seen: dict[str, Any] = {}  # what `dual_changes` has noted of the network
        self.sleep: dict[str, Any] = {}  # the state of `dual_sleep`

    def associate(self, obs: sysim.Observation) -> sysim.Decision:
        """Solve this epoch's problem, and keep its prices for arrivals and for the next epoch."""
        options = self.options
        problem = self._problem(obs, self._expected_snr(obs))
        restarts = dual_changes.restarts(
            obs, self.seen, options.initial_attenuation, options.explore_period_s
        )
        return dual_sleep.associate(
            obs,
            problem,
            options,
            self._regime(obs),
            self.sleep,
            columns_of=partial(self._columns, obs),
            decide=partial(self._decide, restarts=restarts),
            handover_charge=self._charge(obs, obs.period_s),
            restart=bool(restarts),
            rng=self.rng,
        )

    def place(self, obs: sysim.Observation) -> Ints | sysim.Decision:
        """Give each arriving user the candidate that is cheapest at the present prices."""
        if self.sleep:
            return dual_sleep.place(
                obs, self.options, self._regime(obs), self.sleep, self._cheapest
            )
        return self._cheapest(obs)

    def measure(self, obs: sysim.Observation) -> sysim.Decision | None:
        """Move the users for whom another cell has become clearly cheaper."""
        if not self.options.between_epochs or not self.seen:
            return None
        if self._prices_are_stale(obs):
            decision = self.associate(obs)
            self.record("rounds between epochs", decision.iterations)
            return decision
        charge = self._charge(obs, 0.0) + self.options.between_epochs_margin
        filtered = replace(obs, snr=dual_filter.filtered_snr(obs, self.filter))
        priced = dual_sleep.without(filtered, dual_sleep.unpriced_cells(obs, self.sleep))
        cell, asleep = self._cheapest(priced, charge), None
        if self.sleep:
            regime = self._regime(obs)
            cell, asleep = dual_sleep.keep_covered(filtered, self.options, regime, self.sleep, cell)
        moved = (cell != obs.serving) & (cell >= 0)
        if not moved.any():
            return None
        if self.demand_prices or not self.POWER_REDUCTION:
            return sysim.Decision(cell, asleep=asleep)
        touched = np.union1d(cell[moved], obs.serving[moved & (obs.serving >= 0)])
        users = np.bincount(cell[cell >= 0], minlength=len(obs.cells))
        wanted = dual_placement.wanted_load(self.placement, users, self.options.alpha)
        self.load_limit = self.load_limit.copy()
        self.load_limit[touched] = wanted[touched]
        return sysim.Decision(cell, load_limit=self.load_limit, asleep=asleep)

    def wants_measurements(self) -> bool:
        return bool(self.options.between_epochs)

    def candidates(self, obs: sysim.Observation) -> Ints:
        """The cells that each user may be given, padded with -1."""
        columns = self._columns(obs, obs.snr)
        return np.where(columns >= 0, np.take_along_axis(obs.neighbours, columns, axis=1), -1)

    @property
    def _sends_shares(self) -> bool:
        """Whether the scheduler must be told each link's share.

        For plain log utility it need not be, as proportional fair maximises that, fading included.
        """
        return self.options.alpha != 1 or len(set(self.options.weights)) > 1

    def _prices_demand(self, obs: sysim.Observation) -> bool:
        return prices_demand(self.options) and dual_demand.is_finite(obs)

    def _regime(self, obs: sysim.Observation) -> dual_sleep.Regime:
        is_finite = self._prices_demand(obs)
        silent = is_finite and self.options.silence_idle is not False
        return dual_sleep.Regime(is_finite, self.POWER_REDUCTION or silent)

    def _charge(self, obs: sysim.Observation, period_s: float) -> float:
        """The gain in log rate that a handover must bring."""
        if self.options.handover_charge is not None:
            return float(self.options.handover_charge)
        return default_charge(obs, max(period_s, self.options.hold_s), self._prices_demand(obs))

    def _prices_are_stale(self, obs: sysim.Observation) -> bool:
        """Whether to solve again between epochs. A solver whose decisions are delayed cannot."""
        limit_m = self.options.stale_after_m
        if not limit_m or obs.epoch_delay_s:
            return False
        has_moved = dual_changes.distance_moved_m(obs, self.seen) >= limit_m
        return has_moved or dual_changes.has_changed(obs, self.seen)

    def _min_sinr(self, obs: sysim.Observation) -> float:
        """The SINR to steer clear of. There is none if a failing link can be left at any time.

        To shun weak links is dear: it keeps macros on for a few users, at everyone's cost.
        """
        return 0.0 if self.options.between_epochs else 10 ** (obs.failure_sinr_db / 10)

    def _weight(self, obs: sysim.Observation) -> Floats:
        return np.array(self.options.weights).take(obs.user_id % len(self.options.weights))

    def _columns(self, obs: sysim.Observation, snr: Floats) -> Ints:
        """The candidates, shape (users, M), as columns of `obs.neighbours` padded with -1."""
        if self.options.candidates == "all":
            return np.broadcast_to(np.arange(snr.shape[1]), snr.shape)
        return candidate_columns(obs, snr, *candidate_counts(obs, self.options))

    def _expected_snr(self, obs: sysim.Observation) -> Floats:
        """The SNRs to plan an epoch on: filtered if they are noisy, and perhaps extrapolated."""
        snr = dual_filter.filtered_snr(obs, self.filter)
        if not (self.options.look_ahead and np.isfinite(obs.period_s)):
            return snr
        ahead_s = obs.delay_s + self.options.look_ahead * obs.period_s
        last, self.measured = self.measured, dual_look_ahead.remember(obs, snr)
        return dual_look_ahead.extrapolate(obs, snr, last, ahead_s)

    def _problem(self, obs: sysim.Observation, snr: Floats) -> optim.Problem:
        """The observation as a problem. Cells beyond the neighbours stay at their present loads."""
        return optim.Problem(
            neighbours=obs.neighbours,
            snr=snr,
            bandwidth_hz=obs.cells.bandwidth_hz,
            carrier=obs.cells.carrier,
            background=obs.far_snr,
            backhaul_bps=obs.cells.backhaul_bps,
            weight=self._weight(obs),
            alpha=self.options.alpha,
            efficiency=obs.efficiency,
            min_sinr=self._min_sinr(obs),
            candidates=self._columns(obs, snr),
            load_cost=self.far_price,
        )

    def _decide(
        self,
        obs: sysim.Observation,
        problem: optim.Problem,
        guess: Ints | int,
        restarts: Sequence[float],
    ) -> sysim.Decision:
        if self._prices_demand(obs):
            return self._associate_demand(problem, obs, bool(restarts), guess)
        solution = self._solve(problem, obs, restarts if self.POWER_REDUCTION else (), guess)
        self._keep_for_placement(problem, solution)
        if self.POWER_REDUCTION:
            self.far_price = dual_far_field.load_price(obs, solution)

        cell = solution.cell[:, :MAX_FLOWS]
        share = solution.bandwidth_hz[:, :MAX_FLOWS] / obs.cells.bandwidth_hz[cell]
        prices = self.prices[-1]
        return sysim.Decision(
            cell,
            load_limit=self.load_limit if self.POWER_REDUCTION else None,
            share=share if obs.is_snapshot or self._sends_shares else None,
            iterations=solution.iterations,
            utility=solution.utility,
            prices={name: prices[name] for name in ("bandwidth", "interference", "backhaul")},
            rate_bps=solution.flow_bps[:, :MAX_FLOWS].sum(axis=1),
        )

    def _associate_demand(
        self, problem: optim.Problem, obs: sysim.Observation, restart: bool, guess: Ints | int
    ) -> sysim.Decision:
        options = self.options
        decision, self.demand_prices = dual_demand.associate(
            obs,
            problem,
            self.demand_prices if options.warm_start else {},
            restart=restart,
            guess=guess,
            silence_idle=self.POWER_REDUCTION or options.silence_idle is not False,
            handover_charge=self._charge(obs, obs.period_s) + overload_charge(obs, options),
            **options.model_dump(include={"sweeps"}, exclude_none=True),
        )
        return replace(
            decision,
            # Limits of 1 throttle nothing, and have idle cells fall silent.
            load_limit=np.ones(problem.cells) if self.POWER_REDUCTION else None,
            share=problem.weight if len(set(options.weights)) > 1 else None,
        )

    def _solve(
        self,
        problem: optim.Problem,
        obs: sysim.Observation,
        restarts: Sequence[float],
        guess: Ints | int,
    ) -> optim.Solution:
        """Run the solver that the options choose, from the kept prices, and keep the new ones."""
        options = self.options
        earlier = [optim.Prices(**prices) for prices in self.prices if options.warm_start]
        arguments: dict[str, Any] = {
            "power_reduction": self.POWER_REDUCTION,
            "multiflow": options.multiflow,
            "current": obs.links,
            "handover_charge": self._charge(obs, obs.period_s),
        }
        if options.distributed_rounds:
            solution, earlier, messages = optim.solve_distributed(
                problem,
                options.distributed_rounds,
                delay_rounds=options.delay_rounds,
                broadcasts=earlier,
                smoothing=options.smoothing,
                **arguments,
            )
            self.record("messages", messages)
        else:
            chosen = options.model_dump(include=set(optim.Effort.model_fields), exclude_none=True)
            in_run = RUN_EFFORT if self.prices and not (earlier and restarts) else COLD_EFFORT
            effort = (optim.Effort() if obs.is_snapshot else in_run).model_copy(update=chosen)
            solution = optim.solve(
                problem,
                refine=options.refine,
                prices=earlier[-1] if earlier else None,
                restarts=restarts,
                effort=effort,
                guess=guess,
                **arguments,
            )
            if (
                options.multiflow
                and options.refine
                and obs.is_snapshot
                and not self.POWER_REDUCTION
            ):
                # Convex, so the price iteration's answer can be finished to a certified optimum.
                optimum = optim.solve_multiflow(problem)
                solution = replace(
                    solution, **{name: getattr(optimum, name) for name in _ALLOCATION}
                )
            assert solution.prices is not None
            earlier = [solution.prices]
        self.prices = [dict(vars(prices)) for prices in earlier]
        return solution

    def _keep_for_placement(self, problem: optim.Problem, solution: optim.Solution) -> None:
        self.placement = dual_placement.placement_terms(problem, solution)
        # An empty cell keeps a limit above zero, so that it can serve a user who arrives.
        waking_load = dual_placement.wanted_load(
            self.placement, np.zeros(problem.cells, int), problem.alpha
        )
        standby = dual_sleep.standby(waking_load, self.sleep)
        self.load_limit = np.where(solution.load > 0, solution.load, standby)

    def _cheapest(self, obs: sysim.Observation, charge: float = 0.0) -> Ints:
        """Each user's cheapest candidate, or -1. All but its serving cell cost `charge` more."""
        if self.demand_prices:
            return dual_demand.place(obs, self._problem(obs, obs.snr), self.demand_prices, charge)
        placement = self.placement or {
            "interference": np.zeros(len(obs.cells)),
            "band_demand": np.ones(len(obs.cells)),
            "backhaul_demand": np.ones(len(obs.cells)),
        }
        columns = self._columns(obs, obs.snr)
        cell, cost = dual_placement.joining_cost(
            obs, placement, columns, self._weight(obs), self.options.alpha, self._min_sinr(obs)
        )
        if charge:
            cost += charge * (cell != obs.serving[:, None])
        best = cost.argmin(axis=1) + np.arange(0, cost.size, cost.shape[1])
        return np.where(cost.take(best) < np.inf, cell.take(best), -1)


class DualPowerReduction(Dual):
    """The paper's optimizer with power reduction: cells radiate only for the band they use."""

    POWER_REDUCTION = True


def default_charge(obs: sysim.Observation, hold_s: float, is_finite: bool) -> float:
    """The gain in log rate that a handover must bring, if that gain lasts for `hold_s`.

    It is the share of data that the interruption loses. With noisy measurements, the best of
    several cells also looks better than it is, so the charge grows with their error.
    """
    charge = max(obs.interruption_s / hold_s, LEAST_CHARGE)
    charge += CHARGE_PER_ERROR_DB * obs.measurement_error_db + dual_demand.CHARGE * is_finite
    return min(charge, 10.0)


def candidate_counts(obs: sysim.Observation, options: Any) -> tuple[int, int]:
    """How many macros and picos are candidates. Where there are no picos, macros take their place.

    The paper's one macro would leave such a network's users no choice at all.
    """
    macros, picos = options.macros, options.picos
    return (macros, picos) if np.count_nonzero(obs.cells.is_pico) else (macros + picos, 0)


def candidate_columns(obs: sysim.Observation, snr: Floats, macros: int, picos: int) -> Ints:
    """Each user's candidates, shape (users, M), as columns of `obs.neighbours` padded with -1.

    They are the strongest cells of each tier (Section V-A) and the user's present cells, so that
    a change in the ranking alone forces no handover.
    """
    usable, is_pico = obs.cells.backhaul_bps > 0, obs.cells.is_pico
    columns = optim.strongest(
        obs.neighbours, snr, is_pico, macros, picos, usable, obs.cells.carrier
    )
    for present in obs.links.T:
        if not np.count_nonzero(present >= 0):
            continue
        column = (obs.neighbours == present.astype(obs.neighbours.dtype)[:, None]).argmax(axis=1)
        is_new = obs.neighbours[np.arange(len(obs)), column] == present
        for chosen in columns.T:
            is_new &= chosen != column
        columns = np.column_stack([columns, np.where(is_new, column, -1)])
    return columns
