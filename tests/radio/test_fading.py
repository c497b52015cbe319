import numpy as np
import pytest
from rigs import distance_for, line, run
from scipy.special import j0
from scipy.stats import kstest

from sysim.radio.fading import Fading, rayleigh_trace
from sysim.radio.link import Cqi
from sysim.radio.link_settings import FadingSettings

SUBBAND_HZ = np.arange(9) * 1e7 / 9


def whole_trace(seed, wavelengths, samples, *subbands):
    trace = np.full((wavelengths * samples, 9), np.nan, complex)
    for places, gains in rayleigh_trace(seed, wavelengths, samples, *subbands):
        trace[places] = gains.T
    return trace


@pytest.mark.parametrize("samples", [3, 32])
def test_autocorrelation_is_j0(samples):
    trace = whole_trace(1, 2048, samples, SUBBAND_HZ, None)
    lags = np.arange(0, 5 * samples, 1 + samples // 16)
    measured = [np.mean(trace * np.roll(trace, lag, axis=0).conj()) for lag in lags]
    assert measured == pytest.approx(j0(2 * np.pi * lags / samples), abs=1e-3)


def test_power_is_exponential_with_mean_one():
    power = np.abs(whole_trace(2, 8192, 4, SUBBAND_HZ, None)[::8].ravel()) ** 2
    assert kstest(power, "expon").statistic < 0.01  # 37,000 draws: the 1% point is 0.0085


@pytest.mark.parametrize("spread_s", [None, 0, 1e-7, 1e-6])
def test_subbands_correlate_as_an_exponential_delay_profile_says(spread_s):
    power = np.abs(whole_trace(3, 8192, 4, SUBBAND_HZ, spread_s)) ** 2
    expected = (
        np.eye(9)[0] if spread_s is None else 1 / (1 + (2 * np.pi * SUBBAND_HZ * spread_s) ** 2)
    )
    assert np.corrcoef(power.T)[0] == pytest.approx(expected, abs=0.03)  # three sigmas


def test_each_cells_subbands_lie_its_own_bandwidth_over_their_number_apart():
    settings = FadingSettings(subbands=3, delay_spread_s=5e-8, samples_per_wavelength=8)
    bandwidth_hz = np.array([1e7, 5e6, 1e7])
    fading = Fading(settings, 3, np.full(3, 2e9), bandwidth_hz)
    fading.write_power(power := np.empty((fading.rows, 3), np.float32))
    for first, width_hz in zip(fading.first_row, bandwidth_hz, strict=True):
        found = np.corrcoef(power[first : first + fading.length].T)[0]
        expected = 1 / (1 + (2 * np.pi * np.arange(3) * width_hz / 3 * 5e-8) ** 2)
        assert found == pytest.approx(expected, abs=0.03)  # three sigmas


@pytest.mark.parametrize("speed_mps", [pytest.param(10, marks=pytest.mark.slow), 25])
def test_a_run_fades_with_the_doppler_of_the_users_speed(tmp_path, speed_mps):
    # So far off that the rate is proportional to the power, whose autocorrelation is J0 squared.
    x_m, duration_s = distance_for(-40), 200 / speed_mps
    path = [(0, x_m), (duration_s, x_m + 200)]
    scenario = line(tmp_path, [0], [path], duration_s, fading__model="rayleigh")
    rate = run(tmp_path, scenario, output__interval_s=0.001).samples.rate_bps.to_numpy()[1:]
    lags = np.arange(1, 150 // speed_mps)
    measured = np.array([np.corrcoef(rate[lag:], rate[:-lag])[0, 1] for lag in lags])
    expected = j0(2 * np.pi * speed_mps * 0.001 * lags * 2.1e9 / 299_792_458) ** 2
    assert measured == pytest.approx(expected, abs=0.07)  # 1,400 wavelengths: three sigmas


def test_cqi_is_the_lte_table(shared):
    table = np.genfromtxt(shared / "reference/lte_cqi.csv", delimiter=",", names=True)
    threshold = 10 ** (table["sinr_threshold_db_conventional"] / 10)
    assert Cqi()(threshold * 1.001) == pytest.approx(table["efficiency"], abs=1e-4)
    assert Cqi()(threshold * 0.999) == pytest.approx([0, *table["efficiency"][:-1]], abs=1e-4)
