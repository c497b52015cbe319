"""Differences and verdicts stay within a world. The figures are made up, and worked by hand."""

import pytest
from pytest import approx
from scipy import stats
from study.made_up import compared

from sysim.study import make_plan
from sysim.study._comparison import caveats_of
from sysim.study._worlds import differences_by_name

POLICY, SPEED = "association.policy", "mobility.speed_kmh"
CROSSED = {"a 3": [9, 8], "a 60": [1, 2], "b 3": [7, 6], "b 60": [4, 5]}


@pytest.mark.parametrize(
    ("baseline", "baselines", "differences"),
    [(0, [0, 1, 0, 1], [0, 0, -2, 3]), (3, [2, 3, 2, 3], [2, -3, 0, 0])],
)
def test_each_speed_has_its_own_baseline(baseline, baselines, differences):
    comparison = compared(CROSSED, (POLICY, SPEED), baseline=baseline)
    rows = comparison.summary.query("metric == 'geomean_mbps'")
    assert comparison.baselines == baselines and list(rows.diff_mean) == differences
    assert list(rows.baseline) == [variant in baselines for variant in range(4)]
    assert list(rows.world) == [f"{SPEED}=3", f"{SPEED}=60"] * 2


def test_no_variant_is_best_for_having_the_easier_world():
    comparison = compared(CROSSED, (POLICY, SPEED))
    assert comparison.leaders == [0, 3]
    assert comparison.verdicts[f"{SPEED}=3"].startswith(f"Best: {POLICY}=a")
    assert comparison.verdicts[f"{SPEED}=60"].startswith(f"Best: {POLICY}=b")
    assert all(text in comparison.verdict for text in comparison.verdicts.values())


@pytest.mark.parametrize(
    ("key", "worlds"),
    [
        *((key, 2) for key in ("users.per_macro", "traffic.model", "layout.cells_file", "events")),
        *((key, 2) for key in ("measurement.error_db", "handover.interruption_s", "energy.model")),
        *((key, 1) for key in ("association.period_s", "scheduler.name", "energy.idle_sleep_s")),
        *((key, 1) for key in ("link.bler_target", "coordination.scheme", "output.interval_s")),
    ],
)
def test_what_a_networks_control_chooses_makes_no_other_world(key, worlds):
    assert len(compared(CROSSED, (POLICY, key)).worlds) == worlds


def test_a_study_of_the_world_alone_compares_its_first_key_and_says_so():
    speeds = compared({"3": [9, 8], "60": [1, 2]}, (SPEED,))
    assert speeds.difference(1, "geomean_mbps").mean == -7
    assert f"differ in their world: {SPEED}" in speeds.verdict
    assert compared(CROSSED, ("macro.power_dbm", SPEED)).baselines == [0, 1, 0, 1]


def test_named_variants_are_grouped_by_the_settings_that_they_come_to():
    variants = {
        "dual, walking": {POLICY: "dual", SPEED: 3.0},  # which the others inherit
        "A3, walking": {POLICY: "a3", "handover.preparation_s": 0.05},
        "dual, driving": {POLICY: "dual", SPEED: 60},
        "A3, driving": {POLICY: "a3", SPEED: 60, "macro.power_dbm": 26},
        "files": {POLICY: "a3", "traffic.model": "ftp3"},
    }
    plan = make_plan("small", (), (), 2, "A3, walking", None, variants)
    scenarios = [scenario.model_dump(mode="json") for scenario in plan.scenarios]
    rates = {(name,): [count, count + 1] for count, name in enumerate(variants, 1)}
    fields = {"named": plan.named, "baseline": 1, "scenario": scenarios[1]}
    differences = differences_by_name(plan.variants, scenarios)
    comparison = compared(rates, ["variant"], differences=differences, **fields)
    assert comparison.baselines == [1, 1, 3, 3, 4]
    assert "nothing to compare it to" in list(comparison.verdicts.values())[2]
    # A study that did not record its differences has only what the variants wrote.
    plan.named["dual, walking"][SPEED] = "3"
    assert compared(rates, ["variant"], **fields).baselines == [1, 1, 3, 3, 4]


def test_a_verdict_gives_the_margins_and_the_least_lead_that_is_sure():
    rates = {"a": [4.0, 5.1, 5.9], "b": [7.0, 8.1, 8.9], "c": [9.0, 10.0, 11.0]}
    least = stats.ttest_rel(rates["c"], rates["b"]).confidence_interval(1 - 0.05 / 3).low
    assert compared(rates).verdict == (
        f"Best: {POLICY}=c has the highest geomean_mbps, 10 Mbit/s, which is 25% above {POLICY}=b "
        f"and 100% above {POLICY}=a, and beats every other variant by at least {least:.2g} Mbit/s "
        "(3 paired seeds, 95% confidence allowing for 3 pairs)."
    )


def test_a_margin_is_over_the_seeds_that_all_variants_have():
    comparison = compared({"a": [100, 10, 20], "b": [None, 8, 16]})
    assert "15 Mbit/s, which is 25% above" in comparison.verdict
    assert comparison.interval(0, "geomean_mbps").mean == approx(130 / 3)


@pytest.mark.parametrize(
    ("metric", "said"),
    [("geomean_mbps", "reflects what was offered"), ("delay_mean_s", "40% of a run's transfers")],
)
def test_a_verdict_on_finite_traffic_says_what_its_metric_hides(metric, said):
    rates = {"a": [1, 2], "b": [3, 4]}
    assert said in compared(rates, metric=metric, also={"unfinished_share": 0.4}).verdict
    assert said not in compared(rates, metric=metric).verdict


def test_silent_cells_are_unfair_only_within_a_world():
    manifest = compared(CROSSED, (POLICY, "traffic.model")).manifest
    for silent, unfair in ((1, 3), False), ((1, 2, 3), True):
        for run in manifest.runs:
            run.silences_idle = run.variant in silent
        assert bool(caveats_of(manifest)) == unfair


def test_the_overview_of_a_study_of_energy_has_the_power():
    comparison = compared({"0": [1], "1": [2]}, ["energy.idle_sleep_s"], also={"consumed_w": 70})
    assert [row[-1] for row in comparison.overview()] == ["consumed_w", "70", "70"]
