"""Instant interference, link adaptation and HARQ, against closed forms and Sionna's tables."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from rigs import distance_for, fixed, line, run, shannon, user_rates_bps
from scipy import stats
from scipy.optimize import brentq

import sysim
from sysim.core import hashed, next_uniform, uniform
from sysim.radio import LinkSettings, Mcs
from sysim.radio.mcs import McsTable

INSTANT = {"radio__interference": "instant"}
MCS = {"link__model": "mcs"}
FAST_FADING = {
    "fading__model": "rayleigh",
    "fading__min_speed_kmh": 250,  # half a wavelength in each TTI
    "fading__samples_per_wavelength": 4,
}
LOUD = {"macro__power_dbm": 60}  # noise is then some 70 dB down


class Above0Db(sysim.RateMap):
    """1 bit/s/Hz above 0 dB, so that a rate over the bandwidth is the share of time above it."""

    def efficiency(self, sinr):
        return np.where(sinr > 1, 1.0, 1e-6)


def threshold_db(table, mcs, error_rate):
    return brentq(lambda db: table.error_rate(np.array([db]))[0, mcs] - error_rate, -20, 40)


@pytest.mark.parametrize(("interference", "share"), [("instant", 0.5), ("mean", np.exp(-1))])
def test_of_two_equal_rayleigh_links_each_is_the_stronger_half_of_the_time(
    tmp_path, interference, share
):
    scenario = line(tmp_path, [-100, 100], [0], 2, radio__interference=interference, **LOUD)
    overrides = {key.replace("__", "."): value for key, value in FAST_FADING.items()}
    result = sysim.run(scenario, tmp_path / "run.h5", overrides=overrides, rate_map=Above0Db)
    # 18,000 fades give a standard error of 0.004.
    assert result.summary["mean_mbps"] / 10 == approx(share, abs=0.012)


class Listener(sysim.Scheduler):
    sinr: ClassVar[list] = []

    def priority(self, tti):
        self.sinr.append(tti.efficiency**10)
        return tti.efficiency


class TenthRoot(sysim.RateMap):
    def efficiency(self, sinr):
        return sinr**0.1


class FourthPower(sysim.PathLoss):
    def loss_db(self, links):
        return 40 * np.log10(links.distance_2d_m)


def poisson_field_sinr(folder, seed, interference):
    """The SINRs of users in the middle of a Poisson field of cells, one to the hectare."""
    rng, side_m = np.random.default_rng(seed), 4000
    cells = rng.uniform(-side_m / 2, side_m / 2, (rng.poisson(side_m**2 / 1e4), 2))
    users = pd.DataFrame(rng.uniform(-700, 700, (500, 2)), columns=["x_m", "y_m"])
    pd.DataFrame(cells, columns=["x_m", "y_m"]).to_csv(folder / "cells.csv", index=False)
    trace = pd.concat([users.assign(id=users.index, time_s=time_s) for time_s in (0, 1)])
    trace.to_csv(folder / "users.csv", index=False)
    scenario = line(folder, [0], [0], **FAST_FADING, radio__interference=interference)
    overrides = {
        "seed": seed,
        "layout.cells_file": folder / "cells.csv",
        "mobility.file": folder / "users.csv",
        "macro.power_dbm": 80,
        "fading.samples_per_wavelength": 1,
    }
    plugins = {"scheduler": Listener, "rate_map": TenthRoot, "path_loss": FourthPower}
    Listener.sinr.clear()
    with sysim.Simulation(scenario, overrides=overrides, **plugins) as simulation:
        simulation.step(0.002)
    return np.ravel(Listener.sinr)


@pytest.mark.parametrize("fields", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_coverage_on_a_poisson_field_is_that_of_andrews_baccelli_and_ganti(tmp_path, fields):
    threshold = 10 ** (np.array([-10, -5, 0, 5, 10, 20]) / 10)
    expected = 1 / (1 + np.sqrt(threshold) * np.arctan(np.sqrt(threshold)))
    assert expected[2] == approx(0.560, abs=5e-4)
    covered = [
        (poisson_field_sinr(tmp_path, seed, "instant")[:, None] > threshold).mean(axis=0)
        for seed in range(fields)
    ]
    error = stats.sem(covered)
    assert 3 * error[2] < 0.023  # mean interference would give that much less at 0 dB
    assert (abs(np.mean(covered, axis=0) - expected) < 3 * error).all()


def test_compiled_draws_continue_the_keyed_ones():
    """So a link has one fade, whether it serves or interferes."""
    draw = next_uniform.py_func
    with np.errstate(over="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setitem(draw.__globals__, "next_bits", draw.__globals__["next_bits"].py_func)
        assert draw(hashed(5, 17)[0], 3) == uniform(5, 17, 3)[0]


def test_a_neighbour_interferes_in_the_ttis_in_which_it_sends_and_in_no_other(tmp_path):
    # Both users have a queue in some TTIs. While only one has, it is alone on the air.
    x_m = distance_for(12)
    traffic = {"model": "ftp3", "file_bytes": 30_000, "files_per_user_s": 25}
    scenario = line(tmp_path, [0, 2.5 * x_m], [x_m, 1.5 * x_m], traffic=traffic, **INSTANT)
    cells = run(tmp_path, scenario, output__interval_s=0.001).cell_samples
    used, rate_bps = (cells.pivot(index="time_s", columns="cell")[k] for k in ("used", "rate_bps"))
    snr = 10**1.2
    for other_use, sinr in (0, snr), (1, snr / (1 + snr / 1.5**2)):
        ttis = (used[0] > 1 - 1e-6) & (abs(used[1] - other_use) < 1e-6)
        # The neighbour's grant is heard as it was planned, so a file's last TTI is left out.
        ttis &= (used[1].shift(-1) > 0) | (other_use == 0)
        assert (ttis & (used[1].shift(1) != used[1])).sum() > 3  # some are just after a change
        assert rate_bps[0][ttis].to_numpy() == approx(1e7 * shannon(sinr), rel=1e-4)


@pytest.mark.parametrize(
    ("scheme", "backhaul_bps"), [("none", 4e6), ("abs", None), ("soft-reuse", 4e6)]
)
def test_without_fading_and_bursts_instant_interference_is_the_mean(tmp_path, scheme, backhaul_bps):
    settings = {
        "duration_s": 0.2,
        "layout__rings": 0,
        "fading__model": "none",
        "association__policy": "range-expansion",
        "scheduler__name": "round-robin",  # rounding would break proportional fair's ties
        "coordination__scheme": scheme,
        "pico__backhaul_bps": backhaul_bps,
    }
    mean, instant = (run(tmp_path, **settings, **more).cell_totals.bits for more in ({}, INSTANT))
    assert instant.to_numpy() == approx(mean.to_numpy(), rel=1e-5)  # float32


def test_a_stale_report_loses_the_subbands_that_have_become_worse(tmp_path):
    scenario = line(tmp_path, [-100, 100], [0], **INSTANT, **FAST_FADING, **LOUD)
    result = run(tmp_path, scenario, link__report_delay_s=0.02, link__max_efficiency=40)
    # Two independent SINRs, each of which exceeds s with probability 1 / (1 + s).
    beyond = (np.arange(100_000) + 0.5) / 100_000
    delivered = np.mean(np.log2(1 + (1 / beyond - 1) / 10**0.3) * beyond)
    assert result.summary["mean_mbps"] / 10 == approx(delivered, rel=0.05)  # three sigmas


@pytest.mark.parametrize("number", [1, 2])
def test_the_curves_have_sionnas_thresholds(shared, number):
    sionna = pd.read_csv(shared / "reference/sionna_mcs_thresholds.csv").query("table == @number")
    table = McsTable(number)
    assert table.efficiency[sionna.mcs] == approx(sionna.bits_per_symbol.to_numpy(), abs=1e-4)
    assert len(table.efficiency) == sionna.mcs.max() + 1
    for row in sionna.dropna(subset="sinr_db_bler10").itertuples():
        assert threshold_db(table, row.mcs, 0.1) == approx(row.sinr_db_bler10, abs=0.5)


@pytest.mark.parametrize(("tries", "short_db"), [(1, 0), (4, 0), (4, 3), (3, 4.8)])
def test_harq_on_a_fixed_channel_has_the_throughput_worked_out_on_paper(tmp_path, tries, short_db):
    # At or under its midpoint only MCS 0 is sent. Try n is heard at n times the SINR.
    table = McsTable(1)
    sinr_db = table.midpoint_db[0] - short_db + 0.05
    failing = table.error_rate(sinr_db + 10 * np.log10(np.arange(1, tries + 1)))[:, 0]
    tries_per_block = 1 + failing[:-1].sum()
    scenario = line(tmp_path, [0], [distance_for(sinr_db)], 10, **MCS, link__harq_tries=tries)
    result = run(tmp_path, scenario)
    sums, summary = result.link_samples.sum(), result.summary
    # At least 3,000 blocks, so a share has a standard error under 0.01.
    assert summary["mean_mbps"] == approx(
        10 * 2 * 120 / 1024 * (1 - failing[-1]) / tries_per_block, rel=0.04
    )
    assert summary["first_bler"] == approx(failing[0], abs=0.02)
    assert summary["lost_share"] == approx(failing[-1], abs=0.03)
    assert sums.lost_blocks / sums.blocks == approx(failing[-1], abs=0.03)
    assert sums.retransmissions / sums.blocks == approx(tries_per_block - 1, abs=0.02)
    assert result.link_samples.mean_mcs.max() == 0


def test_a_packet_that_needs_three_tries_takes_two_round_trips_longer(tmp_path):
    # Two tries are 0.9 dB short, and three have as much to spare.
    x_m = distance_for(McsTable(1).midpoint_db[0] - 3.9)
    traffic = {"model": "cbr", "rate_bps": 2e3, "packet_interval_s": 0.05}
    scenario = line(tmp_path, [0], [x_m], traffic=traffic, **MCS, link__harq_round_trip_s=0.006)
    transfers = run(tmp_path, scenario).transfers.query("complete")
    assert len(transfers) >= 19
    assert (transfers.end_s - transfers.arrival_s).to_numpy() == approx(0.001 + 2 * 0.006)


def test_a_block_over_unequal_subbands_gets_the_mcs_of_their_mean_information(tmp_path):
    # Far below QPSK's limit, information is nearly log2(1 + SINR), with the loss of 1 dB.
    snr, power = 10**0.1, np.array([1, 1, 1, 0.1, 0.1, 0.1, 0.3, 0.3, 0.3])
    effective_db = 10 * np.log10(np.expm1(np.log1p(snr * power / 10**0.1).mean())) + 1
    table = McsTable(1)
    assert threshold_db(table, 2, 0.1) + 0.1 < effective_db < threshold_db(table, 4, 0.1) - 0.1
    expected = 2 + (effective_db > threshold_db(table, 3, 0.1))
    scenario = line(tmp_path, [0], [distance_for(1)], 0.1, **MCS, link__outer_loop_step_db=0)
    result = run(tmp_path, scenario, fixed([0], subband_power=[power]))
    assert result.link_samples.mean_mcs.iloc[-1] == expected


@pytest.mark.parametrize("table", [1, 2])
def test_the_optimizers_rate_map_is_what_the_link_delivers(tmp_path, table):
    # A cell for each user, so far apart that none hears another.
    snr_db = np.arange(-6, 30, 1.3)
    cells_x_m = 6e4 * np.arange(len(snr_db))
    settings = {"link__mcs_table": table, "warmup_s": 0.5}
    scenario = line(tmp_path, cells_x_m, cells_x_m + distance_for(snr_db), 2, **MCS, **settings)
    planned = 1e7 * Mcs(LinkSettings(mcs_table=table))(10 ** (snr_db / 10))
    ratio = user_rates_bps(run(tmp_path, scenario)) / planned
    assert ratio.mean() == approx(1, abs=0.03)
    assert ratio[snr_db > 3] == approx(1, abs=0.1)  # the map is the mean over an MCS's step


@pytest.mark.parametrize(("target", "within"), [(0.1, 0.02), (0.03, 0.015)])
def test_the_outer_loop_reaches_its_target_on_stale_reports(tmp_path, target, within):
    network = {"layout__rings": 0, "layout__picos_per_macro": 2, "users__per_macro": 6}
    walking = run(tmp_path, "hetnet-detailed", duration_s=1, link__bler_target=target, **network)
    assert walking.summary["first_bler"] == approx(target, abs=within)

    # Here a report tells nothing of the present fade, so the loop has far to go.
    settings = {"link__bler_target": target, "link__report_delay_s": 0.004, "warmup_s": 2}
    driving = run(
        tmp_path, line(tmp_path, [0], [distance_for(15)], 4, **MCS, **FAST_FADING), **settings
    )
    assert driving.summary["first_bler"] == approx(target, abs=within)
    assert driving.link_samples.offset_db.iloc[-1] > 1


def test_policies_plan_with_what_is_left_after_the_outer_loop(tmp_path):
    settings = {"link__report_delay_s": 0.004, "fading__subbands": 1, **MCS, **FAST_FADING}
    with sysim.Simulation(line(tmp_path, [0], [distance_for(15)], 3, **settings)) as simulation:
        simulation.step(1)
        obs, rates_bps = simulation.observe(), []
        simulation.subscribe("samples", lambda rows: rates_bps.append(rows["rate_bps"][0]))
        simulation.step(2)
    fades = -np.log((np.arange(1000) + 0.5) / 1000)
    planned_bps = 1e7 * obs.efficiency(10**1.5 * fades).mean()
    assert np.mean(rates_bps) == approx(planned_bps, rel=0.15)  # the offset wanders by a decibel
    assert 1e7 * Mcs(LinkSettings())(10**1.5 * fades).mean() > 2 * planned_bps


def test_the_share_of_failed_blocks_over_a_span_is_that_of_a_run_with_that_warm_up(tmp_path):
    scenario = line(
        tmp_path, [0], [distance_for(9)], 0.5, **MCS, **FAST_FADING, link__report_delay_s=0.004
    )
    scenario = sysim.load_scenario(scenario, {"link.harq_tries": 1})
    whole = run(tmp_path, scenario, warmup_s=0.13)
    for start_s, end_s in (0.13, 0.4), (0.2, 0.5):
        short = run(tmp_path, scenario, warmup_s=start_s, duration_s=end_s).summary
        part = whole.summary_between(start_s, end_s)
        for key in "first_bler", "lost_share":
            assert part[key] == approx(short[key]) != 0


def test_a_user_whom_no_mcs_suits_slows_neither_a_newcomer_nor_the_planner(tmp_path):
    weak, strong = distance_for(-8), [(1, distance_for(25)), (1.2, distance_for(25))]
    traffic = {"model": "ftp1", "file_bytes": 100_000}
    scenario = line(tmp_path, [0], [weak, strong], 1.2, traffic=traffic, **MCS)
    result = run(tmp_path, scenario)
    newcomer = result.transfers.query("user_id == 1").iloc[0]
    assert newcomer.end_s - newcomer.arrival_s == approx(
        np.ceil(8e5 / (1e4 * 6 * 948 / 1024)) / 1000
    )
    assert result.link_samples.offset_db.max() == 0


def test_lightly_loaded_neighbours_do_not_follow_each_other_round_the_band(tmp_path):
    # Each needs a third of one subband in nine, and a collision would cost 28 dB.
    x_m = distance_for(30)
    traffic = {"model": "cbr", "rate_bps": 2e6, "packet_interval_s": 0.001}
    scenario = line(tmp_path, [0, 2.2 * x_m], [x_m, 1.2 * x_m], traffic=traffic, **MCS, **INSTANT)
    result = run(tmp_path, scenario, warmup_s=0.5)
    assert result.summary["lost_share"] < 0.01
    assert result.cell_samples.used.mean() < 2 / 9


@pytest.mark.parametrize("interval_s", [0.001, 0.05])
def test_what_a_leaving_user_has_not_decoded_is_lost(tmp_path, interval_s):
    x_m = distance_for(McsTable(1).midpoint_db[0] - 2)  # each block needs two tries
    result = run(
        tmp_path,
        line(tmp_path, [0], [[(0, x_m), (0.019, x_m)]], 0.05, **MCS),
        output__interval_s=interval_s,
    )
    assert result.link_samples.lost_bits.sum() == result.users.lost_bits[0]
    undecoded = round(1000 * result.users.departure_s[0]) - 16
    assert result.users.bits[0] == approx(8 * 1e4 * 2 * 120 / 1024)
    assert result.users.lost_bits[0] == approx(undecoded * 1e4 * 2 * 120 / 1024) != 0


def test_a_handover_gives_up_the_open_blocks_and_their_bits_are_sent_again(tmp_path):
    class Away(sysim.Policy):
        def associate(self, obs):
            return [int(obs.time_s > 0.05)] * len(obs)

    x_m = distance_for(McsTable(1).midpoint_db[0] - 2)  # every first try fails
    traffic = {"model": "cbr", "rate_bps": 5e5, "packet_interval_s": 0.001}
    scenario = line(tmp_path, [-x_m, 1], [0], 0.2, traffic=traffic, **MCS)
    result = run(tmp_path, scenario, Away, association__period_s=0.1)
    last = result.link_samples.iloc[-1]
    assert 1 <= last.lost_blocks <= 8  # those of one round trip
    assert last.lost_bits > 0 and last.pending_bits == 0
    assert result.users.bits[0] == approx(5e5 * 0.2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"link__harq_round_trip_s": 0.3, **MCS}, "limit of 256 TTIs"),
        ({"link__report_delay_s": 1, "tti_s": 1e-4, **INSTANT}, "limit of 1,000 TTIs"),
        ({"link__harq_round_trip_s": 0.0015, **MCS}, "no multiple of tti_s"),
    ],
)
def test_times_that_the_link_cannot_hold_are_refused(tmp_path, settings, cause):
    with pytest.raises(sysim.InputError, match=cause):
        run(tmp_path, **settings)


@pytest.mark.parametrize(("fading_kmh", "has_patterns"), [(1, True), (60, False)])
def test_dual_subband_gives_up_patterns_once_reports_are_stale(tmp_path, fading_kmh, has_patterns):
    settings = {
        "association__period_s": 0.1,
        "fading__min_speed_kmh": fading_kmh,
        "duration_s": 0.4,
    }
    settings |= {"layout__rings": 0, "layout__picos_per_macro": 2, "users__per_macro": 4}
    result = run(tmp_path, "hetnet-detailed", "dual-subband", **settings)
    last = result.masks.groupby(["cell", "subband"]).power.last().groupby("cell")
    assert (last.max() - last.min() > 0.1).any() == has_patterns
