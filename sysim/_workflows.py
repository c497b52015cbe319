"""The public functions that run a study and then draw it.

They stand above both packages, so that `study` need not know how anything is drawn.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from sysim import reporting, study
from sysim.core import InputError, progress_bar, wants_bar
from sysim.scenario import Overrides
from sysim.study import (
    DEFAULT_SEEDS,
    Baseline,
    Comparison,
    Progress,
    Source,
    Variants,
    Vary,
    make_plan,
    run_plan,
    study_notes,
)


def compare(
    scenario: Source,
    vary: Vary = (),
    out: str | Path | None = None,
    *,
    variants: Variants | None = None,
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    overrides: Overrides = (),
    baseline: Baseline = (),
    metric: str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    report: bool = True,
    progress: Progress | bool | None = None,
    force: bool = False,
    on_note: Callable[[str], None] | None = None,
) -> Comparison:
    """Run variants of a scenario at the same seeds, and compare them in pairs.

    Finished runs in `out` are reused if nothing that decides them has changed. A plugin may
    be given as a name, a file or a class, and a policy also as an object.

    Args:
        scenario: A TOML file, a shipped name, a mapping of settings, or a `Scenario`. Or a study
            file, which the other arguments add to, and override.
        vary: The values of each dotted key, as a mapping to lists or as a list of "KEY=V1,V2".
            Every combination is run.
        out: The folder for the runs, `runs.csv`, `summary.csv` and the report. Only a study file
            has a default: `outputs/` and its name.
        variants: For each name, its settings as `overrides` are given, or just a policy. Each is
            crossed with `vary`.
        seeds: A list, or a count that starts from the scenario's seed. By default a study file's,
            or else 3.
        overrides: Settings of every variant, as a mapping or as a list of "KEY=VALUE".
        baseline: The variant that differences are taken from, as a name or as `overrides` are
            given. A varied key that it leaves out takes its first value. In another world, such as
            at another speed, the variant that makes the same choices is the baseline.
        metric: The key of the summary that ranks the variants. By default `geomean_mbps`, or
            `perceived_mean_mbps` if all have finite traffic.
        workers: Local processes. By default one for each core that memory allows.
        cluster: A Dask scheduler's address, a Dask cluster or a `Client`, in place of `workers`.
        report: Whether to write `report.html`.
        progress: Called at the start and after each run with the runs done, the runs in all, and
            a sentence if that run failed. True shows a bar, and so does None in a notebook.
        force: Do finished runs again.
        on_note: Gets each of `Comparison.notes` before the runs start, and a caveat if the
            first runs show one. Without it, a caveat gives a warning, and so does a key that was
            to tell variants apart and has no effect.

    Returns:
        The comparison. A run that fails raises nothing: see `Comparison.failed`.

    Raises:
        InputError: An argument or a variant is wrong, the runs would not fit on the disk, or
            the cluster's scheduler is lost.
    """
    plan = make_plan(scenario, vary, overrides, seeds, baseline, metric, variants)
    if (folder := plan.folder if out is None else Path(out)) is None:
        raise InputError("Name a folder for the comparison, with --out DIR or out=.")
    notes = study_notes(plan)
    if on_note:
        for note in notes.futile + notes.others:
            on_note(note)
    else:
        for note in notes.futile:
            warnings.warn(note, stacklevel=2)
    finish = reporting.report if report else None
    warned: list[str] = []

    def warn(caveat: str) -> None:
        warned.append(caveat)
        warnings.warn(caveat, stacklevel=4)  # past run_plan and this, to the user's line

    with _counting(progress, "Comparing", "runs") as count:
        comparison = run_plan(
            plan,
            folder,
            workers=workers,
            cluster=cluster,
            progress=count,
            finish=finish,
            force=force,
            on_caveat=on_note or warn,
        )
    for caveat in () if on_note or warned else comparison.caveats:
        warnings.warn(caveat, stacklevel=2)
    comparison.notes = notes.futile + notes.others
    return comparison


def reproduce(
    out: str | PathLike[str] | None = None,
    *,
    drops: int = 20,
    seed: int = 1,
    overrides: Mapping[str, Any] | Iterable[str] = (),
    force: bool = False,
    progress: Callable[[int, int], None] | bool | None = None,
) -> "study.Reproduction":
    """Work out the paper's Table II and Figures 3 and 4, with every method on the same drops.

    Args:
        out: The folder for the tables and figures. Without one, nothing is written.
        drops: How many snapshots of each case.
        seed: The first drop's seed. The others count up from it.
        overrides: Changes to the paper's scenarios, to try other assumptions.
        force: Replace results that are already in `out`.
        progress: Called with the snapshots done, and the snapshots in all. True shows a bar, and
            so does None in a notebook.

    Returns:
        `table`, `bias_sweep` and `drops`, each as rows that `pandas.DataFrame` accepts, with
        `best_bias_db` and `wall_s`.
    """
    draw = reporting.paper_figures
    with _counting(progress, "Reproducing", "drops") as count:
        return study.run_paper_cases(out, drops, seed, overrides, force, count, draw)


@contextmanager
def _counting(progress: Any, title: str, things: str) -> Iterator[Callable[..., None] | None]:
    """The caller's own function for progress, or one that draws a bar, or none."""
    if not wants_bar(progress):
        yield progress or None
        return
    with progress_bar(title) as show:
        failures = 0

        def count(done: int, total: int, failure: str = "") -> None:
            nonlocal failures
            failures += bool(failure)
            show(
                done, total, f"{done} of {total} {things}" + f", {failures} failed" * bool(failures)
            )

        yield count
