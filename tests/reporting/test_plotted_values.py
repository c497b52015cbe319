"""The numbers that a run's figures draw, worked by hand. Tolerances allow for rounding only."""

import numpy as np
import pytest
from pytest import approx
from results.made_up import write

from sysim import InputError
from sysim.reporting._chart import Chart
from sysim.reporting._events import script_of
from sysim.reporting._reduce import Distribution, Timeline, price_changes
from sysim.reporting._run_charts import _perceived_rates, charts_over_time, policy_charts
from sysim.reporting._run_tables import notable_users
from sysim.reporting._user import user_id
from sysim.results import load_result


def test_events_are_per_second_of_their_own_bin_though_the_last_is_short(tmp_path):
    outcomes = ["success", "success", "command-lost", "success", "success"]
    handovers = {"time_s": [0, 1, 1.2, 1.9, 2.1], "outcome": outcomes}
    timeline = Timeline(load_result(write(tmp_path / "a.h5", 2.25, handovers=handovers)))
    assert timeline.edges_s == approx([0, 1, 2, 2.25])
    assert timeline.events_per_s("handovers", "outcome", [b"success"]) == approx([1, 2, 4])


def test_a_sample_is_drawn_in_the_bin_that_it_ends(tmp_path):
    samples = {"time_s": [1, 1, 2, 2, 3, 3, 4, 4], "load": [0, 0, 0, 1, 1, 1, 0.5, 0.5]}
    result = load_result(write(tmp_path / "a.h5", 4, cell_samples=samples))
    assert Timeline(result).cell_means("load") == approx([0, 0.5, 1, 0.5])
    assert Timeline(result, bins=2).cell_means("load") == approx([0.25, 0.75])


def test_a_cdf_gives_the_weight_at_or_below_each_level():
    curve = Distribution()
    curve.add_db([10.0, -3.0], [1, 2])
    curve.add_db([10.0, 4.5], [4, 3])
    level_db, share = curve.cdf()
    assert level_db == approx([-3, 4.5, 10])
    assert share == approx([0.2, 0.5, 1])


def test_a_change_of_prices_is_over_the_larger_of_each_cells_two(tmp_path):
    prices = {"time_s": [0, 0, 1, 1, 2, 2], "cell": [0, 1] * 3, "value": [1, 4, 2, 2, 2, 2]}
    tables = {"cells": {"cell": [0, 1]}, "prices": prices | {"name": "band"}}
    time_s, change = price_changes(load_result(write(tmp_path / "a.h5", **tables)))["band"]
    assert time_s.tolist() == [1, 2]
    assert change == approx([(1 + 2) / (2 + 4), 0])


def curves(result, name):
    chart = next(chart for chart in charts_over_time(result) if chart.name == name)
    return {name: list(values) for name, (_, values) in chart.curves.items()}


@pytest.mark.parametrize("chunk_rows", [3, 1000])
def test_rates_over_time_weigh_users_by_their_time_there(tmp_path, monkeypatch, chunk_rows):
    monkeypatch.setattr("sysim.results._result.CHUNK_ROWS", chunk_rows)
    samples = {
        "time_s": [1, 1, 1, 2, 2],
        "user_id": [0, 1, 2, 0, 1],
        "bits": [4e6, 2e6, 0, 6e6, 0],
        "present_s": [1, 1, 0.05, 1, 1],  # The third has under 5% of the users' time.
        "departed": [False, False, True, False, False],
        "cell": [0, 0, 0, 0, -1],
    }
    tables = {"cells": {"cell": [0]}, "cell_samples": {"time_s": [1, 2]}, "samples": samples}
    tables["link_failures"] = {"time_s": [1], "user_id": 1, "cause": "cell-failure"}
    result = load_result(write(tmp_path / "a.h5", 2, **tables))
    assert curves(result, "rates") == {
        "Mean": approx([6 / 2.05, 3]),
        "5%": [2, 0],
        "Mean of those hit": [2, 0],
    }
    assert curves(result, "users") == {"Present": [2, 2], "Without a cell": [0, 1]}


def test_cells_count_for_the_time_that_they_were_in_a_state(tmp_path):
    changes = {"time_s": [0.25, 0.5, 1.5, 1.75], "cell": [0, 1, 0, 0]}
    changes["state"] = ["asleep", "failed", "waking", "on"]
    tables = {"cells": {"cell": [0, 1]}, "cell_samples": {"time_s": [1, 2, 3]}}
    settings = {"energy": {"model": "earth"}}
    result = load_result(write(tmp_path / "a.h5", 3, settings, cell_states=changes, **tables))
    expected = {"Asleep": [0.75, 0.5, 0], "Waking": [0, 0.25, 0], "Failed": [0.5, 1, 1]}
    assert curves(result, "cell_states") == expected


def test_events_are_marked_with_the_warm_up():
    crowd = {"time_s": 2, "kind": "crowd", "users": 5, "x_m": 0, "y_m": 0, "stay_s": 4}
    late = {"time_s": 10, "kind": "cell-failure", "cells": [1]}
    script = script_of({"warmup_s": 1, "events": [late, crowd]}, 10)
    axes = (
        Chart("", "", "", "", {"": (np.arange(2), np.ones(1))}, script=script).plot().figure.axes[0]
    )
    assert [line.get_xdata()[0] for line in axes.lines[1:]] == [2, 6]
    assert [text.get_text() for text in axes.texts] == ["warm-up", "crowd", "crowd leaves"]
    assert axes.patches[0].get_width() == 1


def test_a_transfer_after_an_event_is_not_drawn_before_it(tmp_path):
    settings = {"events": [{"time_s": 5, "kind": "cell-failure", "cells": [0]}]}
    rows = {"arrival_s": [4.5, 5.5], "end_s": [5.5, 6.5], "delivered_bits": [8e6, 2e6]}
    result = load_result(write(tmp_path / "a.h5", 10, settings, transfers=rows))
    with np.errstate(invalid="ignore"):
        (chart,) = _perceived_rates(result, script_of(result.scenario, 10))
    edges_s, mean = chart.curves["Mean"]
    assert edges_s == approx([0, 2, 4, 5, 6, 8, 10])
    assert mean[2:4] == approx([8, 2])


def test_a_metric_says_if_its_values_were_averaged(tmp_path):
    rows = {"time_s": [1, 1, 1], "name": ["twice", "twice", "once"], "value": [1, 5, 2]}
    twice, once = policy_charts(load_result(write(tmp_path / "a.h5", metrics=rows)))
    assert twice.curves[""][1] == approx([3])
    assert "their mean" in twice.caption
    assert "mean" not in once.caption


@pytest.fixture
def traced(tmp_path):
    users = {"user_id": [0, 1, 2], "label": ["bus", "7", "0"], "measured_bits": [9e6, 1e6, 2e6]}
    return load_result(write(tmp_path / "a.h5", users=users | {"backlogged_s": 1}))


def test_the_best_user_is_not_among_the_worst_and_they_have_their_names(traced):
    rows = [row[:4] for row in notable_users(traced).rows]
    assert rows == [[1, "7", "Low rate", 1], [2, "0", "Low rate", 2]]


def test_a_user_is_found_by_its_id_or_else_by_its_name(traced):
    assert [user_id(traced, user) for user in (2, "2", "bus", "7", "0")] == [2, 2, 0, 1, 0]
    for unknown in 7, "car", "", "9" * 30, True:
        with pytest.raises(InputError, match="no user"):
            user_id(traced, unknown)
