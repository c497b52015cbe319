"""A comparison's runs, intervals and verdict."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sysim.core import InputError, html_card
from sysim.results import FINITE_TRAFFIC, METRICS, load_result, number
from sysim.study._csv import write_csv
from sysim.study._energy import varies_energy
from sysim.study._fairness import unequal_silence
from sysim.study._manifest import NAMED, RUNS, Manifest, Run
from sysim.study._statistics import Interval, interval, paired
from sysim.study._verdict import Verdict
from sysim.study._worlds import World, label, worlds_of

if TYPE_CHECKING:
    from pandas import DataFrame


def load_comparison(folder: str | Path) -> "Comparison":
    """Open a comparison, which may still be running.

    Args:
        folder: The `out` of `compare`.

    Raises:
        InputError: The folder holds no comparison, or a damaged one.
    """
    manifest = Manifest.read(Path(folder))
    manifest.catch_up(Path(folder))
    return Comparison(Path(folder), manifest)


class Comparison:
    """Variants of a scenario, each run at the same seeds. `compare` and `load_comparison` make it.

    Attributes:
        folder: Where its files are.
        keys: The varied keys. With named variants the first is "variant", whose values are names.
        labels: Each variant as "NAME, KEY=VALUE, ...". A variant's number is its index here.
        named: What each name stands for: dotted keys, and their values as text.
        baseline: The label of the variant that differences are taken from, in its own world.
        baselines: For each variant, the number of the baseline of its world.
        metric: The key of the summary that ranks the variants.
        metrics: The keys of the summary that its tables hold.
        complete: Whether every run has finished.
        failed: The runs that failed, each with its `variant`, `seed` and `error`.
        reused: How many finished runs `compare` found.
        notes: What `compare` found assumed or ignored. Empty in a folder that was opened later.
        caveats: Sentences on what makes the comparison unfair: that only some variants silence
            idle cells.
        span_s: The start and the end of the time that `between` has narrowed it to, or None.
    """

    def __init__(self, folder: Path, manifest: Manifest, reused: int = 0) -> None:
        self.folder, self.manifest, self.reused = folder, manifest, reused
        self.keys, self.metric = manifest.keys, manifest.metric
        self.notes: list[str] = []
        """What `compare` found assumed or ignored. Of an opened folder, see each run's notes."""
        self.labels = [label(self._setting(variant)) for variant in range(len(manifest.variants))]
        self._worlds = worlds_of(manifest)
        self._world_of = {variant: world for world in self._worlds for variant in world.variants}
        self.baselines = [self._world_of[variant].baseline for variant in range(len(self.labels))]
        self.named, self.caveats = manifest.named, caveats_of(manifest)
        self.span_s: tuple[float, float] | None = None
        self.baseline = self.labels[manifest.baseline]
        self.failed = [run for run in manifest.runs if run.status == "failed"]
        self.complete = all(run.status == "complete" for run in manifest.runs)
        self._values: dict[tuple[int, str], dict[int, float]] = defaultdict(dict)
        for run in manifest.runs:
            for metric, value in run.summary.items():
                if value is not None:
                    self._values[run.variant, metric][run.seed] = value
        finite = any(FINITE_TRAFFIC[0] in run.summary for run in manifest.runs)
        self.metrics = [key for key in METRICS if finite or key not in FINITE_TRAFFIC]

    def __repr__(self) -> str:
        said = " ".join([self.verdict, *self.caveats])
        return f"<Comparison {self.folder}: {len(self.labels)} variants. {said}>"

    def _repr_html_(self) -> str:
        """For Jupyter: the verdict, and the main figures of each variant."""
        head, *rows = self.overview()
        lead = [f"{world}. {text}" for world, text in self.verdicts.items()] or [self.verdict]
        alerts = list(self.caveats)
        if not self.complete:
            done = sum(run.status == "complete" for run in self.manifest.runs)
            alerts.append(f"Incomplete: {done} of {len(self.manifest.runs)} runs have finished.")
        alerts += [f"{self.describe(run)}, failed: {run.error}" for run in self.failed[:1]]
        basis = f"Means over seeds, with 95% intervals. {on_baselines(self)}"
        return html_card(
            f"Comparison in {self.folder}",
            lead=lead,
            alerts=alerts,
            head=head,
            rows=rows,
            text_columns=len(self.keys),
            notes=[basis, *self.notes],
        )

    @cached_property
    def runs(self) -> "DataFrame":
        """One row for each run, as in `runs.csv`."""
        return self._frame(self._run_rows())

    @cached_property
    def summary(self) -> "DataFrame":
        """One row for each variant and metric, as in `summary.csv`."""
        return self._frame(self._summary_rows())

    @cached_property
    def best(self) -> list[str]:
        """World by world: the variant with the best mean, then those that may be as good."""
        return [self.labels[variant] for variant in self.leaders]

    @cached_property
    def leaders(self) -> list[int]:
        """`best`, as indices of `labels`."""
        rankings = [self._judged(world).ranking for world in self._worlds]
        return [variant for found in rankings if found for variant in (found.best, *found.tied)]

    @cached_property
    def verdict(self) -> str:
        """Which variant is best by `metric`, by how much, and how sure that is, in each world."""
        each = " ".join(f"{world}. {verdict}" for world, verdict in self.verdicts.items())
        return each or self._verdict(self._worlds[0])

    @cached_property
    def worlds(self) -> dict[str, dict[int, str]]:
        """The variants of each world, by number, each with the label of its choices.

        A world is a setting of all that the network's control does not choose, such as the users'
        speed, whether it is varied or set by named variants. Its label is empty if none differs.
        """
        return {
            _name(world): {variant: label(own) for variant, own in world.variants.items()}
            for world in self._worlds
        }

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """If there are several worlds, the verdict within each."""
        several = self._worlds if len(self._worlds) > 1 else []
        return {_name(world): self._verdict(world) for world in several}

    def between(self, start_s: float | None = None, end_s: float | None = None) -> "Comparison":
        """The same comparison over a part of the time, from each run's `summary_between`.

        Its `notes` say which figures the stored tables cannot give. No file is written.

        Args:
            start_s: By default the end of the warm-up.
            end_s: By default the end of the runs.
        """
        manifest, spans = self.manifest.model_copy(deep=True), set()
        notes: dict[str, None] = {}
        for run in manifest.runs:
            if run.status == "complete":
                part = load_result(self.folder / RUNS / run.file).summary_between(start_s, end_s)
                run.summary = dict(part)
                notes |= dict.fromkeys(part.notes)
                spans.add((part.start_s, part.end_s))
        if len(spans) != 1:
            raise InputError(
                "The variants differ in warmup_s or duration_s. Give both the start and the end."
                if spans
                else f"No run in {self.folder} has finished."
            )
        narrowed = Comparison(self.folder, manifest, self.reused)
        narrowed.span_s, narrowed.notes = spans.pop(), list(notes)
        return narrowed

    def overview(self, plus_minus: str = "\N{PLUS-MINUS SIGN}") -> list[list[str]]:
        """The main figures of each variant, as rows of text under a row of headings."""

        def cell(found: Interval, signed: bool = False) -> str:
            half = found.half_width
            spread = "" if half is None else f" {plus_minus} {number(half, digits=2)}"
            return number(found.mean, signed) + spread

        shown = ["p5_mbps", "handovers_per_user_s", *["consumed_w"] * varies_energy(self.manifest)]
        others = [key for key in shown if key != self.metric]
        rows = [[*self.keys, self.metric, "less baseline", *others]]
        for variant, values in enumerate(self.manifest.variants):
            main, *rest = (cell(self.interval(variant, key)) for key in (self.metric, *others))
            is_baseline = variant == self.baselines[variant]
            less = "" if is_baseline else cell(self.difference(variant, self.metric), signed=True)
            rows.append([*values, main, less, *rest])
        return rows

    def interval(self, variant: int, metric: str) -> Interval:
        """A variant's mean over seeds, with its 95% interval by Student's t.

        Args:
            variant: An index of `labels`.
            metric: A key of the summary.

        Returns:
            `mean`, `low` and `high` in the metric's units, and the number of `seeds`. One seed
            gives no interval: `low` and `high` are then None.
        """
        return interval(list(self._values[variant, metric].values()))

    def difference(self, variant: int, metric: str) -> Interval:
        """A variant less the baseline of its world, seed by seed. Otherwise as `interval`."""
        return paired(self._values[variant, metric], self._values[self.baselines[variant], metric])

    def describe(self, run: Run) -> str:
        """The label and the seed of a run, such as one of `failed`."""
        return f"{self.labels[run.variant]}, seed {run.seed}"

    def as_dict(self) -> dict[str, Any]:
        """The verdict and both tables, fit for JSON."""
        return {
            "metric": self.metric,
            "baseline": self.baseline,
            "best": self.best,
            "verdict": self.verdict,
            "verdicts": self.verdicts,
            "reused": self.reused,
            "failed": len(self.failed),
            "notes": self.notes,
            "caveats": self.caveats,
            "named": self.named,
            "runs": self._run_rows(),
            "summary": self._summary_rows(),
        }

    def write_tables(self) -> None:
        """Write `runs.csv` and `summary.csv` into the folder."""
        if self.span_s:
            raise InputError("The folder's tables are of whole runs. Use `summary.to_csv(...)`.")
        for name, rows in ("runs", self._run_rows()), ("summary", self._summary_rows()):
            write_csv(self.folder / f"{name}.csv", list(rows[0]), rows)

    def _judged(self, world: World) -> Verdict:
        runs = [run for run in self.manifest.runs if run.variant in world.variants]
        called = self.metric + (" from {:g} to {:g} s".format(*self.span_s) if self.span_s else "")
        return Verdict(runs, self.metric, self.worlds[_name(world)], called, world.baseline)

    def _verdict(self, world: World) -> str:
        verdict = self._judged(world)
        text, remarks = verdict.finding(), verdict.remarks()
        if world.mixed:
            remarks.insert(0, f"These variants differ in their world: {', '.join(world.mixed)}.")
        return " ".join(
            [f"Best: {text}" if verdict.is_contest else text[0].upper() + text[1:], *remarks]
        )

    def _setting(self, variant: int) -> dict[str, Any]:
        return dict(zip(self.keys, self.manifest.variants[variant], strict=True))

    def _run_rows(self) -> list[dict[str, Any]]:
        return [
            self._setting(run.variant)
            | {"seed": run.seed}
            | {metric: run.summary.get(metric) for metric in self.metrics}
            | {"status": run.status, "file": f"{RUNS}/{run.file}"}
            | {"error": " ".join(run.error.split())}
            for run in self.manifest.runs
        ]

    def _summary_rows(self) -> list[dict[str, Any]]:
        return [
            self._setting(variant)
            | {"metric": metric, "baseline": variant == self.baselines[variant]}
            | self.interval(variant, metric)._asdict()
            | {f"diff_{k}": v for k, v in self.difference(variant, metric)._asdict().items()}
            | {"world": _name(self._world_of[variant])}
            for metric in self.metrics
            for variant in range(len(self.labels))
        ]

    def _frame(self, rows: list[dict[str, Any]]) -> "DataFrame":
        from pandas import DataFrame, to_numeric

        frame = DataFrame(rows)
        for key in self.keys:
            with suppress(ValueError):
                frame[key] = frame[key] if key == NAMED else to_numeric(frame[key])
        return frame


def _name(world: World) -> str:
    return label(world.settings) if world.settings else ""


def on_baselines(comparison: Comparison) -> str:
    """A sentence on what the differences are taken from."""
    chosen = (
        names[comparison.baselines[next(iter(names))]] for names in comparison.worlds.values()
    )
    where = " in each world" * (len(comparison.worlds) > 1)
    return f"Baseline{where}: {'; '.join(dict.fromkeys(chosen))}."


def caveats_of(manifest: Manifest, called: Callable[[Mapping[str, str]], str] = label) -> list[str]:
    """What makes a comparison unfair, as far as its finished runs show.

    `called` gives a variant's name from its varied keys and their values.
    """
    silent: dict[int, bool] = {}
    for run in manifest.runs:
        if run.silences_idle is not None:
            silent[run.variant] = silent.get(run.variant, True) and run.silences_idle
    unequal: dict[str, bool] = {}
    for world in worlds_of(manifest) if len(set(silent.values())) > 1 else ():
        known = [variant for variant in world.variants if variant in silent]
        if len({silent[variant] for variant in known}) > 1:
            for variant in known:
                values = zip(manifest.keys, manifest.variants[variant], strict=True)
                unequal[called(dict(values))] = silent[variant]
    return [unequal_silence(unequal)] if unequal else []
