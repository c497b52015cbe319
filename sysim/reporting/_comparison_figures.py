"""The figures of a comparison."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sysim.core import Array, InputError, from_db, to_db
from sysim.reporting._arrangement import Arrangement
from sysim.reporting._chart import log_axis
from sysim.reporting._comparison_tables import gain
from sysim.reporting._reduce import Distribution, shown_range_db
from sysim.reporting._style import MUTED, Plot, legend, panel, series, short
from sysim.reporting._words import Wording, metric_words
from sysim.results import METRICS, has_finite_traffic, load_result, transfers, user_rates
from sysim.study import RUNS, Comparison, Interval, World, varies_energy

Drawing = tuple[str, Callable[[], Plot | None]]
"""A figure's name, and a function that draws it, or finds that there is nothing to draw."""

_SAME_IN_EVERY_VARIANT = ("mean_users", "simulated_s", "transfers")
_NOT_DRAWN = ("median_mbps", "throughput_mbps", "energy_j", "consumed_j")
"""Each has a close relative that is."""
_MOST_DISTRIBUTIONS, _MOST_CURVES, _MOST_RUNS_READ = 4, 8, 400
_BARS = "Bars are 95% intervals, where there are two seeds or more."


def comparison_drawings(comparison: Comparison) -> Iterator[Drawing]:
    """The ranked metric first, then its trade-off with handovers or power, then the others."""
    wording, main = Wording(comparison), comparison.metric
    layout, variants = Arrangement(wording), range(len(comparison.labels))
    found = {m: [comparison.interval(v, m) for v in variants] for m in {*comparison.metrics, main}}
    span = " From {:g} to {:g} s.".format(*comparison.span_s) if comparison.span_s else ""

    def values(name: str, title: str, label: str, of: list[Interval], caption: str) -> Drawing:
        return name, partial(_values, layout, name, title, label, of, caption + span + layout.note)

    metric = METRICS[main]
    if any(item.seeds for item in found[main]):
        yield values(main, metric.name, metric.label, found[main], f"Means over seeds. {_BARS}")
        less = "less the baseline" + " of the same world" * (len(wording.worlds) > 1)
        caption = f"The {metric_words(main)} {less}, seed by seed. {_BARS}"
        label = f"Difference from baseline ({metric.units})"
        differences = [comparison.difference(variant, main) for variant in variants]
        yield values("difference", f"{metric.name}, paired", label, differences, caption)
        gains = [gain(comparison, variant) for variant in variants]
        if len(gains) > 1 and any(item.seeds for item in gains):
            caption = f"The paired difference, over the baseline's mean. {_BARS}"
            yield values(
                "gain", f"{metric.name}, relative", "Change from baseline (%)", gains, caption
            )
    # With finite traffic the delivered rate mostly reflects what was offered.
    finite = all(item.seeds for item in found.get("perceived_mean_mbps", [Interval(0)]))
    usual = "perceived_mean_mbps" if finite else "geomean_mbps"
    rate = main if main.endswith("_mbps") else usual
    if any(item.seeds for item in found[rate]):
        cost = "consumed_w" if varies_energy(comparison.manifest) else "handovers_per_user_s"
        yield "trade_off", partial(_trade_off, layout, rate, found[rate], cost, found[cost], span)
    if not comparison.span_s and len(comparison.manifest.runs) <= _MOST_RUNS_READ:
        several = len(wording.worlds) > 1
        for count, world in enumerate(wording.worlds[:_MOST_DISTRIBUTIONS], 1):
            name = "rate_cdf" + f"_{count}" * several
            yield name, partial(_rates, comparison, wording, layout, world, name)
    for key in comparison.metrics:
        means = {item.mean for item in found[key]} - {None}
        dull = not any(means) or (key in _SAME_IN_EVERY_VARIANT and len(means) == 1)
        if key != main and key not in _NOT_DRAWN and not dull:
            yield values(key, METRICS[key].name, METRICS[key].label, found[key], "")


def _values(
    layout: Arrangement, name: str, title: str, label: str, values: list[Interval], caption: str
) -> Plot:
    figure, axes = layout.panel(label)
    handles = {}
    for index, (called, variants) in enumerate(layout.series.items()):
        at = np.array([layout.place[variant] for variant in variants]) + layout.offset(index)
        mean, error = _arrays([values[variant] for variant in variants])
        style = series(index, marked=True)
        bars: dict[str, Any] = {"fmt": style["marker"], "c": style["color"], "capsize": 2}
        bars |= {"elinewidth": 0.8, "capthick": 0.8}
        if layout.along:
            axes.errorbar(at, mean, error, **bars)
            # A line joins numbers only: there is nothing on the way to `never`.
            joined = [layout.is_number[variant] for variant in variants]
            (handles[called],) = axes.plot(at[joined], mean[joined], **style)
        else:
            handles[called] = axes.errorbar(mean, at, xerr=error, **bars).lines[0]
    if name in ("difference", "gain"):
        (axes.axhline if layout.along else axes.axvline)(0, color=MUTED, linewidth=0.7, zorder=1)
    elif layout.along:
        axes.set_ylim(_not_negative(*axes.get_ylim()))
    else:
        axes.set_xlim(_not_negative(*axes.get_xlim()))
    layout.add_legend(figure, handles)
    return Plot(name, title, caption.strip(), figure)


def _trade_off(
    layout: Arrangement,
    key: str,
    rates: list[Interval],
    cost: str,
    costs: list[Interval],
    span: str,
) -> Plot:
    figure, axes = panel(METRICS[cost].label, METRICS[key].label, 2.8)
    handles = []
    points: list[tuple[float, float, str]] = []
    for index, variants in enumerate(layout.series.values()):
        x, x_error = _arrays([costs[variant] for variant in variants])
        y, y_error = _arrays([rates[variant] for variant in variants])
        style = series(index, marked=True)
        if not layout.along:
            style["linestyle"] = ""
        axes.errorbar(x, y, y_error, x_error, fmt="none", ecolor=style["color"], lw=0.6, alpha=0.4)
        handles += axes.plot(x, y, **style)
        if len(variants) > 1:
            points += zip(x, y, (layout.spot[variant] for variant in variants), strict=True)
    axes.margins(0.12)
    axes.set(xlim=_not_negative(*axes.get_xlim()), ylim=_not_negative(*axes.get_ylim()))
    axes.locator_params(axis="x", nbins=5)
    spans = np.array([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
    taken: list[Array] = []
    for x_at, y_at, text in points:
        at, text = np.array([x_at, y_at]) / spans, short(text, 20)
        room = (0.03 + 0.02 * len(text), 0.07)
        if np.isfinite(at).all() and not any((abs(at - other) < room).all() for other in taken):
            axes.annotate(text, (x_at, y_at), (4, 4), textcoords="offset points", fontsize=8)
            taken.append(at)
    if len(handles) > 1:
        legend(figure, handles, list(layout.series))
    caption = "Points are labelled where there is room. " * bool(points) + _BARS
    heading = f"Rate against {METRICS[cost].name.lower()}"
    return Plot("trade_off", heading, caption + span + layout.note, figure)


def _rates(
    comparison: Comparison, wording: Wording, layout: Arrangement, world: World, name: str
) -> Plot | None:
    """The distribution of rates under each variant of a world, from its runs' own files."""
    runs = [run for run in comparison.manifest.runs if run.variant in world.variants]
    lost = {run.seed for run in runs if run.status != "complete"}
    if len(world.variants) > _MOST_CURVES or not all(map(layout.style, world.variants)):
        return None
    try:
        results = [
            (run.variant, load_result(comparison.folder / RUNS / run.file))
            for run in runs
            if run.seed not in lost
        ]
    except InputError:  # The runs' files may have been left behind, or deleted for room.
        return None
    perceived = all(has_finite_traffic(result.scenario) for _, result in results)
    levels = {variant: Distribution() for variant in world.variants}
    for variant, result in results:
        if perceived:
            for rate_bps, *_ in transfers(result, result.scenario["warmup_s"]):
                levels[variant].add_db(to_db(rate_bps / 1e6))
        else:
            for rate_bps, time_s in user_rates(result):
                levels[variant].add_db(to_db(rate_bps / 1e6), time_s)
    if not (cdfs := {v: cdf for v, curve in levels.items() if len((cdf := curve.cdf())[0])}):
        return None
    kind, of = ("Perceived", "transfers") if perceived else ("Delivered", "user time")
    figure, axes = panel(f"{kind} rate (Mbit/s)", f"Cumulative share of {of}")
    styles = [layout.style(variant) or {} for variant in cdfs]
    # Variants along the other figures' x axis share a colour there, and need telling apart here.
    alike = len({str(style) for style in styles}) < len(styles)
    for index, (style, (level_db, share)) in enumerate(zip(styles, cdfs.values(), strict=True)):
        if alike:
            style = series(index, marked=True) | {"color": style["color"]}
        x, y = from_db(np.append(level_db[0], level_db)), np.append(0, share)
        marked = np.searchsorted(y, np.arange(0.1 + 0.2 * index / len(cdfs), 1, 0.2)).tolist()
        axes.plot(x, y, drawstyle="steps-post", markevery=marked, **style)
    low, high = shown_range_db(cdfs.values())
    limits = 10 ** (min(low, high - 10) / 10), 10 ** (high / 10)
    log_axis(axes, *limits)
    axes.set(xlim=limits, ylim=(0, 1.01))
    legend(figure, axes.lines[:], [wording.phrase(world.variants[variant]) for variant in cdfs])
    where = f": {wording.phrase(world.settings)}" if len(wording.worlds) > 1 else ""
    caption = f"After the warm-up, pooled over {len(results) // len(levels)} of the seeds."
    return Plot(name, f"Distribution of rates{where}", caption, figure)


def _not_negative(low: float, high: float) -> tuple[float, float]:
    """An axis's limits. No metric is negative, though the interval of a few seeds may be."""
    return max(low, -0.04 * high), high


def _arrays(values: Sequence[Interval]) -> tuple[Array, Array]:
    means, halves = [v.mean for v in values], [v.half_width for v in values]
    return np.array(means, float), np.array(halves, float)
