"""The problem type, the rate table, and bandwidths for a fixed association."""

import cvxpy as cp
import numpy as np
import pytest
from optim.drops import BAND_HZ, assert_feasible, drop, link_efficiency, problem_of

from sysim import InputError, optim
from sysim.optim._candidate_links import CandidateLinks
from sysim.radio.link import Cqi


def test_default_candidates_are_the_strongest_macro_and_two_strongest_picos():
    snr, is_pico = drop(0, 30)
    expected = np.column_stack([snr[:, :3].argmax(axis=1), 3 + np.argsort(-snr[:, 3:])[:, :2]])
    assert (problem_of(snr, is_pico).candidate_cells == expected).all()


def test_a_cell_without_signal_or_backhaul_is_no_candidate():
    problem = problem_of([[0.0, 9.0, 5.0, 1.0]], backhaul_bps=[np.inf, 0, 1e6, np.inf])
    assert problem.candidate_cells.tolist() == [[2, 3, -1]]


def test_only_cells_on_one_carrier_interfere():
    problem = problem_of([[30.0, 8.0, 20.0]], carrier=[0, 0, 1], background=[[1.0, 3.0]])
    assert problem.candidate_cells.tolist() == [[0, 2, 1]]
    assert problem.sinr([1, 0.5, 1])[0] == pytest.approx([30 / 6, 20 / 4, 8 / 32])


def test_log_utility_splits_a_band_by_weight():
    solution = optim.allocate(problem_of([[100.0], [2.0]], weight=[3, 1]), [0, 0], 0.8)
    assert solution.bandwidth_hz[:, 0] == pytest.approx([0.6 * BAND_HZ, 0.2 * BAND_HZ])


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_allocation_with_own_and_shared_backhaul_matches_cvxpy(seed, alpha):
    snr, _ = drop(seed, 30, picos=3)
    rng = np.random.default_rng(seed)
    cell, load, weight = snr.argmax(axis=1), rng.uniform(0.3, 1, 6), rng.uniform(0.5, 2, 30)
    free = optim.allocate(problem_of(snr, weight=weight, alpha=alpha), cell, load)
    # Limits near the unlimited rates make band and backhaul bind together.
    limit = np.bincount(cell, free.rate_bps, 6) * rng.uniform(0.6, 1.05, 6) + 1
    problem = problem_of(
        snr,
        weight=weight,
        alpha=alpha,
        backhaul_bps=limit,
        group=[0, 0, -1, 0, -1, -1],
        group_backhaul_bps=[0.8 * limit[[0, 1, 3]].sum()],
    )
    solution = optim.allocate(problem, cell, load)
    assert_feasible(problem, solution)

    mbps, member = cp.Variable(30), 1.0 * (cell == np.arange(6)[:, None])
    need = 1e6 / (BAND_HZ * link_efficiency(problem, load)[np.arange(30), cell])
    utility = cp.log(mbps) if alpha == 1 else cp.power(mbps, 1 - alpha) / (1 - alpha)
    limits = [
        (member * need) @ mbps <= load,
        member @ mbps <= limit / 1e6,
        member[[0, 1, 3]].sum(axis=0) @ mbps <= problem.group_backhaul_bps[0] / 1e6,
    ]
    cp.Problem(cp.Maximize(weight @ utility), limits).solve(solver="CLARABEL")
    # The oracle's 1e-8 in the objective is about 1e-3 in the rates of a flat optimum.
    assert solution.rate_bps / 1e6 == pytest.approx(mbps.value, rel=3e-3, abs=1e-4)


def look_up(efficiency, sinr):
    """The tabulated log efficiency and its slope, for lone links that meet only noise."""
    links = CandidateLinks.of(problem_of(sinr[:, None], efficiency=efficiency))
    band_per_bps, slope = links.band_per_bps_at(np.zeros(1))
    return -np.log(band_per_bps * links.bandwidth_hz)[links.valid], slope[links.valid]


def test_the_table_follows_a_smooth_map_and_its_slope():
    sinr = np.geomspace(1e-4, 40, 500)
    level, slope = look_up(optim.shannon, sinr)
    x = sinr / 10**0.3
    # Knots are at most 1/64 apart: the value is off by (1/64)^2 / 8, the slope by one knot.
    assert np.exp(level) == pytest.approx(np.log2(1 + x), rel=1e-4)
    assert slope == pytest.approx(x / (1 + x) / np.log1p(x), abs=5e-3)


def test_the_table_of_a_step_map_has_a_slope_and_never_promises_too_much():
    sinr = np.geomspace(10**-0.66, 10**2.2, 2000)
    level, slope = look_up(Cqi(), sinr)
    assert (slope > 0).all()
    assert (np.exp(level) <= Cqi()(sinr) * 1.001).all()  # rounding in the running mean
    assert (np.exp(level) >= Cqi()(sinr / 10**0.21) * 0.999).all()  # the ramp is 2 dB long


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"snr": [[np.nan, 1.0]]}, "snr"),
        ({"weight": [1, 2]}, "weight"),
        ({"alpha": 0}, "alpha"),
        ({"backhaul_bps": -1}, "backhaul_bps"),
        ({"group": [0, 0]}, "group"),
        ({"candidates": [[2]]}, "candidates"),
        ({"efficiency": lambda sinr: 1 / sinr}, "efficiency"),
    ],
)
def test_bad_input_is_refused_by_name(wrong, named):
    with pytest.raises(InputError, match=named):
        optim.solve(problem_of(**{"snr": [[1.0, 2.0]], **wrong}))


def test_a_column_beyond_a_users_neighbours_is_refused():
    problem = optim.Problem.from_power([[-70, -80], [-75, -72]], noise_dbm=-97, bandwidth_hz=10e6)
    with pytest.raises(ValueError, match="columns holds 2"):
        problem.sinr(columns=np.array([[2], [0]]))
