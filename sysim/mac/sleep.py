"""When cells fall asleep.

on -> asleep -> waking -> on        any of them -> failed -> on

A cell sleeps for one of two reasons, and never while it has a link:

- A decision keeps it asleep, until a later one lets it wake. It takes no new users meanwhile. Those
  that it has are handed to their strongest other cell, or lose their link if they hear none.
- It has had no users for `energy.idle_sleep_s`. It then wakes when it is given one, so a policy
  need not know of sleep. `Handovers` wakes it, and has the user wait.
"""

from collections.abc import Callable

import numpy as np

from sysim.core import TIERS, Bools, Floats, Ints, State
from sysim.mac.cells import ASLEEP, ON, WAKING, CellState
from sysim.mac.energy_settings import EnergySettings
from sysim.mac.handover import Handovers
from sysim.mac.measurement import Measurements
from sysim.mac.serving import ServingLinks
from sysim.radio import Network

_NEVER = np.iinfo(np.int64).max
LONGEST_WAIT_S = 0.5
"""A user with no cell does not wait for one that takes longer to wake, if it hears another."""


class Sleep:
    """Acts through the owners of cells and links. It rests in a run in which no cell may sleep."""

    def __init__(
        self,
        settings: EnergySettings,
        tti_s: float,
        network: Network,
        cells: CellState,
        links: ServingLinks,
        handovers: Handovers,
        measurements: Measurements,
        remind: Callable[[int], None],
    ) -> None:
        """`remind(tti)` asks for `finish_waking` early in that TTI, and `settle` late in it."""
        self._cells, self._links, self._handovers = cells, links, handovers
        self._measurements, self._remind = measurements, remind
        self._noise = 10 ** ((network.noise_dbm - network.noise_dbm[0]) / 10)
        tiers = [settings.idle_tiers in (tier, "both") for tier in TIERS]
        self._sleeps_idle = np.array(tiers)[network.tier] & (settings.idle_sleep_s is not None)
        self._idle_sleep = bool(self._sleeps_idle.any())
        self._idle_ttis = round((settings.idle_sleep_s or 0) / tti_s)
        self._due: Ints = np.full(len(cells), _NEVER)  # when each idle cell's time runs out
        cells.on_change.append(self.notice)
        handovers.on_change.append(self.notice)

    def notice(self, tti: int) -> None:
        """Cells or links have changed in this TTI."""
        if self._idle_sleep or self._cells.has_slept:
            self._remind(tti)

    def finish_waking(self, tti: int) -> None:
        self._cells.finish_waking()

    def settle(self, tti: int) -> None:
        """Clear the cells that are kept asleep, and let those sleep whose time has come."""
        cells, handovers = self._cells, self._handovers
        kept = cells.kept_asleep
        if (kept & (cells.condition != ASLEEP)).any():
            staying = handovers.vacate(tti)
            handovers.evict(tti, staying, self.strongest(staying))
        unused = (self._links.per_cell == 0) & ~handovers.targets()
        idle = unused & self._sleeps_idle & (cells.condition == ON)
        self._due = np.where(idle, np.minimum(self._due, tti + self._idle_ttis), _NEVER)
        awake = (cells.condition == ON) | (cells.condition == WAKING)
        if (sleepy := (kept & unused & awake) | (self._due <= tti)).any():
            self._due[sleepy] = _NEVER
            cells.fall_asleep(np.flatnonzero(sleepy))
        if (due := min(self._due.min(), cells.next_awake_tti())) < _NEVER:
            self._remind(int(due))

    def find_stand_ins(self, tti: int, rows: Ints, cell: Ints) -> None:
        """Link these users, who have none, elsewhere if the `cell` given them is slow to wake."""
        cells = self._cells
        slow = cells.available & ~cells.on & (cells.account.model.wake_s > LONGEST_WAIT_S)
        if len(rows := rows[(cell >= 0) & slow[cell]]):
            stand_in = self.strongest(rows, ~slow)[:, None]
            self._handovers.request(tti, rows, stand_in, np.ones(stand_in.shape))

    def strongest(self, rows: Ints, among: Bools | bool = True) -> Ints:
        """Each user's strongest cell, as measured, of those that can take it. -1 if none can."""
        if not len(rows):
            return rows
        neighbours, snr = self._measurements.latest(rows)
        power: Floats = snr * (self._noise * (self._cells.can_serve & among))[neighbours]
        at = np.arange(len(rows)), power.argmax(axis=1)
        return np.where(power[at] > 0, neighbours[at], -1)

    def state(self) -> State:
        return {"due": self._due}

    def restore(self, state: State) -> None:
        self._due = state["due"]
