"""The users who are present: their rows, ids and positions."""

import heapq
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sysim.core import Array, Floats, Ints, State, grown
from sysim.users._records import NEVER, as_table, extrapolate, plan_looks
from sysim.users.arrivals import Queue, Source
from sysim.users.tracks import Trace, Tracks
from sysim.users.walks import Walks


class Population:
    """Users in rows, which are reused after a departure; ids rise with arrival and never are.

    At TTI 0 and at each `next_event_tti()`, call `leaving`, `depart` and `arrive` in that order.
    Positions are exact functions of time, however often they are asked, so long as time never
    goes back. `peak_users`, `mean_users` and `total_users` are estimates for the whole run.
    """

    def __init__(
        self,
        paths: Walks | Tracks,
        sources: Sequence[Source],
        tti_s: float,
        *,
        peak_users: float,
        mean_users: float,
        total_users: float,
    ) -> None:
        self.peak_users, self.mean_users, self.total_users = peak_users, mean_users, total_users
        self.user_id: Ints = np.zeros(0, np.int64)
        """(capacity,)."""
        self.rows: Ints = np.zeros(0, np.int64)
        """The present users' rows, by rising id. A new array after each change."""
        self._paths, self._tti_s = paths, tti_s
        self._queues = [Queue(source) for source in sources]
        self._hold(paths.blank(0))
        self._departures = _Departures()
        self._look_s: Floats = np.zeros(0)  # for each row; infinite if it is free
        self._free: list[int] = []
        self._next_id = 0

    @property
    def capacity(self) -> int:
        return len(self.user_id)

    @property
    def trace(self) -> Trace | None:
        """The paths that users follow, if a file gives them."""
        return self._paths.trace if isinstance(self._paths, Tracks) else None

    def labels(self, rows: Ints) -> list[str]:
        """The ids that a trace gave these users; empty for other users."""
        return self._paths.labels(self._records["stream"][rows])

    def next_event_tti(self) -> int | None:
        """The TTI of the next arrival or departure."""
        tti = min([self._departures.next_tti, *(queue.next_tti for queue in self._queues)])
        return tti if tti < NEVER else None

    def leaving(self, tti: int) -> Ints:
        """The rows of those who leave at this TTI. Changes nothing."""
        return np.array(self._departures.due(tti), np.int64)

    def depart(self, tti: int) -> None:
        if tti < self._departures.next_tti:
            return
        gone, id_of = self._departures.pop(), self.user_id.item
        until_s = self._records["until_s"]
        for row in gone:
            until_s[row] = self._look_s[row] = np.inf
        self._free += gone
        places = [bisect_left(self.rows, id_of(row), key=id_of) for row in gone]
        edges = pairwise([-1, *places, len(self.rows)])
        self.rows = np.concatenate([self.rows[before + 1 : after] for before, after in edges])

    def arrive(self, tti: int) -> Ints:
        """Add those who arrive at this TTI, and return their rows."""
        blocks = [block for queue in self._queues for block in queue.take(tti)]
        if not blocks:
            return self.rows[:0]
        records = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        count = len(records)
        if count > len(self._free):
            self._grow(count - len(self._free))
        rows = np.array(self._free[: -count - 1 : -1], dtype=np.int64)
        del self._free[-count:]
        self._table[rows] = as_table(records)
        self.user_id[rows] = np.arange(self._next_id, self._next_id + count)
        self._next_id += count
        self._look_s[rows] = 0
        self.rows = np.concatenate([self.rows, rows])
        self._departures.add(rows, records["leave_tti"])
        return rows

    def position_m(self, tti: int, rows: Ints) -> Floats:
        """(n, 2): the users' places at the start of this TTI."""
        return self.motion(tti, rows)[0]

    def motion(self, tti: int, rows: Ints) -> tuple[Floats, Floats]:
        """Places and speeds. Only these rows are touched."""
        time_s, xy, speed_mps = (
            float(tti * self._tti_s),
            np.empty((len(rows), 2)),
            np.empty(len(rows)),
        )
        if extrapolate(self._table, rows, time_s, xy, speed_mps):
            self._paths.advance(
                self._records, rows[self._records["until_s"][rows] <= time_s], time_s
            )
            extrapolate(self._table, rows, time_s, xy, speed_mps)
        return self._paths.place(xy), speed_mps

    def to_look_at(self, tti: int) -> Ints:
        """The rows of all users but those whom `overlook` still covers, in no particular order."""
        return (self._look_s <= tti * self._tti_s).nonzero()[0]

    def overlook(self, tti: int, rows: Ints, distance_m: float) -> None:
        """Leave these users out of `to_look_at` until they turn, or may have gone this far.

        Their `motion` must have been asked for in this TTI.
        """
        plan_looks(self._table, rows, float(tti * self._tti_s), distance_m, self._look_s)

    def state(self) -> State:
        return {
            "records": self._records.copy(),
            "user_id": self.user_id.copy(),
            "rows": self.rows.copy(),
            "look_s": self._look_s.copy(),
            "free": np.array(self._free, dtype=np.int64),
            "next_id": self._next_id,
            "queues": np.array([(q.block, q.offset) for q in self._queues], dtype=np.int64),
        }

    def restore(self, state: State) -> None:
        self._hold(np.array(state["records"], dtype=self._records.dtype))
        self.user_id, self.rows = np.array(state["user_id"]), np.array(state["rows"])
        self._look_s = np.array(state["look_s"])
        self._free, self._next_id = state["free"].tolist(), int(state["next_id"])
        for queue, (block, offset) in zip(self._queues, state["queues"].tolist(), strict=True):
            queue.seek(block, offset)
        self._departures = _Departures()
        self._departures.add(self.rows, self._records["leave_tti"][self.rows])

    def _hold(self, records: Array) -> None:
        self._records, self._table = records, as_table(records)

    def _grow(self, missing: int) -> None:
        old = self.capacity
        new = old + max(missing, old // 16)
        self._hold(grown(self._records, new))
        self.user_id, self._look_s = grown(self.user_id, new), grown(self._look_s, new)
        self._records["until_s"][old:] = self._look_s[old:] = np.inf
        self._free[:0] = range(new - 1, old - 1, -1)


class _Departures:
    """The rows of those who leave in each TTI. In a large network somebody does in almost all."""

    def __init__(self) -> None:
        self._rows: dict[int, list[int]] = {}
        self._ttis = [NEVER]  # a heap

    @property
    def next_tti(self) -> int:
        return self._ttis[0]

    def add(self, rows: Ints, leave_tti: Ints) -> None:
        for row, tti in zip(rows.tolist(), leave_tti.tolist(), strict=True):
            if tti in self._rows:
                self._rows[tti].append(row)
            elif tti < NEVER:
                self._rows[tti] = [row]
                heapq.heappush(self._ttis, tti)

    def due(self, tti: int) -> list[int]:
        return self._rows[self.next_tti] if self.next_tti <= tti else []

    def pop(self) -> list[int]:
        return self._rows.pop(heapq.heappop(self._ttis))
