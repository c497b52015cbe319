"""Each cell's links, kept in the order in which they bid: by rising user id.

Most calls of the TTI loop in a large network are for one cell, whose user has just arrived or is
about to leave. They must not cost a pass over all users. So each cell has a stretch of one array,
with room to spare, and a link that changes is moved from one stretch to another. All are laid out
afresh when one is full, or when many links change.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel
from sysim.mac.tti.listing import has_data
from sysim.mac.tti.workspace import LISTED

_SEAT = np.dtype([("row", np.uint32), ("flow", np.uint32), ("start", np.int64)], align=True)
"""A link in its cell's stretch, with the `start` of its record."""
_SPARE_SEATS, _SPARE_SHARE = 4, 0.25
_MANY_USERS = 256


class Roster:
    """It follows from the links' records, so nothing is saved.

    Attributes:
        sharing: Shape (cells,). For the cells last listed, how many links run, with data or not.
    """

    def __init__(self, cells: int, links: Array, user_id: Ints) -> None:
        """`links` are (capacity, flows), and `user_id` has an element for each of their rows."""
        self.sharing = np.zeros(cells, np.int64)
        self._listed = np.zeros(links.size, LISTED)
        self._lay_out(links, user_id)

    def update(self, rows: Ints, links: Array, user_id: Ints) -> None:
        """Follow a change to these users' links."""
        rows, kept = np.ascontiguousarray(rows, np.int64), (self._seats, self._begin, self._end)
        if len(rows) > _MANY_USERS or not _move(rows, links, user_id, self._cell, *kept):
            self._lay_out(links, user_id)

    def running(self, since: Ints, end: int, users: Array, offered: Floats) -> Array:
        """The `LISTED` links of the cells that run from their TTI in `since` up to `end`.

        `offered` is that of `loop.run_ttis`. Links that have no data by `end` are left out. The
        result holds until the next call.
        """
        kept, listed = (self._seats, self._begin, self._end), self._listed
        return listed[: _list(since, end, users, offered, *kept, listed, self.sharing)]

    def _lay_out(self, links: Array, user_id: Ints) -> None:
        self._cell = links["cell"].copy()  # where each link is seated
        row, flow = np.nonzero(self._cell >= 0)
        order = np.lexsort((user_id[row], self._cell[row, flow]))
        row, flow = row[order], flow[order]
        cell = self._cell[row, flow]
        count = np.bincount(cell, minlength=len(self.sharing))
        spare = _SPARE_SEATS + (_SPARE_SHARE * count).astype(np.int64)
        self._begin = np.append(0, np.cumsum(count + spare))
        self._end = self._begin[:-1] + count
        seats = self._seats = np.zeros(self._begin[-1], _SEAT)
        at = np.arange(len(cell)) + (np.cumsum(spare) - spare)[cell]
        seats["row"][at], seats["flow"][at] = row, flow
        seats["start"][at] = links["start"][row, flow]


@kernel(allocates=False)
def _move(
    rows: Ints, links: Array, user_id: Ints, seated: Ints, seats: Array, begin: Ints, end: Ints
) -> bool:
    """Seat these users' links anew. False, with the work half done, if a cell has no room."""
    for row in rows:
        for flow in range(links.shape[1]):
            c = seated[row, flow]
            if c >= 0:
                end[c], is_behind = end[c] - 1, False
                for at in range(begin[c], end[c]):
                    is_behind |= seats[at].row == row
                    _copy(seats[at + is_behind], seats[at])
        for flow in range(links.shape[1]):
            c = seated[row, flow] = links[row, flow].cell
            if c >= 0:
                at, end[c] = end[c], end[c] + 1
                if at == begin[c + 1]:
                    return False
                while at > begin[c] and user_id[seats[at - 1].row] > user_id[row]:
                    _copy(seats[at - 1], seats[at])
                    at -= 1
                seats[at].row, seats[at].flow, seats[at].start = row, flow, links[row, flow].start
    return True


@inner
def _copy(source: Any, seat: Any) -> None:
    seat.row, seat.flow, seat.start = source.row, source.flow, source.start


@kernel(allocates=False)
def _list(
    since: Ints,
    stop: int,
    users: Array,
    offered: Floats,
    seats: Array,
    begin: Ints,
    end: Ints,
    listed: Array,
    sharing: Ints,
) -> int:
    n = 0
    for c in range(len(since)):
        if since[c] < stop:
            sharing[c] = 0
            for seat in seats[begin[c] : end[c]]:
                if seat.start <= since[c]:
                    sharing[c] += 1
                    if len(offered) == 0 or has_data(seat.row, users, offered[-1]):
                        entry = listed[np.uint64(n)]
                        entry.row, entry.flow, entry.cell, entry.number = seat.row, seat.flow, c, n
                        n += 1
    return n
