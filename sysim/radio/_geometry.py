"""Distances from users to cells, by the shortest way if the network wraps round."""

import math
from typing import Any

import numpy as np

from sysim.core import Floats, Ints, inner, kernel, subroutine
from sysim.core.lanes import (
    WIDTH,
    absolute,
    if_greater,
    larger,
    load,
    multiply_add,
    spread,
    store,
    with_sign,
    wrapped_difference,
)
from sysim.radio._sources import (
    SHRINK,
    USER_X,
    USER_Y,
    X_REST,
    Y_REST,
    Sources,
    Users,
    X,
    Y,
    lattice_place,
)

_SQRT3 = math.sqrt(3)
_SIDE = 2.0**32


GROUND = np.dtype([("period_x", float), ("period_y", float), ("nearest_m", float)])
"""The wraparound's period, as in `Region`, and the least distance that a link counts as."""


def ground_distances(users: Users, sources: Sources, tile: Ints, ground: Any) -> Floats:
    """(users, columns), in metres. `ground` is a `GROUND` record."""
    table = sources.packed.table
    squared_m2 = np.empty((len(tile), table.shape[2]), np.float32)
    _measure_all(users.table, tile, table, ground, squared_m2, squared_m2[:0])
    return np.sqrt(squared_m2[:, : sources.columns])


@kernel(allocates=False)
def _measure_all(
    users: Floats, tile: Ints, table: Floats, ground: Any, squared_m2: Floats, step_m: Floats
) -> None:
    for user in range(len(users)):
        measure(users[user], table[tile[user]], ground, squared_m2[user], step_m)


@subroutine
def measure(user: Floats, cells: Floats, ground: Any, squared_m2: Floats, step_m: Floats) -> None:
    """Fill in one user's squared distances from the cells of its tile.

    Args:
        user: A row of `Users.table`.
        cells: Shape (fields, columns). A tile of `Packed.table`.
        ground: A `GROUND` record.
        squared_m2: Output, shape (columns,).
        step_m: Output, shape (2, columns), or no rows. Metres east and north of each cell.
    """
    if ground.period_x != 0:
        _measure_round(user, cells, ground, squared_m2, step_m)
        return
    x, y = np.float32(user[USER_X]), np.float32(user[USER_Y])
    x_rest, y_rest = spread(user[USER_X] - x), spread(user[USER_Y] - y)
    least_m2 = spread(ground.nearest_m * ground.nearest_m)
    for at in range(0, cells.shape[1], WIDTH):
        east = (spread(x) - load(cells[X], at)) + (x_rest - load(cells[X_REST], at))
        north = (spread(y) - load(cells[Y], at)) + (y_rest - load(cells[Y_REST], at))
        squared = multiply_add(east, east, north * north) - load(cells[SHRINK], at)
        store(squared_m2, at, larger(squared, least_m2))
        if len(step_m):
            store(step_m[0], at, east)
            store(step_m[1], at, north)


_lattice_place = inner(lattice_place)


@inner
def _measure_round(
    user: Floats, cells: Floats, ground: Any, squared_m2: Floats, step_m: Floats
) -> None:
    """`measure`, to the nearest repetition of each cell.

    A cell repeats at the corners of the rectangles of `lattice_place`, and at their centres. The
    integers' difference leads to the nearest corner. The centre is nearer still if that step's u
    and v, as shares of the sides, have |u| + 3 |v| > 1.
    """
    along, across = _lattice_place(user[USER_X], user[USER_Y], ground.period_x, ground.period_y)
    ax, ay = ground.period_x / _SIDE, ground.period_y / _SIDE
    unit_m2, least_m2 = spread(ax * ax + ay * ay), spread(ground.nearest_m * ground.nearest_m)
    for at in range(0, cells.shape[1], WIDTH):
        u, v = wrapped_difference(along, cells[X], at), wrapped_difference(across, cells[Y], at)
        beyond = multiply_add(absolute(v), spread(3.0), absolute(u))
        half = if_greater(beyond, spread(_SIDE), spread(_SIDE / 2), spread(0.0))
        p, q = absolute(u) - half, absolute(v) - half
        squared = unit_m2 * multiply_add(q * spread(3.0), q, p * p) - load(cells[SHRINK], at)
        store(squared_m2, at, larger(squared, least_m2))
        if len(step_m):
            u, v = u - with_sign(half, u), (v - with_sign(half, v)) * spread(_SQRT3)
            store(step_m[0], at, u * spread(ax) - v * spread(ay))
            store(step_m[1], at, u * spread(ay) + v * spread(ax))
