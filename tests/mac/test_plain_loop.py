"""The compiled engine against a slow TTI loop written straight from the model."""

import numpy as np
import pytest
from rigs import dotted, run, user_rates_bps
from scipy.optimize import linprog

import sysim
from sysim.core import stream_key, uniform
from sysim.engine import build_world
from sysim.mac import scheduling
from sysim.radio.fading import Fading

TTIS, SPEED_KMH, SUBBAND_BITS = 150, 30, 1e4


class Limited(sysim.Policy):
    def associate(self, obs):
        return sysim.Decision(obs.neighbours[:, 0], load_limit=limits(len(obs.cells)))


def limits(cells):
    return np.linspace(0.3, 1, cells)


def allocate(name, tti, bits, average, backhaul_bits):
    """(users, subbands) shares of one cell, given the bits that each whole subband would carry."""
    users, subbands = bits.shape
    if name == "round-robin":
        return np.eye(users)[:, (tti + np.arange(subbands)) % users]
    merit = bits if name == "max-rate" else bits / average[:, None]
    greedy = np.eye(users)[:, merit.argmax(axis=0)]
    if (greedy * bits).sum() <= backhaul_bits:
        return greedy
    rows = np.vstack([np.tile(np.eye(subbands), users), bits.ravel() / backhaul_bits])
    return linprog(-merit.ravel(), rows, np.ones(subbands + 1)).x.reshape(bits.shape)


def plain_loop(scenario, limited):
    world = build_world(scenario)
    network, population, channel = world.network, world.population, world.channel
    rows = population.arrive(0)
    channel.resize(population.capacity)
    channel.add(rows, population.user_id[rows], population.position_m(0, rows))
    snr = channel.all_snr(rows).astype(float)
    serving, subbands = snr.argmax(axis=1), scenario.fading.subbands
    signal, limit = snr.max(axis=1), limits(len(network)) if limited else np.ones(len(network))
    fading = Fading(scenario.fading, scenario.seed, network.frequency_hz, network.bandwidth_hz)
    power = np.empty((fading.rows, subbands))
    fading.write_power(power)
    start = fading.start(population.user_id[rows], serving)
    samples_per_tti = SPEED_KMH / 3600 * 2.1e9 / 299_792_458 * 32

    load = limit * np.isin(np.arange(len(network)), serving) if limited else limit
    used, total, average = np.zeros(len(network)), np.zeros(len(rows)), np.zeros(len(rows))
    for tti in range(TTIS):
        if limited and tti and tti % 10 == 0:
            load, used = used / 10, 0 * used
        sinr = signal / (1 + snr @ load - signal * load[serving])
        faded = sinr[:, None] * power[(start + tti * samples_per_tti).astype(int) % len(power)]
        efficiency = np.minimum(np.log2(1 + faded / 10**0.3), scenario.link.max_efficiency)
        for cell in np.unique(serving):
            own, backhaul_bits = serving == cell, network.backhaul_bps[cell] / 1000
            bits = efficiency[own] * limit[cell] * SUBBAND_BITS / subbands
            if tti == 0:
                average[own] = np.minimum(bits.sum(axis=1), backhaul_bits) / own.sum()
            share = allocate(scenario.scheduler.name, tti, bits, average[own], backhaul_bits)
            sent = (share * bits).sum(axis=1)
            total[own] += sent
            average[own] += (sent - average[own]) / 100
            used[cell] += limit[cell] * share.sum() / subbands
    return total / (TTIS / 1000)


def network(**settings):
    common = {
        "duration_s": TTIS / 1000,
        "layout.rings": 0,
        "users.arrivals": "none",
        "users.per_macro": 8,
        "mobility.model": "static",
        "fading.min_speed_kmh": SPEED_KMH,
        "link.max_efficiency": 20,  # no ties, which rounding would break either way
    }
    return sysim.load_scenario("small", common | dotted(settings))


@pytest.mark.parametrize("subbands", [9, 20])
@pytest.mark.parametrize("name", ["proportional-fair", "round-robin", "max-rate"])
def test_the_fast_loop_agrees_with_a_plain_one(tmp_path, name, subbands):
    scenario = network(scheduler__name=name, fading__subbands=subbands)
    fast = user_rates_bps(run(tmp_path, scenario, Limited))
    assert fast == pytest.approx(plain_loop(scenario, True), rel=1e-4)  # float32 and float64


def test_under_backhaul_limits_it_agrees_with_a_linear_programme_per_tti(tmp_path):
    # At full power: where the limit binds, many choices of subbands are equally good, and each
    # would radiate differently.
    scenario = network(macro__backhaul_bps=6e6, association__policy="max-power")
    result = run(tmp_path, scenario)
    assert result.cell_samples.query("cell < 3").rate_bps.max() == pytest.approx(6e6)
    # Users who start from equal averages tie, so one TTI's 6,000 bits may fall either way.
    expected = plain_loop(scenario, False)
    assert user_rates_bps(result) == pytest.approx(expected, abs=6e6 / TTIS)


def test_a_link_starts_its_fading_at_the_keyed_draw_of_its_user_and_cell():
    """The detailed link makes the same draw for an interferer, so a link has one fade."""
    scenario, hertz = network(), np.full(3, 2.1e9)
    fading = Fading(scenario.fading, 7, hertz, hertz / 210)
    user_id, cell = np.array([[4], [90]]), np.array([[0, 2], [1, 2]])
    expected = uniform(stream_key(7, "fading start"), user_id, cell) * fading.length
    assert (fading.start(user_id, cell) == expected).all()


@pytest.mark.parametrize(("speed_kmh", "per_macro"), [(3, 100), (60, 100), (3, 600)])
def test_cells_with_and_without_a_backhaul_limit_get_the_bits_of_the_general_loop(
    tmp_path, monkeypatch, speed_kmh, per_macro
):
    """The picos take the fast path, in several chunks, crowded or not, and the macros cannot."""
    scenario = network(
        macro__backhaul_bps=6e6, users__per_macro=per_macro, fading__min_speed_kmh=speed_kmh
    )
    rates_bps = []
    for fast_path in True, False:
        monkeypatch.setattr(scheduling, "FAST_PATH", fast_path)
        (folder := tmp_path / str(fast_path)).mkdir()
        result = run(folder, scenario, Limited)
        rates_bps.append([*user_rates_bps(result), *result.cell_samples.rate_bps])
    assert rates_bps[0] == rates_bps[1]
