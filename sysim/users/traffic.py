"""Finite traffic: files or packets of one size, queued first in, first out at each user.

A queue is never stored. Arrival times follow from keyed draws, so its two ends just walk the
same sequence, and a queue of any length takes the same memory.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sysim.core import (
    Array,
    Floats,
    Ints,
    State,
    grown,
    inner,
    kernel,
    next_bits,
    next_uniform,
    stream_key,
    uniform,
)
from sysim.users.traffic_settings import TrafficSettings

DRAINED_BITS = 0.01
"""A queue this short is rounding error, and counts as empty."""

_USER = np.dtype(
    [
        ("user_id", np.int64),
        ("offered", np.int64),  # items so far
        ("next", np.float64),  # when the next one arrives, in TTIs
        ("done", np.int64),
        ("oldest", np.float64),  # when the first unfinished one arrives
    ]
)


class _Items(NamedTuple):
    """What comes for each user, and when."""

    bits: float
    mean_gap: float
    """In TTIs. Infinite if only one item comes."""
    poisson: bool
    key: int


class Traffic:
    """Offers items to the scheduler, and writes a row of `transfers` for each."""

    def __init__(
        self, settings: TrafficSettings, seed: int, tti_s: float, emit: Callable[..., None]
    ) -> None:
        """`emit(table, **columns)` takes rows, with times in TTIs."""
        self._model, self._emit = settings.model, emit
        if settings.model == "cbr":
            self.item_bits = float(settings.rate_bps * settings.packet_interval_s)
            gap = float(round(settings.packet_interval_s / tti_s))
        else:
            self.item_bits = 8.0 * settings.file_bytes
            gap = 1 / (settings.files_per_user_s * tti_s) if settings.model == "ftp3" else math.inf
        key = stream_key(seed, "traffic")
        self._items = _Items(self.item_bits, gap, settings.model == "ftp3", key)
        self._users = np.zeros(0, _USER)
        self._completed: list[Ints] = []
        self.prompt = False
        """Whether to record each batch's items at once, as a subscriber needs."""

    def resize(self, capacity: int) -> None:
        self._users = grown(self._users, capacity)

    def add(self, tti: int, rows: Ints, user_id: Ints, came_earlier: bool) -> None:
        """Under `ftp1`, users who `came_earlier` than the run have had their file."""
        if self._model == "ftp1":
            wait = np.full(len(rows), np.inf if came_earlier else 0.0)
        elif self._model == "cbr":
            wait = np.floor(uniform(self._items.key, user_id, 0) * self._items.mean_gap)
        else:
            wait = _gaps(self._items, user_id, np.zeros_like(user_id))
        users = np.zeros(len(rows), _USER)
        users["user_id"], users["next"], users["oldest"] = user_id, tti + wait, tti + wait
        self._users.put(rows, users)

    def offered_bits(self, rows: Ints) -> Floats:
        """All that has come for each user. An `ftp1` user brings its file as it arrives."""
        items = self._users["offered"][rows]
        if self._model == "ftp1":
            items += np.isfinite(self._users["next"][rows])
        return items * self.item_bits

    def offer(self, first: int, count: int, rows: Ints) -> Floats:
        """(count, capacity): the bits offered to each user up to each TTI of a batch."""
        offered = np.empty((count, len(self._users)))
        _offer(self._items, self._users, rows, first, offered)
        return offered

    def collect(self, first: int, rows: Ints, delivered: Floats, bits: Floats) -> None:
        """Find the items that a batch completed. They are recorded later, many at once.

        delivered: (count, capacity) running totals, or 0 where nothing was sent; bits: the last.
        """
        found = _complete(self._items, self._users, rows, first, delivered, bits)
        if len(found):
            self._completed.append(found)
        if self.prompt:
            self.record_completed()

    def record_completed(self) -> None:
        """Emit the rows of the items that `collect` has found since the last call."""
        if self._completed:  # sorted, so that the table does not depend on how TTIs were batched
            found, self._completed = np.concatenate(self._completed), []
            end, user_id, arrival = found[np.lexsort(found.T[::-1])].T
            self._record(user_id, arrival, end, self.item_bits, complete=True)

    def remove(self, tti: int, rows: Ints, bits: Floats) -> None:
        """Record what these users leave unfinished."""
        for row in rows[self._users["done"][rows] < self._users["offered"][rows]]:
            self.record_completed()
            user = self._users[row]
            later = np.arange(user["done"] + 1, user["offered"])
            gaps = _gaps(self._items, np.full(len(later), user["user_id"]), later)
            arrival = np.floor(np.cumsum(np.append(user["oldest"], gaps)))
            got = np.zeros(len(arrival))
            got[0] = max(bits[row] - user["done"] * self.item_bits, 0)
            self._record(np.full(len(got), user["user_id"]), arrival, tti, got, complete=False)

    def state(self) -> State:
        return {"users": self._users}

    def restore(self, state: State) -> None:
        self._users = state["users"].astype(_USER)

    def _record(self, user_id: Ints, arrival: Any, end: Any, got: Any, complete: bool) -> None:
        self._emit(
            "transfers",
            user_id=user_id,
            arrival_s=arrival,
            end_s=end,
            bits=self.item_bits,
            delivered_bits=got,
            complete=complete,
        )


@inner
def _gap(items: _Items, user_id: int, item: int) -> float:
    """TTIs between a user's previous item and this one."""
    if not items.poisson:
        return items.mean_gap
    return -math.log(next_uniform(next_bits(np.uint64(items.key), user_id), item)) * items.mean_gap


@kernel()
def _gaps(items: _Items, user_id: Ints, item: Ints) -> Floats:
    gaps = np.empty(len(item))
    for index in range(len(item)):
        gaps[index] = _gap(items, user_id[index], item[index])
    return gaps


@kernel(allocates=False)
def _offer(items: _Items, users: Array, rows: Ints, first: int, offered: Floats) -> None:
    """Fill in `Traffic.offer`, and move on to the items that come after the batch."""
    for row in range(len(users)):
        offered[0, row] = users[row].offered * items.bits
    for tti in range(1, len(offered)):
        for row in range(len(users)):
            offered[tti, row] = offered[0, row]
    for row in rows:
        user = users[row]
        while user.next < first + len(offered):
            user.offered += 1
            for tti in range(int(user.next) - first, len(offered)):
                offered[tti, row] = user.offered * items.bits
            user.next += _gap(items, user.user_id, user.offered)


@kernel()
def _complete(
    items: _Items, users: Array, rows: Ints, first: int, delivered: Floats, bits: Floats
) -> Ints:
    """(items, 3): the end, the user's id and the arrival of each item that is now delivered."""
    waiting = 0
    for row in rows:  # no more can be complete than have come, or than the bits would fill
        if users[row].done < users[row].offered:
            filled = int((bits[row] + DRAINED_BITS) / items.bits) + 1
            waiting += min(users[row].offered, filled) - users[row].done
    found, count = np.empty((waiting, 3), np.int64), 0
    for row in rows:
        user, tti = users[row], 0
        while user.done < user.offered and _covers(bits[row], user.done + 1, items):
            user.done += 1
            while tti + 1 < len(delivered) and not _covers(delivered[tti, row], user.done, items):
                tti += 1
            found[count, 0], found[count, 1] = first + 1 + tti, user.user_id
            found[count, 2], count = int(user.oldest), count + 1
            user.oldest += _gap(items, user.user_id, user.done)
    return found[:count]


@inner
def _covers(bits: float, count: int, items: _Items) -> bool:
    return count * items.bits - bits <= DRAINED_BITS
