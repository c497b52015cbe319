import numpy as np
import pytest
from rigs import distance_for, fixed, line, run, shannon, user_rates_bps
from scipy.optimize import minimize
from scipy.special import exp1

import sysim

SNR_DB = np.array([0.0, 6.0, 12.0])
EFFICIENCY = shannon(10 ** (SNR_DB / 10))
GAINS = 1e-3  # gains are float32, from polynomial logarithms


def one_cell(folder, snr_db=SNR_DB, **settings):
    return line(folder, [0], distance_for(snr_db), **settings)


def capped(limit_bps):
    return [{"time_s": 0, "kind": "backhaul", "cells": [0], "backhaul_bps": limit_bps}]


@pytest.mark.parametrize("subbands", [1, 9, 25])
@pytest.mark.parametrize("name", ["round-robin", "proportional-fair"])
def test_a_steady_cell_is_split_equally(tmp_path, name, subbands):
    scenario = one_cell(tmp_path, duration_s=3, scheduler__name=name, fading__subbands=subbands)
    # One TTI in a user's thousand may fall either way.
    assert user_rates_bps(run(tmp_path, scenario)) == pytest.approx(1e7 * EFFICIENCY / 3, rel=2e-3)


def test_max_rate_serves_only_the_best_and_the_others_count_as_outage(tmp_path):
    result = run(tmp_path, one_cell(tmp_path, scheduler__name="max-rate"))
    assert user_rates_bps(result) == pytest.approx([0, 0, 1e7 * EFFICIENCY[2]], rel=GAINS)
    assert result.summary["outage_share"] == pytest.approx(2 / 3)


def test_max_rate_shares_between_users_at_the_ceiling(tmp_path):
    result = run(tmp_path, one_cell(tmp_path, [30, 40], scheduler__name="max-rate"))
    assert user_rates_bps(result) == pytest.approx([24e6, 24e6], rel=1e-6)


@pytest.mark.parametrize("users", [1, 2, 4, 8])
def test_proportional_fair_gains_the_harmonic_number_at_low_sinr(tmp_path, users):
    scenario = one_cell(
        tmp_path,
        [-30] * users,
        duration_s=10,
        fading__model="rayleigh",
        fading__min_speed_kmh=300,
        scheduler__window_s=5,
    )
    gain = user_rates_bps(run(tmp_path, scenario)).sum() / (1e7 * shannon(1e-3))
    # About 90,000 independent fades give 0.3%.
    assert gain == pytest.approx(sum(1 / n for n in range(1, users + 1)), rel=0.012)


@pytest.mark.parametrize("samples", [0, 32])
def test_a_lone_user_gets_the_ergodic_capacity(tmp_path, samples):
    scenario = one_cell(
        tmp_path,
        [10],
        duration_s=10,
        fading__model="rayleigh",
        fading__min_speed_kmh=300,
        fading__samples_per_wavelength=samples,
        link__gap_db=0,
        link__max_efficiency=40,
    )
    capacity = np.exp(0.1) * exp1(0.1) / np.log(2)
    assert user_rates_bps(run(tmp_path, scenario)) == pytest.approx(1e7 * capacity, rel=0.007)


@pytest.mark.parametrize("limit_bps", [3e6, 13e6, 15e6])
def test_proportional_fair_under_backhaul_reaches_the_log_optimum(tmp_path, limit_bps):
    best = minimize(
        lambda mbps: -np.log(mbps).sum(),
        np.ones(3),
        bounds=[(0.01, None)] * 3,
        constraints=[
            {"type": "ineq", "fun": lambda mbps: 10 - (mbps / EFFICIENCY).sum()},
            {"type": "ineq", "fun": lambda mbps: limit_bps / 1e6 - mbps.sum()},
        ],
        tol=1e-12,
    ).x
    scenario = one_cell(
        tmp_path, duration_s=4, warmup_s=2, scheduler__window_s=0.5, events=capped(limit_bps)
    )
    result = run(tmp_path, scenario)
    # The limit holds in each TTI, not just on average; with no fading that costs nothing.
    assert user_rates_bps(result) == pytest.approx(1e6 * best, rel=0.01)


@pytest.mark.parametrize("window_s", [0.1, 1])
def test_shares_and_the_load_limit_set_each_users_bandwidth(tmp_path, window_s):
    share = np.array([0.1, 0.3, 0.6])
    scenario = one_cell(tmp_path, duration_s=12, warmup_s=6, scheduler__window_s=window_s)
    result = run(tmp_path, scenario, fixed([0, 0, 0], share=share, load_limit=[0.5]))
    # A user is served at the trough of its average, which lies half a TTI's worth below the mean.
    ripple = 0.001 / window_s / 2
    expected = 0.5e7 * EFFICIENCY * (share * (1 - 3 * ripple) + ripple)
    assert user_rates_bps(result) == pytest.approx(expected, rel=0.01)
    assert result.cell_samples.load.to_numpy() == pytest.approx(0.5)


def test_multiflow_fairness_is_on_the_total_rate(tmp_path):
    # Both users are at the ceiling on every link. User 0 has a cell to itself, so it is fair that
    # it gets none of the other; per-link fairness would give it 72 Mbit/s and user 1 just 24.
    scenario = line(tmp_path, [0, 10], [5, 5], duration_s=2, warmup_s=1, link__gap_db=-30)
    result = run(tmp_path, scenario, fixed([[0, 1], [1, -1]]))
    assert user_rates_bps(result) == pytest.approx([48e6, 48e6], rel=0.01)


def test_interference_follows_the_other_cells_load(tmp_path):
    scenario = line(tmp_path, [0, 300], [100, 310])
    result = run(tmp_path, scenario, fixed([0, 1], load_limit=[1, 0.25]))
    signal, interferer = (distance_for(0) / np.array([100, 200])) ** 2
    expected = 1e7 * shannon(signal / (1 + 0.25 * interferer))
    assert user_rates_bps(result)[0] == pytest.approx(expected, rel=GAINS)


@pytest.mark.parametrize("silent", [False, True])
def test_an_empty_cell_interferes_unless_silenced(tmp_path, silent):
    scenario = line(tmp_path, [0, 300], [140], association__options__silence_idle=silent)
    result = run(tmp_path, scenario, link__max_efficiency=20)
    signal, interferer = (distance_for(0) / np.array([140, 160])) ** 2
    sinr_db = 10 * np.log10(signal / (1 + (not silent) * interferer))
    assert result.samples.sinr_db.to_numpy() == pytest.approx(sinr_db, abs=0.005)
    assert result.summary["energy_j"] == pytest.approx(1e-3 * (1 if silent else 2))


def test_cqi_gives_the_tables_rate(tmp_path):
    scenario = one_cell(
        tmp_path, [-7, -6.6, 10.4, 30], link__model="cqi", scheduler__name="round-robin"
    )
    # CQI 0, 1, 9 and 15 of TS 36.213. The first user's turns pass to the second.
    expected = 1e7 * np.array([0, 0.1523 / 2, 2.4063 / 4, 5.5547 / 4])
    assert user_rates_bps(run(tmp_path, scenario)) == pytest.approx(expected, rel=1e-3)


def test_stale_reports_lose_three_quarters_of_the_bits_of_a_fast_user(tmp_path):
    def delivered(speed_kmh):
        scenario = one_cell(
            tmp_path,
            [-30],
            duration_s=5,
            fading__model="rayleigh",
            fading__min_speed_kmh=speed_kmh,
            link__report_delay_s=0.2,
        )
        user = run(tmp_path, scenario).users.iloc[0]
        return user.bits / (user.bits + user.lost_bits)

    # Rate is proportional to the reported gain x, and survives with probability exp(-x):
    # E[x exp(-x)] = 1/4 for independent fades.
    assert delivered(300) == pytest.approx(0.25, abs=0.01)
    assert delivered(0) == 1


def test_the_example_scheduler_equalises_rates(tmp_path, examples):
    name = str(examples / "equal_rate_scheduler.py")
    result = run(tmp_path, one_cell(tmp_path, duration_s=1.5, warmup_s=0.5, scheduler__name=name))
    # Served below the others' average and lifted above it, a strong user sits a little high.
    assert user_rates_bps(result) == pytest.approx(1e7 / (1 / EFFICIENCY).sum(), rel=0.03)


def test_a_plugin_sees_what_the_built_in_scheduler_sees(tmp_path):
    class MaxRate(sysim.Scheduler):
        def priority(self, tti):
            return tti.efficiency

    scenario = one_cell(
        tmp_path,
        [0, 1, 2],
        duration_s=0.3,
        fading__model="rayleigh",
        fading__min_speed_kmh=30,
        link__report_delay_s=0.004,
        link__margin_db=1,
    )
    plugin = sysim.run(scenario, tmp_path / "plugin.h5", scheduler=MaxRate())
    built_in = run(tmp_path, scenario, scheduler__name="max-rate")
    assert user_rates_bps(plugin) == pytest.approx(user_rates_bps(built_in), rel=1e-6)
    assert "MaxRate" in plugin.scenario["scheduler"]["name"]


def test_a_scheduler_that_returns_nan_is_named(tmp_path):
    class Broken(sysim.Scheduler):
        def priority(self, tti):
            return tti.efficiency * np.nan

    with pytest.raises(sysim.PluginError, match=r"scheduler Broken at 0 s.*NaN"):
        sysim.Simulation(one_cell(tmp_path), scheduler=Broken()).run()


def test_the_example_rate_map_sets_the_rate(tmp_path, examples):
    scenario = one_cell(tmp_path, [10], link__model=str(examples / "attenuated_shannon.py"))
    # It is tabulated in steps of 0.01 dB.
    assert user_rates_bps(run(tmp_path, scenario)) == pytest.approx(6e6 * np.log2(11), rel=1e-3)
