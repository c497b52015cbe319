"""Event A3 of TS 36.331: the handover rule that real networks run."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sysim
from sysim_plugins.ignored import ONE_TIER

_TIMED = 8  # neighbours per user whose time to trigger is tracked: as many as a report can hold
ROUNDING_S = 1e-9
_NEPERS_PER_DB = math.log(10) / 10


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
        near = np.arange(len(row)) - row.searchsorted(row) < _TIMED
        row, cell, power = row[near], cell[near], power[near]

        keys = (obs.user_id[row].astype(np.int64) * cells + obs.serving[row]) * cells + cell
        running = dict(zip(self.keys.tolist(), self.since_s.tolist(), strict=True))
        since_s = np.array([running.get(key, obs.time_s) for key in keys.tolist()], float)
        self.keys, self.since_s = keys, since_s

        choice = obs.serving.copy()
        (fired,) = (obs.time_s - since_s >= options.time_to_trigger_s - ROUNDING_S).nonzero()
        if len(fired):
            fired = fired[np.lexsort((-power[fired], row[fired]))]
            strongest = fired[row[fired].searchsorted(row[fired])]
            choice[row[strongest]] = cell[strongest]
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
        scale = np.exp((level_db - level_db.max()) * _NEPERS_PER_DB)
        serving = obs.serving.astype(obs.neighbours.dtype)
        own = obs.snr[:, 0].copy()  # The serving cell is the strongest, for most users.
        (others,) = (obs.neighbours[:, 0] != serving).nonzero()
        (at,) = (obs.neighbours.take(others, axis=0) == serving[others][:, None]).ravel().nonzero()
        own[others], listing = 0, others[at // width]
        own[listing] = obs.snr.take(listing * width + at % width)
        bar = np.where(serving >= 0, margin * own * scale.take(serving), np.inf)
        link = np.flatnonzero(obs.snr > bar.astype(obs.snr.dtype)[:, None])
        row, cell = link // width, obs.neighbours.take(link)
        power = obs.snr.take(link) * scale[cell]
        beats = (power > bar[row]) & (cell != serving[row])
        return row[beats], cell[beats], power[beats]

    def _biased_dbm(self, obs: sysim.Observation) -> NDArray[np.floating]:
        return obs.rx_power_dbm + self.bias_db(obs).astype(np.float32)[obs.neighbours]
