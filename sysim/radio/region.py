"""The area that users move in: hexagons round the sites, or a rectangle."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Bools, Floats, inner, kernel

_SIN60 = math.sqrt(3) / 2


class Region(ABC):
    """Points are arrays of shape (..., 2), in metres east and north."""

    wraps = False
    period_m = (0.0, 0.0)
    """With wraparound, the plane repeats along this vector and its turns by 60 degrees."""
    bounds_m: tuple[float, float, float, float]
    """xmin, ymin, xmax, ymax."""
    area_m2: float

    def wrap(self, xy: ArrayLike) -> Floats:
        """The same places, inside the region if it wraps."""
        return np.asarray(xy, dtype=np.float64)

    def displacement(self, from_xy: ArrayLike, to_xy: ArrayLike) -> Floats:
        """The shortest step between places."""
        step = np.subtract(to_xy, from_xy, dtype=np.float64)
        return _fold(step, (0.0, 0.0), self.period_m) if self.wraps else step

    def images(self, xy: Floats) -> Floats:
        """(copies, n, 2): the points, then their six nearest repetitions if the region wraps."""
        if not self.wraps:
            return xy[None]
        turns = complex(*self.period_m) * np.exp(1j * np.pi / 3 * np.arange(6))
        return xy + _as_xy(np.append(0, turns))[:, None]

    @abstractmethod
    def contains(self, xy: ArrayLike) -> Bools:
        """Whether each point lies inside, before any wrapping."""

    @abstractmethod
    def sample(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Uniform points, from two arrays of uniform draws between 0 and 1."""


class Rectangle(Region):
    """The surroundings of cells from a file."""

    def __init__(self, low_m: Floats, high_m: Floats) -> None:
        self._low, self._high = low_m, high_m
        self.bounds_m = (float(low_m[0]), float(low_m[1]), float(high_m[0]), float(high_m[1]))
        self.area_m2 = float(np.prod(high_m - low_m))

    def contains(self, xy: ArrayLike) -> Bools:
        points = np.asarray(xy)
        return np.asarray(((points >= self._low) & (points <= self._high)).all(axis=-1))

    def sample(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        return self._low + np.stack([u1, u2], axis=-1) * (self._high - self._low)


class Hexagons(Region):
    """The hexagons of rings of sites. Neighbouring sites lie at bearings of 0, 60, ... degrees."""

    def __init__(self, rings: int, site_distance_m: float, wraps: bool) -> None:
        step = site_distance_m * complex(_SIN60, 0.5)
        turn = complex(0.5, _SIN60)
        steps = np.arange(-rings, rings + 1)
        i, j = (grid.ravel() for grid in np.meshgrid(steps, steps))
        ring = np.maximum(np.maximum(abs(i), abs(j)), abs(i + j))
        order = np.argsort(ring, kind="stable")[: np.count_nonzero(ring <= rings)]
        self.sites_m = _as_xy(step * (i + j * turn))[order]
        """(sites, 2), from the centre outward."""
        self.site_distance_m = site_distance_m
        period = step * (rings + 1 + rings * turn)
        self._step, self._period = (step.real, step.imag), (period.real, period.imag)
        self.wraps = wraps
        self.period_m = self._period if wraps else (0.0, 0.0)
        x, y = self.sites_m.max(axis=0) + site_distance_m * np.array([0.5 / _SIN60, 0.5])
        self.bounds_m = (-float(x), -float(y), float(x), float(y))
        self.area_m2 = len(self.sites_m) * _SIN60 * site_distance_m**2

    def wrap(self, xy: ArrayLike) -> Floats:
        return _fold(xy, self._step, self._period) if self.wraps else super().wrap(xy)

    def contains(self, xy: ArrayLike) -> Bools:
        return np.asarray((_fold(xy, self._step, self._period) == xy).all(axis=-1))

    def sample(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        # A hexagon is three rhombi. The first draw picks one, and what is left of it is uniform.
        rhombi = 3 * len(self.sites_m)
        scaled = np.asarray(u1) * rhombi
        rhombus = np.minimum(scaled.astype(np.int64), rhombi - 1)
        along = scaled - rhombus + np.asarray(u2) * complex(-0.5, _SIN60)
        corner = self.site_distance_m / math.sqrt(3) * np.exp(2j * np.pi / 3 * (rhombus % 3))
        return self.sites_m[rhombus // 3] + _as_xy(corner * along)


def _as_xy(points: ArrayLike) -> Floats:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def _fold(xy: ArrayLike, step: tuple[float, float], period: tuple[float, float]) -> Floats:
    points = np.array(xy, dtype=np.float64, order="C")
    _subtract_periods(points.reshape(-1), *step, *period)
    return points


@kernel(allocates=False)
def _subtract_periods(xy: Floats, sx: float, sy: float, px: float, py: float) -> None:
    """Move each point by the period nearest to it or, given a step, nearest to its site.

    The points' coordinates alternate in one flat array, so that the loop vectorises.
    """
    for point in range(len(xy) // 2):
        x, y = xy[2 * point], xy[2 * point + 1]
        site_x, site_y = _nearest_node(x, y, sx, sy) if sx != 0 else (x, y)
        period_x, period_y = _nearest_node(site_x, site_y, px, py)
        xy[2 * point], xy[2 * point + 1] = x - period_x, y - period_y


@inner
def _nearest_node(x: float, y: float, ax: float, ay: float) -> tuple[float, float]:
    """The nearest node of the triangular lattice along (ax, ay), which is two rectangular ones."""
    scale = 1 / (ax * ax + ay * ay)
    u, v = (x * ax + y * ay) * scale, (y * ax - x * ay) * scale / (2 * _SIN60)
    i, j = np.rint(u), np.rint(v)
    k, m = np.floor(u) + 0.5, np.floor(v) + 0.5
    if abs(u - i) + 3 * abs(v - j) > 1:  # the centre of the rectangle is nearer than its corner
        i, j = k, m
    j *= 2 * _SIN60
    return i * ax - j * ay, i * ay + j * ax
