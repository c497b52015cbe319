"""A run's tables, reduced a chunk at a time to what a figure can show."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sysim.core import Array
from sysim.results import Columns, Result, decode

_TIME_BINS = 300
_PRICE_EPOCHS = 150
_MAX_PRICES = 5
_MAX_METRICS = 12


class Timeline:
    """At most `bins` bins that cover a run's samples, in whole units: by default, output intervals.

    With a `unit_s` they cover the whole run, which if it was interrupted goes on a little longer.
    """

    def __init__(self, result: Result, bins: int = _TIME_BINS, unit_s: float = 0) -> None:
        self._result, end_s = result, result.time_s
        self._interval_s = max(result.scenario["output"]["interval_s"], 1e-9)
        if not unit_s and result.rows["cell_samples"]:
            end_s = float(result.arrays("cell_samples", ("time_s",), slice(-1, None))["time_s"][0])
        unit_s = unit_s or self._interval_s
        self.step_s = unit_s * max(math.ceil(end_s / unit_s / bins - 1e-9), 1)
        count = max(math.ceil(end_s / self.step_s - 1e-9), 1)
        self.edges_s = np.round(np.arange(count + 1) * self.step_s, 9)
        self.edges_s[-1] = end_s or self.step_s

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    def cut_at(self, times_s: Iterable[float]) -> None:
        """Split the bins that hold these times, so that none mixes before and after."""
        inside_s = [round(time_s, 9) for time_s in times_s if 0 < time_s < self.edges_s[-1] - 1e-9]
        self.edges_s = np.union1d(self.edges_s, inside_s)

    def index(self, time_s: Array, ending: bool = False) -> Array:
        """Each time's bin. One on an edge opens a bin, or closes one if it is `ending`."""
        return np.searchsorted(self.edges_s[1:-1], time_s + (-1e-9 if ending else 1e-9))

    def count(self, time_s: Array, weights: Array | None = None, ending: bool = False) -> Array:
        """Sums by bin."""
        return np.bincount(self.index(time_s, ending), weights, len(self))

    def interval_lengths_s(self, end_s: Array) -> Array:
        """Of the output intervals that end at these times. A run's last may be short."""
        return end_s - (np.ceil((end_s - 1e-9) / self._interval_s) - 1) * self._interval_s

    def cell_means(self, column: str, cells: Array | None = None) -> Array:
        """A column of `cell_samples`, averaged over cells and each bin; NaN with no samples."""
        total, seconds = np.zeros((2, len(self)))
        for rows in self._result.array_chunks("cell_samples", ("time_s", "cell", column)):
            length_s = self.interval_lengths_s(rows["time_s"])
            length_s *= True if cells is None else np.isin(rows["cell"], cells)
            total += self.count(rows["time_s"], rows[column] * length_s, ending=True)
            seconds += self.count(rows["time_s"], length_s, ending=True)
        return total / np.where(seconds > 0, seconds, np.nan)

    def mean_level(self, time_s: Array, change: Array) -> Array:
        """Each bin's mean of a level that starts at 0, and changes by so much at these times."""
        bins = self.index(time_s)
        before = np.cumsum(np.append(0, np.bincount(bins, change, len(self))[:-1]))
        rest_s = np.maximum(self.edges_s[bins + 1] - time_s, 0)
        return before + np.bincount(bins, change * rest_s, len(self)) / np.diff(self.edges_s)

    def events_per_s(self, table: str, column: str = "", kinds: Iterable[bytes] = ()) -> Array:
        """How often a table has a row, or one whose `column` is among `kinds`."""
        total = np.zeros(len(self))
        for rows in self._result.array_chunks(table, ("time_s", *[column] * bool(column))):
            counted = np.isin(rows[column], list(kinds)) if column else None
            total += self.count(rows["time_s"], counted)
        return total / np.diff(self.edges_s)


def percentile_by_bin(
    bins: Array, values: Array, weights: Array, count: int, share: float
) -> Array:
    """For each bin, the least value with `share` of the weight at or below it; NaN if empty."""
    found, order = np.full(count, np.nan), np.argsort(bins, kind="stable")
    present, first = np.unique(bins[order], return_index=True)
    for index, rows in zip(present, np.split(order, first[1:]), strict=False):
        rows = rows[np.argsort(values[rows])]
        below = np.cumsum(weights[rows])
        found[index] = values[rows[np.searchsorted(below, share * below[-1] * (1 - 1e-12))]]
    return found


class Distribution:
    """A weighted histogram in steps of 0.02 dB between -300 and 300 dB."""

    _STEP_DB, _LIMIT_DB = 0.02, 300

    def __init__(self) -> None:
        self._weight = np.zeros(round(2 * self._LIMIT_DB / self._STEP_DB) + 1)

    def add_db(self, level_db: Array, weights: Array | None = None) -> None:
        level_db = np.nan_to_num(level_db, nan=-self._LIMIT_DB)
        steps = (level_db.clip(-self._LIMIT_DB, self._LIMIT_DB) + self._LIMIT_DB) / self._STEP_DB
        self._weight += np.bincount(np.rint(steps).astype(int), weights, len(self._weight))

    def cdf(self) -> tuple[Array, Array]:
        """Levels in dB that occur, and the share of the weight at or below each."""
        occupied = np.flatnonzero(self._weight)
        below = np.cumsum(self._weight[occupied])
        return occupied * self._STEP_DB - self._LIMIT_DB, below / (below[-1] if len(below) else 1)


def shown_range_db(cdfs: Iterable[tuple[Array, Array]]) -> tuple[float, float]:
    """The levels that an axis needs. Zeros lie off it, and show as a curve's raised start."""
    levels = np.concatenate([db[(db > -200) & (share > 0.001)] for db, share in cdfs])
    return (levels.min() - 1, levels.max() + 1) if len(levels) else (-30, 0)


def rows_at(result: Result, table: str, row: int) -> Columns:
    """The rows of a table in order of time that have the same time as `row`."""
    if not result.rows[table]:
        return result.arrays(table)
    reach = 2048
    while True:
        start, stop = max(row - reach, 0), min(row + reach, result.rows[table])
        time_s = result.arrays(table, ("time_s",), slice(start, stop))["time_s"]
        same = np.flatnonzero(time_s == time_s[row - start])
        if not len(same):
            return result.arrays(table, rows=slice(0))
        first, last = start + same[0], start + same[-1] + 1
        if (first > start or start == 0) and (last < stop or stop == result.rows[table]):
            return result.arrays(table, rows=slice(first, last))
        reach *= 8


def first_row_from(result: Result, table: str, time_s: float) -> int:
    """In a table in order of time, the first row that is not before `time_s`, or else the last."""
    low, high = 0, max(result.rows[table] - 1, 0)
    while low < high:
        middle = (low + high) // 2
        found_s = result.arrays(table, ("time_s",), slice(middle, middle + 1))["time_s"][0]
        low, high = (middle + 1, high) if found_s < time_s - 1e-9 else (low, middle)
    return low


def thinned(result: Result, table: str, limit: int = 2000) -> Columns:
    """Evenly spaced rows of a table, at most about `limit`."""
    step, parts = result.rows[table] // limit + 1, []
    for chunk in result.array_chunks(table):
        parts.append({name: values[::step].copy() for name, values in chunk.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def price_changes(result: Result) -> dict[str, tuple[Array, Array]]:
    """For each price: times, and sum |new - old| / sum max(|new|, |old|) over cells."""
    times: set[float] = set()
    for chunk in result.array_chunks("prices", ("time_s",)):
        times.update(np.unique(chunk["time_s"]).tolist())
    epochs = np.array(sorted(times))
    chosen = np.arange(1, len(epochs), len(epochs) // _PRICE_EPOCHS + 1)
    wanted = epochs[np.union1d(chosen - 1, chosen)]
    prices: dict[bytes, Array] = {}
    for chunk in result.array_chunks("prices"):
        keep = np.isin(chunk["time_s"], wanted)
        keep &= (chunk["cell"] >= 0) & (chunk["cell"] < result.rows["cells"])
        for name in np.unique(chunk["name"][keep]):
            if name not in prices and len(prices) < _MAX_PRICES:
                prices[name] = np.zeros((len(wanted), result.rows["cells"]), np.float32)
            if name in prices:
                rows = keep & (chunk["name"] == name)
                epoch = np.searchsorted(wanted, chunk["time_s"][rows])
                prices[name][epoch, chunk["cell"][rows]] = chunk["value"][rows]
    later, changes = np.searchsorted(wanted, epochs[chosen]), {}
    for name, values in prices.items():
        new, old = values[later], values[later - 1]
        if (size := np.maximum(abs(new), abs(old)).sum(axis=1)).any():
            change = abs(new - old).sum(axis=1) / np.where(size > 0, size, np.nan)
            changes[name.decode(errors="replace")] = epochs[chosen], change
    return changes


class Recorded(NamedTuple):
    """A policy's metric: the means of its finite values over short bins, and of their times."""

    time_s: Array
    value: Array
    averaged_s: float
    """The bins' length if any held several values, and else 0."""


def recorded(result: Result) -> tuple[dict[tuple[str, str], Recorded], list[str]]:
    """The policy's first metrics by name and units, and the names of any more."""
    timeline = Timeline(result, 2 * _TIME_BINS, result.scenario.get("tti_s", 0))
    sums: dict[tuple[str, str], Array] = {}
    more: dict[str, None] = {}
    for chunk in result.array_chunks("metrics"):
        names = decode(chunk["name"])
        for name in dict.fromkeys(names):
            if name in more:
                continue
            rows = np.flatnonzero(names == name)
            key = name, chunk["units"][rows[0]].decode(errors="replace")
            if key not in sums and len(sums) == _MAX_METRICS:
                more[name] = None
                continue
            rows = rows[np.isfinite(chunk["value"][rows])]
            time_s = chunk["time_s"][rows]
            parts = [timeline.count(time_s, w) for w in (None, time_s, chunk["value"][rows])]
            sums[key] = sums.get(key, 0) + np.array(parts, float)
    means = {
        key: Recorded(
            time_s[rows > 0] / rows[rows > 0],
            value[rows > 0] / rows[rows > 0],
            timeline.step_s * bool((rows > 1).any()),
        )
        for key, (rows, time_s, value) in sums.items()
    }
    return means, list(more)
