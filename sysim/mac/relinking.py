"""The compiled part of `ServingLinks`: giving users links, and counting their time without any.

Most calls concern one user, for whom NumPy would take far longer to start than to work.
"""

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel

DETACHED = np.dtype([("ttis", np.int64), ("counted", np.int64)])
"""A user's TTIs without a link that can carry data, counted up to the TTI `counted`."""


@kernel(allocates=False)
def count_detached(rows: Ints, links: Array, detached: Array, now: int, ttis: Ints) -> None:
    """Fill `ttis` with these users' detached TTIs up to `now`."""
    for user, row in enumerate(rows):
        ttis[user] = _detached_ttis(row, links, detached, now)


@kernel(allocates=False)
def end_links(rows: Ints, links: Array, detached: Array, now: int, per_cell: Ints) -> None:
    """Take all links from these users."""
    for row in rows:
        detached[row].ttis, detached[row].counted = _detached_ttis(row, links, detached, now), now
        for flow in range(links.shape[1]):
            if links[row, flow].cell >= 0:
                per_cell[links[row, flow].cell] -= 1
                links[row, flow].cell = -1


@kernel(allocates=False)
def give_links(
    rows: Ints,
    cell: Ints,
    weight: Floats,
    fading_start: Floats,
    start: int,
    old: Array,
    links: Array,
    per_cell: Ints,
) -> None:
    """Give links to users who have none. One that is among the user's `old` ones runs on.

    Args:
        rows: Shape (users,).
        cell: Shape (users, flows given), padded with -1. The next two have that shape too.
        weight: Each link's weight.
        fading_start: Each link's place in the fading trace, if it is new.
        start: The first TTI in which a new link can carry data.
        old: Shape (users, flows). The records of the links that have just been ended.
        links: Shape (capacity, flows).
        per_cell: Shape (cells,). The number of links of each.
    """
    for user, row in enumerate(rows):
        for flow in range(cell.shape[1]):
            link = links[row, flow]
            link.cell, link.start, link.average = cell[user, flow], start, -1.0
            link.fading_start = fading_start[user, flow]
            link.signal = link.background = link.near = link.sinr = 0.0  # until they are updated
            for was in range(old.shape[1]):
                if old[user, was].cell == link.cell:
                    link.start, link.average = old[user, was].start, old[user, was].average
            link.weight = weight[user, flow]
            if link.cell >= 0:
                per_cell[link.cell] += 1


@kernel(allocates=False)
def sum_averages(rows: Ints, links: Array, average: Floats) -> None:
    """Add each user's moving averages, over its links that have had data, to `average`."""
    for user, row in enumerate(rows):
        for flow in range(links.shape[1]):
            if links[row, flow].cell >= 0 and links[row, flow].average > 0:
                average[user] += links[row, flow].average


@inner
def _detached_ttis(row: int, links: Array, detached: Array, now: int) -> int:
    until = now
    for flow in range(links.shape[1]):
        if links[row, flow].cell >= 0 and links[row, flow].start < until:
            until = links[row, flow].start
    return detached[row].ttis + max(until - detached[row].counted, 0)  # type: ignore[no-any-return]
