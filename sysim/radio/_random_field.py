"""Gaussian random fields of place, one for each site: shadowing, and the line-of-sight state.

Each field has zero mean and unit variance, and values a distance d apart have the correlation
`exp(-d / distance_m)`. Times its standard deviation, it is the lognormal shadowing of the paper's
Table I. With rho the correlation between sites,

    field[site](x) = sqrt(rho) * f[0](x) + sqrt(1 - rho) * f[site](x)

where the components f are independent. Shadowing drawn step by step along each user's path would be
simpler, but a user who came back to a spot would find another value there. A stored map for each
site would take memory in proportion to sites times area.

So a component is a sum over four triangular lattices of different spacing. Each node holds a
standard normal value, and values are interpolated between the three corners of a triangle. The
weights are scaled to unit power, so the variance is the same everywhere. The lattices divide the
wraparound's period, so there is no seam.

Nothing is stored for a node. Its hash picks a start in one pool of normal draws, and component c
reads the draw c places on. So a user's twelve corners are found once, and its values for all sites
are sums of twelve stretches of the pool, which vectorise.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, generator, inner, kernel, stream_key
from sysim.core.lanes import WIDTH, load, multiply_add, spread, store
from sysim.radio._sources import USER_X, USER_Y, Packed, Sources, Users
from sysim.radio.region import Region

# Spacings, in correlation distances, and shares of the variance. The shares are a least-squares
# fit that brings the correlation, averaged over places, within 0.02 of exp(-distance).
_SPACINGS = np.array([0.125, 0.4, 1.1, 2.6])
_SHARES = np.array([0.098, 0.186, 0.362, 0.354])
_LEVELS = len(_SPACINGS)
_STRETCHES = 1 << 14

_i64: Any = np.int64  # a bare literal would compile its callee once more

_CORNERS = 3 * _LEVELS
_CORNER = np.dtype([("start", np.uint32), ("weight", np.float32)])
"""A corner of a triangle round a user: where its stretch of the pool starts, and its weight."""


class Field:
    """Unit-variance fields with correlation `exp(-d / distance_m)` between places d apart.

    Args:
        seed: The run's seed.
        purpose: The name of the random stream. Fields of different purposes are independent.
        components: One more than the highest site number. Component 0 is common to all sites.
        region: The area. If it wraps, the fields repeat with it.
        distance_m: The correlation distance.
        site_correlation: The correlation between two sites' fields at one place.
    """

    def __init__(
        self,
        seed: int,
        purpose: str,
        components: int,
        region: Region,
        distance_m: float,
        site_correlation: float = 0.0,
    ) -> None:
        step = _SPACINGS * distance_m + 0j
        repeat = np.zeros(_LEVELS)
        if region.wraps:
            period = complex(*region.period_m)
            repeat = np.maximum(np.rint(abs(period) / step.real), 1)
            step = period / repeat
        # A row for each lattice: the cosine and sine that turn and scale metres into its steps,
        # the steps after which it repeats (or 0), and its share of the variance.
        self._lattices = np.column_stack([(1 / step).real, (1 / step).imag, repeat, _SHARES])
        self._key = stream_key(seed, purpose)
        self._identity = self._key, self._lattices.tobytes()
        self.pool, self.correlation = _pool(seed, purpose, components), float(site_correlation)

    def corners(self, users: Users) -> Array:
        """(users, 12) `_CORNER` records. Fields that have the same lattices share them."""
        if (corners := users.corners.get(self._identity)) is None:
            corners = np.empty((len(users.table), _CORNERS), _CORNER)
            _find_corners(users.table, self._lattices, self._key, corners)
            users.corners[self._identity] = corners
        return corners

    def at(self, users: Users, sources: Sources, tile: Ints) -> Floats:
        """The field of each source's site, at each user's place.

        Args:
            users: A batch of users.
            sources: The cells and groups. A group gets the common part alone.
            tile: Shape (users,). Each user's row of `sources`.

        Returns:
            Float32, shape (users, sources).
        """
        values = np.zeros((len(tile), len(sources.packed.shadow)), np.float32)
        _fill_all(self.corners(users), sources.packed, tile, self.pool, self.correlation, values)
        return values[:, : sources.columns]


@lru_cache(maxsize=2)
def _pool(seed: int, purpose: str, components: int) -> Floats:
    """The normal draws, and a lane of padding. Layers share them, which spares the cache."""
    size = _LEVELS * _STRETCHES
    pool = generator(seed, purpose).standard_normal(size + components)
    pool = (pool - pool[:size].mean()) / pool[:size].std()
    return np.append(pool, np.zeros(WIDTH)).astype(np.float32)


@kernel(allocates=False)
def _fill_all(
    corners: Array, sources: Packed, tile: Ints, pool: Floats, correlation: float, values: Floats
) -> None:
    for user in range(len(corners)):
        mix = mixture(corners[user], pool, correlation)
        fill_field(corners[user], sources, tile[user], pool, mix, _i64(0), values[user])


@inner
def mixture(corners: Array, pool: Floats, correlation: float) -> tuple[Any, Any]:
    """In lanes: the part of a user's field that all sites share, and the weight of a site's own."""
    common = 0.0
    for k in range(_CORNERS if correlation else 0):
        common += corners[k].weight * pool[corners[k].start]
    return spread(common * math.sqrt(correlation)), spread(math.sqrt(1 - correlation))


@inner
def field_from(site: int, corners: Array, pool: Floats, mix: tuple[Any, Any]) -> Any:
    """One user's field for a lane of sites, from this one on. `mix` is its `mixture`."""
    this = other = spread(0.0)
    for k in range(_CORNERS):  # two sums take turns, so that neither waits for itself
        draws = load(pool, corners[k].start + site)
        this, other = other, multiply_add(spread(corners[k].weight), draws, this)
    return multiply_add(mix[1], this + other, mix[0])


@inner
def fill_field(
    corners: Array,
    sources: Packed,
    tile: int,
    pool: Floats,
    mix: tuple[Any, Any],
    skipped: int,
    values: Floats,
) -> None:
    """Fill `values`, shaped as `Packed.shadow`, with one user's field from a tile's sources.

    The first `skipped` stretches are left out.
    """
    width = sources.table.shape[2]
    to = width if sources.place.shape[1] else 0
    for stretch in range(skipped, sources.first_site.shape[1]):
        site = sources.first_site[tile, stretch]
        store(values, to + stretch * WIDTH, field_from(site, corners, pool, mix))
    for at in range(-(-sources.exact // WIDTH) * WIDTH, width, WIDTH):
        store(values, at, mix[0])
    by_site, place = values[to:], sources.place[tile]
    for column in range(len(place)):
        values[column] = by_site[place[column]]


@kernel(allocates=False)
def _find_corners(users: Floats, lattices: Floats, key: int, corners: Array) -> None:
    for user in range(len(users)):
        x, y = users[user, USER_X], users[user, USER_Y]
        for level in range(_LEVELS):
            _find_triangle(x, y, lattices[level], key, level, corners[user, 3 * level :])


@inner
def _find_triangle(
    x: float, y: float, lattice: Floats, key: int, level: int, corners: Array
) -> None:
    """Fill in one lattice's three corners round (x, y).

    Corners that happen to share a place in the pool are allowed for in the scaling.
    """
    cos, sin, repeat, share = lattice[0], lattice[1], lattice[2], lattice[3]
    v = (x * sin + y * cos) * (2 / math.sqrt(3))
    u = x * cos - y * sin - v / 2 + 0.382 * level  # shifted, so that no two lattices line up
    v += 0.236 * level
    i, j = np.floor(u), np.floor(v)
    u, v = u - i, v - j
    far = u + v > 1
    a, b, c = min(u, 1 - v), min(v, 1 - u), abs(1 - u - v)
    if repeat > 0:
        i, j = i - repeat * np.floor(i / repeat), j - repeat * np.floor(j / repeat)
    next_i = 0.0 if repeat > 0 and i + 1 == repeat else i + 1
    next_j = 0.0 if repeat > 0 and j + 1 == repeat else j + 1
    p, q = _stretch(key, level, next_i, j), _stretch(key, level, i, next_j)
    r = _stretch(key, level, next_i if far else i, next_j if far else j)
    shared = a * b * (p == q) + a * c * (p == r) + b * c * (q == r)
    scale = math.sqrt(share / (a * a + b * b + c * c + 2 * shared))
    corners[0].start, corners[1].start, corners[2].start = p, q, r
    corners[0].weight, corners[1].weight, corners[2].weight = a * scale, b * scale, c * scale


@inner
def _stretch(key: int, level: int, i: float, j: float) -> int:
    """A node's place in the pool (SplitMix64's mixer). No two lattices share a place."""
    node = (np.int64(i) * 0x7FFFFFFF + np.int64(j)) * _LEVELS + level
    bits = np.uint64(key) + np.uint64(node) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(bits) & _STRETCHES - 1) * _LEVELS + level  # type: ignore[return-value]
