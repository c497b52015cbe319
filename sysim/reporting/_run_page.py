"""A run's page."""

import json
import math
import shlex
from collections.abc import Sequence
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from sysim.core import InputError
from sysim.reporting._events import script_of
from sysim.reporting._folder import Folder
from sysim.reporting._ground import Ground
from sysim.reporting._map import animation, map_plot, masks_plot
from sysim.reporting._pages import render
from sysim.reporting._replay import replay
from sysim.reporting._run_charts import charts_over_time, distribution_charts, policy_charts
from sysim.reporting._run_tables import (
    event_tables,
    headline,
    notable_users,
    settings_table,
    summary_table,
)
from sysim.reporting._user import path_plot, tracks, user_id, user_plot
from sysim.results import Result, has_finite_traffic

MOST_BYTES = 9_800_000
_LEAST_ROOM = 500_000
_MOST_USERS_ASKED = 10


def run_page(
    result: Result, folder: Folder, time_s: float | None, asked: Sequence[int | str], animate: bool
) -> str:
    """The page's text. Its figures and tables are saved in `folder`. See `sysim.report`."""
    if len(asked) > _MOST_USERS_ASKED:
        raise InputError(f"A page takes up to {_MOST_USERS_ASKED} users. For more, use sysim.plot.")
    users = list(dict.fromkeys(user_id(result, user) for user in asked))
    time_s = map_time_s(result, time_s)
    script, ground = script_of(result.scenario, result.time_s), Ground(result)
    exact = {user: track for user, track in tracks(result, users).items() if len(track["time_s"])}
    notable = notable_users(result)
    plots = [map_plot(result, ground, time_s)] if result.rows["cells"] else []
    plots += [masks_plot(result, time_s)] if result.rows["masks"] else []
    for user, track in exact.items():
        plots += [user_plot(result, user, track), path_plot(ground, user, track)]
    content: dict[str, Any] = {
        "result": result,
        "ground": ground,
        "outdated": outdated(result),
        "script": script,
        "headline": [*headline(has_finite_traffic(result.scenario)), "consumed_w"],
        "stills": [folder.plot(plot) for plot in plots],
        "over_time": [folder.chart(chart) for chart in charts_over_time(result)],
        "of_policy": [folder.chart(chart) for chart in policy_charts(result)],
        "distributions": [folder.chart(chart) for chart in distribution_charts(result)],
        "events": [folder.table(table) for table in event_tables(result, script)],
        "notable": folder.table(notable) if notable.rows else None,
        "summary": folder.table(summary_table(result)),
        "settings": folder.table(settings_table(result.scenario, "Settings")),
        "replayed": bool(result.rows["cell_samples"]),
        "multiflow": '"multiflow": true' in json.dumps(result.scenario.get("association")),
        "plotly": _plotly_source(),
    }
    if animate and (gif := animation(result, ground)):
        folder.save("animation.gif", gif)
    wanted = [row[0] for row in notable.rows if isinstance(row[0], int)]
    data: dict[str, Any] = {
        "end": script.end_s,
        "warmup": script.warmup_s,
        "marks": [mark._asdict() for mark in script.marks],
        "startTime": time_s,
        "startUsers": users[:1] or wanted,
        "command": f"sysim report {shlex.quote(result.path.name)}",
        "charts": {
            shown["name"]: shown["plotly"]
            for part in ("over_time", "of_policy", "distributions")
            for shown in content[part]
        },
    }

    def page(thinned: str = "") -> str:
        return render(
            "run.html", result.scenario, folder, content | {"data": data, "thinned": thinned}
        )

    if not content["replayed"]:
        return page()
    room = max(MOST_BYTES - len(page().encode(errors="replace")), _LEAST_ROOM)
    data["replay"], thinned = replay(result, ground, exact, wanted, room)
    return page(thinned)


def map_time_s(result: Result, asked_s: float | None) -> float:
    """When the map is drawn: as asked, or just after the first event, or else at the end."""
    if asked_s is None:
        marks = script_of(result.scenario, result.time_s).marks
        return marks[0].time_s + 1e-6 if marks else result.time_s
    if not (isinstance(asked_s, int | float) and math.isfinite(asked_s)):
        raise InputError(f"{asked_s!r} is no time. Give it in seconds.")
    if not 0 <= asked_s <= result.time_s + 1e-9:
        raise InputError(
            f"The run has no time {asked_s:g} s. It goes from 0 to {result.time_s:g} s."
        )
    return float(asked_s)


def outdated(result: Result) -> list[str]:
    """What a reader should know of a result that an earlier sysim wrote."""
    if result.format_version > 1:
        return []
    return [
        f"sysim {result.sysim_version} wrote this result. Its energy, its ping-pongs and its "
        "delays under finite traffic may be wrong, and its samples lack the last bits of users who "
        "left. Run its scenario again to correct them."
    ]


def _plotly_source() -> str:
    """The library as its Python package ships it. The package itself need not be imported."""
    file = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(file)).read_text(encoding="utf-8")
