"""What users measure of their neighbours: the true powers, or noisy and filtered ones."""

import numpy as np

from sysim.core import (
    Array,
    Bools,
    Floats,
    Ints,
    State,
    generator,
    grown,
    hashed,
    kernel,
    stream_key,
)
from sysim.mac.cells import CellState
from sysim.mac.settings import MeasurementSettings
from sysim.radio import WEAKEST_SNR, Channel

_FILTER_SAMPLE_S = 0.2  # the sample period that TS 36.331 section 5.5.3.2 states k for
_ERROR_BITS = 16
_NEPERS_PER_DB = np.log(10) / 10


@kernel(allocates=False)
def _filter(
    rows: Ints,
    keys: Array,
    neighbours: Ints,
    level: Floats,
    errors: Floats,
    weight: float,
    known: Ints,
    filtered: Floats,
    last: Floats,
) -> None:
    """Add errors to `level` (log powers) and blend them into `filtered`, matching cells by id.

    `last` is working space, one NaN per cell. A cell not heard before starts unfiltered.
    """
    for i in range(len(rows)):
        row = rows[i]
        for k in range(known.shape[1]):
            if known[row, k] >= 0 and filtered[row, k] > -np.inf:
                last[known[row, k]] = filtered[row, k]
        for k in range(known.shape[1]):
            cell = neighbours[row, k]
            bits = (keys[i] ^ np.uint64(cell)) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            value = level[i, k] + errors[bits >> np.uint64(64 - _ERROR_BITS)]
            before = last[cell]
            fresh = np.isnan(before) or value == -np.inf
            filtered[row, k] = value if fresh else before + weight * (value - before)
        for k in range(known.shape[1]):
            last[max(known[row, k], 0)] = np.nan
            known[row, k] = neighbours[row, k]


@kernel(allocates=False)
def _sort_rows(cells: Ints, power: Floats, available: Bools) -> None:
    """Silence failed cells and put the strongest first, by insertion: rows come nearly sorted."""
    for i in range(len(cells)):
        for k in range(cells.shape[1]):
            cell = cells[i, k]
            value = power[i, k] if available[cell] else np.float32(0)
            j = k
            while j and power[i, j - 1] < value:
                cells[i, j], power[i, j] = cells[i, j - 1], power[i, j - 1]
                j -= 1
            cells[i, j], power[i, j] = cell, value


class Measurements:
    """Errors are Gaussian in decibels and independent; the layer-3 filter works in decibels."""

    def __init__(
        self, settings: MeasurementSettings, seed: int, channel: Channel, cells: CellState
    ) -> None:
        self._channel, self._cells = channel, cells
        self.perfect = settings.error_db == 0 and settings.filter_k == 0
        self._key = stream_key(seed, "measurement error")
        kept = 1 - 0.5 ** (settings.filter_k / 4)
        self._weight = 1 - kept ** (settings.period_s / _FILTER_SAMPLE_S)
        self.error_db = settings.error_db * (self._weight / (2 - self._weight)) ** 0.5
        """The standard deviation of the error that is left once the filter has settled."""
        draws = generator(seed, "measurement errors").standard_normal(2 ** (_ERROR_BITS - 1))
        errors = np.concatenate([draws, -draws]) * settings.error_db * _NEPERS_PER_DB
        self._errors = errors.astype(np.float32)
        self._last = np.full(len(cells), np.nan, np.float32)
        self._known = np.zeros((0, channel.neighbours.shape[1]), np.int32)
        self._filtered = np.zeros(self._known.shape, np.float32)

    def resize(self, capacity: int) -> None:
        if not self.perfect:
            self._known = grown(self._known, capacity)
            self._filtered = grown(self._filtered, capacity)

    def add(self, tti: int, rows: Ints, user_id: Ints) -> None:
        if not self.perfect:
            self._known[rows] = -1
            self.take(tti, rows, user_id)

    def take(self, tti: int, rows: Ints, user_id: Ints) -> None:
        if not self.perfect:
            level = np.log(np.maximum(self._channel.snr[rows], WEAKEST_SNR))
            self._mark_no_signal(rows, level, -np.inf)
            _filter(
                rows,
                hashed(self._key, user_id, tti),
                self._channel.neighbours,
                level,
                self._errors,
                self._weight,
                self._known,
                self._filtered,
                self._last,
            )

    def latest(self, rows: Ints) -> tuple[Ints, Floats]:
        """Each user's neighbours, strongest first, and their linear power over noise."""
        if self.perfect:
            channel = self._channel
            cells, power = channel.neighbours.take(rows, axis=0), channel.snr.take(rows, axis=0)
            self._mark_no_signal(rows, power, 0)
        else:
            cells, power = self._known[rows], np.exp(self._filtered[rows])
        if not (self.perfect and self._cells.all_available):  # the channel's rows come sorted
            _sort_rows(cells, power, self._cells.available)
        return cells, power

    def _mark_no_signal(self, rows: Ints, values: Floats, mark: float) -> None:
        """Where a radio map has no signal, a cell is no more to be chosen than a failed one."""
        if self._channel.network.radio_map:
            values[self._channel.snr[rows] <= WEAKEST_SNR] = mark

    def state(self) -> State:
        return {"known": self._known, "filtered": self._filtered}

    def restore(self, state: State) -> None:
        self._known, self._filtered = state["known"], state["filtered"]
