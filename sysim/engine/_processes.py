"""The SimPy processes, one per concern."""

import math
from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np
import simpy

from sysim.core import Ints, State
from sysim.engine._accounts import Accounts
from sysim.engine._association import Association
from sysim.engine._clock import Clock, Order
from sysim.engine._output import Output, Subscriber
from sysim.engine._sampler import Sampler
from sysim.engine._system import System
from sysim.engine._world import World
from sysim.mac import Scheduler
from sysim.policy import Policy
from sysim.radio import RateMap
from sysim.scenario import Scenario

_Process: TypeAlias = Generator[simpy.Event, Any, None]


class Engine:
    """The processes hold no state of their own, so a run can start again at any TTI boundary."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        policy: Policy,
        policy_name: str,
        scheduler: Scheduler | None,
        rate_map: RateMap,
    ) -> None:
        self._scenario = scenario
        self.output = Output(scenario.tti_s)
        self.system = System(
            scenario,
            world,
            scheduler,
            rate_map,
            policy.options.silence_idle,
            self.output,
            self._wake_timers,
            self._remind_sleep,
        )
        self.clock = Clock(0, self.output.notify)
        self.association = Association(
            self.system, policy, policy_name, self._wake_decisions, self._ask_for_placement
        )
        self.sampler = Sampler(self.system, self.association)
        self.accounts = Accounts(self.system)
        self._started = False

    def run_until(self, tti: int) -> None:
        if not self._started:
            self._started = True
            self._start()
        self.clock.env.run(until=tti)
        self._record_held()

    def close(self) -> None:
        """Record what is still open at the end of the run."""
        tti, rows = self.clock.now, self.system.rows
        self._sample(tti)
        self.association.close()
        self.output.notify()
        if len(rows):
            self.system.release(tti, rows, "unfinished")
            self.output.emit("users", **self.accounts.present())
        self.output.emit("cell_totals", **self.accounts.cells())
        self.output.notify()

    def open_accounts(self) -> dict[str, dict[str, Any]]:
        """The totals that only the end of the run makes final, as they stand now, by table."""
        users, in_seconds = self.accounts.present(), self.output.in_seconds
        return {"users": in_seconds(users), "cell_totals": in_seconds(self.accounts.cells())}

    def subscribe(self, topic: str, callback: Subscriber) -> None:
        self._record_held()  # those rows are from before the subscription
        if topic == "transfers" and self.system.traffic and not self.output.subscribers[topic]:
            self.system.traffic.prompt = True
            # Transfers end inside a batch of TTIs, and subscribers hear of them between actions.
            # An action after each TTI tells them at once, whatever else goes on.
            self.clock.every(1, Order.RECORDING, lambda _: None)
        self.output.subscribers[topic].append(callback)

    def switch_cells(self, cells: Ints, on: bool) -> None:
        self.system.cells.switch(cells, on)
        self._ask_for_placement(self.clock.now)
        self.output.notify()

    def ask_for_epoch(self) -> None:
        self.clock.call(self.clock.now, Order.ASSOCIATION, self._epoch)

    def state(self) -> State:
        return {
            "tti": self.clock.now,
            "system": self.system.state(),
            "association": self.association.state(),
            "sampler": self.sampler.state(),
            "accounts": self.accounts.state(),
        }

    def restore(self, state: State) -> None:
        self.clock = Clock(state["tti"], self.output.notify)
        self.system.restore(state["tti"], state["system"])
        self.association.restore(state["association"])
        self.sampler.restore(state["sampler"])
        self.accounts.restore(state["accounts"])
        for tti in self.system.handovers.timers(self.system.rows):
            self._wake_timers(tti)
        for tti in self.association.timers():
            self._wake_decisions(tti)

    def _start(self) -> None:
        clock, scenario, system = self.clock, self._scenario, self.system
        ttis, now, period_s = scenario.ttis, clock.now, scenario.association.period_s
        clock.env.process(self._script())
        clock.env.process(self._population())
        period = ttis(scenario.channel.update_period_s)
        clock.every(period, Order.CHANNEL, system.update_channel, period)
        if system.handovers.monitor:
            clock.every(system.handovers.monitor.period, Order.MONITORING, self._monitor)
        if self.association.policy.wants_measurements() or not system.measurements.perfect:
            period = ttis(scenario.measurement.period_s)
            clock.every(period, Order.MEASUREMENT, self._measure, period)
        if period_s != "never":
            clock.every(ttis(period_s), Order.EPOCH, lambda _: self.ask_for_epoch())
        clock.env.process(self._scheduling())
        clock.every(ttis(scenario.output.interval_s), Order.RECORDING, self._sample)
        window, warmup = ttis(scenario.output.window_s), ttis(scenario.warmup_s)
        clock.every(window, Order.RECORDING, self.accounts.next_window, warmup)
        system.sleep.notice(now)
        if now == 0:
            system.cells.set_subband_power(system.cells.max_subband_power)
            self.ask_for_epoch()
            clock.call(0, Order.OPENING, self._open)

    def _script(self) -> _Process:
        """Timed changes to cells. Crowds are arrivals, and the population's business."""
        for event in sorted(self._scenario.events, key=lambda event: event.time_s):
            tti = self._scenario.ttis(event.time_s)
            if event.kind == "crowd" or tti < self.clock.now:
                continue
            yield self.clock.at(tti, Order.SCRIPT)
            cells = np.array(event.cells, dtype=np.int64)
            if event.kind == "backhaul":
                limit_bps = event.backhaul_bps
                self.system.cells.limit_backhaul(
                    cells, math.inf if limit_bps is None else limit_bps
                )
            else:
                self.switch_cells(cells, on=event.kind == "cell-recovery")

    def _population(self) -> _Process:
        population = self.system.population
        tti = population.next_event_tti() if self.clock.now else 0
        while tti is not None:
            yield self.clock.at(tti, Order.POPULATION)
            if len(leaving := population.leaving(tti)):
                self._see_off(tti, leaving)
                population.depart(tti)
            if len(rows := self.system.arrive(tti)):
                self.association.add(rows)
                self.sampler.add(tti, rows)
                self.accounts.add(tti, rows)
                self._ask_for_placement(tti)
            self.output.notify()
            tti = population.next_event_tti()

    def _scheduling(self) -> _Process:
        """Nothing can change before SimPy's next event, so all TTIs up to it go together."""
        tti = self.clock.now
        while True:
            yield self.clock.at(tti, Order.SCHEDULING)
            tti = max(math.ceil(self.clock.env.peek()), tti + 1)
            self.system.pending.advance(tti)

    def _record_held(self) -> None:
        """Rows that nobody waits for are held back, since each emission has a fixed cost."""
        self.accounts.record_departed()
        if self.system.traffic:
            self.system.traffic.record_completed()

    def _sample(self, tti: int) -> None:
        """Users who leave in this TTI get no later sample, so this one must hold their losses."""
        self.system.scheduling.give_up_blocks(self.system.population.leaving(tti))
        self.sampler.sample(tti)

    def _see_off(self, tti: int, rows: Ints) -> None:
        self.system.scheduling.give_up_blocks(rows)
        totals = self.system.scheduling.totals(rows)
        self.sampler.see_off(tti, rows, totals)
        self.accounts.see_off(rows, totals)
        self.system.release(tti, rows, "departed")
        if self.output.subscribers["users"]:
            self.accounts.record_departed()

    def _epoch(self, tti: int) -> None:
        self.association.epoch(tti)
        self._ask_for_placement(tti)

    def _open(self, tti: int) -> None:
        system = self.system
        system.cells.open(full_buffers=system.traffic is None)
        system.handovers.restart_monitoring(system.rows)
        self.sampler.open()

    def _monitor(self, tti: int) -> None:
        self.system.handovers.watch(tti, self.system.rows)

    def _measure(self, tti: int) -> None:
        rows = self.system.rows
        self.system.measurements.take(tti, rows, self.system.population.user_id[rows])
        if len(rows) and self.association.policy.wants_measurements():
            self.association.measure(tti)

    def _expire(self, tti: int) -> None:
        if self.system.handovers.expire(tti, self.system.rows):
            self._ask_for_placement(tti)

    def _ask_for_placement(self, tti: int) -> None:
        self.clock.call(tti, Order.PLACEMENT, self.association.place)

    def _wake_timers(self, tti: int) -> None:
        self.clock.call(tti, Order.TIMERS, self._expire)

    def _remind_sleep(self, tti: int) -> None:
        if self.system.cells.next_awake_tti() <= tti:
            self.clock.call(tti, Order.WAKING, self.system.sleep.finish_waking)
        self.clock.call(tti, Order.SLEEP, self.system.sleep.settle)

    def _wake_decisions(self, tti: int) -> None:
        self.clock.call(tti, Order.DECISIONS, self.association.apply_due)
