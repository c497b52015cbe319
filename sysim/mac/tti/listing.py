"""Which links run in a batch of TTIs, cell by cell.

Most calls of the TTI loop in a large network are for one cell, whose user has just arrived or is
about to leave. They must not cost a pass over all users. So each cell keeps its links in a ring, by
rising user id, which is the order in which they bid. Only a link that changes is moved.

Under finite traffic few users have data at any time. A batch lists those that have some by its end,
and each of its TTIs looks at no others.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel
from sysim.core.lanes import prefetch
from sysim.mac.tti.workspace import LISTED
from sysim.users import DRAINED_BITS

CHUNK_LINKS = 64
"""Cells are scheduled in chunks of about this many links, whose rates fit the fastest cache."""

_NODE = np.dtype(
    [
        ("start", np.int64),  # as in its link's record
        ("next", np.uint32),
        ("previous", np.uint32),
        ("cell", np.int32),  # whose ring it is in, or -1
        ("row", np.uint32),
        ("flow", np.uint32),
    ],
    align=True,
)
"""A place in a ring. Node c starts and ends the ring of cell c, and the links' nodes follow."""


class Roster:
    """Each cell's links. It follows from their records, so nothing is saved.

    Attributes:
        shape: That of the links' records, (capacity, flows).
        sharing: Shape (cells,). For the cells last listed, how many links run, with data or not.
    """

    def __init__(self, cells: int, shape: tuple[int, ...]) -> None:
        self.shape, self.sharing = shape, np.zeros(cells, np.int64)
        self._listed = np.zeros(shape[0] * shape[1], LISTED)
        nodes = self._nodes = np.zeros(cells + len(self._listed), _NODE)
        nodes["next"] = nodes["previous"] = np.arange(len(nodes))
        nodes["cell"] = -1
        nodes["row"][cells:], nodes["flow"][cells:] = np.indices(shape).reshape(2, -1)

    def update(self, rows: Ints, links: Array, user_id: Ints) -> None:
        """Follow a change to these users' links. `user_id` has an element for every row."""
        _move_nodes(np.ascontiguousarray(rows, np.int64), links, user_id, self._nodes)

    def running(self, since: Ints, end: int, links: Array, users: Array, offered: Floats) -> Array:
        """The `LISTED` links of the cells that run from their TTI in `since` up to `end`.

        `offered` is that of `loop.run_ttis`. The result holds until the next call.
        """
        listed = self._listed
        return listed[: _list(since, end, self._nodes, links, users, offered, listed, self.sharing)]


@kernel(allocates=False)
def _move_nodes(rows: Ints, links: Array, user_id: Ints, nodes: Array) -> None:
    cells, flows = len(nodes) - links.size, links.shape[1]
    for row in rows:
        for flow in range(flows):
            at, cell = cells + row * flows + flow, links[row, flow].cell
            node = nodes[at]
            node.start = links[row, flow].start
            if node.cell == cell:
                continue
            if node.cell >= 0:
                nodes[node.previous].next, nodes[node.next].previous = node.next, node.previous
            node.cell = cell
            if cell >= 0:
                before = nodes[cell].previous  # from the end, where an arrival belongs
                while before != cell and user_id[nodes[before].row] > user_id[row]:
                    before = nodes[before].previous
                node.previous, node.next = before, nodes[before].next
                nodes[node.previous].next = nodes[node.next].previous = at


@kernel(allocates=False)
def _list(
    since: Ints,
    end: int,
    nodes: Array,
    links: Array,
    users: Array,
    offered: Floats,
    listed: Array,
    sharing: Ints,
) -> int:
    n = 0
    for c in range(len(since)):
        if since[c] < end:
            at, sharing[c] = nodes[c].next, 0
            while at != c:
                node, entry = nodes[at], listed[n]
                prefetch(users, node.row)
                prefetch(links, at - len(since))
                entry.row, entry.flow, entry.cell, entry.number = node.row, node.flow, c, n
                if node.start <= since[c]:
                    sharing[c] += 1
                    n += len(offered) == 0 or _has_data(node.row, users, offered[-1])
                at = node.next
    return n


@inner
def _has_data(row: int, users: Array, offered: Floats) -> bool:
    return bool(offered[row] - users[row].bits > DRAINED_BITS)


@inner
def list_waiting(rows: Ints, users: Array, offered: Floats, waiting: Ints) -> int:
    """Fill `waiting` with the users who have data by the batch's end; return how many."""
    n = 0
    if len(offered):
        for row in rows:
            waiting[n] = row
            n += _has_data(row, users, offered[-1])
    return n


@inner
def list_with_data(
    running: Array, waiting: Ints, links: Array, users: Array, offered: Floats, listed: Array
) -> int:
    """Fill `listed` with the `running` links that have data as a TTI begins; return how many.

    It counts the TTI for the `waiting` users who have. `offered`, (capacity,), is this TTI's row,
    and is empty with full buffers.
    """
    for row in waiting:
        users[row].backlogged_ttis += _has_data(row, users, offered)
    n = 0
    for link in running:
        entry = listed[n]
        entry.row, entry.flow, entry.cell = link.row, link.flow, link.cell
        entry.number, entry.elsewhere = link.number, 0.0
        for flow in range(links.shape[1]):
            if flow != link.flow:
                twin = links[link.row, flow]
                if twin.cell >= 0 and twin.average > 0:
                    entry.elsewhere += twin.average
        n += len(offered) == 0 or _has_data(link.row, users, offered)
    return n


@inner
def end_of_cell(listed: Array, begin: int) -> int:
    """Where the links end that have the same cell as `listed[begin]`."""
    stop = begin + 1
    while stop < len(listed) and listed[stop].cell == listed[begin].cell:
        stop += 1
    return stop


@inner
def end_of_chunk(listed: Array, begin: int, since: Ints) -> int:
    """Where the chunk from `begin` on ends. It holds whole cells, which start from the same TTI."""
    last, first = begin, since[listed[begin].cell]
    most = min(begin + CHUNK_LINKS, len(listed))
    while last + 1 < most and since[listed[last + 1].cell] == first:
        last += 1
    return end_of_cell(listed, last)
