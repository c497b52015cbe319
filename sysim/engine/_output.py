"""Where rows go: to the result file, and to whoever subscribed."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from sysim.core import Array

Subscriber: TypeAlias = Callable[[dict[str, Array]], None]
TOPICS = (
    "arrivals",
    "samples",
    "cell_samples",
    "epochs",
    "prices",
    "handovers",
    "link_failures",
    "users",
    "transfers",
    "windows",
    "masks",
    "cell_states",
    "subband_samples",
    "link_samples",
    "metrics",
)


class Output:
    """Rows go to the file at once. Subscribers get them from `notify`, between two actions.

    In the middle of an action the state is half changed, and a subscriber could not observe it.
    """

    def __init__(self, tti_s: float) -> None:
        self._tti_s = tti_s
        self.append: Callable[..., None] | None = None
        self.subscribers: dict[str, list[Subscriber]] = defaultdict(list)
        self._unsent: deque[tuple[Subscriber, dict[str, Array]]] = deque()
        self._notifying = False

    def seconds(self, ttis: Any) -> Any:
        """TTIs as seconds, rounded so that TTI 300 is 0.3 s and not a hair more."""
        if type(ttis) is int:  # NumPy is slow on one number
            return round(ttis * (self._tti_s * 1e9)) / 1e9
        return np.rint(ttis * (self._tti_s * 1e9)) / 1e9

    def in_seconds(self, columns: dict[str, Any]) -> dict[str, Any]:
        """The columns with each simulated time, whose name ends in `_s`, turned from TTIs."""
        return {
            name: self.seconds(values) if name.endswith("_s") and name != "wall_s" else values
            for name, values in columns.items()
        }

    def emit(self, table: str, /, **columns: Any) -> None:
        """Pass on some rows, whose simulated times are still in TTIs."""
        append = self.append if table != "arrivals" else None
        if not ((subscribers := self.subscribers.get(table, ())) or append):
            return
        columns = self.in_seconds(columns)
        if append:
            append(table, **columns)
        for subscriber in subscribers:
            arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
            rows = {name: array.copy() for name, array in zip(columns, arrays, strict=True)}
            self._unsent.append((subscriber, rows))

    def notify(self) -> None:
        """Hand over the rows so far, in order, and then those that subscribers cause meanwhile."""
        if self._notifying or not self._unsent:
            return
        self._notifying = True
        try:
            while self._unsent:
                subscriber, rows = self._unsent.popleft()
                subscriber(rows)
        finally:
            self._notifying = False
