"""Asking the policy, and acting on what it decides."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sysim.core import Bools, Floats, Ints, State, blame, filled, grown
from sysim.engine._observer import Observer
from sysim.engine._system import System
from sysim.policy import Checked, Observation, Policy, checked, take_recorded


class Association:
    """An epoch's decision is held as plain arrays until it takes effect, so it can be saved.

    A delayed decision leaves out the users about whom the policy has since decided again, in
    `measure` or `place`. It was made from older measurements, and would send them back. Nor
    does it put a cell to sleep that such a decision has since woken, or kept awake for a user.
    """

    def __init__(
        self,
        system: System,
        policy: Policy,
        name: str,
        wake: Callable[[int], None],
        ask_for_placement: Callable[[int], None],
    ) -> None:
        """`wake(tti)` asks for a call of `apply_due`, and `ask_for_placement(tti)` of `place`."""
        self._ask_for_placement = ask_for_placement
        self._system, self.policy, self.name, self._wake = system, policy, name, wake
        self.observe = Observer(system)
        self._delay = system.scenario.ttis(system.scenario.association.delay_s)
        self._pending: dict[int, State] = {}
        self._epochs = 0
        self._overruled: Ints = np.zeros(0, np.int64)  # per user: epochs up to this one are stale
        self.predicted_bps: Floats = np.zeros(0)

    def add(self, rows: Ints) -> None:
        capacity = self._system.population.capacity
        self.predicted_bps = grown(self.predicted_bps, capacity)
        self._overruled = grown(self._overruled, capacity)
        self.predicted_bps[rows] = self._overruled[rows] = 0

    def epoch(self, tti: int) -> None:
        system = self._system
        obs = self.observe(tti, system.rows)
        began = time.perf_counter()
        decision = self._ask("associate", tti, obs)
        wall_s = time.perf_counter() - began
        assert decision is not None
        for name, value in decision.prices.items():
            cell = np.arange(len(value))
            system.output.emit("prices", time_s=tti, cell=cell, name=name, value=value)
        utility = decision.utility
        if math.isnan(utility):
            utility = _equal_share_utility(obs, decision, system.scenario.output.outage_bps)
        self._epochs += 1
        held = {
            "number": self._epochs,
            "user_id": obs.user_id,
            "cell": decision.cell,
            "share": decision.share,
            "load_limit": decision.load_limit,
            "subband_power": decision.subband_power,
            "asleep": decision.asleep,
            "rate_bps": decision.rate_bps,
            "row": {
                "time_s": tti,
                "iterations": decision.iterations,
                "utility": utility,
                "users": len(obs),
                "wall_s": wall_s,
            },
        }
        if self._delay and tti:
            self._pending[tti + self._delay] = held
            self._wake(tti + self._delay)
        else:
            self._apply(tti, held)

    def apply_due(self, tti: int) -> None:
        if held := self._pending.pop(tti, None):
            self.place(tti)  # a user who is just ready for a cell gets one from fresh measurements
            self._apply(tti, held)

    def place(self, tti: int) -> None:
        """Find cells for the users who have none."""
        rows = self._system.handovers.waiting()
        if len(rows):
            self._react("place", tti, rows)

    def measure(self, tti: int) -> None:
        self._react("measure", tti, self._system.rows)

    def close(self) -> None:
        """Record the epochs whose decisions the run did not live to see."""
        for due in self.timers():
            self._system.output.emit("epochs", handovers=0, **self._pending.pop(due)["row"])

    def timers(self) -> list[int]:
        return sorted(self._pending)

    def state(self) -> State:
        pending = {str(due): held for due, held in self._pending.items()}
        return {
            "pending": pending,
            "epochs": self._epochs,
            "overruled": self._overruled,
            "predicted_bps": self.predicted_bps,
        }

    def restore(self, state: State) -> None:
        self._pending = {int(due): held for due, held in state["pending"].items()}
        self._epochs, self._overruled = state["epochs"], state["overruled"]
        self.predicted_bps = state["predicted_bps"]

    def _ask(self, method: str, tti: int, obs: Observation) -> Checked | None:
        who = f"policy {self.name}, in {method}() at {obs.time_s:g} s"
        try:
            with blame(who):
                result = getattr(self.policy, method)(obs)
        finally:
            if recorded := take_recorded(self.policy):
                names, values, units = map(list, zip(*recorded, strict=True))
                self._system.output.emit(
                    "metrics", time_s=tti, name=names, value=np.array(values), units=units
                )
        return None if result is None and method == "measure" else checked(result, obs, who)

    def _react(self, method: str, tti: int, rows: Ints) -> None:
        """Between epochs a decision acts at once, and only on the users whose cells it changes."""
        obs = self.observe(tti, rows)
        if (decision := self._ask(method, tti, obs)) is None:
            return
        flows = decision.cell.shape[1]
        changed = decision.cell[:, 0] >= 0
        if flows == 1:
            changed &= decision.cell[:, 0] != obs.serving
        elif flows <= obs.links.shape[1]:
            changed &= (decision.cell != obs.links[:, :flows]).any(axis=1)
        if decision.load_limit is not None:
            self._system.cells.limit_load(decision.load_limit)
        if decision.subband_power is not None:
            self._system.cells.set_subband_power(decision.subband_power)
        if decision.asleep is not None:
            self._overrule_sleep(decision.asleep, decision.cell[changed])
            # `place` is not called again for what it has just decided, or it might never end.
            if self._system.cells.keep_asleep(decision.asleep) and method != "place":
                self._ask_for_placement(tti)
        if decision.rate_bps is not None:
            self.predicted_bps[rows] = decision.rate_bps
        if len(rows := rows[changed]):
            cell, self._overruled[rows] = decision.cell.compress(changed, axis=0), self._epochs
            self._request(tti, rows, cell, filled(cell.size, 1.0).reshape(cell.shape))

    def _overrule_sleep(self, asleep: Bools, given: Ints) -> None:
        """Spare, in the delayed decisions, the cells that are woken or given users now."""
        needed = self._system.cells.kept_asleep.copy()
        needed[given[given >= 0]] = True
        for held in self._pending.values():
            if held["asleep"] is not None:
                held["asleep"] = held["asleep"] & ~(needed & ~asleep)

    def _request(self, tti: int, rows: Ints, cell: Ints, weight: Floats) -> int:
        """Pass cells on. A user with none, given one that is kept asleep, takes its strongest."""
        system = self._system
        if system.cells.has_slept:
            waiting = np.isin(rows, system.handovers.waiting())
            refused = waiting & (cell[:, 0] >= 0) & system.cells.kept_asleep[cell[:, 0]]
            cell[refused], weight[refused] = -1, 1
            cell[refused, 0] = system.sleep.strongest(rows[refused])
            system.sleep.find_stand_ins(tti, rows[waiting], cell[waiting, 0])
        return system.handovers.request(tti, rows, cell, weight)

    def _apply(self, tti: int, held: dict[str, Any]) -> None:
        system = self._system
        # Both lists of ids rise, and newcomers have higher ones than any that the epoch saw.
        stayed = held["user_id"].searchsorted(system.population.user_id[system.rows])
        current = (stayed < len(held["user_id"])) & (self._overruled[system.rows] < held["number"])
        rows, stayed = system.rows[current], stayed[current]
        cell, share = held["cell"][stayed], held["share"]
        if held["load_limit"] is not None:
            system.cells.limit_load(held["load_limit"])
        if held["subband_power"] is not None:
            system.cells.set_subband_power(held["subband_power"])
        if held["asleep"] is not None and system.cells.keep_asleep(held["asleep"]):
            self._ask_for_placement(tti)
        if held["rate_bps"] is not None:
            self.predicted_bps[rows] = held["rate_bps"][stayed]
        system.scheduling.pool_flows(share is None)
        weight = np.ones(cell.shape) if share is None else _weights(cell, share[stayed])
        handovers = self._request(tti, rows, cell, weight)
        system.output.emit("epochs", handovers=handovers, **held["row"])


def _weights(cell: Ints, share: Floats) -> Floats:
    """Shares scaled to a mean of 1 in each cell, which is the weight that a newcomer gets."""
    index = cell.ravel() + 1
    total = np.bincount(index, share.ravel())[index]
    scale = np.divide(np.bincount(index)[index], total, np.zeros(len(index)), where=total > 0)
    return np.where(cell >= 0, share * scale.reshape(cell.shape), 1)


def _equal_share_utility(obs: Observation, decision: Checked, floor_bps: float) -> float:
    """The sum of log rates if cells split band and backhaul equally, at the present loads."""
    cells = obs.cells
    first = np.where(decision.cell[:, 0] >= 0, decision.cell[:, 0], obs.serving)
    linked = np.column_stack([first, decision.cell[:, 1:]])
    sharing = np.maximum(np.bincount(linked[linked >= 0], minlength=len(cells)), 1)
    band_hz = cells.bandwidth_hz * (1 if decision.load_limit is None else decision.load_limit)
    rate_bps = np.zeros(len(obs))
    for cell in linked.T:
        sinr = (obs.sinr * (obs.neighbours == cell[:, None])).sum(axis=1)
        alone_bps = np.minimum(band_hz[cell] * obs.efficiency(sinr), cells.backhaul_bps[cell])
        rate_bps += (cell >= 0) * alone_bps / sharing[cell]
    return float(np.log(np.maximum(rate_bps, floor_bps)).sum())
