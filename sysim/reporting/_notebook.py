"""Single figures of a report, for a notebook to show or a script to change."""

import re
from collections.abc import Iterator
from pathlib import Path

from sysim.core import InputError, suggest
from sysim.reporting._comparison_figures import Drawing, comparison_drawings
from sysim.reporting._ground import Ground
from sysim.reporting._map import map_plot, masks_plot
from sysim.reporting._report import load_source
from sysim.reporting._run_charts import charts_over_time, distribution_charts, policy_charts
from sysim.reporting._run_page import map_time_s
from sysim.reporting._style import Plot, styled
from sysim.reporting._user import path_plot, tracks, user_id, user_plot
from sysim.results import Result
from sysim.study import Comparison


def plot(
    source: str | Path | Result | Comparison,
    name: str | None = None,
    *,
    time_s: float | None = None,
) -> Plot:
    """One figure of a report. It shows itself in a notebook, and nothing is written.

    Args:
        source: A result or a comparison, or the path of either.
        name: The name of the figure's file in a report, such as "rates" or "difference".
            By default the first: a run's map, or the metric that ranks a comparison. Any user
            has figures, such as "user_17" and "user_17_path".
        time_s: The moment of a run's "map" or "masks", as for `report`.

    Returns:
        Its `name`, `title` and `caption`, and the Matplotlib `figure`.

    Raises:
        InputError: There is no such figure. The message lists those that there are.
    """
    if not isinstance(source, Result | Comparison):
        source = load_source(Path(source))
    names = []
    with styled(column=True):
        if isinstance(source, Comparison):
            drawings = comparison_drawings(source)
        else:
            drawings = _run_drawings(source, name, map_time_s(source, time_s))
        for own, draw in drawings:
            if name not in (None, own):
                names.append(own)
            elif found := draw():
                return found
    if not names:
        raise InputError("There is no data to draw yet.")
    raise InputError(f"There is no figure {name!r}. {suggest(str(name), names)}")


def _run_drawings(result: Result, name: str | None, time_s: float) -> Iterator[Drawing]:
    if asked := re.fullmatch(r"user_(\d+)(_path)?", str(name)):
        user = user_id(result, int(asked[1]))
        if len((track := tracks(result, [user])[user])["time_s"]):
            yield f"user_{user}", lambda: user_plot(result, user, track)
            yield f"user_{user}_path", lambda: path_plot(Ground(result), user, track)
    if result.rows["cells"]:
        yield "map", lambda: map_plot(result, Ground(result), time_s)
    if result.rows["masks"]:
        yield "masks", lambda: masks_plot(result, time_s)
    for charts in (charts_over_time, policy_charts, distribution_charts):
        yield from ((chart.name, chart.plot) for chart in charts(result))
