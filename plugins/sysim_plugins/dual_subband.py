"""Association and a power for each subband, chosen together: `sysim.optim.solve_subbands` in a run.

Each epoch starts from the last one's masks and shares, so users keep their subbands and few are
handed over. The scheduler is told the masks alone. Proportional fair then finds the shares itself,
and follows the fading, which the optimizer knows only in distribution. Cold starts are tried beside
the warm one as `dual_changes.py` says.

With finite traffic, who is active changes from one burst to the next, and masks that suit one set
of users would slow the next. So each cell gets one power for all its subbands, chosen together with
the association for what users ask for (`dual_demand.py`). Powers stay full under `ftp1`, whose
files come with users who are not there yet, and under a scheme, of whose subbands that method knows
nothing.

With an `energy_weight`, cells are put to sleep as under `dual-pr` (`dual_sleep.py`), and each
subband's power is priced at the watts that it draws.
"""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import sysim
from sysim import Ignored, optim
from sysim_plugins import dual_changes, dual_demand, dual_filter, dual_sleep, dual_whole_band
from sysim_plugins.dual import candidate_columns, default_charge
from sysim_plugins.dual_options import (
    coverage_option,
    demand_option,
    energy_weight_option,
    explore_period_option,
)
from sysim_plugins.dual_placement import Floats, Ints
from sysim_plugins.ignored import (
    COLD_STARTS,
    FULL_BUFFERS,
    NO_ENERGY_WEIGHT,
    NO_MACROS,
    NO_PICOS,
    ONE_EPOCH,
    PRICED_DEMAND,
)

SNAPSHOT_SUBBANDS = 9
COLD = {"sweeps": 5, "rounds": 25}
WARM = {"sweeps": 1, "rounds": 12}

_ALWAYS_SILENT = Ignored(
    lambda setup: True,
    "the policy is `dual-subband`, which always silences idle cells",
    "choose another policy",
)
_IN_A_RUN = Ignored(
    lambda setup: True, "a run has `fading.subbands`", "use sysim solve, or set fading.subbands"
)


class DualSubband(sysim.Policy):
    """The optimizer with a power for each subband, so that neighbours make way for one another."""

    class Options(sysim.Options):
        silence_idle: Annotated[bool | None, _ALWAYS_SILENT] = Field(
            None, description="Cells always radiate only for the band they use."
        )
        subbands: Annotated[int, _IN_A_RUN] = Field(
            SNAPSHOT_SUBBANDS, ge=1, le=128, description="On a snapshot: the parts of the band."
        )
        warm_start: Annotated[bool, ONE_EPOCH] = Field(
            True, description="Start each epoch from the last one's masks and shares."
        )
        explore_period_s: Annotated[float, ONE_EPOCH, COLD_STARTS] = explore_period_option()
        demand: Annotated[bool, FULL_BUFFERS] = demand_option()
        alpha: float = Field(
            1,
            ge=0.5,
            le=5,
            description="Fairness: 1 is the sum of log rates; more favours the weak.",
        )
        energy_weight: float = energy_weight_option()
        coverage_snr_db: Annotated[float, NO_ENERGY_WEIGHT] = coverage_option()
        macros: Annotated[int, NO_MACROS] = Field(
            2, ge=0, le=100, description="Macro cells on each carrier among a user's candidates."
        )
        picos: Annotated[int, NO_PICOS] = Field(
            2, ge=0, le=100, description="Pico cells on each carrier among a user's candidates."
        )
        handover_charge: Annotated[float | None, ONE_EPOCH] = Field(
            None,
            ge=0,
            le=10,
            description="A handover must gain this share of the user's rate. Unset: the "
            "interruption over the period, or over 0.5 s if that is longer; more with noisy "
            "measurements or finite traffic.",
        )
        diversity: Annotated[float, Ignored.unless("fading.model", "rayleigh")] = Field(
            0.9,
            ge=0,
            le=1,
            description="The share of the ideal gain from fading that the scheduler is taken to "
            "reach. 0 suits round robin.",
        )
        uncertainty_db: float | None = Field(
            None,
            ge=0,
            le=20,
            description="The error that each SINR is taken to have by the next epoch. "
            "Unset: 1.5 in a run, 2 with finite traffic, 0.5 on a snapshot; more with noisy "
            "measurements.",
        )
        sweeps: int | None = Field(
            None,
            ge=0,
            le=1000,
            description="How often each user is offered its other candidates. "
            "Unset: 5 from a cold start, 1 from a warm one, 4 with finite traffic.",
        )
        rounds: Annotated[int | None, PRICED_DEMAND] = Field(
            None,
            ge=0,
            le=10_000,
            description="Price rounds before and after each sweep. "
            "Unset: 25 from a cold start, 12 from a warm one.",
        )

    def start(self) -> None:
        if not self.options.macros + self.options.picos:
            raise sysim.InputError("policy dual-subband: macros and picos cannot both be 0.")
        self.last: dict[str, Any] = {}
        self.demand_prices: dict[str, Floats] = {}  # in its place, under finite traffic
        self.filter: dict[str, Any] = {}  # the state of `dual_filter`
        self.whole_band = False  # whether `dual_whole_band` is in use
        self.seen: dict[str, Any] = {}  # what `dual_changes` has noted of the network
        self.sleep: dict[str, Any] = {}  # the state of `dual_sleep`

    def associate(self, obs: sysim.Observation) -> sysim.Decision:
        restart = bool(
            dual_changes.restarts(obs, self.seen, ["cold"], self.options.explore_period_s)
        )
        problem = self._problem(obs, dual_filter.filtered_snr(obs, self.filter))
        options = self.options
        return dual_sleep.associate(
            obs,
            problem,
            options,
            self._regime(obs),
            self.sleep,
            columns_of=lambda snr: candidate_columns(obs, snr, options.macros, options.picos),
            decide=partial(self._decide, restart=restart),
            handover_charge=self._charge(obs),
            restart=restart,
            rng=self.rng,
        )

    def place(self, obs: sysim.Observation) -> Ints | sysim.Decision:
        """The cell where an equal share gives a newcomer most, under the masks in force."""
        if self.sleep:
            regime = self._regime(obs)
            return dual_sleep.place(obs, self.options, regime, self.sleep, self._best_share)
        return self._best_share(obs)

    def _decide(
        self, obs: sysim.Observation, problem: optim.Problem, guess: Ints | int, restart: bool
    ) -> sysim.Decision:
        if self._prices_demand(obs):
            return self._associate_demand(obs, problem, restart, guess)
        was_whole_band = self.whole_band
        self.whole_band = dual_whole_band.is_better(obs, was_whole_band)
        solution = self._solve(obs, problem, restart or self.whole_band != was_whole_band)
        power = solution.subband_power
        if not obs.is_snapshot:
            standby = dual_sleep.standby(_standby_power(solution), self.sleep)
            power = power + standby * ~power.any(axis=1, keepdims=True)
        self.last = {"user_id": obs.user_id, "cell": solution.cell, "share": solution.share}
        self.last["power"] = power
        return sysim.Decision(
            solution.cell,
            subband_power=power,
            share=None if self.options.alpha == 1 else solution.weight,
            # In a run, limits of 1 silence the cells that have no users, whatever their masks.
            load_limit=None if obs.is_snapshot else np.ones(len(power)),
            iterations=solution.iterations,
            utility=solution.utility,
            prices={"interference": solution.interference_price.mean(axis=1)},
            rate_bps=solution.rate_bps,
        )

    def _best_share(self, obs: sysim.Observation) -> Ints:
        if self.demand_prices:
            return dual_demand.place(obs, self._problem(obs, obs.snr), self.demand_prices)
        cells, near = obs.cells, obs.neighbours
        efficiency = np.maximum(
            obs.efficiency(obs.subband_sinr), 1e-3 * obs.subband_sinr.clip(0, 1)
        )
        alone_bps = np.minimum(
            efficiency.mean(axis=2) * cells.bandwidth_hz[near], cells.backhaul_bps[near]
        )
        return obs.best(alone_bps / (cells.users[near] + 1))

    def _prices_demand(self, obs: sysim.Observation) -> bool:
        return bool(self.options.demand and dual_demand.is_finite(obs))

    def _regime(self, obs: sysim.Observation) -> dual_sleep.Regime:
        is_finite = self._prices_demand(obs)
        return dual_sleep.Regime(is_finite, reduces_power=True, has_masks=not is_finite)

    def _charge(self, obs: sysim.Observation) -> float:
        if self.options.handover_charge is not None:
            return float(self.options.handover_charge)
        return default_charge(obs, max(obs.period_s, 0.5), self._prices_demand(obs))

    def _problem(self, obs: sysim.Observation, snr: Floats) -> optim.Problem:
        options, cells = self.options, obs.cells
        return optim.Problem(
            neighbours=obs.neighbours,
            snr=snr,
            bandwidth_hz=cells.bandwidth_hz,
            carrier=cells.carrier,
            background=obs.far_snr,
            backhaul_bps=cells.backhaul_bps,
            alpha=options.alpha,
            efficiency=obs.efficiency,
            min_sinr=10 ** (obs.failure_sinr_db / 10),
            candidates=candidate_columns(obs, snr, options.macros, options.picos),
        )

    def _associate_demand(
        self, obs: sysim.Observation, problem: optim.Problem, restart: bool, guess: Ints | int
    ) -> sysim.Decision:
        options = self.options
        decision, self.demand_prices = dual_demand.associate(
            obs,
            problem,
            self.demand_prices if options.warm_start else {},
            restart=restart,
            guess=guess,
            choose_power=obs.traffic != "ftp1" and bool((obs.cells.max_subband_power == 1).all()),
            diversity=options.diversity if obs.has_fading else None,
            handover_charge=self._charge(obs) + dual_demand.overload_charge(obs, options),
            **options.model_dump(include={"sweeps", "uncertainty_db"}, exclude_none=True),
        )
        power = self.demand_prices["power"][:, None] * np.ones(obs.cells.subband_power.shape)
        return replace(decision, subband_power=power, load_limit=np.ones(len(power)))

    def _solve(
        self, obs: sysim.Observation, problem: optim.Problem, restart: bool
    ) -> optim.SubbandSolution:
        """The solution from a warm start, or from a cold one if that is asked for and better."""
        if not (self.options.warm_start and len(self.last.get("user_id", ()))):
            return self._solve_from(obs, problem, COLD)
        start = {"power": self.last["power"], "share": self._last_shares(obs)}
        if not restart:
            return self._solve_from(obs, problem, WARM | start)

        def net_utility(solution: optim.SubbandSolution) -> float:
            moved = (solution.cell != obs.serving) & (obs.serving >= 0) & (solution.rate_bps > 0)
            per_neper = solution.rate_bps[moved] ** (1 - problem.alpha)
            cost = problem.load_cost @ solution.subband_power.mean(axis=1)
            return float(solution.utility - self._charge(obs) * per_neper.sum() - cost)

        tried = [self._solve_from(obs, problem, terms) for terms in (COLD | start, COLD)]
        return replace(max(tried, key=net_utility), iterations=sum(s.iterations for s in tried))

    def _solve_from(
        self, obs: sysim.Observation, problem: optim.Problem, start: dict[str, Any]
    ) -> optim.SubbandSolution:
        options, cells = self.options, obs.cells
        terms: dict[str, Any] = start | {
            "subbands": cells.max_subband_power.shape[1],
            "max_power": cells.max_subband_power,
            "background": obs.subband_far_snr,
            "uncertainty_db": np.hypot(0.5 if obs.is_snapshot else 1.5, obs.measurement_error_db),
            "handover_charge": self._charge(obs),
        }
        given = {"sweeps", "rounds", "uncertainty_db"}
        terms |= options.model_dump(include=given, exclude_none=True)
        if obs.is_snapshot and (cells.max_subband_power == 1).all():
            terms |= {"subbands": options.subbands, "max_power": 1.0, "background": None}
        solve = dual_whole_band.solve if self.whole_band else optim.solve_subbands
        return solve(
            problem,
            is_pico=cells.is_pico,
            diversity=options.diversity if obs.has_fading else None,
            current=obs.serving,
            seed=int(self.rng.integers(2**31)),
            **terms,
        )

    def _last_shares(self, obs: sysim.Observation) -> Floats:
        """(users, subbands): the last epoch's shares of those who are where it put them, or 0."""
        last = self.last
        _, now, then = np.intersect1d(obs.user_id, last["user_id"], True, return_indices=True)
        share = np.zeros((len(obs), last["share"].shape[1]))
        share[now] = last["share"][then] * (last["cell"][then] == obs.serving[now])[:, None]
        return share.clip(0, 1)


def _standby_power(solution: optim.SubbandSolution) -> Floats:
    """Masks for the cells that have no users, so that a newcomer can wake one between epochs.

    They are what one user would pay for: half of its weight, spread evenly over the subbands.
    """
    spending = 0.5 / solution.subband_power.shape[1]
    return spending / np.maximum(solution.interference_price, spending)
