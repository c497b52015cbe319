"""One self-contained page for a run or a comparison, with its figures as files beside it."""

from collections.abc import Iterable
from pathlib import Path

from sysim.core import InputError, save, writing
from sysim.reporting._comparison_figures import comparison_drawings
from sysim.reporting._comparison_tables import findings, main_tables, names_table, other_tables
from sysim.reporting._folder import Folder
from sysim.reporting._pages import render
from sysim.reporting._run_page import run_page
from sysim.reporting._run_tables import settings_table
from sysim.reporting._style import styled
from sysim.reporting._words import Wording
from sysim.results import Result, load_result
from sysim.study import Comparison, caveats_of, load_comparison

_SIGNATURE = b'<meta name="generator" content="sysim'


def report(
    source: str | Path | Result | Comparison,
    out: str | Path | None = None,
    *,
    animate: bool = False,
    time_s: float | None = None,
    users: Iterable[int | str] = (),
) -> Path:
    """Write one HTML page on a run or a comparison. It needs no network.

    The folder `<page>_figures` beside it gets each figure as a PDF and a PNG that fit a journal's
    column, and each table as CSV and LaTeX.

    Args:
        source: A result or a comparison, or the path of either.
        out: The page. By default the result's name with `.html`, or `report.html` in the
            comparison's folder.
        animate: Also write a run's map over time, as `animation.gif` among the figures.
        time_s: The moment of a run's map. By default just after the first event, or else the end.
        users: A run's users, by id or by name in the trace, who get figures of their own and are
            never thinned.

    Returns:
        The page's path.
    """
    if not isinstance(source, Result | Comparison):
        source = load_source(Path(source))
    users = list(users) if isinstance(users, Iterable) and not isinstance(users, str) else [users]
    if isinstance(source, Comparison):
        asked = {"--animate": animate, "--time": time_s is not None, "--user": users}
        for flag in filter(asked.__getitem__, asked):
            raise InputError(f"{flag} needs one run: name a file in the comparison's runs folder.")
        span = "_{:g}-{:g}s".format(*source.span_s) if source.span_s else ""
        page = Path(out or source.folder / f"report{span}.html")
    else:
        page = Path(out or source.path.with_suffix(".html"))
    _check_page(page)
    folder = Folder(page)
    with styled(column=True):
        if isinstance(source, Comparison):
            text = _comparison_page(source, folder)
        else:
            text = run_page(source, folder, time_s, users, animate)
    folder.remove_stale()
    save(page, text.encode(errors="replace"))
    return page


def load_source(path: Path) -> Result | Comparison:
    try:
        is_study = path.is_dir() and path.suffix != ".partial"
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return load_comparison(path) if is_study else load_result(path)


def _check_page(page: Path) -> None:
    """Refuse to put a report in the place of anything but an earlier report."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: a report's name must end in .html.")
    with writing(page):
        if page.is_file() and page.stat().st_size:
            with page.open("rb") as file:
                if _SIGNATURE not in file.read(1000):
                    raise InputError(f"{page} exists, and is not a report. Choose another --out.")


def _comparison_page(comparison: Comparison, folder: Folder) -> str:
    wording, scenario = Wording(comparison), comparison.manifest.scenario
    plots = (draw() for _, draw in comparison_drawings(comparison))
    content = {
        "comparison": comparison,
        "seeds": {run.seed for run in comparison.manifest.runs},
        "missing": sum(run.status == "missing" for run in comparison.manifest.runs),
        "caveats": caveats_of(comparison.manifest, wording.phrase),
        "findings": list(findings(comparison, wording)),
        "figures": [folder.plot(plot) for plot in plots if plot],
        "main_tables": [folder.table(table) for table in main_tables(comparison, wording)],
        "other_tables": [folder.table(table) for table in other_tables(comparison, wording)],
        "names": [folder.table(table) for table in names_table(comparison)],
        "settings": folder.table(settings_table(scenario, "Settings of the baseline")),
    }
    varied = [*comparison.keys, *(key for own in comparison.named.values() for key in own)]
    return render("comparison.html", scenario, folder, content, varied)
