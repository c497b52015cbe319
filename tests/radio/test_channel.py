"""Path loss, shadowing, line of sight, wraparound and the far field."""

import warnings

import far_field
import numpy as np
import pytest
from rigs import NOISE_DBM, distance_for, fixed, friis_db, line, run, shannon, user_rates_bps
from scipy import stats
from validation import drop

import sysim
from sysim.engine import build_world
from sysim.scenario import load_scenario


def power_dbm(scenario, xy, path_loss=None, **overrides):
    """(places, cells), from the channel that a run would use."""
    world = build_world(load_scenario(scenario, overrides), path_loss=path_loss)
    rows = np.arange(len(xy))
    world.channel.resize(len(rows))
    world.channel.add(rows, rows, world.network.region.wrap(xy))
    return 10 * np.log10(world.channel.all_snr(rows)) + world.network.noise_dbm


def shadowing_db(xy, **overrides):
    return power_dbm("paper", xy, **overrides) - power_dbm(
        "paper", xy, **overrides, **{"radio.shadowing": False}
    )


@pytest.mark.parametrize(
    ("model", "at_1_km_db", "slope_db"), [("paper", 131.1, 42.8), ("36.814-1", 128.1, 37.6)]
)
def test_a_macro_link_has_the_budget_of_table_1(model, at_1_km_db, slope_db):
    distance_m, bearing = np.array([40, 120, 200, 240]), np.radians([60, 100, 200, 330])
    xy = distance_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    azimuth = (np.degrees(bearing) - 60 + 180) % 360 - 180
    vertical_db = np.minimum(12 * ((np.degrees(np.arctan(30.5 / distance_m)) - 15) / 10) ** 2, 20)
    pattern_db = np.minimum(np.minimum(12 * (azimuth / 70) ** 2, 25) + vertical_db, 25)
    expected = 46 - at_1_km_db - slope_db * np.log10(distance_m / 1e3) - 20 - pattern_db
    found = power_dbm("paper", xy, **{"radio.shadowing": False, "macro.path_loss": model})
    assert found[:, 0] == pytest.approx(expected, abs=0.01)  # polynomial atan and log


@pytest.mark.parametrize(
    ("model", "at_1_km_db", "slope_db"), [("paper", 145.4, 37.5), ("36.814-1", 140.7, 36.7)]
)
def test_a_pico_link_takes_the_shortest_way_round(model, at_1_km_db, slope_db):
    settings = {"radio.shadowing": False, "pico.path_loss": model}
    network = build_world(load_scenario("paper", settings)).network
    xy = network.region.sample(*np.random.default_rng(0).random((2, 50)))
    # 19 sites repeat every sqrt(19) site distances.
    shifts = np.append(
        0, 500 * (3 * np.exp(1j * np.pi / 6) + 2j) * np.exp(1j * np.pi / 3 * np.arange(6))
    )
    steps = (xy @ [1, 1j])[:, None] - network.position_m[57:] @ [1, 1j]
    distance_m = abs(steps[..., None] + shifts).min(axis=2).clip(10)
    expected = 30 - at_1_km_db - slope_db * np.log10(distance_m / 1e3) - 20
    assert power_dbm("paper", xy, **settings)[:, 57:] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("step_m", [5, 25, 50, 100, 250])
def test_shadowing_has_its_spread_and_exponential_correlation(step_m):
    rng = np.random.default_rng(0)
    here, turn = rng.uniform(-2000, 2000, (1500, 2)), rng.uniform(0, 2 * np.pi, 1500)
    there = here + step_m * np.column_stack([np.cos(turn), np.sin(turn)])
    first, second = shadowing_db(here), shadowing_db(there)
    assert first.std() == pytest.approx(8, rel=0.01)
    # The lattices fit the exponential to 0.02, and sampling adds little.
    correlation = np.corrcoef(first.ravel(), second.ravel())[0, 1]
    assert correlation == pytest.approx(np.exp(-step_m / 50), abs=0.025)


@pytest.mark.parametrize("wanted", [0, 0.5])
def test_sectors_share_shadowing_and_sites_have_the_stated_correlation(wanted):
    xy = np.random.default_rng(0).uniform(-2000, 2000, (5000, 2))
    found = shadowing_db(xy, **{"macro.shadowing_site_correlation": wanted})[:, :57]
    assert found[:, 0::3] == pytest.approx(found[:, 2::3], abs=1e-3)
    between = np.corrcoef(found[:, ::3].T)[np.triu_indices(19, 1)]
    assert between.mean() == pytest.approx(wanted, abs=0.04)  # some 500 independent places


def test_a_user_who_returns_to_a_spot_finds_the_same_channel(tmp_path):
    path = [(0, 100), (1, 400), (2, 100), (2.5, 100)]
    settings = {"radio__shadowing": True, "macro__path_loss": "uma", "macro__height_m": 25}
    sinr_db = run(tmp_path, line(tmp_path, [0], [path], 2.5, **settings)).samples.sinr_db
    assert sinr_db.iloc[-1] == pytest.approx(sinr_db.iloc[0], abs=1e-3)
    assert np.ptp(sinr_db) > 10


def street(distance_m, scale_m):
    near = np.exp(-distance_m / scale_m)
    return min(18 / distance_m, 1) * (1 - near) + near


@pytest.mark.parametrize(
    ("tier", "model", "height_m", "distance_m", "chance"),
    [
        ("macro", "uma", 25, 100, street(100, 63)),
        ("macro", "umi", 10, 60, street(60, 36)),
        ("macro", "rma", 35, 700, np.exp(-690 / 1000)),
        ("macro", "36.814-2", 32, 150, street(150, 63)),
        ("pico", "36.814-2", 10, 60, 0.5 - 5 * np.exp(-156 / 60) + min(0.5, 5 * np.exp(-2))),
    ],
)
def test_line_of_sight_has_its_chance_and_lasts_over_a_step(
    tmp_path, tier, model, height_m, distance_m, chance
):
    """Cells on a circle round the user, each with a field of its own."""
    turn = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    rows = (f"{distance_m * np.cos(t)},{distance_m * np.sin(t)},{tier}\n" for t in turn)
    (tmp_path / "ring.csv").write_text("x_m,y_m,tier\n" + "".join(rows))
    scenario = {
        "layout": {"cells_file": str(tmp_path / "ring.csv")},
        "radio": {"shadowing": False},
        tier: {"path_loss": model, "height_m": height_m},
    }
    found = power_dbm(scenario, np.array([[0, 0], [0.2, 0]]))
    in_sight = found > (found.min() + found.max()) / 2
    assert in_sight[0].mean() == pytest.approx(chance, abs=0.025)  # three standard errors
    assert (in_sight[0] != in_sight[1]).mean() < 0.02
    if model == "36.814-2":
        laws = {"macro": [(103.4, 24.2), (131.1, 42.8)], "pico": [(103.8, 20.9), (145.4, 37.5)]}
        sent_dbm = {"macro": 46, "pico": 30}[tier] - 20
        expected = [sent_dbm - a - b * np.log10(distance_m / 1e3) for a, b in laws[tier]]
        assert [found[0].max(), found[0].min()] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("wraparound", "same"), [(True, True), (False, False)])
def test_centre_and_edge_sites_have_the_same_sinr_only_with_wraparound(wraparound, same):
    by_ring = {0: [], 2: []}
    for seed in range(60):  # few users in each, so that their shadowing is nearly independent
        settings = {"users.count": 400, "layout.wraparound": wraparound}
        world, rows = drop("3gpp-case1", seed=seed, **settings)
        snr = world.channel.all_snr(rows)
        sinr, site = (
            snr.max(axis=1) / (1 + snr.sum(axis=1) - snr.max(axis=1)),
            snr.argmax(axis=1) // 3,
        )
        by_ring[0].extend(sinr[site == 0])
        by_ring[2].extend(sinr[site >= 7])
    assert (stats.ks_2samp(*by_ring.values()).pvalue > 0.01) == same


def test_the_far_field_is_within_a_tenth_of_a_decibel_for_99_percent():
    for rings in (2, 7):
        world = build_world(load_scenario("hetnet", {"layout.rings": rings}))
        assert (far_field.errors_db(world, 1500).quantile(0.99) < 0.1).all()
    assert world.channel.links_per_user < len(world.network) / 4


@pytest.mark.parametrize(("listed", "macro_dbm"), [(8, 46), (24, 0), (24, 80), (70, 46)])
def test_a_user_lists_its_strongest_cells_and_the_best_four_of_each_tier(listed, macro_dbm):
    settings = {"layout.rings": 1, "channel.neighbours": listed, "macro.power_dbm": macro_dbm}
    world = build_world(load_scenario("hetnet", settings))
    channel, region, rows = world.channel, world.network.region, np.arange(100)
    xy = region.sample(*np.random.default_rng(2).random((2, len(rows))))
    channel.resize(len(rows))
    channel.add(rows, rows, xy)
    for step_m in 0, 1, 300:  # the search starts from the last list, which may be far out
        channel.move(0, 0, rows, region.wrap(xy + step_m))
        for row, snr in enumerate(channel.all_snr(rows)):
            order = np.argsort(-snr)
            reserved = [c for tier in (0, 1) for c in order[world.network.tier[order] == tier][:4]]
            chosen = [*reserved, *(cell for cell in order if cell not in reserved)][:listed]
            # Powers are compared, and not ids, since the back lobes of a site's sectors tie.
            assert list(channel.snr[row]) == sorted(snr[chosen], reverse=True)
            assert len(set(channel.neighbours[row])) == listed
            assert (channel.snr[row] == snr[channel.neighbours[row]]).all()


@pytest.mark.parametrize("rings", [2, 4])
def test_a_change_in_a_few_loads_gives_the_far_field_that_a_fresh_sum_does(rings):
    settings = {"layout.rings": rings, "channel.exact_cells": 300}  # four rings have groups
    world = build_world(load_scenario("hetnet", settings))
    channel, rng, rows = world.channel, np.random.default_rng(1), np.arange(200)
    channel.resize(len(rows))
    channel.add(rows, rows, world.network.region.sample(*rng.random((2, len(rows)))))
    load = rng.random(len(world.network))
    far_snr = channel.far_snr(rows, load)
    for cells in ([0, 1], [100], [5, -1]):
        before, load = load, load.copy()
        load[cells] = rng.random(len(cells))
        channel.update_far_snr(rows, before, load, far_snr)
        assert far_snr == pytest.approx(channel.far_snr(rows, load), rel=1e-5)  # float32 sums
        assert far_snr != pytest.approx(channel.far_snr(rows, before), rel=1e-4)


def test_tiers_on_separate_carriers_do_not_interfere_and_aggregate(tmp_path):
    x_m = float(distance_for(10))
    (tmp_path / "two.csv").write_text("x_m,y_m,tier\n0,0,macro\n0,0,pico\n")
    pico = {"power_dbm": 0, "height_m": 1.5, "path_loss": "free-space", "frequency_hz": 4.2e9}
    scenario = line(tmp_path, [0], [x_m], layout__cells_file=str(tmp_path / "two.csv"), pico=pico)
    rate_bps = user_rates_bps(run(tmp_path, scenario, fixed([[0, 1]])))
    assert rate_bps == pytest.approx(1e7 * (shannon(10) + shannon(10 / 4)), rel=2e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radio__frequency_hz": 2e11}, "frequency_hz of 0.5 to 100 GHz, but is used at 200 GHz"),
        ({"macro__height_m": 60}, "cell_height_m of 25 m, but is used at 60 m"),
        ({"radio__user_height_m": 30}, "user_height_m of 1.5 to 22.5 m"),
        ({"end_m": 6000}, "distance_2d_m of 10 to 5000 m"),
        ({}, None),
    ],
)
def test_a_model_outside_its_range_warns_once_and_names_it(tmp_path, settings, message):
    settings = {"macro__path_loss": "uma", "macro__height_m": 25, "end_m": 4950, **settings}
    scenario = line(tmp_path, [0], [[(0, 4900), (1, settings.pop("end_m"))]], **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(tmp_path, scenario)
    said = [str(w.message) for w in caught if w.category is sysim.ModelRangeWarning]
    assert [message in text for text in said] == [True] * bool(message)


def test_the_example_path_loss_has_both_its_slopes(tmp_path, examples):
    settings = {"macro__path_loss": str(examples / "two_ray.py"), "macro__penetration_loss_db": 0}
    samples = run(tmp_path, line(tmp_path, [0], [50, 1000], **settings)).samples
    expected = [-friis_db(50), -40 * np.log10(1000 / 1.5)]
    assert list(samples.sinr_db[:2] + NOISE_DBM) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("loss_db", "message"), [(3.0, "shape"), (np.nan, "nan"), (-1, "-1")])
def test_a_faulty_path_loss_is_named(loss_db, message):
    class Faulty(sysim.PathLoss):
        def loss_db(self, links):
            return loss_db if message == "shape" else 0 * links.distance_2d_m + loss_db

    with pytest.raises(sysim.PluginError, match=f"Faulty.*{message}"):
        power_dbm("small", np.zeros((1, 2)), Faulty())


@pytest.mark.parametrize("model", ["gauss-markov", "random-waypoint"])
def test_no_user_ends_an_update_beyond_the_refresh_distance_from_its_gains(model):
    """Updates skip users who cannot have gone that far, though speeds change and pauses end."""
    settings = {"mobility.model": model, "mobility.speed_kmh": 20, "mobility.memory_s": 1}
    settings |= {"association.policy": "max-power", "users.mean_stay_s": 1}
    with sysim.Simulation("small", overrides=settings) as simulation:
        system, farthest_m = simulation._engine.system, 0
        for _ in range(40):
            simulation.step(0.01)
            system.update_channel(tti := simulation._engine.clock.now)
            places = system.population.position_m(tti, system.rows)
            step = system.network.region.displacement(
                places, system.channel.state()["xy"][system.rows]
            )
            farthest_m = max(farthest_m, np.hypot(*step.T).max())
    assert 0.45 < farthest_m <= 0.5
