"""The simulated network: its parts, and what happens to all of them at once."""

from collections.abc import Callable
from typing import Any

from sysim.core import Ints, State
from sysim.engine._output import Output
from sysim.engine._world import World
from sysim.mac import (
    CellState,
    Handovers,
    Measurements,
    PendingTtis,
    Scheduler,
    Scheduling,
    ServingLinks,
    Sleep,
    plan_scheme,
    power_model,
)
from sysim.radio import Fading, RateMap
from sysim.scenario import Scenario
from sysim.users import Traffic

_PARTS = (
    "population",
    "channel",
    "links",
    "cells",
    "scheduling",
    "handovers",
    "measurements",
    "traffic",
    "sleep",
)


class System:
    """Everything that has a row per user or per cell. It knows TTI numbers, but not SimPy."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        scheduler: Scheduler | None,
        rate_map: RateMap,
        silence_idle: bool | None,
        output: Output,
        wake: Callable[[int], None],
        remind_sleep: Callable[[int], None],
    ) -> None:
        """`wake` goes to `Handovers`, and `remind_sleep` to `Sleep`."""
        self.scenario, self.output = scenario, output
        self.network, self.channel, self.population = world.network, world.channel, world.population
        seed, tti_s, network = scenario.seed, scenario.tti_s, world.network
        finite = scenario.traffic.model != "full-buffer"

        fading = Fading(scenario.fading, seed, network.frequency_hz, network.bandwidth_hz)
        self.pending = pending = PendingTtis(len(network))
        self.links = links = ServingLinks(self.channel, fading, self.population, pending, finite)
        reduces_power = finite if silence_idle is None else silence_idle
        scheme = plan_scheme(scenario.coordination, network, fading.subbands)
        consumption = power_model(scenario.energy, network, tti_s)
        self.cells = cells = CellState(
            network, fading, tti_s, reduces_power, scheme, consumption, links, pending, output.emit
        )
        self.traffic = Traffic(scenario.traffic, seed, tti_s, output.emit) if finite else None
        self.scheduling = Scheduling(
            scenario.scheduler,
            scheduler,
            scenario.radio,
            scenario.link,
            rate_map,
            fading,
            seed,
            tti_s,
            self.population,
            self.traffic,
            cells,
            links,
            pending,
        )
        self.handovers = Handovers(scenario.handover, tti_s, links, cells, output.emit, wake)
        self.measurements = Measurements(scenario.measurement, seed, self.channel, cells)
        self.sleep = Sleep(
            scenario.energy,
            tti_s,
            network,
            cells,
            links,
            self.handovers,
            self.measurements,
            remind_sleep,
        )
        self._capacity = 0
        # Until a user has gone this far from its last refresh, an update need not look at it.
        channel = scenario.channel
        self._fresh_for_m = 0.0 if channel.refresh_period_s else float(channel.refresh_distance_m)

    @property
    def rows(self) -> Ints:
        """The users present, by rising id."""
        return self.population.rows

    def arrive(self, tti: int) -> Ints:
        """Bring in the users who arrive in this TTI. They have no cell yet."""
        population, scenario = self.population, self.scenario
        rows = population.arrive(tti)
        if population.capacity > self._capacity:
            self._capacity = population.capacity
            for part in self._parts().values():
                if hasattr(part, "resize"):
                    part.resize(self._capacity)
        if not len(rows):
            return rows
        user_id, (position_m, speed_mps) = population.user_id[rows], population.motion(tti, rows)
        self.channel.add(rows, user_id, position_m)
        population.overlook(tti, rows, self._fresh_for_m)
        self.links.add(rows)
        self.scheduling.add(rows, speed_mps)
        self.handovers.add(rows, user_id)
        self.measurements.add(tti, rows, user_id)
        if self.traffic:
            steady = scenario.users.arrivals == "poisson" and scenario.mobility.model != "trace"
            self.traffic.add(tti, rows, user_id, came_earlier=steady and tti == 0)
        x_m, y_m = position_m[:, 0], position_m[:, 1]
        self.output.emit("arrivals", time_s=tti, user_id=user_id, x_m=x_m, y_m=y_m)
        return rows

    def release(self, tti: int, rows: Ints, outcome: str) -> None:
        """End what these users have under way."""
        self.handovers.remove(tti, rows, outcome)
        self.scheduling.remove(rows)

    def update_channel(self, tti: int) -> None:
        """Let interference follow what cells have used, move users, and refresh their gains."""
        self.cells.follow_use()
        if len(rows := self.population.to_look_at(tti)):
            position_m, speed_mps = self.population.motion(tti, rows)
            self.scheduling.set_speed(rows, speed_mps)
            refreshed = self.links.move(tti * self.scenario.tti_s, rows, position_m)
            self.population.overlook(tti, refreshed, self._fresh_for_m)

    def state(self) -> State:
        parts = {name: part.state() for name, part in self._parts().items()}
        return parts | {"capacity": self._capacity}

    def restore(self, tti: int, state: State) -> None:
        self._capacity = state["capacity"]
        self.pending.restart(tti)
        self.channel.resize(self._capacity)
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Any]:
        """The parts that have `state` and `restore`, and `resize` if they have a row per user."""
        return {name: part for name in _PARTS if (part := getattr(self, name)) is not None}
