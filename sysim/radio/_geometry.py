"""Distances from users to cells, by the shortest way if the network wraps round."""

import math
from typing import Any, NamedTuple

import numpy as np

from sysim.core import Floats, Ints, inner, kernel, subroutine
from sysim.core.lanes import (
    WIDTH,
    absolute,
    if_greater,
    larger,
    load,
    multiply_add,
    rounded,
    spread,
    store,
    with_sign,
)
from sysim.radio._sources import SHRINK, USER_X, USER_Y, X_REST, Y_REST, Sources, Users, X, Y

_SQRT3 = math.sqrt(3)


class Ground(NamedTuple):
    """The wraparound's period, as in `Region`, and the least distance that a link counts as."""

    period_x: float
    period_y: float
    nearest_m: float


def ground_distances(users: Users, sources: Sources, tile: Ints, ground: Ground) -> Floats:
    """(users, columns), in metres."""
    table = sources.packed.table
    squared_m2 = np.empty((len(tile), table.shape[2]), np.float32)
    _measure_all(users.table, tile, table, ground, squared_m2, squared_m2[:0])
    return np.sqrt(squared_m2[:, : sources.columns])


@kernel(allocates=False)
def _measure_all(
    users: Floats, tile: Ints, table: Floats, ground: Ground, squared_m2: Floats, step_m: Floats
) -> None:
    for user in range(len(users)):
        measure(users[user], table[tile[user]], ground, squared_m2[user], step_m)


@subroutine
def measure(
    user: Floats, cells: Floats, ground: Ground, squared_m2: Floats, step_m: Floats
) -> None:
    """Fill in one user's squared distances from the cells of its tile.

    Args:
        user: A row of `Users.table`.
        cells: Shape (fields, columns). A tile of `Packed.table`.
        ground: How distances are measured.
        squared_m2: Output, shape (columns,).
        step_m: Output, shape (2, columns), or no rows. Metres east and north of each cell.
    """
    x, y = np.float32(user[USER_X]), np.float32(user[USER_Y])
    x_rest, y_rest = spread(user[USER_X] - x), spread(user[USER_Y] - y)
    for at in range(0, cells.shape[1], WIDTH):
        east = (spread(x) - load(cells[X], at)) + (x_rest - load(cells[X_REST], at))
        north = (spread(y) - load(cells[Y], at)) + (y_rest - load(cells[Y_REST], at))
        if ground.period_x != 0:
            east, north = _shortest(east, north, ground.period_x, ground.period_y)
        squared = multiply_add(east, east, north * north) - load(cells[SHRINK], at)
        store(squared_m2, at, larger(squared, spread(ground.nearest_m * ground.nearest_m)))
        if len(step_m):
            store(step_m[0], at, east)
            store(step_m[1], at, north)


@inner
def _shortest(east: Any, north: Any, ax: float, ay: float) -> tuple[Any, Any]:
    """The steps, less the nearest point of the triangular lattice along the period (ax, ay).

    That lattice is a rectangular one, of sides |a| and sqrt(3) |a|, with a further point at the
    centre of each rectangle. Rounding finds the nearest corner, and the centre is nearer still if
    the remainders u and v, as shares of the sides, have |u| + 3 |v| > 1.
    """
    cos, sin = ax / (ax * ax + ay * ay), ay / (ax * ax + ay * ay)
    along = multiply_add(east, spread(cos), north * spread(sin))
    across = multiply_add(north, spread(cos / _SQRT3), east * spread(-sin / _SQRT3))
    i, j = rounded(along), rounded(across)
    u, v = along - i, across - j
    beyond = multiply_add(absolute(v), spread(3.0), absolute(u))
    half = if_greater(beyond, spread(1.0), spread(0.5), spread(0.0))
    i, j = i + with_sign(half, u), j + with_sign(half, v)
    east = multiply_add(i, spread(-ax), multiply_add(j, spread(_SQRT3 * ay), east))
    north = multiply_add(i, spread(-ay), multiply_add(j, spread(-_SQRT3 * ax), north))
    return east, north
