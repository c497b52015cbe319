"""What stays put on a run's map: the cells, the area, its wraparound and any radio map."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sysim.core import Array, Floats, InputError, to_db
from sysim.results import Result, decode

_PIXELS = 500


class Backdrop(NamedTuple):
    """The strongest received power in pixels over the whole map, from south to north."""

    power_dbm: Floats
    weakest_dbm: float
    strongest_dbm: float


class Ground:
    """The map of one result.

    Attributes:
        cells: The table `cells`.
        sites_m: Shape (cells, 2).
        names: Each cell's number, with its name in the user's file if it has one.
        low_m, high_m: The map's south-west and north-east corners.
        shifts_m: Shape (copies, 2). Where the plane repeats, after a first row of zeros.
        hexagons_m: Shape (sites, 7, 2). The outline of each site's area, on a grid.
        backdrop: The radio map, if the run had one and it can still be read.
        remark: A sentence on the radio map, or nothing.
    """

    def __init__(self, result: Result, with_radio_map: bool = True) -> None:
        self.cells = result.arrays("cells")
        self.sites_m = np.column_stack([self.cells["x_m"], self.cells["y_m"]])
        self.is_macro = self.cells["tier"] == b"macro"
        labels = decode(self.cells["label"])
        self.names = [f"{cell} ({own})" if own else str(cell) for cell, own in enumerate(labels)]
        self.shifts_m: Floats = np.zeros((1, 2))
        self.hexagons_m: Floats = np.zeros((0, 7, 2))
        self.backdrop: Backdrop | None = None
        self.remark = ""
        layout = result.scenario.get("layout") or {}
        if layout and not layout.get("cells_file"):
            self._lay_grid(layout["rings"], layout["site_distance_m"], layout["wraparound"])
        places = [self.sites_m, self.hexagons_m.reshape(-1, 2)]
        wraps = len(self.shifts_m) > 1  # and so keeps its users within the hexagons
        for rows in () if wraps else result.array_chunks("samples", ("x_m", "y_m")):
            xy = np.column_stack([rows["x_m"], rows["y_m"]])
            places += [xy.min(axis=0), xy.max(axis=0)] if len(xy) else []
        self._frame(places)
        if with_radio_map and layout.get("radio_map_file"):
            self._lay_radio_map(result, places)

    def nearest_copy(self, of_m: Floats, to_m: Floats) -> Floats:
        """Of each place's copies under wraparound, the one nearest to another place."""
        copies = of_m + self.shifts_m[:, None]
        nearest = ((copies - to_m) ** 2).sum(axis=2).argmin(axis=0)
        return np.asarray(copies[nearest, np.arange(len(of_m))])

    def unwrapped(self, path_m: Floats) -> Floats:
        """A path with a gap, as NaN, wherever it leaves by one edge and comes in by another."""
        jumps = (self.nearest_copy(path_m[1:], path_m[:-1]) != path_m[1:]).any(axis=1)
        return np.insert(path_m, np.flatnonzero(jumps) + 1, np.nan, axis=0)

    def _lay_grid(self, rings: int, site_distance_m: float, wraps: bool) -> None:
        from sysim.radio import Hexagons

        grid, turns = Hexagons(rings, site_distance_m, wraps), np.radians(60 * np.arange(7))
        corners_m = site_distance_m / np.sqrt(3) * np.column_stack([np.cos(turns), np.sin(turns)])
        self.hexagons_m = grid.sites_m[:, None] + corners_m
        self.shifts_m = grid.images(np.zeros((1, 2)))[:, 0]

    def _frame(self, places: list[Array]) -> None:
        xy = np.vstack(places)
        xy = xy[np.isfinite(xy).all(axis=1)]
        low, high = (xy.min(axis=0), xy.max(axis=0)) if len(xy) else np.zeros((2, 2))
        half = np.maximum((high - low) * 0.53, max((high - low).max() * 0.25, 25))
        self.low_m, self.high_m = (low + high) / 2 - half, (low + high) / 2 + half

    def _lay_radio_map(self, result: Result, places: list[Array]) -> None:
        """A result does not hold its radio map, so the file is read again. No plugin is loaded."""
        from sysim.inputs import read_radio_map, read_sites
        from sysim.radio import build_network
        from sysim.scenario import fingerprint, load_scenario

        try:
            parts = ("seed", "layout", "radio", "macro", "pico")
            scenario = load_scenario({part: result.scenario[part] for part in parts})
            plan, tables = read_sites(scenario, []), (scenario.radio, scenario.macro, scenario.pico)
            network = build_network(scenario.layout, *tables, scenario.seed, plan.sites)
            if not np.array_equal(network.position_m, self.sites_m):
                raise InputError("The file of cells has changed since the run.")
            radio_map = read_radio_map(scenario, plan, network, [])
        except InputError as error:
            self.remark = f" The radio map is left out. {error}"
            return
        self._frame([*places, np.reshape(radio_map.coverage.bounds_m, (2, 2))])
        strongest_mw = np.zeros(len(radio_map.has_signal) + 1)  # the last is for no signal
        for gain, power_dbm in zip(radio_map.gain, network.power_dbm, strict=True):
            np.maximum(strongest_mw[:-1], gain * 10 ** (power_dbm / 10), out=strongest_mw[:-1])
        share = (np.arange(_PIXELS) + 0.5) / _PIXELS
        pixels = np.stack(np.meshgrid(share, share), axis=-1).reshape(-1, 2)
        heard = strongest_mw[radio_map.point_at(self.low_m + pixels * (self.high_m - self.low_m))]
        image = to_db(np.where(heard > 0, heard, np.nan)).reshape(_PIXELS, _PIXELS)
        low, high = np.percentile(to_db(strongest_mw[strongest_mw > 0]), [1, 99.5])
        self.backdrop = Backdrop(image, low, high)
        self.remark = (
            f" Beneath lies the radio map: the strongest received power, from {low:.0f} dBm "
            f"(darker) to {high:.0f} dBm (lighter), and grey where there is no signal."
        )
        with suppress(InputError):
            if fingerprint(load_scenario(result.scenario)) == result.fingerprint:
                return
        self.remark += " It is as its file is now, which may have changed since the run."
