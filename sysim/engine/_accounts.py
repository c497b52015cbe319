"""The totals that the summary is made from: the tables `users`, `cell_totals` and `windows`.

Each is the difference of running totals between two moments that the scenario fixes. None goes
through the output intervals, so no figure of the summary can depend on them.
"""

from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, State, filled, grown
from sysim.engine._system import System
from sysim.mac import CellTotals, UserTotals


class _Account(NamedTuple):
    """All that the rows of `users` follow from, as it stood at one moment for each user."""

    user_id: Ints
    label: Array
    arrival: Ints
    end: Ints
    totals: Floats
    """(users, fields of `UserTotals`), as is the next."""
    warm: Floats


class Accounts:
    """Only reads the system. Columns are returned and emitted with their times in TTIs."""

    def __init__(self, system: System) -> None:
        self._system, scenario = system, system.scenario
        self._warmup = scenario.ttis(scenario.warmup_s)
        self._window = scenario.ttis(scenario.output.window_s)
        self._arrival: Ints = np.zeros(0, np.int64)
        # Running totals as they stood at the end of the warm-up, and of the last window.
        self._warm: Floats = np.zeros((0, len(UserTotals._fields)))
        self._windowed: Floats = self._warm.copy()
        self._warm_cells: Floats = system.cells.totals()
        self._closed: list[_Account] = []

    def add(self, tti: int, rows: Ints) -> None:
        capacity = self._system.population.capacity
        self._arrival, self._warm = grown(self._arrival, capacity), grown(self._warm, capacity)
        self._windowed = grown(self._windowed, capacity)
        self._arrival[rows], self._warm[rows], self._windowed[rows] = tti, 0, 0

    def next_window(self, tti: int) -> None:
        """Start a window, at the end of the warm-up or of the window before, which is recorded."""
        system, rows = self._system, self._system.rows
        totals = np.column_stack(system.scheduling.totals(rows))
        if tti == self._warmup:
            self._warm[rows], self._warm_cells = totals, system.cells.totals()
        elif (whole := self._arrival[rows] <= tti - self._window).any():
            window = UserTotals(*(totals - self._windowed[rows])[whole].T)
            system.output.emit(
                "windows",
                time_s=tti,
                user_id=system.population.user_id[rows[whole]],
                rate_bps=window.bits / system.output.seconds(self._window),
                backlogged_s=window.backlogged_ttis,
            )
        self._windowed[rows] = totals

    def see_off(self, rows: Ints, totals: UserTotals) -> None:
        """Close the accounts of users who leave. Their rows are worked out later, many at once."""
        self._closed.append(self._account(rows, totals))

    def record_departed(self) -> None:
        """Emit the rows of `users` for all who have left since the last call."""
        if self._closed:
            closed, self._closed = self._closed, []
            account = _Account(*map(np.concatenate, zip(*closed, strict=True)))
            self._system.output.emit("users", **self._columns(account, departed=True))

    def present(self) -> dict[str, Any]:
        """The rows of `users` for those who are still there, as of now."""
        rows = self._system.rows
        account = self._account(rows, self._system.scheduling.totals(rows))
        return self._columns(account, departed=False)

    def cells(self) -> dict[str, Any]:
        """The rows of `cell_totals`, as of now."""
        cells, after_warmup = self._system.cells, self._system.pending.now > self._warmup
        totals = CellTotals(*(so_far := cells.totals()))
        measured = CellTotals(*after_warmup * (so_far - self._warm_cells))
        return {
            "cell": np.arange(len(cells)),
            "bits": totals.bits,
            "energy_j": cells.account.radiated_j(totals.radiated),
            "measured_bits": measured.bits,
            "measured_energy_j": cells.account.radiated_j(measured.radiated),
            "consumed_j": cells.account.consumed_j(totals),
            "measured_consumed_j": cells.account.consumed_j(measured),
            "measured_asleep_s": measured.asleep_ttis,
            "measured_wakes": measured.wakes,
        }

    def state(self) -> State:
        return {
            "arrival": self._arrival,
            "warm": self._warm,
            "windowed": self._windowed,
            "warm_cells": self._warm_cells,
        }

    def restore(self, state: State) -> None:
        self._arrival, self._warm = state["arrival"], state["warm"]
        self._windowed, self._warm_cells = state["windowed"], state["warm_cells"]

    def _account(self, rows: Ints, totals: UserTotals) -> _Account:
        population = self._system.population
        return _Account(
            population.user_id[rows],
            np.array(population.labels(rows), object),
            self._arrival[rows],
            filled(len(rows), self._system.pending.now),
            np.array(totals).T,
            self._warm.take(rows, axis=0),
        )

    def _columns(self, account: _Account, departed: bool) -> dict[str, Any]:
        totals, start = UserTotals(*account.totals.T), np.maximum(account.arrival, self._warmup)
        measured = UserTotals(*(account.end > self._warmup) * (account.totals - account.warm).T)
        return {
            "user_id": account.user_id,
            "label": account.label.tolist(),
            "arrival_s": account.arrival,
            "departure_s": account.end,
            "departed": departed,
            "bits": totals.bits,
            "measured_s": np.maximum(account.end - start, 0),
            "measured_bits": measured.bits,
            "lost_bits": totals.lost_bits,
            "detached_s": measured.detached_ttis,
            "backlogged_s": measured.backlogged_ttis,
            "measured_lost_bits": measured.lost_bits,
            "measured_blocks": measured.blocks,
            "measured_first_errors": measured.first_errors,
        }
