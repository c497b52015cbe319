"""The price iteration, loads, refinement and distributed rounds."""

import itertools
import json
import runpy

import numpy as np
import pytest
from hypothesis import given, strategies as st
from optim.drops import BAND_HZ, assert_feasible, drop, link_efficiency, problem_of
from scipy.optimize import linear_sum_assignment, minimize

from sysim import optim
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._price_update import user_demand
from sysim.radio.link import Cqi


def equal_share_utility(problem, cell, load):
    efficiency = link_efficiency(problem, load)[np.arange(problem.users), cell]
    return np.log(BAND_HZ * efficiency * load[cell] / np.bincount(cell)[cell]).sum()


def best_loads_utility(problem, cell):
    """The optimum of the convex problem in log load, by SciPy."""
    awake = np.unique(cell)

    def loss(log_load):
        return -equal_share_utility(
            problem, cell, np.bincount(awake, np.exp(log_load), problem.cells)
        )

    return -minimize(loss, np.zeros(len(awake)), bounds=[(-8, 0)] * len(awake)).fun


def uncapped(sinr):
    return np.log2(1 + sinr / 2)


@pytest.mark.parametrize(("seed", "users"), [(0, 20), (1, 60), (2, 150)])
def test_full_power_comes_close_to_the_assignment_optimum(seed, users):
    problem = problem_of(*drop(seed, users, macros=4, picos=30))
    gain = np.log(BAND_HZ * link_efficiency(problem, np.ones(34)))
    gain[(problem.candidate_cells[:, :, None] != np.arange(34)).all(axis=1)] = -1e3
    crowding = np.diff([n * np.log(max(n, 1)) for n in range(users + 1)])
    seats = (gain[:, :, None] - crowding).reshape(users, -1)
    optimum = seats[linear_sum_assignment(seats, maximize=True)].sum()
    # The target is 99.5% of the optimum's geometric mean.
    assert -1e-9 <= (optimum - optim.solve(problem).utility) / users < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_loads_are_optimal_for_the_association(seed):
    problem = problem_of(*drop(seed, 20), efficiency=uncapped)
    solution = optim.solve(problem, power_reduction=True, refine=False)
    optimum = best_loads_utility(problem, solution.cell[:, 0])
    assert solution.utility == pytest.approx(optimum, abs=20 * 1e-4)  # loads stop within 0.3%


@pytest.mark.parametrize("seed", range(4))
def test_power_reduction_comes_close_to_enumeration(seed):
    problem = problem_of(*drop(seed, 4, macros=1, picos=3, side_m=200), efficiency=uncapped)
    choices = itertools.product(*problem.candidate_cells)
    optimum = max(best_loads_utility(problem, np.array(cell)) for cell in choices)
    assert -1e-6 <= (optimum - optim.solve(problem, power_reduction=True).utility) / 4 < 0.005


def test_a_lone_user_silences_every_other_cell():
    solution = optim.solve(problem_of([[40.0, 30.0, 20.0]]), power_reduction=True)
    assert solution.load == pytest.approx([1, 0, 0])
    assert solution.rate_bps == pytest.approx(BAND_HZ * np.log2(1 + 40 / 10**0.3))


@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_bandwidth_prices_clear_the_market(alpha):
    """One cell: marginal utility is `price * need`, and the loads `rate * need` sum to one."""
    snr, weight = np.array([[3.0], [10.0], [30.0]]), np.array([1.0, 2.0, 4.0])
    need = 1 / (BAND_HZ * optim.shannon(snr[:, 0]))
    prices = optim.solve(problem_of(snr, weight=weight, alpha=alpha)).prices
    rate = (weight / (prices.bandwidth * need)) ** (1 / alpha)
    assert rate @ need == pytest.approx(1, abs=2e-3)  # twice the stopping tolerance


def test_a_backhaul_price_is_users_over_the_limit():
    prices = optim.solve(problem_of([[100.0]] * 3, backhaul_bps=1e6)).prices
    assert prices.backhaul == pytest.approx(3 / 1e6, rel=2e-3)  # twice the stopping tolerance
    assert prices.bandwidth == 0


def test_the_interference_price_is_the_slope_of_the_others_utility():
    problem = problem_of(*drop(3, 20), efficiency=uncapped)
    solution = optim.solve(problem, power_reduction=True)
    cell, load = solution.cell[:, 0], solution.load

    def log_efficiency(at):
        return np.log(link_efficiency(problem, at)[np.arange(20), cell]).sum()

    slope = [(log_efficiency(load) - log_efficiency(load + d)) / 1e-7 for d in 1e-7 * np.eye(15)]
    assert solution.interference_price == pytest.approx(slope, rel=0.01)  # the table's slope


@pytest.mark.parametrize("limited", ["nothing", "cells", "group"])
def test_multiflow_comes_close_to_the_interior_point_optimum(limited):
    snr, is_pico = drop(4, 40)
    limits = {
        "nothing": {},
        "cells": {"backhaul_bps": np.where(np.arange(15) % 2, 2e6, np.inf)},
        "group": {"group": is_pico - 1, "group_backhaul_bps": [2e7]},
    }
    problem = problem_of(snr, is_pico, **limits[limited])
    solution = optim.solve(problem, multiflow=True)
    assert solution.converged
    # Dropping links under 1% of a user's rate costs at most about that much of a few users.
    assert solution.geomean_bps == pytest.approx(
        optim.solve_multiflow(problem).geomean_bps, rel=2e-3
    )


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(("charge", "cell"), [(0.02, 1), (0.3, 0)])
def test_a_user_moves_only_for_more_than_the_charge(refine, charge, cell):
    """On separate carriers and alone, the second cell gives 13% more rate."""
    problem = problem_of([[20.0, 28.0]], carrier=[0, 1])
    assert optim.solve(problem, current=[0], handover_charge=charge, refine=refine).cell[0] == cell


@pytest.mark.parametrize(
    ("current", "cells"),
    [([-1, -1], [1, 2, 0]), ([0, -1], [0, 1, 2]), ([0, 1], [0, 1, 2]), ([2, 0], [2, 1, 0])],
)
def test_under_multiflow_the_serving_cell_stays_first_and_the_rest_go_by_rate(current, cells):
    """Another first cell would be a handover. A lone user takes all of three carriers."""
    problem = problem_of([[3.0, 30.0, 10.0]], carrier=[0, 1, 2])
    assert optim.solve(problem, multiflow=True, current=[current]).cell.tolist() == [cells]


def test_with_a_step_map_power_reduction_leaves_nobody_below_the_first_step():
    problem = problem_of(*drop(5, 60), efficiency=Cqi())
    reachable = link_efficiency(problem, np.ones(15)).max(axis=1) > 0
    solution = optim.solve(problem, power_reduction=True)
    assert (solution.rate_bps[reachable] > 0).all()
    assert solution.utility > optim.solve(problem).utility


@given(
    seed=st.integers(0, 10**6),
    users=st.sampled_from([0, 1, 2, 25]),
    macros=st.integers(0, 2),
    picos=st.integers(0, 6),
    alpha=st.sampled_from([0.1, 0.5, 1, 1, 2, 10]),
    switches=st.tuples(*[st.booleans()] * 5),
)
def test_every_solution_is_feasible(seed, users, macros, picos, alpha, switches):
    power_reduction, multiflow, refine, steps, distributed = switches
    rng, cells = np.random.default_rng(seed), max(macros + picos, 1)
    snr, is_pico = drop(seed, users, macros, cells - macros)
    terms, prices = {"power_reduction": power_reduction, "multiflow": multiflow}, []
    for _ in range(2):  # cold, then warm after other cells have failed and limits have changed
        problem = problem_of(
            snr * (rng.random(cells) > 0.2),
            is_pico,
            alpha=alpha,
            weight=rng.uniform(0.2, 5, users),
            carrier=rng.integers(0, 2, cells),
            backhaul_bps=rng.choice([0, 1e6, 2e7, np.inf], cells),
            group=rng.integers(-1, 1, cells),
            group_backhaul_bps=[1e7],
            efficiency=Cqi() if steps else optim.shannon,
        )
        terms["current"] = rng.integers(-1, cells, users)
        with np.errstate(all="raise", under="ignore"):
            if distributed:
                solution, prices, _ = optim.solve_distributed(
                    problem, 20, broadcasts=prices, **terms
                )
            else:
                effort = optim.Effort(max_rounds=40, anneal_sweeps=5, split_rounds=10)
                solution = optim.solve(
                    problem, refine=refine, prices=prices or None, effort=effort, **terms
                )
                prices = solution.prices
        assert_feasible(problem, solution)
        if not steps:
            assert ((solution.rate_bps > 0) == (problem.candidates >= 0).any(axis=1)).all()


def chain(first_snr=20.0, cells=30):
    """Cells in a row, with two users between each pair who hear only that pair."""
    left = np.repeat(np.arange(cells - 1), 2)
    snr = np.random.default_rng(0).uniform(5, 30, (len(left), 2))
    snr[0, 0] = first_snr
    return optim.Problem(
        neighbours=np.column_stack([left, left + 1]), snr=snr, bandwidth_hz=np.full(cells, BAND_HZ)
    )


@pytest.mark.parametrize("delay_rounds", [0, 2])
def test_distributed_news_travels_one_cell_per_broadcast(delay_rounds):
    terms = {"rounds": 6, "delay_rounds": delay_rounds, "power_reduction": True}
    one, other = (optim.solve_distributed(chain(snr), **terms).solution for snr in (20.0, 2.0))
    # The changed user is heard by cells 0 and 1, and each broadcast goes one cell further.
    reach = 1 + 6 // (1 + delay_rounds)
    assert np.flatnonzero(one.prices.interference != other.prices.interference).max() == reach
    assert (one.load[reach + 2 :] == other.load[reach + 2 :]).all()


def test_distributed_messages_are_two_per_neighbouring_pair_and_round():
    assert optim.solve_distributed(chain(), 7, power_reduction=True).messages == 7 * 2 * 29


@pytest.mark.parametrize("delay_rounds", [0, 3])
def test_distributed_rounds_reach_the_central_prices_in_instalments(delay_rounds):
    problem, sent = problem_of(*drop(6, 50)), []
    for _ in range(30):
        sent = optim.solve_distributed(
            problem, 10, delay_rounds=delay_rounds, broadcasts=sent
        ).broadcasts
    central = optim.solve(problem, refine=False, effort=optim.Effort(tolerance=1e-7)).prices
    assert sent[-1].bandwidth == pytest.approx(central.bandwidth, rel=1e-3)  # one fixed point


@pytest.mark.parametrize(
    "name", ["light", "backhaul", pytest.param("heavy", marks=pytest.mark.slow)]
)
def test_the_reference_drops_pass_the_independent_check(shared, name):
    score = runpy.run_path(str(shared / "score_solution.py"))["score"]
    reference = json.loads((shared / "snapshots/reference.json").read_text())[name]
    data = dict(np.load(shared / f"snapshots/{name}.npz"))
    problem = optim.Problem.from_power(
        data["rx_power_dbm"],
        data["noise_dbm"],
        data["bandwidth_hz"],
        is_pico=data["tier"] == "pico",
        backhaul_bps=data["backhaul_bps"],
    )

    def geomean_mbps(**how):
        found = optim.solve(problem, **how)
        links = {"cell": found.cell[:, 0], "bandwidth_hz": found.bandwidth_hz[:, 0]}
        links |= {"user": np.arange(problem.users), "rate_bps": found.rate_bps}
        return score(data, {**links, "cell_load": found.load})["geomean_mbps"]

    assert geomean_mbps() >= 0.995 * reference["full-power"]["geomean_mbps"]
    assert geomean_mbps(power_reduction=True) > reference["power-reduction"]["geomean_mbps"]
    if "truncated" in reference:
        assert (
            geomean_mbps(power_reduction=True, refine=False)
            > reference["truncated"]["geomean_mbps"]
        )


@pytest.mark.parametrize("smoothing", [0.2, 1])
def test_demand_maximises_the_smoothed_utility_and_split_shares_the_spending(smoothing):
    # Two cells that cost only their backhaul's price, on bands too wide for the limit on demand.
    problem = optim.Problem.from_power([[-70, -70]], noise_dbm=-97, bandwidth_hz=10e6)
    links, cost, free = CandidateLinks.of(problem), np.array([1, 1.3]), np.zeros(2)
    prices = optim.Prices(
        bandwidth=free, interference=free, backhaul=cost, group_backhaul=free[:0], load=free + 1
    )
    demand = user_demand(links, prices, 1.0 * links.valid, smoothing)

    def loss(log_rate):
        rate = np.exp(log_rate)
        return cost @ rate - (1 + smoothing) * np.log((rate ** (1 / (1 + smoothing))).sum())

    best = np.exp(minimize(loss, free, tol=1e-9).x)
    # SciPy's gradients are finite differences.
    assert links.by_cell(demand.rate_bps) == pytest.approx(best, rel=1e-5)
    assert links.by_cell(demand.split) == pytest.approx(cost * best / (cost @ best), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_restart_wakes_the_picos_that_a_warm_start_keeps_silent(seed):
    snr, is_pico = drop(seed, 120, picos=40)
    effort = optim.Effort(anneal_sweeps=10)
    problem, terms = problem_of(snr, is_pico), {"power_reduction": True, "effort": effort}
    before = optim.solve(problem_of(snr * ~is_pico, is_pico), **terms)
    terms |= {"prices": before.prices, "current": before.cell}
    cold = optim.solve(problem, power_reduction=True, effort=effort)
    restarted = optim.solve(problem, restarts=effort.initial_attenuation, **terms)
    assert optim.solve(problem, **terms).utility < cold.utility - 0.05 * problem.users
    assert restarted.utility >= cold.utility - 0.005 * problem.users  # 0.5% of each rate
