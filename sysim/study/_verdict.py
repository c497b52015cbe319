"""One sentence on a world: which variant is best, by how much, and how sure that is."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from sysim.results import FINITE_TRAFFIC, HIGHER, METRICS, number
from sysim.study._manifest import Run
from sysim.study._statistics import ALPHA, BySeed, Ranking, paired, rank

_MOST_NAMED = 6
_OVERLOADED = 0.1  # the share of transfers that were left unfinished
_OF_WHAT_WAS_OFFERED = (
    *("geomean_mbps", "mean_mbps", "p5_mbps", "median_mbps", "throughput_mbps"),
    *("window_geomean_mbps", "window_p5_mbps"),
)


class Verdict:
    """The finding on some variants that met the same world, with what a reader should know of it.

    Args:
        runs: Those of the variants, failed ones included.
        metric: The key of the summary that ranks them.
        names: What to call each variant, by its number.
        called: What to call the metric.
        baseline: The variant that a gain is also given over.
    """

    def __init__(
        self, runs: Sequence[Run], metric: str, names: Mapping[int, str], called: str, baseline: int
    ) -> None:
        self._runs, self._key, self._names = runs, metric, names
        self._called, self._baseline = called, baseline
        self._values: dict[int, dict[int, float]] = {variant: {} for variant in names}
        for run in runs:
            if (value := run.summary.get(metric)) is not None:
                self._values[run.variant][run.seed] = value
        self.ranking = rank(self._values, METRICS[metric].better)

    @property
    def is_contest(self) -> bool:
        """Whether two variants or more have figures, and those are not all the same."""
        if self.ranking is None:
            return False
        first, *rest = self._on_common_seeds().values()
        return any(values != first for values in rest)

    def finding(self) -> str:
        """The sentence. It starts with a variant's name, or else in lower case."""
        if self.ranking is None:
            return f"no variant can be named best: no seed gives the {self._called} of all."
        best, common = self.ranking.best, self._on_common_seeds()
        name, mean = self._names[best], self._amount(fmean(common[best].values()))
        if len(self._names) == 1:
            return f"the {self._called} of {name} is {mean}, with nothing to compare it to."
        if len(common) == 1:
            return f"only {name} gives a figure for the {self._called}: {mean}."
        if not self.is_contest:
            return f"the {self._called} is identical, at {mean}, for {self._listed(list(common))}."
        extreme = "highest" if METRICS[self._key].better == HIGHER else "lowest"
        lead = f"{name} has the {extreme} {self._called}, {mean}"
        return f"{lead}{self._margins(common)}, {self._certainty(self.ranking, common)}."

    def remarks(self) -> list[str]:
        """Sentences on runs that are missing, and on a metric that says less than it seems to."""
        said = []
        if self.ranking and self.ranking.tied and self.is_contest:
            said.append("More seeds may separate them.")
        if gaps := sum(run.summary.get(self._key) is None for run in self._runs):
            said.append(f"{gaps} of {len(self._runs)} runs give no {self._called}.")
        shares = [run.summary.get("unfinished_share") for run in self._runs]
        unfinished = [share for share in shares if share is not None]
        if unfinished and self._key in _OF_WHAT_WAS_OFFERED:
            said.append(
                "With finite traffic this mostly reflects what was offered: "
                "rank by --metric perceived_mean_mbps."
            )
        if self._key in FINITE_TRAFFIC[2:] and max(unfinished, default=0) > _OVERLOADED:
            said.append(
                f"Up to {max(unfinished):.0%} of a run's transfers were unfinished, and count "
                "only as far as they got."
            )
        return said

    def _on_common_seeds(self) -> dict[int, dict[int, float]]:
        """The variants that have figures, best first, at the seeds that all of them have."""
        present = {variant: values for variant, values in self._values.items() if values}
        seeds = set.intersection(*map(set, present.values()))
        common = {v: {seed: values[seed] for seed in seeds} for v, values in present.items()}
        better = METRICS[self._key].better
        return dict(sorted(common.items(), key=lambda item: -better * fmean(item[1].values())))

    def _margins(self, common: Mapping[int, BySeed]) -> str:
        """The lead over the next variant, and over the baseline if that is another."""
        best, *rest = common
        side = "above" if METRICS[self._key].better == HIGHER else "below"
        top, parts = fmean(common[best].values()), []
        for other in dict.fromkeys([rest[0], *[self._baseline] * (self._baseline in rest)]):
            theirs, name = fmean(common[other].values()), self._names[other]
            gap = abs(top - theirs)
            size = f"{number(100 * gap / abs(theirs), digits=2)}%" if theirs else self._amount(gap)
            parts.append(f"{size} {side} {name}" if gap else f"level with {name}")
        return f", which is {' and '.join(parts)}"

    def _certainty(self, ranking: Ranking, common: Mapping[int, BySeed]) -> str:
        best, tied, seeds, pairs = ranking
        if seeds < 2:
            return "but one seed cannot tell variants apart"
        basis = f"{seeds} paired seeds, 95% confidence"
        basis += f" allowing for {pairs} pairs" * (pairs > 1)
        if tied and pairs == 1:
            return f"but the data cannot tell the two apart ({basis})"
        if tied:
            return f"but the data cannot tell it apart from {self._listed(tied)} ({basis})"
        leads = [paired(common[best], common[v], ALPHA / pairs) for v in common if v != best]
        least = min(abs(end or 0) for lead in leads for end in (lead.low, lead.high))
        others = "every other variant" if pairs > 1 else "the other variant"
        others += " with data" * (len(common) < len(self._names))
        return f"and beats {others} by at least {self._amount(least, 2)} ({basis})"

    def _amount(self, value: float, digits: int = 4) -> str:
        units = METRICS[self._key].units
        is_pure = units.startswith(("share", "Jain"))
        return number(value, digits=digits) + f" {units}" * (not is_pure)

    def _listed(self, variants: Sequence[int]) -> str:
        names = [self._names[variant] for variant in variants[:_MOST_NAMED]]
        names += [f"{len(variants) - _MOST_NAMED} more"] * (len(variants) > _MOST_NAMED)
        comma = "; " if any("," in name for name in names) else ", "
        return " and ".join(filter(None, [comma.join(names[:-1]), names[-1]]))
