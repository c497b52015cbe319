"""The sentences and tables of a comparison."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from sysim.reporting._run_tables import headline
from sysim.reporting._table import Cell, Column, Estimate, Table
from sysim.reporting._words import Quantity, Wording, capitalised, metric_words
from sysim.results import FINITE_TRAFFIC, METRICS
from sysim.study import Comparison, Interval, Verdict, varies_energy

_METRICS_IN_A_TABLE = 5


class Finding(NamedTuple):
    """What a world is called, if there are several; its verdict; and what qualifies that."""

    world: str
    sentence: str
    remarks: list[str]


def findings(comparison: Comparison, wording: Wording) -> Iterator[Finding]:
    span = " from {:g} to {:g} s".format(*comparison.span_s) if comparison.span_s else ""
    for world in wording.worlds:
        runs = [run for run in comparison.manifest.runs if run.variant in world.variants]
        names = {variant: wording.phrase(own) for variant, own in world.variants.items()}
        called = metric_words(comparison.metric) + span
        verdict = Verdict(runs, comparison.metric, names, called, world.baseline)
        sentence, remarks = verdict.finding(), verdict.remarks()
        if world.mixed:
            differing = ", ".join(Quantity(key, ()).words for key in world.mixed)
            remarks.insert(0, f"These variants differ in their world: {differing}.")
        name = capitalised(wording.phrase(world.settings)) if len(wording.worlds) > 1 else ""
        # A name is the user's, and keeps its case.
        yield Finding(name, sentence if verdict.is_contest else capitalised(sentence), remarks)


def gain(comparison: Comparison, variant: int) -> Interval:
    """The paired difference in the ranked metric, in percent of the baseline's mean.

    That mean is over the same seeds as the difference, and is taken as exact.
    """
    pair, key = (variant, comparison.baselines[variant]), comparison.metric
    own, base = (
        {
            run.seed: value
            for run in comparison.manifest.runs
            if run.variant == which and (value := run.summary.get(key)) is not None
        }
        for which in pair
    )
    shared = [value for seed, value in base.items() if seed in own]
    if not sum(shared):
        return Interval(0)
    seeds, *ends = comparison.difference(variant, key)
    return Interval(seeds, *(None if x is None else 100 * x * seeds / sum(shared) for x in ends))


def main_tables(comparison: Comparison, wording: Wording) -> Iterator[Table]:
    """The means of the main metrics, and their paired differences."""
    keys, seeds = _main_metrics(comparison), len({run.seed for run in comparison.manifest.runs})
    standing = dict.fromkeys(comparison.leaders, "may be best")
    for world in wording.worlds:
        leaders = [variant for variant in comparison.leaders if variant in world.variants]
        if len(leaders) == 1:
            standing[leaders[0]] = "best" * (len(world.variants) > 1)

    def means(variant: int) -> list[Cell]:
        figures = (Estimate(comparison.interval(variant, key), seeds) for key in keys)
        is_baseline = variant == comparison.baselines[variant] and len(comparison.labels) > 1
        return [
            ", ".join(filter(None, [standing.get(variant), "baseline" * is_baseline])),
            *figures,
        ]

    caption = (
        "± gives a 95% Student's t interval, which includes the spread between seeds: variants "
        "whose intervals overlap may still differ."
        if seeds > 1
        else "One seed gives no interval."
    )
    title = f"Means over {seeds} seed{'s' * (seeds > 1)}"
    columns = [Column("Standing"), *map(_column, keys)]
    yield _by_variant(comparison, wording, ("means", title, caption), columns, means)

    def differences(variant: int) -> list[Cell]:
        if (baseline := comparison.baselines[variant]) == variant:
            return []
        world = next(world for world in wording.worlds if variant in world.variants)
        found = [comparison.difference(variant, key) for key in keys]
        found.insert(1, gain(comparison, variant))
        less = [wording.phrase(world.variants[baseline])] * (len(baselines) > 1)
        return [*less, *(Estimate(item, seeds, is_difference=True) for item in found)]

    baselines = {wording.phrase(world.variants[world.baseline]) for world in wording.worlds}
    title = f"Paired differences from {min(baselines) if len(baselines) == 1 else 'the baseline'}"
    title += " in the same world" * (len(wording.worlds) > 1)
    if seeds > 1:
        caption = (
            "Seed by seed. Bold: the 95% interval excludes zero. Each interval stands alone, so "
            "among twenty that have no true difference, expect one in bold."
        )
    columns = [*[Column("Baseline")] * (len(baselines) > 1), *map(_column, keys)]
    columns.insert(len(columns) - len(keys) + 1, Column(METRICS[keys[0]].name, "%"))
    table = _by_variant(comparison, wording, ("differences", title, caption), columns, differences)
    if table.rows:
        yield table


def other_tables(comparison: Comparison, wording: Wording) -> Iterator[Table]:
    """The means of the other metrics, a few to a table."""
    seeds, main = len({run.seed for run in comparison.manifest.runs}), _main_metrics(comparison)
    keys = [key for key in comparison.metrics if key not in main and _has_data(comparison, key)]
    for count, first in enumerate(range(0, len(keys), _METRICS_IN_A_TABLE), 1):
        some = keys[first : first + _METRICS_IN_A_TABLE]

        def means(variant: int, some: list[str] = some) -> list[Cell]:
            return [Estimate(comparison.interval(variant, key), seeds) for key in some]

        heading = f"other_metrics_{count}", f"Other metrics, part {count}", "Means over seeds."
        yield _by_variant(comparison, wording, heading, [*map(_column, some)], means)


def names_table(comparison: Comparison) -> Iterator[Table]:
    rows = [
        [name * (not index), key, value]
        for name, settings in comparison.named.items()
        for index, (key, value) in enumerate(settings.items() or [("", "The scenario as it is")])
    ]
    columns = [Column("Variant"), Column("Key"), Column("Value")]
    breaks = [index for index, row in enumerate(rows) if index and row[0]]
    if rows:
        yield Table("variants", "What the names stand for", "", columns, rows, breaks)


def _main_metrics(comparison: Comparison) -> list[str]:
    finite = comparison.metric in FINITE_TRAFFIC or all(
        FINITE_TRAFFIC[0] in run.summary for run in comparison.manifest.runs if run.summary
    )
    keys = [*headline(finite), *["consumed_w"] * varies_energy(comparison.manifest)]

    def ever_above_zero(key: str) -> bool:
        return any(run.summary.get(key) for run in comparison.manifest.runs)

    return list(dict.fromkeys([comparison.metric, *filter(ever_above_zero, keys)]))


def _has_data(comparison: Comparison, key: str) -> bool:
    return any(run.summary.get(key) is not None for run in comparison.manifest.runs)


def _column(key: str) -> Column:
    return Column(METRICS[key].name, METRICS[key].units)


def _by_variant(
    comparison: Comparison,
    wording: Wording,
    heading: tuple[str, str, str],
    columns: Sequence[Column],
    cells: Callable[[int], list[Cell]],
) -> Table:
    """A row for each variant that has `cells`, world by world. `heading` is as for a `Table`."""
    keys = dict.fromkeys([*wording.worlds[0].settings, *comparison.keys])
    quantities = [wording.quantities[key] for key in keys]
    groups = [
        [
            [*(q.bare((world.settings | own)[q.key]) for q in quantities), *found]
            for variant, own in world.variants.items()
            if (found := cells(variant))
        ]
        for world in wording.worlds
    ]
    name, title, caption = heading
    title += ", from {:g} to {:g} s".format(*comparison.span_s) if comparison.span_s else ""
    head = [*(Column(quantity.heading) for quantity in quantities), *columns]
    breaks = list(accumulate(map(len, groups))) if max(map(len, groups)) > 1 else []
    return Table(name, title, caption, head, [row for group in groups for row in group], breaks)
