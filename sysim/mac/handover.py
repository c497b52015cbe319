"""Attachment, handover and recovery from failure: one state machine per user.

waiting -> connected -> preparing -> executing -> connected
               |            |            |
               +------> recovering <-----+        recovering -> waiting

A sleeping cell is woken by being given a user. A handover's preparation then lasts until the cell
is on, and a user who has no cell gets its link at once and its data from then on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sysim.core import Bools, Floats, Ints, State, grown
from sysim.mac.cells import WAKING, CellState
from sysim.mac.monitor import LinkMonitor
from sysim.mac.serving import ServingLinks
from sysim.mac.settings import HandoverSettings
from sysim.policy import MAX_FLOWS

ABSENT, WAITING, CONNECTED, PREPARING, EXECUTING, RECOVERING = range(6)

_USER = np.dtype(
    [
        ("user_id", np.int64),
        ("decided", np.int64),
        ("wake_wait", np.int64),  # what the target's waking adds to the preparation
        ("source", np.int64),
        ("previous", np.int64),  # the cell that the last handover left, or -1
        ("entered", np.int64),  # when that handover ended
        ("flows", np.int64),
        ("wanted", np.int32, MAX_FLOWS),
        ("weight", np.float64, MAX_FLOWS),
    ]
)


class Handovers:
    """Moves users between cells. Every attempt ends in one row of the `handovers` table."""

    def __init__(
        self,
        settings: HandoverSettings,
        tti_s: float,
        links: ServingLinks,
        cells: CellState,
        emit: Callable[..., None],
        wake: Callable[[int], None],
    ) -> None:
        """`emit(table, **columns)` takes rows, timed in TTIs; `wake(tti)` asks for `expire`."""
        self._links, self._cells, self._emit, self._wake = links, cells, emit, wake
        cells.on_failure.append(self._leave_failed_cells)
        self._preparation = round(settings.preparation_s / tti_s)
        self._interruption = round(settings.interruption_s / tti_s)
        self._recovery = round(settings.reestablishment_s / tti_s)
        self._ping_pong = round(settings.ping_pong_s / tti_s)
        self.monitor = LinkMonitor(settings, tti_s) if settings.link_failure else None
        self._users = np.zeros(0, _USER)
        # These two are searched over all users, so they are kept compact.
        self._phase = np.zeros(0, np.int8)
        self._due = np.zeros(0, np.int64)  # when a timed phase ends
        self.on_change: list[Callable[[int], None]] = []
        """Called with the TTI when a cell may have gained or lost a user."""

    def resize(self, capacity: int) -> None:
        self._users = grown(self._users, capacity)
        self._phase, self._due = grown(self._phase, capacity), grown(self._due, capacity)
        if self.monitor:
            self.monitor.resize(capacity)

    def add(self, rows: Ints, user_id: Ints) -> None:
        self._users["user_id"][rows] = user_id
        self._phase[rows] = WAITING

    def remove(self, tti: int, rows: Ints, outcome: str) -> None:
        """Let users go; handovers under way end with `outcome`."""
        self._record(tti, self._in(rows, PREPARING, EXECUTING), outcome)
        self._links.drop(rows)
        self._phase[rows] = ABSENT
        self._announce(tti)

    def waiting(self) -> Ints:
        """The users who have no cell and are ready for one, by rising id."""
        rows = (self._phase == WAITING).nonzero()[0]
        return rows[self._users["user_id"][rows].argsort()] if len(rows) > 1 else rows

    def destination(self, rows: Ints) -> Ints:
        """(rows, flows): each user's cells once its handover, if any, is through."""
        cell = self._links.cells(rows)
        if self._prepares and (preparing := self._phase[rows] == PREPARING).any():
            cell[preparing] = self._users["wanted"][rows[preparing], : cell.shape[1]]
        return cell

    def targets(self) -> Bools:
        """(cells,): whether a handover to the cell is being prepared."""
        wanted = self._users["wanted"][self._in(self._links.rows, PREPARING)]
        return np.bincount(wanted[wanted >= 0], minlength=len(self._cells)) > 0

    def request(self, tti: int, rows: Ints, cell: Ints, weight: Floats) -> int:
        """Act on a decision, (rows, flows), and return how many handovers it starts.

        Users who are being handed over or are recovering are left to finish. So are those whose
        first cell is kept asleep. But a handover that is waiting for its target to wake gives way.
        """
        first = cell[:, 0]
        open_to = first >= 0
        if self._cells.has_slept:
            open_to &= ~self._cells.kept_asleep[first]
            target = self._users["wanted"][rows, 0]
            waits = (self._phase[rows] == PREPARING) & (self._cells.condition[target] == WAKING)
            self._cancel(tti, rows[waits & open_to & (first != target)])
        phase = self._phase[rows] * open_to  # the others count as absent
        joining = (phase == WAITING) & self._cells.available.take(first)
        if newcomers := np.count_nonzero(joining):
            for start, these in self._wake_cells(tti, cell, joining):
                given = cell.compress(these, axis=0), weight.compress(these, axis=0)
                self._assign(rows[these], *given, start)
            self._connect(rows[joining], -1, tti)
        if newcomers == len(rows) or not (connected := phase == CONNECTED).any():
            return 0

        now = self._links.cells(rows)
        moving = connected & (first != now[:, 0])
        adjusting = connected & ~moving
        if cell.shape == now.shape:
            adjusting &= ((cell != now) | (weight != self._links.weights(rows))).any(axis=1)
        if adjusting.any():  # further flows, or shares: the first link runs on
            self._wake_cells(tti, cell, adjusting)
            self._announce(tti)
            start = tti + self._preparation + self._interruption
            self._assign(rows[adjusting], cell[adjusting], weight[adjusting], start)
        if moving.any():
            for awake, these in self._wake_cells(tti, cell, moving):
                self._prepare(tti, rows[these], cell[these], weight[these], awake)
        return int(moving.sum())

    def vacate(self, tti: int) -> Ints:
        """End the handovers and further links to cells that are kept asleep.

        Returns the users whose first link is to such a cell, and who are not on their way out.
        """
        kept, links, users = self._cells.kept_asleep, self._links, self._users
        rows = self._in(links.rows, PREPARING)
        self._cancel(tti, rows[kept[users["wanted"][rows, 0]]])
        self._end_lost_further_links(tti)
        rows = self._in(links.rows, CONNECTED)
        return rows[kept[links.cells(rows)[:, 0]]]

    def evict(self, tti: int, rows: Ints, cell: Ints) -> None:
        """Hand these users to one cell each. Those who are given -1 lose their links."""
        if len(rows):
            self._recover(tti, rows[cell < 0], "cell-sleep")
            self.request(tti, rows, cell[:, None], np.ones((len(rows), 1)))

    def expire(self, tti: int, rows: Ints) -> bool:
        """End the timed phases that are due, and say whether anyone now needs a cell."""
        due = rows[self._due[rows] == tti]
        preparing, executing = self._in(due, PREPARING), self._in(due, EXECUTING)
        recovered = self._in(due, RECOVERING)
        self._phase[recovered] = WAITING
        self._complete(tti, executing)
        self._command(tti, preparing)
        return len(recovered) > 0

    def restart_monitoring(self, rows: Ints) -> None:
        if self.monitor:
            self.monitor.begin(rows, self._links.monitored_sinr(rows))

    def watch(self, tti: int, rows: Ints) -> None:
        """Monitor the links in use, and fail those whose T310 runs out."""
        if self.monitor:
            rows = self._in(rows, CONNECTED, PREPARING)
            self._lose(
                tti, self.monitor.sample(tti, rows, self._links.monitored_sinr(rows)), "t310"
            )

    def timers(self, rows: Ints) -> list[int]:
        """The TTIs at which `expire` has work to do."""
        timed = self._in(rows, PREPARING, EXECUTING, RECOVERING)
        return np.unique(self._due[timed]).tolist()

    def state(self) -> State:
        monitor = self.monitor.state() if self.monitor else None
        return {"users": self._users, "phase": self._phase, "due": self._due, "monitor": monitor}

    def restore(self, state: State) -> None:
        self._users = state["users"].astype(_USER)
        self._phase, self._due = state["phase"], state["due"]
        if self.monitor:
            self.monitor.restore(state["monitor"])

    @property
    def _prepares(self) -> bool:
        """Whether a handover can take any time to prepare."""
        return self._preparation > 0 or self._cells.has_slept

    def _leave_failed_cells(self, tti: int) -> None:
        """A user whose first cell has failed loses all its links; any other, only that link."""
        links = self._links
        rows = self._in(links.rows, CONNECTED, PREPARING)
        self._lose(tti, rows[~self._cells.available[links.cells(rows)[:, 0]]], "cell-failure")
        self._end_lost_further_links(tti)

    def _end_lost_further_links(self, tti: int) -> None:
        links = self._links
        rows = links.rows[self._lost_further_links(links.cells(links.rows)).any(axis=1)]
        if len(rows):
            self._assign(rows, links.cells(rows), links.weights(rows), tti)

    def _wake_cells(self, tti: int, cell: Ints, chosen: Bools) -> list[tuple[int, Bools]]:
        """Wake the cells of the chosen rows, and group those by the TTI when their first is on."""
        if not self._cells.has_slept:
            return [(tti, chosen)]
        self._cells.wake(cell[chosen[:, None] & (cell >= 0)])
        awake = np.full(len(cell), -1)
        awake[chosen] = self._cells.wake(cell[chosen, 0])
        return [(each, awake == each) for each in np.unique(awake[chosen]).tolist()]

    def _prepare(self, tti: int, rows: Ints, cell: Ints, weight: Floats, awake: int) -> None:
        users, flows, due = self._users, cell.shape[1], max(tti + self._preparation, awake)
        users["wake_wait"][rows] = due - tti - self._preparation
        users["decided"][rows], users["source"][rows] = tti, self._links.cells(rows)[:, 0]
        users["flows"][rows], users["wanted"][rows] = flows, -1
        users["wanted"][rows, :flows], users["weight"][rows, :flows] = cell, weight
        if due > tti:
            self._enter(rows, PREPARING, due)
            self._announce(tti)
        else:
            self._command(tti, rows)

    def _cancel(self, tti: int, rows: Ints) -> None:
        if len(rows):
            self._record(tti, rows, "cancelled")
            self._phase[rows] = CONNECTED
            self._announce(tti)

    def _command(self, tti: int, rows: Ints) -> None:
        if self.monitor:
            failing = self.monitor.is_failing(rows)
            self._record(tti, rows[failing], "command-lost")
            self._recover(tti, rows[failing], "handover")
            rows = rows[~failing]
        if not len(rows):
            return
        users, end = self._users.take(rows), tti + self._interruption
        flows = users["flows"].max()
        self._assign(rows, users["wanted"][:, :flows], users["weight"][:, :flows], end)
        self._announce(tti)
        if self._interruption:
            self._enter(rows, EXECUTING, end)
        else:
            self._complete(tti, rows)

    def _complete(self, tti: int, rows: Ints) -> None:
        if not len(rows):
            return
        users = self._users.take(rows)
        target = users["wanted"][:, 0]
        lost = ~self._cells.available[target]
        if self.monitor:
            lost |= self._links.monitored_sinr(rows) < self.monitor.qout
        back = (target == users["previous"]) & (tti - users["entered"] < self._ping_pong)
        self._record(tti, rows[~lost & ~back], "success")
        self._record(tti, rows[~lost & back], "ping-pong")
        self._record(tti, rows[lost], "target-lost")
        self._connect(rows[~lost], users["source"][~lost], tti)
        self._recover(tti, rows[lost], "handover")

    def _lose(self, tti: int, rows: Ints, cause: str) -> None:
        self._record(tti, self._in(rows, PREPARING), "command-lost")
        self._recover(tti, rows, cause)

    def _recover(self, tti: int, rows: Ints, cause: str) -> None:
        if len(rows):
            user_id, cell = self._users["user_id"][rows], self._links.cells(rows)[:, 0]
            self._emit("link_failures", time_s=tti, user_id=user_id, cell=cell, cause=cause)
            self._links.drop(rows)
            self._enter(rows, RECOVERING, tti + self._recovery)
            self._announce(tti)

    def _connect(self, rows: Ints, previous: Any, tti: int) -> None:
        self._phase[rows] = CONNECTED
        self._users["previous"][rows], self._users["entered"][rows] = previous, tti
        self.restart_monitoring(rows)
        self._announce(tti)

    def _announce(self, tti: int) -> None:
        for listener in self.on_change:
            listener(tti)

    def _enter(self, rows: Ints, phase: int, due: int) -> None:
        self._phase[rows], self._due[rows] = phase, due
        self._wake(due)

    def _assign(self, rows: Ints, cell: Ints, weight: Floats, start: int) -> None:
        """Give users these links, less any further link to a cell that cannot have it."""
        if cell.shape[1] == 1 or not (lost := self._lost_further_links(cell)).any():
            self._links.assign(rows, cell, weight, start)
            return
        order = np.argsort(lost | (cell < 0), axis=1, kind="stable")
        cell = np.take_along_axis(np.where(lost, -1, cell), order, axis=1)
        self._links.assign(rows, cell, np.take_along_axis(weight, order, axis=1), start)
        # Their shares were chosen for links that are gone, and must not starve those that stay.
        self._links.raise_to_equal_share(rows[lost.any(axis=1)])

    def _lost_further_links(self, cell: Ints) -> Bools:
        """Which links, (rows, flows), after a user's first go to a cell failed or put to sleep."""
        lost = ~self._cells.available | self._cells.kept_asleep
        return (cell >= 0) & lost[cell] & (np.arange(cell.shape[1]) > 0)

    def _record(self, tti: int, rows: Ints, outcome: str) -> None:
        if len(rows):
            users = self._users.take(rows)
            self._emit(
                "handovers",
                time_s=users["decided"],
                end_s=tti,
                user_id=users["user_id"],
                source=users["source"],
                target=users["wanted"][:, 0],
                outcome=outcome,
                wake_wait_s=users["wake_wait"],
            )

    def _in(self, rows: Ints, first: int, *others: int) -> Ints:
        phase = self._phase[rows]
        found = phase == first
        for other in others:
            found |= phase == other
        return rows[found]
