"""One user's story, for print: its path, and its cell, SINR and rate over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from sysim.core import InputError
from sysim.reporting._chart import closed_steps, mark_script, time_limits
from sysim.reporting._events import script_of
from sysim.reporting._frames import joined, select, user_frames
from sysim.reporting._ground import Ground
from sysim.reporting._map import cell_keys, draw_cells, draw_ground, key
from sysim.reporting._reduce import Timeline
from sysim.reporting._style import ALARM, MUTED, ColumnFigure, Plot, legend, panel, series, short
from sysim.results import COMPLETED, FAILED, Columns, Result

TRACKED = ("x_m", "y_m", "cell", "sinr_db", "predicted_bps", "departed")
NO_SIGNAL_DB = -200
_MOST_POINTS = 5000
_MOST_CELLS_NAMED = 12
_DIGITS_IN_AN_ID = 19


def user_id(result: Result, user: int | str) -> int:
    """The user that is meant by an id, or by text: an id if there is one, else a trace's name."""
    ids, labels = result.arrays("users", ("user_id", "label")).values()
    found = ids[:0]
    if isinstance(user, str) and user:
        if user.isdecimal() and len(user) < _DIGITS_IN_AN_ID:
            found = ids[ids == int(user)]
        if not len(found):
            found = ids[labels == user.encode(errors="replace")]
    elif isinstance(user, int | np.integer) and not isinstance(user, bool):
        found = ids[ids == user]
    if not len(found):
        known = f"Their ids run from {ids.min()} to {ids.max()}." if len(ids) else "It has none."
        raise InputError(f"The run has no user {user!r}. {known}")
    return int(found.min())


def tracks(result: Result, users: Sequence[int]) -> dict[int, Columns]:
    """Each user's frames, at every output time unless the run has very many."""
    if not users:
        return {}
    timeline = Timeline(result, _MOST_POINTS)
    parts = user_frames(result, timeline, TRACKED)
    rows = joined([select(part, np.isin(part["user_id"], users)) for part in parts])
    rows["start_s"] = timeline.edges_s[rows["frame"]]
    return {user: select(rows, rows["user_id"] == user) for user in users}


def _of_user(result: Result, table: str, user: int) -> Columns:
    return joined([select(rows, rows["user_id"] == user) for rows in result.array_chunks(table)])


def user_plot(result: Result, user: int, track: Columns) -> Plot:
    figure, script = ColumnFigure(4), script_of(result.scenario, result.time_s)
    cell_axes, sinr_axes, rate_axes = panels = figure.subplots(3, sharex=True)
    time_s, edges_s = track["time_s"], np.append(track["start_s"][0], track["time_s"])
    visited = list(dict.fromkeys(track["cell"].tolist()))
    level = np.array([visited.index(cell) for cell in track["cell"].tolist()], float)
    handovers, changes_s = _of_user(result, "handovers", user), edges_s.copy()
    lost_s = _of_user(result, "link_failures", user)["time_s"]
    # A sample tells only that the cell changed within its frame. A handover or a loss tells when.
    moves = [*zip(handovers["time_s"], handovers["target"], strict=True)]
    for at_s, target in moves + [(at_s, -1) for at_s in lost_s]:
        frame = np.searchsorted(edges_s, at_s + 1e-9) - 1
        if 0 < frame < len(level) and track["cell"][frame] == target:
            changes_s[frame] = at_s
    cell_axes.plot(*closed_steps(changes_s, level), drawstyle="steps-post", **series(0))
    named = range(0, len(visited), len(visited) // _MOST_CELLS_NAMED + 1)
    names = [str(visited[k]) if visited[k] >= 0 else "none" for k in named]
    cell_axes.set_yticks(named, names)
    cell_axes.set(ylabel="Serving cell (number)", ylim=(-0.5, len(visited) - 0.5))

    sinr_db = np.where(track["sinr_db"] > NO_SIGNAL_DB, track["sinr_db"], np.nan)
    sinr_axes.plot(time_s, sinr_db, **series(0, len(time_s) < 3))
    sinr_axes.set_ylabel("SINR (dB)")
    sinr_axes.yaxis.set_major_locator(MaxNLocator(4))

    keys = {}
    rates = {"Delivered": track["bits"] / track["present_s"], "Predicted": track["predicted_bps"]}
    for index, (name, rate_bps) in enumerate(rates.items()):
        if not index or rate_bps.any():
            steps = closed_steps(edges_s, rate_bps / 1e6)
            (keys[name],) = rate_axes.plot(*steps, drawstyle="steps-post", **series(index))
    rate_axes.set(xlabel="Time (s)", ylabel="Rate (Mbit/s)", xlim=time_limits(script))
    rate_axes.set_ylim(bottom=0)

    failed_s = handovers["time_s"][np.isin(handovers["outcome"], FAILED)]
    for name, times_s, marker, colour in (
        ("Handover", handovers["time_s"][np.isin(handovers["outcome"], COMPLETED)], "^", MUTED),
        ("Failure", np.append(failed_s, lost_s), "x", ALARM),
    ):
        if len(times_s):
            style = {"marker": marker, "color": colour, "ls": "", "clip_on": False, "zorder": 5}
            at_foot = sinr_axes.get_xaxis_transform()
            (keys[name],) = sinr_axes.plot(times_s, 0 * times_s, transform=at_foot, **style)
    for axes in panels:
        mark_script(axes, script, labelled=axes is cell_axes)
    figure.align_ylabels()
    legend(figure, list(keys.values()), list(keys))
    caption = "The SINR is without fading, and of the strongest cell while it has none."
    return Plot(f"user_{user}", f"User {user}", caption + script.caption, figure)


def path_plot(ground: Ground, user: int, track: Columns) -> Plot:
    figure, axes = panel("East (m)", "North (m)", 3.4)
    draw_ground(axes, ground)
    path_m = np.column_stack([track["x_m"], track["y_m"]])
    visited = np.unique(track["cell"][track["cell"] >= 0])
    seen_m = np.vstack([path_m, ground.sites_m[visited]])
    low, high = seen_m.min(axis=0), seen_m.max(axis=0)
    middle, half = (low + high) / 2, max(0.6 * (high - low).max(), 40)
    axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half])
    colours = np.full(len(ground.sites_m), "#ffffff")
    colours[visited] = series(1)["color"]
    in_view = (abs(ground.sites_m - middle) < half).all(axis=1).sum()
    draw_cells(axes, ground, colours, float(np.clip(np.sqrt(110 / max(in_view, 1)), 0.2, 1.3)))
    at_site: dict[tuple[float, float], list[str]] = {}
    for cell in visited[:_MOST_CELLS_NAMED]:
        at_site.setdefault(tuple(ground.sites_m[cell]), []).append(ground.names[cell])
    for place, names in at_site.items():
        text = short(", ".join(names), 24)
        axes.annotate(text, place, (7, 7), textcoords="offset points", size=8, zorder=6)
    (line,) = axes.plot(*ground.unwrapped(path_m).T, zorder=4, **series(0))
    (end,) = axes.plot(*path_m[-1], "o", color=line.get_color(), zorder=5)
    keys = cell_keys(ground) | {"Served it": key("s", 4, series(1)["color"])}
    keys |= {"Path": line, "Its end": end}
    legend(figure, list(keys.values()), list(keys))
    caption = "The cells that served it are filled and numbered." + ground.remark
    return Plot(f"user_{user}_path", f"The path of user {user}", caption, figure)
