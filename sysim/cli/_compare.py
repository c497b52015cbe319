"""`sysim compare`."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sysim.cli._common import (
    JsonOption,
    SetOption,
    print_json,
    print_table,
    say,
    stdout_kept_clean,
)

if TYPE_CHECKING:
    from sysim.study import Comparison


def compare(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario's TOML file, a name from `sysim list`, or a study file.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for everything written. Default, for a study file: outputs/NAME.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="A key and its values. Repeat to cross keys."),
    ] = None,
    overrides: SetOption = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="How many seeds, counting from the scenario's.")
    ] = 3,
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|KEY=VALUE",
            help="What to take differences from, in each world. Default: the first.",
        ),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            help="The summary key to rank by. Default: geomean_mbps, or with finite traffic "
            "perceived_mean_mbps.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: what cores and memory allow."),
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    as_json: JsonOption = False,
    force: Annotated[
        bool, typer.Option("--force", help="Do every run again, in place of its stored result.")
    ] = False,
    context: typer.Context = None,  # type: ignore[assignment]
) -> None:
    """Run variants of a scenario in the same worlds, and say which is best.

    --vary crosses the values of keys. To name variants that differ in several keys, write a study
    file, with scenario = "small" and a table such as [variants."A3 tuned"] for each.

    Repeat the command to do only the runs that are missing. Exits with 1 if a run failed.
    """
    from sysim import compare as run_study
    from sysim.study import DEFAULT_SEEDS

    if context and getattr(context.get_parameter_source("seeds"), "name", "") == "DEFAULT":
        seeds = DEFAULT_SEEDS  # which gives way to a study file's
    repeat = "Repeat the command" + " without --force" * force
    try:
        with stdout_kept_clean(), _terminate_as_interrupt(), _progress() as progress:
            comparison = run_study(
                scenario,
                vary or [],
                out,
                seeds=seeds,
                overrides=overrides or [],
                baseline=baseline or [],
                metric=metric,
                workers=workers,
                cluster=cluster,
                progress=progress,
                force=force,
                on_note=lambda note: say(f"note: {note}"),
            )
    except KeyboardInterrupt:
        say(f"Stopped. {repeat} to continue from here.")
        raise typer.Exit(130) from None
    if as_json:
        print_json(comparison.as_dict())
        for caveat in comparison.caveats:
            say(f"warning: {caveat}")
    else:
        show_comparison(comparison)
        if comparison.reused:
            print(f"Reused {comparison.reused} of {len(comparison.manifest.runs)} runs.")
        print(f"Report: {comparison.folder / 'report.html'}")
    if failed := len(comparison.failed):
        total = len(comparison.manifest.runs)
        say(f"{failed} of {total} runs failed. {repeat} to retry them.")
        raise typer.Exit(1)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _progress() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal, and a line for each run in a log."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    bar = Progress(*Progress.get_default_columns()[:3], console=console, transient=True)
    task, start = bar.add_task("Checking", total=None), []

    def update(done: int, total: int, failure: str) -> None:
        start.append((time.monotonic(), done))
        text, (began, before) = f"{done} of {total} runs done", start[0]
        if before < done < total:
            left_s = round((time.monotonic() - began) * (total - done) / (done - before))
            text += f", about {left_s // 60}:{left_s % 60:02} left"
        if failure:
            console.print(failure)
        bar.update(task, description=text, completed=done, total=total)
        if not console.is_terminal:
            console.print(text)

    if console.is_terminal:
        with bar:
            yield update
    else:
        yield update


def show_comparison(comparison: "Comparison") -> None:
    """Print the main figures, the verdict, and whatever makes it unfair."""
    from sysim.study import on_baselines, varies_energy

    keys, rows = len(comparison.keys), comparison.overview("+-")
    print_table([row[:keys] + [c.replace("\N{EN DASH}", "-") for c in row[keys:]] for row in rows])
    basis = (
        "Means over seeds +- 95% intervals" if comparison.runs.seed.nunique() > 1 else "One seed"
    )
    print(f"\n{basis}. {on_baselines(comparison)}")
    for world, verdict in comparison.verdicts.items():
        print(f"{world}. {verdict}")
    if not comparison.verdicts:
        print(comparison.verdict)
    if varies_energy(comparison.manifest) and comparison.metric != "consumed_w":
        print(
            f"That is by {comparison.metric} alone. The report plots rate against consumed power."
        )
    for caveat in comparison.caveats:
        print(caveat)
