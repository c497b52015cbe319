"""Comparing variants of a scenario over seeds, doing only the runs that are missing."""

import hashlib
import re
import shutil
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sysim._version import __version__
from sysim.core import FileReads, InputError, Lock, PluginError, holding, undoing_imports, writing
from sysim.results import load_result
from sysim.scenario import (
    PLUGIN_KEYS,
    Scenario,
    fingerprint,
    input_files,
    load_scenario,
    plugin_dependencies,
    plugin_places,
    portable,
)
from sysim.study._cluster import run_on_cluster
from sysim.study._comparison import Comparison, caveats_of
from sysim.study._dask import connected
from sysim.study._job import Job
from sysim.study._local import default_workers, run_locally
from sysim.study._manifest import NAME, RUNS, Manifest, Run
from sysim.study._objects import PYTHON
from sysim.study._plan import Plan
from sysim.study._reads import discard, reads_hold
from sysim.study._worlds import differences_by_name, label

Progress = Callable[[int, int, str], None]
_OUTPUTS = ("runs.csv", "summary.csv", "report.html")


def run_plan(
    plan: Plan,
    folder: Path,
    *,
    workers: int | None,
    cluster: Any,
    progress: Progress | None,
    finish: Callable[[Comparison], object] | None,
    force: bool = False,
    on_caveat: Callable[[str], None] | None = None,
) -> Comparison:
    """Do the plan's missing runs, and write the study's tables. See `sysim.compare`.

    `finish` is called at the end, while the folder is still locked against other studies.
    `on_caveat` is called as soon as the runs so far show one, which may save hours.
    """
    if workers is not None and cluster is not None:
        raise InputError("Give --workers or --cluster, not both.")
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"--workers {workers}: give a whole number, 1 or more.")
    with writing(folder):
        _check_folder(folder)
        manifest, jobs, outdated = _survey(plan, folder, force)
    waiting: dict[str, list[Run]] = {name: [] for name in jobs}
    for run in manifest.runs:
        waiting.get(run.file, []).append(run)
    run_bytes, read_at_start = _check_runs(plan, manifest, folder)
    for name, job in jobs.items():
        read = read_at_start[waiting[name][0].variant]
        jobs[name] = replace(job, plugin_files=job.plugin_files + read)
    reused = done = sum(run.status == "complete" for run in manifest.runs)

    with ExitStack() as stack:
        if cluster is not None and jobs:
            connection = stack.enter_context(connected(cluster))
            outcomes = run_on_cluster(list(jobs.values()), connection)
        else:
            outcomes = run_locally(list(jobs.values()), workers or default_workers(run_bytes))
        with writing(folder):
            busy = f"Another comparison is writing {folder}. Wait for it, or choose another --out."
            stack.callback(Lock(folder / ".lock", busy).release)
            manifest.write(folder)
            for result in outdated:  # Now, so that none is reused if this study is interrupted.
                discard(result)
            for name in _OUTPUTS:  # they describe the last study, and must not pass for this one's
                (folder / name).unlink(missing_ok=True)
        if progress:
            progress(done, len(manifest.runs), "")
        warned: set[str] = set()
        try:
            with closing(outcomes):
                for job, outcome in outcomes:
                    for message in set(outcome.warnings) - warned:
                        warned.add(message)
                        warnings.warn(message, stacklevel=2)
                    for run in waiting[Path(job.out).name]:
                        run.summary, run.error = outcome.summary, outcome.error
                        run.status = "failed" if outcome.error else "complete"
                        run.silences_idle = outcome.silences_idle
                        done += 1
                        if progress:
                            progress(done, len(manifest.runs), _failure(plan, run))
                    if on_caveat and done < len(manifest.runs) and (found := caveats_of(manifest)):
                        on_caveat(" ".join(found))
                        on_caveat = None
        finally:
            manifest.catch_up(folder)  # A run may have finished just as the study was stopped.
            manifest.write(folder)
            comparison = Comparison(folder, manifest, reused)
            comparison.write_tables()
        if finish:
            finish(comparison)
    return comparison


def _label(plan: Plan, variant: int) -> str:
    return label(dict(zip(plan.keys, plan.variants[variant], strict=True)))


def _failure(plan: Plan, run: Run) -> str:
    name = _label(plan, run.variant)
    return f"{name}, seed {run.seed}, failed: {run.error}" if run.error else ""


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file. Name a folder for the comparison.")
    if not (folder / NAME).exists():
        if taken := [name for name in _OUTPUTS if (folder / name).exists()]:
            raise InputError(
                f"{folder} is not a comparison's folder, and holds a {taken[0]} that would be "
                "overwritten. Choose another --out."
            )
        return
    try:
        Manifest.read(folder)
    except InputError as error:
        raise InputError(f"{error} Or choose another --out.") from None


def _survey(plan: Plan, folder: Path, force: bool) -> tuple[Manifest, dict[str, Job], list[Path]]:
    """Every run, with its summary if it is done already, and the jobs for the rest by file name.

    A file's name ends in a digest of all that decides its data. So a changed scenario, input or
    version gets a new file, and an old result is neither reused nor overwritten. The exceptions
    are returned third: results that `force` replaces, or whose plugins read a file by a computed
    name that has since changed.
    """
    store = (folder / RUNS).absolute()
    names = [path.name.removesuffix(".partial") for path in sorted(store.glob("*.h5*"))]
    stored = {name[-15:-3]: name for name in names if re.fullmatch(r"[\w.+-]+\.h5", name)}
    runs, jobs, outdated = [], {}, []
    places = [plugin_places(scenario) for scenario in plan.scenarios]
    first_places: dict[str, list[str]] = {}
    for seed in plan.seeds:  # seed by seed, so that an interrupted study has whole pairs
        for variant, values in enumerate(plan.variants):
            scenario = load_scenario(plan.scenarios[variant], {"seed": seed})
            identity = fingerprint(scenario)
            # Copies of one plugin in two folders may read different files by computed names, so
            # all but the first have their place in their digest.
            here, digest = places[variant], _digest(identity, places[variant])
            if digest not in stored and first_places.setdefault(identity, here) == here:
                digest = _digest(identity)
            name = stored.setdefault(digest, f"{_slug(values)}_seed{seed}_{digest}.h5")
            runs.append(run := Run(variant=variant, seed=seed, file=name))
            if force or not reads_hold(store / name, places[variant]):
                outdated.append(store / name)
            else:
                with suppress(InputError):  # a missing or damaged result is run again
                    result = load_result(store / name)
                    made_by = result.fingerprint, result.sysim_version
                    if result.complete and made_by == (identity, __version__):
                        run.finish(result)
                        continue
            jobs[name] = _job(
                scenario, identity, store / name, places[variant], plan.objects.pickles
            )
    settings = [scenario.model_dump(mode="json", exclude={"seed"}) for scenario in plan.scenarios]
    manifest = Manifest(
        sysim_version=__version__,
        scenario=settings[plan.baseline],
        keys=plan.keys,
        variants=plan.variants,
        named=plan.named,
        differences=differences_by_name(plan.variants, settings) if plan.named else [],
        baseline=plan.baseline,
        metric=plan.metric,
        runs=sorted(runs, key=lambda run: run.variant),
    )
    return manifest, jobs, outdated


def _digest(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, (*parts, __version__))).encode()).hexdigest()[:12]


def _job(
    scenario: Scenario, identity: str, out: Path, places: list[str], pickles: dict[str, str]
) -> Job:
    needed = plugin_dependencies(scenario).values()
    objects = {
        spec: pickles[spec] for key in PLUGIN_KEYS if (spec := scenario.value(key)) in pickles
    }
    return Job(
        portable(scenario),
        identity,
        __version__,
        str(out),
        inputs={key: str(path) for key, path in input_files(scenario).items()},
        plugin_files=[str(p) for each in needed for p in each.files if p not in each.fixed],
        absolute_options={k: str(p) for each in needed for k, p in each.absolute_options.items()},
        working_folder=str(Path.cwd()),
        places=places,
        objects=objects,
        python=PYTHON,
    )


def _slug(values: list[str]) -> str:
    words = [re.sub(r"[^A-Za-z0-9.-]+", "-", re.split(r"[/\\]", value)[-1]) for value in values]
    return "_".join(word[:30] for word in words)[:80].strip("-._") or "run"


def _check_runs(plan: Plan, manifest: Manifest, folder: Path) -> tuple[float, dict[int, list[str]]]:
    """Validate each variant that has runs to do.

    Returns:
        The most memory that one needs, and the files that each one's plugins read as they start.
    """
    from sysim.engine import check

    missing: dict[int, list[int]] = {}
    for run in manifest.runs:
        if run.status == "missing":
            missing.setdefault(run.variant, []).append(run.seed)
    run_bytes = output_bytes = 0.0
    read_at_start = {}
    for variant, seeds in missing.items():
        try:
            reads = FileReads()
            with holding(plan.objects.originals), undoing_imports(), reads.watching():
                estimate = check(load_scenario(plan.scenarios[variant], {"seed": seeds[0]}))
        except (InputError, PluginError) as error:
            raise type(error)(f"{_label(plan, variant)}: {error}") from None
        read_at_start[variant] = [p for p in reads.record()["files"] if Path(p).is_file()]
        run_bytes = max(run_bytes, estimate.memory_bytes)
        output_bytes += estimate.output_bytes * len(seeds)
    with writing(folder):
        existing = next(path for path in (folder / RUNS / "x").absolute().parents if path.exists())
        free_bytes = shutil.disk_usage(existing).free
    if output_bytes > free_bytes:
        raise InputError(
            f"The study would write about {output_bytes / 1e9:,.1f} GB, and {existing} has "
            f"{free_bytes / 1e9:,.1f} GB free. Lengthen output.interval_s, or choose another --out."
        )
    return run_bytes, read_at_start
