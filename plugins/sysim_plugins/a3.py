"""Event A3 of TS 36.331: the handover rule that real networks run."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sysim
from sysim_plugins.ignored import ONE_TIER

_TIMED = 8  # neighbours per user whose time to trigger is tracked: as many as a report can hold
ROUNDING_S = 1e-9


class A3(sysim.Policy):
    """Hand over when a neighbour has beaten the serving cell by a margin for long enough.

    Each neighbour has its own timer, which restarts whenever the neighbour falls short.
    """

    class Options(sysim.Options):
        offset_db: float = Field(1, ge=-30, le=30, description="The margin to beat.")
        hysteresis_db: float = Field(1, ge=0, le=30, description="Added to the margin.")
        time_to_trigger_s: float = Field(
            0.16, ge=0, le=100, description="How long the margin must hold."
        )
        pico_bias_db: Annotated[float, ONE_TIER] = Field(
            0, ge=-100, le=100, description="Added to each pico's power."
        )
        macro_bias_db: Annotated[float, ONE_TIER] = Field(
            0, ge=-100, le=100, description="Added to each macro's power."
        )

    def start(self) -> None:
        # The running timers: a key for (user, serving cell, neighbour), and its start.
        self.keys: NDArray[np.integer] = np.zeros(0, np.int64)
        self.since_s = np.zeros(0)

    def associate(self, obs: sysim.Observation) -> NDArray[np.integer]:
        """Epochs only give a cell to users who have none."""
        return np.where(obs.serving >= 0, obs.serving, self.place(obs))

    def uses_epochs(self) -> bool:
        """Only a subclass with an `associate` of its own does."""
        return type(self).associate is not A3.associate

    def place(self, obs: sysim.Observation) -> NDArray[np.integer]:
        return obs.best(self._biased_dbm(obs))

    def measure(self, obs: sysim.Observation) -> NDArray[np.integer]:
        options, cells = self.options, len(obs.cells)
        row, cell, power = self._beating(obs)
        near = np.arange(len(row)) - np.searchsorted(row, row) < _TIMED
        row, cell, power = row[near], cell[near], power[near]

        keys = (obs.user_id[row].astype(np.int64) * cells + obs.serving[row]) * cells + cell
        _, now, before = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        since_s = np.full(len(keys), obs.time_s)
        since_s[now] = self.since_s[before]
        self.keys, self.since_s = keys, since_s

        fired = np.flatnonzero(obs.time_s - since_s >= options.time_to_trigger_s - ROUNDING_S)
        fired = fired[np.lexsort((-power[fired], row[fired]))]
        users, strongest = np.unique(row[fired], return_index=True)
        choice = obs.serving.copy()
        choice[users] = cell[fired[strongest]]
        return choice

    def bias_db(self, obs: sysim.Observation) -> NDArray[np.floating]:
        """Shape (cells,): what is added to each cell's power before cells are compared."""
        return np.where(obs.cells.is_pico, self.options.pico_bias_db, self.options.macro_bias_db)

    def _beating(self, obs: sysim.Observation) -> tuple[NDArray[Any], ...]:
        """The links that beat their user's serving cell by the margin: rows, cells and powers.

        Few do, and this runs many times a second. So it takes no logarithms, and applies the biases
        only to the links that would beat the serving cell with the largest of them.
        """
        margin = 10 ** ((self.options.offset_db + self.options.hysteresis_db) / 10)
        level_db, width = obs.cells.noise_dbm + self.bias_db(obs), obs.snr.shape[1]
        scale = 10 ** ((level_db - level_db.max()) / 10)
        serving = obs.serving.astype(obs.neighbours.dtype)
        own = np.flatnonzero(obs.neighbours == serving[:, None])
        bar = np.where(serving >= 0, 0, np.inf)
        bar[own // width] = margin * obs.snr.take(own) * scale[obs.neighbours.take(own)]
        link = np.flatnonzero(obs.snr > bar.astype(obs.snr.dtype)[:, None])
        row, cell = link // width, obs.neighbours.take(link)
        power = obs.snr.take(link) * scale[cell]
        beats = (power > bar[row]) & (cell != serving[row])
        return row[beats], cell[beats], power[beats]

    def _biased_dbm(self, obs: sysim.Observation) -> NDArray[np.floating]:
        return obs.rx_power_dbm + self.bias_db(obs).astype(np.float32)[obs.neighbours]
