"""The slow channel against other people's numbers."""

import numpy as np
import pandas as pd
import pytest
import validation
from rigs import line, run

import sysim
from sysim.radio._models import built_in

# The companies' mean in 3GPP R1-165974 at 30 GHz, as shipped in handoverlab 2.8.0.
PERCENTILES = [5, 25, 50, 75, 95]
AT_30_GHZ = {
    "3gpp-uma": ([-172.0, -154.5, -140.1, -123.1, -102.0], [-51.7, -34.2, -19.8, -3.6, 12.8]),
    "3gpp-umi": ([-164.6, -147.1, -132.4, -113.7, -89.3], [-44.4, -26.8, -12.2, 1.7, 17.5]),
}


def test_case_1_is_within_half_a_decibel(shared):
    gaps = validation.differences(
        validation.curves("3gpp-case1"), validation.case1_reference(shared)
    )
    assert list(gaps.index) == ["coupling_gain_db", "sinr_db"]
    assert (gaps.gap_db < 0.5).all()


@pytest.mark.parametrize("name", ["UMa", "UMi"])
def test_6_ghz_is_within_the_companies_range_and_a_decibel_of_their_mean(shared, name):
    theirs = validation.companies(shared / "reference/tr38901_large_scale_6ghz.csv", f"{name}-6GHz")
    gaps = validation.differences(validation.curves(f"3gpp-{name.lower()}"), theirs)
    assert len(gaps) == 3
    assert (gaps.gap_db < 1).all() and (gaps.margin_db >= 0).all()


@pytest.mark.parametrize("scenario", AT_30_GHZ)
def test_30_ghz_needs_only_frequency_power_and_bandwidth(scenario):
    ours = validation.curves(scenario, **validation.AT_30_GHZ).loc[PERCENTILES]
    gain_db, sinr_db = AT_30_GHZ[scenario]
    assert list(ours.coupling_gain_db) == pytest.approx(gain_db, abs=1)
    assert list(ours.sinr_db) == pytest.approx(sinr_db, abs=1)


@pytest.mark.filterwarnings("ignore::sysim.ModelRangeWarning")
def test_path_loss_is_ns3s(shared, tmp_path):
    errors_db = []
    for row in pd.read_csv(shared / "reference/ns3_tr38901_pathloss.csv").itertuples():
        model = built_in(row.scenario.lower(), 0, 0)
        model.los_probability = lambda distance_m, _, los=row.los: 0 * distance_m + 2 * los - 1
        scenario = line(
            tmp_path,
            [0],
            [row.d2d_m],
            macro__height_m=row.h_bs_m,
            radio__user_height_m=row.h_ut_m,
            radio__frequency_hz=row.freq_ghz * 1e9,
        )
        with sysim.Simulation(scenario, path_loss=model) as simulation:
            simulation.step()
            errors_db.append(-simulation.observe().rx_power_dbm[0, 0] - row.pathloss_db)
    assert len(errors_db) == 24
    assert np.abs(errors_db).max() < 0.05


def test_a_two_cell_run_has_ns3s_sinr_and_rate(shared, tmp_path):
    for row in pd.read_csv(shared / "reference/ns3_two_cell_sinr.csv").itertuples():
        scenario = line(
            tmp_path,
            [0, row.d1_m + row.d2_m],
            [row.d1_m],
            duration_s=0.1,
            macro__power_dbm=30,
            radio={"frequency_hz": 2.12e9, "bandwidth_hz": 4.5e6, "noise_figure_db": 9},
            link={"gap_db": 10 * np.log10(-np.log(0.00025) / 1.5), "max_efficiency": 20},
        )
        last = run(tmp_path, scenario).samples.iloc[-1]
        assert last.sinr_db == pytest.approx(10 * np.log10(row.dl_sinr_linear), abs=0.01)
        assert last.rate_bps / 4.5e6 == pytest.approx(row.dl_se, rel=2.5e-3)  # 0.01 dB
