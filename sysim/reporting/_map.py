"""The map at one moment, for print: cells by load and state, users by rate, and their links."""

import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Affine2D

from sysim.core import Array, Floats, Ints
from sysim.reporting._frames import STATES, mask_frames, select, state_numbers
from sysim.reporting._ground import Ground
from sysim.reporting._reduce import first_row_from, rows_at
from sysim.reporting._style import ALARM, INK, MUTED, ColumnFigure, Plot, legend, panel
from sysim.results import Result, has_finite_traffic

LOAD_COLOURS = ("#ffffff", "#fbe6b8", "#f5c063", "#e5941a")
RATE_COLOURS = ("#2a0a4a", "#3b4ba0", "#1f8fa0", "#5cc863")
STATE_COLOURS = {"asleep": "#59616d", "waking": "#b3bac4", "failed": ALARM}
IDLE, LINK, GRID, NO_SIGNAL = "#a4abb5", "#a9bbd0", "#dfe3e8", "#c9ccd1"
_LOAD = LinearSegmentedColormap.from_list("load", LOAD_COLOURS)
_RATE = LinearSegmentedColormap.from_list("rate", RATE_COLOURS).with_extremes(bad=IDLE)
_RECEIVED = LinearSegmentedColormap.from_list("received", ["#c3d6c0", "#fffef6"])
_USER = "#1f62a8"
_MOST_USERS = 3000
_MOST_AS_VECTORS = 3000  # cells
_FRAMES = 40
_TITLE_INCHES, _TALLEST_INCHES = 0.2, 4.5


class Moment(NamedTuple):
    """The users and the cells at one time. `state` holds indices of `STATES`.

    With finite traffic, a user who received nothing most likely wanted nothing: its rate is NaN.
    """

    time_s: float
    users_m: Floats
    serving: Ints
    rate_bps: Floats | None
    load: Floats
    state: Ints


def moment_at(result: Result, time_s: float) -> Moment:
    """The first output time that is not before `time_s`, or else the last."""
    cells = rows_at(result, "cell_samples", first_row_from(result, "cell_samples", time_s))
    time_s = float(cells["time_s"][0]) if len(cells["time_s"]) else 0.0
    users = rows_at(result, "samples", first_row_from(result, "samples", time_s))
    users = select(users, (users["time_s"] == time_s) & ~users["departed"])
    load, state = np.zeros(result.rows["cells"]), np.zeros(result.rows["cells"], int)
    load[cells["cell"]], state[cells["cell"]] = cells["load"], state_numbers(cells["state"])
    rate_bps = users["bits"] / users["present_s"] if time_s else None
    if rate_bps is not None and has_finite_traffic(result.scenario):
        rate_bps[rate_bps == 0] = np.nan
    users_m = np.column_stack([users["x_m"], users["y_m"]])
    return Moment(time_s, users_m, users["cell"], rate_bps, load, state)


def map_plot(result: Result, ground: Ground, time_s: float) -> Plot:
    moment = moment_at(result, time_s)
    caption = f"At {moment.time_s:g} s. Each user is joined to its serving cell."
    caption += " A link that leaves the area wraps round its edge." * (len(ground.shifts_m) > 1)
    if (count := len(moment.serving)) > _MOST_USERS:
        caption += f" Of {count:,} users, an even sample is drawn."
    figure = draw_map(ground, moment)
    return Plot("map", "Cells, users and links", caption + ground.remark, figure)


def masks_plot(result: Result, time_s: float) -> Plot:
    """Of a run that has masks, at the time of its map."""
    time_s, cells = moment_at(result, time_s).time_s, np.arange(result.rows["cells"])
    power = mask_frames(result, np.array([time_s or 1e-6]), cells)[0]
    figure, axes = panel("Cell (number)", "Subband (number)", 1.9)
    shown = axes.imshow(power.T, "Greys", vmin=0, vmax=1, aspect="auto", origin="lower")
    shown.set_interpolation("nearest")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    figure.colorbar(shown, label="Power (share of full)")
    return Plot("masks", "Masks", f"What each cell may send at {time_s:g} s.", figure)


def animation(result: Result, ground: Ground) -> bytes | None:
    """The map through the run, as a GIF; None with fewer than two output times."""
    from PIL import Image

    frames = min(result.rows["cell_samples"] // max(result.rows["cells"], 1), _FRAMES)
    if frames < 2:
        return None
    moments = [moment_at(result, result.time_s * (k + 1) / frames) for k in range(frames)]
    rate_bps = np.concatenate([m.rate_bps for m in moments if m.rate_bps is not None])
    rates, idle = rate_range_mbps(rate_bps), bool(np.isnan(rate_bps).any())
    states = np.unique([moment.state for moment in moments])
    images = []
    for moment in moments:
        figure = draw_map(ground, moment, rates, states, idle)
        figure.axes[0].set_title(f"{moment.time_s:g} s", loc="left")
        figure.set_figheight(figure.get_figheight() + _TITLE_INCHES)
        figure.savefig(png := io.BytesIO(), format="png", dpi=200)
        images.append(Image.open(png).convert("RGB").quantize(128))
    images[0].save(
        gif := io.BytesIO(), "GIF", save_all=True, append_images=images[1:], duration=250, loop=0
    )
    return gif.getvalue()


def rate_range_mbps(rate_bps: Floats) -> tuple[float, float]:
    """The ends of the scale of users' colours: at least a factor of ten apart."""
    flowing = rate_bps[np.isfinite(rate_bps) & (rate_bps > 0)] / 1e6
    low, high = np.percentile(flowing, [2, 98]) if len(flowing) else (0.1, 10)
    return float(min(low, high / 10)), float(high)


def draw_map(
    ground: Ground,
    moment: Moment,
    rates_mbps: tuple[float, float] | None = None,
    states: Array | None = None,
    idle: bool = False,
) -> ColumnFigure:
    """`rates_mbps`, `states` and `idle` fix the scale and the legend, for a series of maps."""
    width, height = ground.high_m - ground.low_m
    inches = min(2.85 * height / width, _TALLEST_INCHES)  # the height of the axes
    figure = ColumnFigure(inches + 1.25)
    grid = figure.add_gridspec(2, 2, height_ratios=(inches, 0.07), wspace=0.06)
    axes = figure.add_subplot(grid[0, :], xlabel="East (m)", ylabel="North (m)")
    # The layout gives no room to a label that lies in the slack round a map, so leave none there.
    axes.set_anchor("SW" if inches < _TALLEST_INCHES else "S")
    scale = draw_ground(axes, ground)
    step = len(moment.serving) // _MOST_USERS + 1
    xy, serving = moment.users_m[::step], moment.serving[::step]
    served = serving >= 0
    links = np.stack([xy[served], ground.nearest_copy(ground.sites_m[serving[served]], xy[served])])
    axes.add_collection(
        LineCollection(list(links.swapaxes(0, 1)), colors=LINK, linewidths=0.4 * scale, zorder=1)
    )
    colours = _LOAD(moment.load)
    for name, colour in STATE_COLOURS.items():
        colours[moment.state == STATES.index(name)] = to_rgba(colour)
    draw_cells(axes, ground, colours, scale)

    scales = {"Cell's load (share)": ScalarMappable(Normalize(0, 1), _LOAD)}
    shade: Any = _USER
    if moment.rate_bps is not None:
        low, high = rates_mbps or rate_range_mbps(moment.rate_bps)
        scales["User's rate (Mbit/s)"] = by_rate = ScalarMappable(LogNorm(low, high), _RATE)
        shade = by_rate.to_rgba(np.maximum(moment.rate_bps[::step][served] / 1e6, low))
    axes.scatter(xy[served, 0], xy[served, 1], s=5 * scale**2, c=shade, linewidths=0, zorder=4)
    axes.scatter(
        xy[~served, 0], xy[~served, 1], s=12 * scale, c=ALARM, marker="x", linewidths=0.8, zorder=5
    )
    for index, (label, mapping) in enumerate(scales.items()):
        bar = figure.add_subplot(grid[1, index])
        figure.colorbar(mapping, bar, orientation="horizontal", label=label)
        if isinstance(mapping.norm, LogNorm):
            bar.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,)))
        bar.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        bar.xaxis.set_minor_formatter(NullFormatter())

    keys = cell_keys(ground) | {"User": key("o", 2.5, _USER, _USER)}
    if idle or (moment.rate_bps is not None and np.isnan(moment.rate_bps).any()):
        keys["Idle user"] = key("o", 2.5, IDLE, IDLE)
    if states is not None or not served.all():
        keys["No cell"] = key("x", 4, ALARM, ALARM)
    for name, colour in STATE_COLOURS.items():
        if STATES.index(name) in (moment.state if states is None else states):
            keys[name.capitalize()] = key("s", 4, colour, colour)
    legend(figure, list(keys.values()), list(keys))
    return figure


def draw_ground(axes: Axes, ground: Ground) -> float:
    """Set up a map's axes, and return the factor on markers that suits its number of cells."""
    low, high = ground.low_m, ground.high_m
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.grid(False)
    axes.locator_params(nbins=5)
    axes.add_collection(LineCollection(list(ground.hexagons_m), colors=GRID, lw=0.5, zorder=0.5))
    if ground.backdrop:
        axes.imshow(backdrop_colours(ground), extent=(low[0], high[0], low[1], high[1]), zorder=0)
    return float(np.clip(np.sqrt(110 / max(len(ground.sites_m), 1)), 0.2, 1.3))


def backdrop_colours(ground: Ground) -> Array:
    """The radio map as an image, from north to south."""
    assert ground.backdrop
    power_dbm, weakest, strongest = ground.backdrop
    shades = _RECEIVED.with_extremes(bad=NO_SIGNAL).resampled(32)
    return np.asarray(shades((power_dbm[::-1] - weakest) / (strongest - weakest or 1), bytes=True))


def draw_cells(axes: Axes, ground: Ground, colours: Array, scale: float) -> None:
    is_sector = np.isfinite(ground.cells["azimuth_deg"])
    style: dict[str, Any] = {"edgecolors": MUTED, "linewidths": 0.35 * min(scale, 1), "zorder": 3}
    style["rasterized"] = len(is_sector) > _MOST_AS_VECTORS
    for cells, marker, size in (
        (~is_sector & ~ground.is_macro, "s", 14 * scale**2),
        (~is_sector & ground.is_macro, "o", 40 * scale**2),
        (is_sector, "o", 260 * scale**1.5),
    ):
        x_m, y_m = ground.sites_m[cells].T
        drawn = axes.scatter(x_m, y_m, size, colours[cells], marker=marker, **style)
    drawn.set_paths([sector_outline(azimuth) for azimuth in ground.cells["azimuth_deg"][is_sector]])


def cell_keys(ground: Ground) -> dict[str, Line2D]:
    """The legend's entries for the kinds of cell that there are."""
    is_sector = np.isfinite(ground.cells["azimuth_deg"])
    wedge = sector_outline(0).transformed(Affine2D().translate(0, -0.25))
    kinds = {
        "Sector": (MarkerStyle(wedge), 8, is_sector),
        "Macro": ("o", 6, ~is_sector & ground.is_macro),
        "Pico": ("s", 4, ~is_sector & ~ground.is_macro),
    }
    return {n: key(marker, size) for n, (marker, size, cells) in kinds.items() if cells.any()}


def key(marker: Any, size: float, face: str = "white", edge: str = INK) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, ms=size, mfc=face, mec=edge, mew=0.6)


def sector_outline(azimuth_deg: float) -> Outline:
    """A wedge along the boresight, or a disc for an omnidirectional cell."""
    if not np.isfinite(azimuth_deg):
        return Outline.circle(radius=0.25)
    angles = np.radians(azimuth_deg + np.linspace(-42, 42, 12))
    arc = 0.5 * np.column_stack([np.sin(angles), np.cos(angles)])
    return Outline(np.vstack([[0, 0], arc, [0, 0]]), closed=True)
