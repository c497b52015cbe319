"""The TTIs that the clock has passed and the schedulers have yet to run."""

import heapq
from typing import Protocol

import numpy as np

from sysim.core import Ints, kernel


class Runner(Protocol):
    """What runs TTIs: the `Scheduling`."""

    @property
    def longest_batch(self) -> int: ...

    @property
    def together(self) -> bool: ...

    def run(self, since: Ints, end: int) -> None: ...


class PendingTtis:
    """Lets each cell run its TTIs as late as it may, and so in batches as long as possible.

    In a large network somebody arrives or leaves in almost every TTI, but that concerns one cell,
    and the others need not cut their batch short. The result is the same as if no cell ever lagged.

    Only the three owners of what the TTI loop touches call `catch_up`, at the start of each of
    their setters and getters: `CellState`, `ServingLinks` and `Scheduling`.
    """

    runner: Runner

    def __init__(self, cells: int) -> None:
        self._since = np.zeros(cells, np.int64)
        self.restart(0)

    @property
    def lags(self) -> bool:
        """Whether any cell may have TTIs pending."""
        return self._oldest < self.now

    def restart(self, tti: int) -> None:
        """Start from this TTI, with nothing pending."""
        self.now = self._oldest = self._since[:] = tti
        """The first TTI that the clock has not passed."""
        self._breaks: list[int] = []

    def break_at(self, tti: int) -> None:
        """Let no batch run across the start of this TTI."""
        if tti > self.now:
            heapq.heappush(self._breaks, tti)

    def advance(self, end: int) -> None:
        """The clock has moved on to `end`, and nothing changes before then."""
        runner, breaks = self.runner, self._breaks
        while self.now < end:
            while breaks and breaks[0] <= self.now:
                heapq.heappop(breaks)
            due = min([self._oldest + runner.longest_batch, *breaks[:1]])
            self.now = min(end, due)
            if self.now == due or runner.together:
                self.catch_up()

    def catch_up(self, cells: Ints | None = None) -> None:
        """Run these cells up to now; by default, all. -1 stands for no cell."""
        if not self.lags:
            return
        # The TTIs are marked as run first, so that a plugin that fails is not called again.
        if cells is None:
            since = self._since.copy()
            self._oldest = self._since[:] = self.now
        else:
            since = np.empty_like(self._since)
            if not _claim(cells.astype(np.int64, copy=False).ravel(), self.now, self._since, since):
                return
        self.runner.run(since, self.now)


@kernel(allocates=False)
def _claim(cells: Ints, now: int, since: Ints, claimed: Ints) -> bool:
    """Move these cells' pending TTIs from `since` to `claimed`, and say whether they had any."""
    lagging = False
    for cell in range(len(since)):
        claimed[cell] = now
    for cell in cells:
        if cell >= 0 and since[cell] < now:
            claimed[cell], since[cell], lagging = since[cell], now, True
    return lagging
