"""The two ends of a batch of links, laid out for vectorised loops."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints
from sysim.core.lanes import WIDTH, aligned_zeros, padded

# The columns of `Users.table`. One column of building loss follows for each further layer.
USER_X, USER_Y, USER_HEIGHT, USER_DEPTH, USER_ID, USER_LOSS = range(6)
# The rows of `Packed.table`. One float32 would put a place centimetres out in a large network, so
# it is the sum of two. With wraparound, X and Y hold the int32 values of `lattice_place` instead.
X, X_REST, Y, Y_REST, SHRINK, BUDGET, HEIGHT, AZIMUTH, TILT = _FIELDS = range(9)
# The rows of `Packed.work`.
EAST, NORTH, SQUARED, LOSS, SPREAD, LEVEL = WORK_ROWS = range(6)


def lattice_place(x_m: Any, y_m: Any, period_x: float, period_y: float) -> tuple[Any, Any]:
    """A place along the wraparound's period a and across it, in 2^-32 of |a| and of sqrt(3) |a|.

    The plane repeats over that rectangle, so 32-bit integers wrap round just as places do.
    """
    scale = 2.0**32 / (period_x * period_x + period_y * period_y)
    along, across = x_m * period_x + y_m * period_y, y_m * period_x - x_m * period_y
    return np.int64(along * scale), np.int64(across * (scale / math.sqrt(3)))


class Users:
    """A batch of users, with a row of one float64 table each, so that one call can gather them."""

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.corners: dict[object, Array] = {}
        """What each random field has found of their places, for other layers to use again."""

    @property
    def user_id(self) -> Ints:
        return self.table[:, USER_ID].astype(np.int64)

    @property
    def xy(self) -> Floats:
        """(users, 2), wrapped."""
        return self.table[:, :USER_HEIGHT].copy()

    @property
    def height_m(self) -> Floats:
        return self.table[:, USER_HEIGHT].astype(np.float32)

    @property
    def depth_m(self) -> Floats:
        """Distance from the outer wall; 0 outdoors."""
        return self.table[:, USER_DEPTH].astype(np.float32)


class Packed(NamedTuple):
    """`Sources` as kernels read them. Columns are padded to whole lanes with silent sources."""

    table: Floats
    """(tiles, fields, columns), float32."""
    first_site: Ints
    """(tiles, stretches). A field is evaluated for a lane of sites from each of these on."""
    place: Ints
    """(tiles, exact): each cell's place among those values. No columns if all are in place."""
    work: Floats
    """Scratch space for one user: `WORK_ROWS` rows of a value for each column."""
    shadow: Floats
    """The same for a field: a value for each column, and then one for each site."""
    exact: int
    directional: bool


@dataclass(frozen=True, eq=False)
class Sources:
    """What users hear of one layer. Arrays are (tiles, columns), and a user reads one tile's row.

    The first `exact` columns are single cells. The others are groups of far cells, and start on a
    whole lane.
    """

    index: Ints
    """A cell's id. Groups are numbered on from the last cell."""
    x_m: Floats
    y_m: Floats
    height_m: Floats
    azimuth_deg: Floats
    """NaN where there is no pattern."""
    tilt_deg: Floats
    """Of the column if the antenna has one, and else of its element."""
    budget_db: Floats
    """Transmit power and boresight gain over noise; minus infinity in padding."""
    shrink_m2: Floats
    """Taken from the squared distance, since a spread group is stronger than its centre."""
    site: Ints
    """(tiles, exact): the component of the random fields."""
    period_m: tuple[float, float]
    """As in `Region`."""

    @cached_property
    def columns(self) -> int:
        return int(self.index.shape[1])

    @cached_property
    def exact(self) -> int:
        return int(self.site.shape[1])

    @cached_property
    def packed(self) -> Packed:
        table = aligned_zeros(len(self.index), len(_FIELDS), padded(self.columns))
        table[:, BUDGET] = -np.inf
        given = table[:, :, : self.columns].swapaxes(0, 1)
        if any(self.period_m):
            whole = given.view(np.int32)
            whole[X], whole[Y] = lattice_place(self.x_m, self.y_m, *self.period_m)
        else:
            given[X], given[Y] = self.x_m, self.y_m
            given[X_REST], given[Y_REST] = self.x_m - given[X], self.y_m - given[Y]
        given[SHRINK], given[BUDGET], given[HEIGHT] = self.shrink_m2, self.budget_db, self.height_m
        given[AZIMUTH], given[TILT] = self.azimuth_deg, self.tilt_deg
        directional = not np.isnan(self.azimuth_deg).all()
        first_site, place = self._stretches()
        work = aligned_zeros(len(WORK_ROWS), table.shape[2])
        shadow = aligned_zeros(table.shape[2] + first_site.shape[1] * WIDTH)
        return Packed(table, first_site, place, work, shadow, self.exact, directional)

    def _stretches(self) -> tuple[Ints, Ints]:
        """`first_site` and `place`. Sites are numbered along the tree, so few stretches do."""
        site = self.site.astype(np.int64)
        first = np.maximum(site - (site - site[:, :1]) % WIDTH, 0)
        order, stretch = first.argsort(axis=1), np.empty_like(first)
        is_new = np.diff(np.take_along_axis(first, order, axis=1), axis=1, prepend=-1) != 0
        np.put_along_axis(stretch, order, np.cumsum(is_new, axis=1) - 1, axis=1)
        first_site = np.zeros((len(site), stretch.max(initial=-1) + 1), np.int64)
        np.put_along_axis(first_site, stretch, first, axis=1)
        place = (stretch * WIDTH + site - first).astype(np.uint32)
        silent = np.isneginf(self.budget_db[:, : self.exact])
        in_place = ((place == np.arange(self.exact)) | silent).all()
        return first_site, place[:, :0].copy() if in_place else place
