"""`sysim report`."""

from pathlib import Path
from typing import Annotated

import typer

from sysim.cli._common import say


def report(
    source: Annotated[
        Path, typer.Argument(metavar="FILE.h5|DIR", help="A run's result or a comparison's folder.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="The page. Default: FILE.html or DIR/report.html."),
    ] = None,
    animate: Annotated[
        bool, typer.Option("--animate", help="Also write a run's map as an animated GIF.")
    ] = False,
    time_s: Annotated[
        float | None,
        typer.Option(
            "--time",
            metavar="SECONDS",
            help="The moment of a run's map. Default: after the first event, or the end.",
        ),
    ] = None,
    users: Annotated[
        list[str] | None,
        typer.Option(
            "--user",
            metavar="ID",
            help="Add figures of this user: its id, or its name in the trace. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write one self-contained HTML page, with its figures as PDF and its tables as LaTeX."""
    from sysim.reporting import figures_folder, load_source, outdated, report as write_report
    from sysim.results import Result

    loaded = load_source(source)
    page = write_report(loaded, out, animate=animate, time_s=time_s, users=users or ())
    if not loaded.complete:
        say(f"{source} is incomplete. The report shows the data so far.")
    for note in outdated(loaded) if isinstance(loaded, Result) else ():
        say(f"note: {note}")
    print(f"Report: {page}")
    if figures_folder(page).is_dir():
        print(f"Figures and tables: {figures_folder(page)}")
