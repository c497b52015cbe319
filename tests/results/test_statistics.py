"""Intervals against SciPy's tests, and verdicts against data whose truth is known."""

import csv

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from study.made_up import compared

from sysim.study._csv import write_csv
from sysim.study._statistics import interval, paired, rank


def test_intervals_equal_scipys():
    a, b = np.random.default_rng(0).normal(size=(2, 5))
    assert interval(list(a))[2:] == approx(tuple(stats.ttest_1samp(a, 0).confidence_interval()))
    found = paired(dict(enumerate(a)) | {9: 1e6}, dict(reversed(list(enumerate(b)))))
    assert found[2:] == approx(tuple(stats.ttest_rel(a, b).confidence_interval()))


def test_equal_variants_are_told_apart_in_at_most_one_study_in_twenty():
    studies = np.random.default_rng(1).normal(size=(1000, 6, 3)).tolist()
    rankings = [rank({v: dict(enumerate(x)) for v, x in enumerate(s)}, 1) for s in studies]
    # 5% and two standard errors. Uncorrected tests give about 30%.
    assert np.mean([len(ranking.tied) < 5 for ranking in rankings]) < 0.064


@pytest.mark.parametrize(("variants", "pairs"), [(2, 1), (3, 3), (5, 10)])
@pytest.mark.parametrize(("factor", "tied"), [(0.99, []), (1.01, [1])])
def test_a_lead_counts_if_its_p_value_is_under_5_percent_over_all_pairs(
    variants, pairs, factor, tied
):
    scatter = np.array([-3.0, -1, 1, 3])
    lead = scatter + stats.t.isf(factor * 0.05 / pairs / 2, 3) * stats.sem(scatter)
    values = [lead, np.zeros(4)] + [np.full(4, -1000.0)] * (variants - 2)
    assert rank({v: dict(enumerate(x)) for v, x in enumerate(values)}, 1) == (0, tied, 4, pairs)


def test_a_figure_of_zero_counts_and_a_missing_one_does_not():
    comparison = compared({"a": [0.0, 0.0, 0.3, None], "b": [0.0] * 4}, metric="outage_share")
    assert comparison.interval(0, "outage_share")[:2] == approx((3, 0.1))
    assert comparison.difference(1, "outage_share")[:2] == approx((3, -0.1))
    assert comparison.leaders[0] == 1


def test_pairing_finds_a_small_gain_among_very_different_worlds():
    comparison = compared({"a": [1, 5, 9], "b": [1.10, 5.11, 9.09]})
    assert comparison.best == ["association.policy=b"]
    assert "beats the other variant" in comparison.verdict


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"a": [1, 2, 3], "b": [1.5, 1.9, 3.1]}, "cannot tell the two apart"),
        ({"a": [1], "b": [100]}, "one seed cannot tell"),
        ({"a": [1, 2], "b": [1, 2]}, "identical"),
    ],
)
def test_weak_evidence_names_no_single_winner(rates, words):
    assert words in compared(rates).verdict and len(compared(rates).best) == 2


def test_failing_in_a_hard_world_does_not_make_a_variant_best():
    comparison = compared({"a": [1, 10, 20], "b": [None, 9, 19]})
    assert comparison.best == ["association.policy=a"]
    assert "1 of 6 runs give no" in comparison.verdict


def test_lower_is_better_for_a_delay():
    assert compared({"a": [1, 2], "b": [3, 4]}, metric="delay_mean_s").leaders == [0]


def test_formulas_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "a;=1", "-3", "-1e-3", -2.5, "a,b", None]
    write_csv(tmp_path / "t.csv", ["=x", "n"], [{"=x": cell, "n": 1} for cell in cells])
    with (tmp_path / "t.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == [
            *("'=x", "'=1+1", "'+A1", "'-1+2", "'@SUM(A1)", "' =1", "a;'=1"),
            *("-3", "-1e-3", "-2.5", "a,b", ""),
        ]
