"""A run that can be stepped, watched and steered from Python."""

import json
import math
import time
import warnings
from collections.abc import Callable, Generator
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import simpy
from numpy.typing import ArrayLike

from sysim.core import (
    ChangedInput,
    FileReads,
    InputError,
    Ints,
    PluginState,
    State,
    Unsavable,
    suggest,
)
from sysim.engine._assembly import Assembly, Overrides, Parts, ScenarioSource
from sysim.engine._output import TOPICS, Subscriber
from sysim.engine._processes import Engine
from sysim.mac import Scheduler
from sysim.policy import Observation, PolicySpec
from sysim.radio import PathLoss, RateMap
from sysim.results import Result, ResultWriter, load_result
from sysim.scenario import plugin_files, plugin_places
from sysim.users import Mobility

_STRIDE_WALL_S = 0.1  # how often a long step looks up from its work
_LONG_STRIDE_WALL_S = 0.5


class Simulation:
    """One run of a scenario, to step, watch and steer.

    Use it in a `with` block, so that a run that stops early leaves a readable result. Each plugin
    that is given replaces what the scenario names.

    Args:
        scenario: A TOML file, a shipped name, a mapping of settings, or a `Scenario`.
        out: The HDF5 file that rows stream to. Without one, nothing is stored.
        overrides: Dotted keys and their values, as a mapping or as a list of "KEY=VALUE".
        seed: Replaces the scenario's seed.
        force: Replace a result that is already at `out`.
        resume: Go on from the last checkpoint of `out`.
        policy: A policy's name, its `.py` file, or a `Policy` class or object.
        scheduler: Ranks links in every TTI.
        mobility: Moves the users.
        path_loss: The model of both tiers.
        rate_map: Maps SINR to bit/s/Hz.

    Attributes:
        scenario: The validated `Scenario`, with the overrides and the seed.
        policy: The `Policy` object, started.
        notes: Sentences on what the run fills in, assumes or ignores.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        out: str | Path | None = None,
        *,
        overrides: Overrides = (),
        seed: int | None = None,
        force: bool = False,
        resume: bool = False,
        policy: PolicySpec | None = None,
        scheduler: Scheduler | None = None,
        mobility: Mobility | None = None,
        path_loss: PathLoss | None = None,
        rate_map: RateMap | None = None,
    ) -> None:
        self._began = time.perf_counter()
        parts = Parts(policy, scheduler, mobility, path_loss, rate_map)
        self._reads = FileReads()
        with self._reads.watching():
            built = Assembly(scenario, overrides, seed, parts)
        self.scenario, self.policy, self.notes = built.scenario, built.policy, built.size.notes
        self._engine = Engine(
            built.scenario, built.world, built.policy, built.name, built.scheduler, built.rate_map
        )
        self._end = self.scenario.ttis(self.scenario.duration_s)
        self._stride = 1
        self._resumable, self._between_ttis, self._closed = True, True, False
        self._writer: ResultWriter | None = None
        if out is not None:
            built.size.require_disk(Path(out))
            self._open(ResultWriter(out, built.meta(), force, resume))
        self._stored = time.perf_counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    @property
    def time_s(self) -> float:
        """Simulated time so far."""
        return float(self._engine.output.seconds(self._engine.clock.now))

    @property
    def done(self) -> bool:
        """Whether the run has reached its end, or has been closed."""
        return self._closed or self._engine.clock.now >= self._end

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment. Its time is in TTIs."""
        self._resumable = False  # whoever holds it may add events that no checkpoint holds
        return self._engine.clock.env

    def step(self, seconds: float | None = None) -> None:
        """Advance, but not past the scenario's end.

        Args:
            seconds: Simulated time, a whole number of TTIs. By default one TTI.
        """
        self._advance(self._engine.clock.now + (1 if seconds is None else self._ttis(seconds)))

    def run(self, progress: Callable[[float], None] | None = None) -> Result | None:
        """Run to the end, and close.

        Args:
            progress: Called about ten times a second with `time_s`.

        Returns:
            The result, or None if there is no file.
        """
        try:
            self._advance(self._end, progress)
        finally:
            self.close()
        return load_result(self._writer.path) if self._writer else None

    def close(self) -> None:
        """Finish the result. If the run has not reached its end, it is marked incomplete."""
        if self._closed:
            return
        finished, self._closed = self.done and self._between_ttis, True
        try:
            if finished:
                self._engine.close()
            if self._writer and finished:
                self._writer.finish(self.time_s, time.perf_counter() - self._began)
            elif self._writer:
                self._store(self._writer)
        finally:
            if self._writer:
                self._writer.close()

    def observe(self) -> Observation:
        """What a policy would see now. Before the first step there are no users yet."""
        return self._engine.association.observe(self._engine.clock.now, self._engine.system.rows)

    def subscribe(self, topic: str, callback: Subscriber) -> None:
        """Call back whenever a table gets rows, or users arrive.

        Args:
            topic: `arrivals`, or any table of a result but `cells` and `cell_totals`.
            callback: Gets a dict of columns, each of shape (new rows,). It may observe and steer.
        """
        if topic not in TOPICS:
            raise InputError(f"There is no topic {topic!r}. {suggest(topic, TOPICS)}")
        self._engine.subscribe(topic, callback)

    def process(self, generator: Generator[simpy.Event, Any, Any]) -> simpy.Process:
        """Add a SimPy process, which acts between TTIs. The run can then no longer be resumed.

        Args:
            generator: Yields `timeout(seconds)`, or any other event of `env`.
        """
        return self.env.process(generator)

    def timeout(self, seconds: float) -> simpy.Timeout:
        """The event that a process yields to wait `seconds`, a whole number of TTIs."""
        return self.env.timeout(self._ttis(seconds))

    def reassociate(self) -> None:
        """Hold an extra epoch in the next TTI. The run can then no longer be resumed."""
        self._resumable = False
        self._engine.ask_for_epoch()

    def fail_cells(self, cells: ArrayLike) -> None:
        """Fail cells now. They fall silent, and their users lose their links.

        Args:
            cells: One cell id, or an array of them.
        """
        self._engine.switch_cells(self._cells(cells), on=False)

    def recover_cells(self, cells: ArrayLike) -> None:
        """Put failed cells back to work now.

        Args:
            cells: One cell id, or an array of them.
        """
        self._engine.switch_cells(self._cells(cells), on=True)

    def set_backhaul(self, cells: ArrayLike, backhaul_bps: float) -> None:
        """Limit the total rate of cells, from now on.

        Args:
            cells: One cell id, or an array of them.
            backhaul_bps: The limit of each, in bit/s. `math.inf` lifts it.
        """
        if not backhaul_bps > 0:
            raise InputError(f"backhaul_bps = {backhaul_bps} must be positive.")
        self._engine.system.cells.limit_backhaul(self._cells(cells), backhaul_bps)

    def _advance(self, until: int, progress: Callable[[float], None] | None = None) -> None:
        clock, writer = self._engine.clock, self._writer
        if not self._between_ttis:
            raise InputError("The simulation is inside a TTI, or failed in one, and cannot step.")
        while clock.now < until and not self.done:
            began, first = time.perf_counter(), clock.now
            self._between_ttis = False
            with self._reads.watching():
                self._engine.run_until(min(first + self._stride, until, self._end))
            self._between_ttis = True
            now = time.perf_counter()
            fitting = (clock.now - first) * _STRIDE_WALL_S / max(now - began, 1e-6)
            self._stride = max(min(int(fitting), 4 * self._stride), 1)
            if writer:
                writer.settle()
                due = now - self._stored >= self.scenario.output.checkpoint_s
                if (due or writer.is_full) and not self.done:
                    # The disk may work during one more stride, unless strides are long.
                    self._store(writer, clock.now < until and now - began < _LONG_STRIDE_WALL_S)
            if progress:
                progress(self.time_s)

    def _open(self, writer: ResultWriter) -> None:
        self._writer = writer
        self._reads.cover(plugin_files(self.scenario), plugin_places(self.scenario))
        self._plugin_state = PluginState(self._plugins())
        if writer.already_complete:
            self._closed = True
            writer.close()
            return
        self._engine.output.append = writer.append
        if (state := writer.checkpoint) is None:
            return
        try:
            self._reads.resume(json.loads(state["reads"]), writer.path)
            self._engine.restore(state["engine"])
            self._plugin_state.restore(state["plugins"])
            self._began -= state["wall_s"]
        except ChangedInput:
            writer.close()
            raise
        except (KeyError, TypeError, ValueError, IndexError) as error:
            writer.close()
            raise InputError(
                f"The checkpoint of {writer.path} is damaged ({error!r}). Start again with --force."
            ) from None

    def _store(self, writer: ResultWriter, may_wait: bool = False) -> None:
        wall_s = time.perf_counter() - self._began
        state, accounts = self._state(wall_s), self._engine.open_accounts()
        writer.commit(self.time_s, wall_s, state, accounts, may_wait)
        self._stored = time.perf_counter()

    def _state(self, wall_s: float) -> State | None:
        if not (self._resumable and self._between_ttis and self._engine.clock.now):
            return None
        try:
            plugins, reads = self._plugin_state.save(), json.dumps(self._reads.record())
            return {
                "engine": self._engine.state(),
                "wall_s": wall_s,
                "plugins": plugins,
                "reads": reads,
            }
        except Unsavable as error:
            self._resumable = False
            warnings.warn(
                f"A plugin cannot be checkpointed: {error}. The data is still stored as the run "
                "goes, but --resume will repeat everything from here on.",
                stacklevel=2,
            )
            return None

    def _plugins(self) -> dict[str, object]:
        scheduler = self._engine.system.scheduling.plugin
        return {"policy": self.policy} | ({"scheduler": scheduler} if scheduler else {})

    def _ttis(self, seconds: float) -> int:
        ttis = seconds / self.scenario.tti_s
        if not (0 <= ttis < math.inf and math.isclose(ttis, round(ttis))):
            raise InputError(f"{seconds} s is no whole number of TTIs of {self.scenario.tti_s} s.")
        return round(ttis)

    def _cells(self, cells: ArrayLike) -> Ints:
        ids, count = np.ravel(cells), len(self._engine.system.network)
        if len(ids) and (ids.dtype.kind not in "iu" or ids.min() < 0 or ids.max() >= count):
            raise InputError(f"Cells are whole numbers from 0 to {count - 1}, not {cells!r:.60}.")
        return ids.astype(np.int64)


def files_read(simulation: Simulation) -> dict[str, Any]:
    """The record of what its plugins have read so far that its fingerprint does not hold."""
    return simulation._reads.record()
