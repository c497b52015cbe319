"""The paper's Table II and Figures 3 and 4, from fresh drops."""

import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sysim._errors import InputError
from sysim._files import save, writing
from sysim._types import Floats
from sysim.scenario import Scenario, load_scenario
from sysim.snapshots import snapshot, solve
from sysim.study import _reproduce_tables as tables
from sysim.study._reproduce_cases import BIASES_DB, CASES, METHODS, METRICS, SWEPT_CASES
from sysim.study._reproduce_tables import Row

MAX_DROPS = 1000
_FIGURES = ("figure3", "figure4", "bias_sweep")
_FILES = (
    "table2.md",
    "table2.csv",
    "drops.csv",
    "bias_sweep.csv",
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The results, as rows that `pandas.DataFrame` accepts."""

    table: list[Row]
    """For each case, method and metric: mean and gain, their intervals, and the paper's."""
    bias_sweep: list[Row]
    best_bias_db: dict[str, dict[str, float]]
    drops: list[Row]
    """The metrics of each method on each drop."""
    wall_s: float


def reproduce(
    out: str | PathLike[str] | None = None,
    *,
    drops: int = 20,
    seed: int = 1,
    overrides: Mapping[str, Any] | Iterable[str] = (),
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Reproduction:
    """Run every method on the same drops, seeded from `seed` up, and write to the folder `out`.

    `overrides` change the paper's scenarios, to try other assumptions. `progress` is told how many
    snapshots are done, and of how many.
    """
    start_s = time.perf_counter()
    if not 1 <= drops <= MAX_DROPS:
        raise InputError(f"drops = {drops} must lie from 1 to {MAX_DROPS}.")
    scenarios = _scenarios(overrides if isinstance(overrides, Mapping | str) else list(overrides))
    load_scenario(scenarios["light"], {"seed": seed})
    if out is not None:
        _claim(Path(out), force)

    by_method: list[Row] = []
    by_bias: list[Row] = []
    rates: dict[tuple[str, str], list[Floats]] = {}
    jobs = [(case, seed + index) for case in CASES for index in range(drops)]
    for done, (case, drop) in enumerate(jobs):
        if progress:
            progress(done, len(jobs))
        taken = snapshot(scenarios[case], seed=drop)
        if not taken.users:
            raise InputError(f"The drop with seed {drop} has no users. Check --set.")
        for name, method in METHODS.items():
            found = solve(taken, method.policy, options=method.options, seed=drop, bound="none")
            by_method.append({"case": case, "seed": drop, "method": name} | _metrics(found.summary))
            rates.setdefault((case, name), []).append(found.user_rate_bps)
        for bias_db in BIASES_DB if case in SWEPT_CASES else ():
            found = solve(taken, "range-expansion", options={"bias_db": bias_db}, bound="none")
            by_bias.append({"case": case, "bias_db": bias_db} | _metrics(found.summary))

    table, sweep = tables.beside_the_paper(by_method), tables.summarise(by_bias, "bias_db", 0)
    biases = tables.best_biases(sweep)
    if out is not None:
        files = _draw(rates, sweep) | {
            "table2.md": tables.markdown(table, biases, drops).encode(),
            "table2.csv": tables.as_csv(table),
            "drops.csv": tables.as_csv(by_method),
            "bias_sweep.csv": tables.as_csv(sweep),
        }
        for name in _FILES:
            save(Path(out) / name, files[name])
    return Reproduction(table, sweep, biases, by_method, time.perf_counter() - start_s)


def _scenarios(overrides: Mapping[str, Any] | Iterable[str]) -> dict[str, Scenario]:
    scenarios = {}
    for name, case in CASES.items():
        base = load_scenario(case.scenario, {"users.per_macro": case.users_per_macro})
        scenarios[name] = changed = load_scenario(base, overrides)
        if changed.users.per_macro != case.users_per_macro:
            raise InputError("users.per_macro defines the paper's cases, so it cannot be set here.")
        if changed.seed != base.seed:
            raise InputError("Give the first drop's seed with --seed, not with --set.")
    return scenarios


def _claim(folder: Path, force: bool) -> None:
    """Find out now, and not after minutes of work, whether the results can be written."""
    if not force and (held := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder / held[0]} exists. Choose another --out, or overwrite it with --force."
        )
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def _metrics(summary: Mapping[str, Any]) -> Row:
    return {metric: summary[metric] for metric in METRICS}


def _draw(rates: Mapping[tuple[str, str], list[Floats]], sweep: list[Row]) -> dict[str, bytes]:
    from sysim.results._paper_figures import bias_curves, rate_distributions

    def pooled(case: str) -> dict[str, Floats]:
        # At full power the refined curve would hide the paper's.
        shown = {name: method for name, method in METHODS.items() if name != "dual"}
        return {about.title: np.concatenate(rates[case, name]) for name, about in shown.items()}

    titles = {case: CASES[case].title for case in SWEPT_CASES}
    drawn = (
        rate_distributions(pooled("light"), CASES["light"].title),
        rate_distributions(pooled("backhaul"), CASES["backhaul"].title),
        bias_curves(sweep, titles, METRICS),
    )
    return {
        f"{name}.{kind}": data
        for name, files in zip(_FIGURES, drawn, strict=True)
        for kind, data in files.items()
    }
