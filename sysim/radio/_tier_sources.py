"""One layer's cells as `Sources`: any chosen ones, or tile by tile with the far field in groups.

A source is one cell, or a group of far cells (`_far_field.py`) described as if it were one, so that
the same link budget serves both. With means weighted by the cells' powers, a group has

- the sum of their powers, and their mean position, height and load;
- for its sectors, the antenna gain averaged over all bearings, at the elevation of the tile;
- a squared distance shortened by `_SHRINK` times its mean squared radius. Path gain is convex in
  distance, so a spread of cells is stronger than the same power at its centre.

`_budget.py` gives a group the mean of its cells' lognormal shadowing.
"""

from dataclasses import replace

import numpy as np

from sysim.core import Array, Floats, Ints, from_db, to_db
from sysim.radio._antenna import mean_gain
from sysim.radio._far_field import LEAF, Moments, Tiles, make_groups, make_tiles, tree_order
from sysim.radio._sources import Sources, Users
from sysim.radio.layout import Network
from sysim.radio.settings import AntennaSettings

_F = np.float32
# Under a law of distance^-n, cells spread with mean square radius s act as if their squared
# distance were n s / 2 less. This is n / 2 for the usual n of 3.7.
_SHRINK = 1.85
_MOST_TILTS = 32  # with more, those of far cells are rounded to half degrees


class TierSources:
    """The sources of one layer: some or all cells of a tier.

    Attributes:
        cells: Their ids, in tree order.
        tiled: What a refresh evaluates, with a row for each tile. Until `group_beyond` takes effect
            there is one tile, which lists every cell.
    """

    def __init__(
        self,
        network: Network,
        tier: int,
        cells: Ints,
        antenna: AntennaSettings,
        user_height_m: float,
    ) -> None:
        self._network, self._antenna, self._user_height_m = network, antenna, user_height_m
        self.cells = cells[tree_order(network.position_m[cells])]
        self._tilt_deg = np.nan_to_num(network.tilt_deg, nan=antenna.beam_tilt_deg)
        self._budget_db = network.power_dbm + antenna.gain_db - network.noise_dbm
        # Sites are numbered along the whole tier's tree, so that its layers share their shadowing,
        # and after the common component and any earlier tier's.
        whole: Ints = np.flatnonzero(network.tier == tier)
        whole = (
            self.cells if len(whole) == len(cells) else whole[tree_order(network.position_m[whole])]
        )
        _, first, site = np.unique(network.site[whole], return_index=True, return_inverse=True)
        self._site = np.zeros(len(network), dtype=np.int32)
        self._site[whole] = 1 + np.sum(network.tier < tier) + first.argsort().argsort()[site]
        self.tiled = self.chosen(self.cells[None])
        self._tiles: Tiles | None = None

    def chosen(self, cells: Ints) -> Sources:
        """The cells with these ids, shape (tiles, columns), as single sources."""
        network = self._network
        return Sources(
            index=cells.astype(np.int32),
            x_m=network.position_m[cells, 0],
            y_m=network.position_m[cells, 1],
            height_m=network.height_m[cells].astype(_F),
            azimuth_deg=network.azimuth_deg[cells].astype(_F),
            tilt_deg=self._tilt_deg[cells].astype(_F),
            budget_db=self._budget_db[cells].astype(_F),
            shrink_m2=np.zeros(cells.shape, dtype=_F),
            site=self._site[cells],
            period_m=network.region.period_m,
        )

    @property
    def has_tiles(self) -> bool:
        return self._tiles is not None

    def tile_of(self, users: Users) -> Ints:
        """Each user's row of `tiled`, if it `has_tiles`."""
        assert self._tiles
        return self._tiles.find(self._network.region.wrap(users.xy))

    @property
    def groups(self) -> int:
        """How many different groups the tiles have."""
        return 0 if self._tiles is None else len(self._low)

    def group_loads(self, load: Floats) -> Floats:
        """Each group's mean of `load`, which has a value for each of the network's cells."""
        if self._tiles is None:
            return load[:0]
        return self._moments.mean(self._low, self._high, load[self.cells])

    def group_beyond(self, exact: int) -> None:
        """Rebuild `tiled` with about `exact` single cells in each tile, and the others in groups.

        Nothing changes if the tier has too few cells for that to save work.
        """
        leaves = -(-exact // LEAF) + 1  # one more, as the last leaf can be nearly empty
        if len(self.cells) < 1.5 * leaves * LEAF:
            return
        network, xy = self._network, self._network.position_m[self.cells]
        power = from_db(self._budget_db[self.cells])
        # The floor keeps a weak cell's weight from being rounded out of the running sums.
        self._moments = Moments(np.maximum(power, 1e-7 * power.max()))
        self._tiles, places, near = make_tiles(xy, network.region, leaves)
        slot = (near[..., None] * LEAF + np.arange(LEAF)).reshape(len(places), -1)
        single = self.chosen(self.cells[np.minimum(slot, len(xy) - 1)])
        single.budget_db[slot >= len(xy)] = -np.inf

        tile, low, high = make_groups(xy, self._moments, network.region, places, near)
        (self._low, self._high), group = np.unique([low, high], axis=1, return_inverse=True)
        centre, squares = self._moments.disc(low, high, xy)
        height_m = self._moments.mean(low, high, network.height_m[self.cells])
        distance_m = np.hypot(*network.region.displacement(places[tile], centre).T)
        slope = (height_m - self._user_height_m) / np.maximum(distance_m, 1)
        gain = self._group_gain(low, high, slope)
        column = np.arange(len(tile)) - np.searchsorted(tile, tile)
        width = -(-(column.max() + 1) // LEAF) * LEAF

        def extended(name: str, values: Floats | Ints | float, pad: float | None = None) -> Array:
            """A field of the single cells, with the groups' `values` appended to each row."""
            cells = getattr(single, name)
            groups = np.repeat(cells[:, :1], width, axis=1)
            if pad is not None:
                groups[:] = pad
            groups[tile, column] = values
            return np.hstack([cells, groups])

        self.tiled = replace(
            single,
            index=extended("index", len(network) + group.ravel()),
            x_m=extended("x_m", centre[:, 0]),
            y_m=extended("y_m", centre[:, 1]),
            height_m=extended("height_m", height_m),
            azimuth_deg=extended("azimuth_deg", np.nan),
            tilt_deg=extended("tilt_deg", 0),
            budget_db=extended("budget_db", to_db(gain * self._moments.total(low, high)), -np.inf),
            shrink_m2=extended("shrink_m2", _SHRINK * squares),
        )

    def _group_gain(self, low: Ints, high: Ints, slope: Floats) -> Floats:
        """Each group's mean antenna gain, summed over its cells' tilts."""
        is_sector = ~np.isnan(self._network.azimuth_deg[self.cells])
        tilt_deg = self._tilt_deg[self.cells]
        if len(np.unique(tilt_deg[is_sector])) > _MOST_TILTS:
            tilt_deg = np.round(2 * tilt_deg) / 2
        gain = np.maximum(1 - self._moments.mean(low, high, 1.0 * is_sector), 0)
        for tilt in np.unique(tilt_deg[is_sector]):
            share = self._moments.mean(low, high, 1.0 * (is_sector & (tilt_deg == tilt)))
            gain += share * mean_gain(self._antenna, slope, tilt)
        return gain
