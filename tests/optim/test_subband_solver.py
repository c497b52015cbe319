"""The joint method against enumeration, CVXPY, simulated fading and an independent scorer."""

import json
import runpy
from itertools import product

import numpy as np
import pytest
from pytest import approx
from rigs import fixed, shannon

import sysim
from sysim import optim
from sysim.optim._faded_rates import tabulate_rates

BAND_HZ = 1e7


def tiny_network(seed, users=4, cells=3):
    rx_power_dbm = np.random.default_rng(seed).normal(-85, 9, (users, cells))
    return sysim.Snapshot(rx_power_dbm, -97, BAND_HZ, "pico")


def enumerated_geomean_bps(snr, levels, subbands=2):
    """The best over every association and every mask of these levels."""
    users, cells = snr.shape
    power = np.array(list(product(levels, repeat=cells * subbands))).reshape(-1, cells, subbands)
    signal = snr[None, :, :, None] * power[:, None]
    whole = shannon(signal / (1 + signal.sum(axis=2, keepdims=True) - signal)) + 1e-12
    utility = {}
    for cell, members in product(range(cells), product([False, True], repeat=users)):
        rate = whole[:, np.array(members), cell]
        spent = np.ones(rate.shape)
        for _ in range(150):  # proportional response, which converges to the cell's optimum
            got = rate * spent / spent.sum(axis=1, keepdims=True)
            spent = got / got.sum(axis=2, keepdims=True) + 1e-300
        utility[cell, members] = np.log(got.sum(axis=2)).sum(axis=1)
    best = max(
        sum(utility[c, tuple(own == c for own in choice)] for c in range(cells)).max()
        for choice in product(range(cells), repeat=users)
    )
    return np.exp(best / users) * BAND_HZ / subbands


@pytest.mark.parametrize(
    ("seeds", "levels"),
    [
        (range(4), (0, 0.2, 1)),
        pytest.param(range(100, 140), (0, 0.1, 0.35, 1), marks=pytest.mark.slow),
    ],
)
def test_tiny_networks_come_within_one_percent_of_enumeration(seeds, levels):
    ratios = {}
    for seed in seeds:
        network = tiny_network(seed)
        found = sysim.solve(network, "dual-subband", options={"subbands": 2, "picos": 3})
        best_bps = enumerated_geomean_bps(network.snr, levels)
        ratios[seed] = 1e6 * found.summary["geomean_mbps"] / best_bps
    worst = min(ratios, key=ratios.get)
    print(f"worst {ratios[worst]:.4f}, median {np.median(list(ratios.values())):.4f}")  # with -s
    assert ratios[worst] > 0.99, worst


@pytest.mark.parametrize("name", ["light", "heavy", "backhaul"])
def test_the_shared_snapshots_are_feasible_and_beat_the_prototype(shared, tmp_path, name):
    file = shared / f"snapshots/{name}.npz"
    found = sysim.solve(file, "dual-subband", tmp_path / "solution.npz")
    score = runpy.run_path(str(shared / "score_subbands.py"))["score"]
    figures = score(np.load(file), np.load(tmp_path / "solution.npz"))
    assert figures["geomean_mbps"] == approx(found.summary["geomean_mbps"])
    prototype = json.loads((shared / "snapshots/subbands.json").read_text()).get(name)
    wideband = prototype or {"nine subbands": sysim.solve(file, "dual-pr", bound="none").summary}
    assert figures["geomean_mbps"] > wideband["nine subbands"]["geomean_mbps"]
    assert found.subband_power.shape[1] == 9


@pytest.mark.parametrize("backhaul_bps", [np.inf, 1.2e7, 2e6])
@pytest.mark.parametrize("flows", [1, 2])
def test_shares_on_a_snapshot_are_cvxpys(backhaul_bps, flows):
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(3)
    network = sysim.Snapshot(rng.normal(-85, 9, (7, 2)), -97, BAND_HZ, "pico", backhaul_bps)
    power, cell = rng.choice([0, 0.2, 1], (2, 5)), network.ranked[0][:, :flows]
    found = sysim.solve(network, fixed(cell, subband_power=power))

    signal = network.snr[:, :, None] * power
    mbps = 2 * shannon(signal / (1 + signal[:, ::-1]))
    shares = [cp.Variable((7, 5), nonneg=True) for _ in range(2)]
    rates = [
        cp.sum(cp.multiply(x, mbps[:, c] * (cell == c).any(axis=1)[:, None]), axis=1)
        for c, x in enumerate(shares)
    ]
    limits = [cp.sum(x, axis=0) <= 1 for x in shares]
    limits += [cp.sum(rate) <= min(backhaul_bps / 1e6, 1e3) for rate in rates]
    best = cp.Problem(cp.Maximize(cp.sum(cp.log(sum(rates)))), limits).solve()
    assert found.summary["geomean_mbps"] == approx(np.exp(best / 7), rel=1e-3)
    assert (np.bincount(found.cell, found.rate_bps) <= backhaul_bps * (1 + 1e-9)).all()


@pytest.mark.parametrize(("sinr_db", "users"), [(-10, 1), (-10, 4), (5, 16), (20, 4)])
def test_a_share_is_worth_the_best_of_that_many_fades(sinr_db, users):
    fades = np.random.default_rng(0).exponential(size=(200_000, users)).max(axis=1)
    table = tabulate_rates(shannon, 0, diversity=1, uncertainty_db=0)
    per_share = table[2 * (sinr_db + 80), round(16 / users**0.5), 0]
    assert per_share == approx(shannon(10 ** (sinr_db / 10) * fades).mean(), rel=0.01)  # sampling


def two_cells(**more):
    """Each of two users hears both cells at about 30 dB."""
    snr = [[1000, 990], [990, 1000]]
    return optim.Problem(neighbours=[0, 1], snr=snr, bandwidth_hz=[BAND_HZ] * 2, **more)


@pytest.mark.parametrize("subbands", [4, 16, 21])  # within, at and beyond one set of lanes
def test_cells_on_separate_carriers_each_use_their_whole_band(subbands):
    found = optim.solve_subbands(two_cells(carrier=[0, 1]), subbands)
    assert found.rate_bps == approx([48e6, 48e6], rel=0.01)


def test_equal_rivals_make_way_on_half_the_band_each():
    found = optim.solve_subbands(two_cells(candidates=[[0], [1]]), 4)
    # The other may send at most 1.8% before the SINR falls under the cap, at 17.3 dB.
    assert ((found.subband_power > 0.018).sum(axis=0) == 1).all()
    assert (found.rate_bps > 23.9e6).all()


def test_powers_keep_within_their_limits_and_a_closed_cell_gets_nobody():
    limit = np.array([[0, 0, 0], [1, 0.01, 0]])
    found = optim.solve_subbands(two_cells(), 3, max_power=limit)
    assert (found.cell == 1).all() and (found.subband_power <= limit).all()


@pytest.mark.parametrize(("charge", "cell"), [(0.3, 1), (0.5, 0)])
def test_a_handover_must_gain_more_than_its_charge(charge, cell):
    # log(log2(1 + 10 / 2) / log2(1 + 4.6 / 2)) is 0.41.
    problem = optim.Problem(neighbours=[0, 1], snr=[[4.6, 10]], bandwidth_hz=[BAND_HZ] * 2)
    found = optim.solve_subbands(
        problem, current=[0], handover_charge=charge, power=np.ones((2, 9))
    )
    assert found.cell.item() == cell


def test_a_snapshot_keeps_its_scenarios_scheme(tmp_path):
    settings = {"layout.rings": 0, "coordination": {"scheme": "abs", "abs_share": 0.4}}
    sysim.snapshot("small", tmp_path / "blanked.npz", overrides=settings)
    blanked = sysim.load_snapshot(tmp_path / "blanked.npz")
    assert blanked.max_subband_power.mean(axis=1).tolist() == [0.6] * 3 + [1] * 6
    for policy in "range-expansion", "dual-subband":
        assert (sysim.solve(blanked, policy).subband_power <= blanked.max_subband_power).all()
    assert sysim.solve(blanked, "max-power").cell_load.tolist() == approx([0.6] * 3 + [1] * 6)
