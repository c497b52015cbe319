"""Which of the links that run have data in a TTI, and how a list of them is taken in parts.

Under finite traffic few users have data at any time. A batch lists those that have some by its end,
and each of its TTIs looks at no others.
"""

from sysim.core import Array, Floats, Ints, inner
from sysim.users import DRAINED_BITS

CHUNK_LINKS = 32
"""Cells are scheduled in chunks of about this many links, whose rates fit the fastest cache."""


@inner
def has_data(row: int, users: Array, offered: Floats) -> bool:
    """Whether a user has yet to get some of what it is `offered`, (capacity,)."""
    return bool(offered[row] - users[row].bits > DRAINED_BITS)


@inner
def list_waiting(rows: Ints, users: Array, offered: Floats, waiting: Ints) -> int:
    """Fill `waiting` with the users who have data by the batch's end; return how many."""
    n = 0
    if len(offered):
        for row in rows:
            if has_data(row, users, offered[-1]):
                waiting[n] = row
                n += 1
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
        users[row].backlogged_ttis += has_data(row, users, offered)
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
        n += len(offered) == 0 or has_data(link.row, users, offered)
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
