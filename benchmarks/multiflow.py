"""Multiflow at full power beside CVXPY, on drops of the paper: python benchmarks/multiflow.py"""

import time

import cvxpy as cp
import numpy as np
from _measure import pin_to_one_core
from scipy import sparse

import sysim
from sysim import optim


def by_cvxpy(problem: optim.Problem) -> tuple[float, float]:
    """The optimal utility, and the seconds spent inside Clarabel. Only the data is shared."""
    user, flow = np.nonzero(problem.candidates >= 0)
    column = problem.candidates[user, flow]
    cell, signal = problem.neighbours[user, column], problem.snr[user, column]
    sinr = signal / (1 + problem.snr.sum(axis=1)[user] - signal)
    link_mbps = problem.efficiency(sinr) * problem.bandwidth_hz[cell] / 1e6

    def total(owner: np.ndarray, weight: np.ndarray, owners: int) -> sparse.csr_array:
        return sparse.csr_array((weight, (owner, np.arange(len(owner)))), (owners, len(owner)))

    share = cp.Variable(len(user), nonneg=True)
    carried = total(cell, link_mbps, problem.cells)
    limits = [total(cell, np.ones(len(cell)), problem.cells) @ share <= 1]
    if (wired := np.flatnonzero(np.isfinite(problem.backhaul_bps))).size:
        limits.append(carried[wired] @ share <= problem.backhaul_bps[wired] / 1e6)
    for group, limit_bps in enumerate(problem.group_backhaul_bps):
        limits.append(((problem.group == group) @ carried) @ share <= limit_bps / 1e6)
    rate_mbps, power = total(user, link_mbps, problem.users) @ share, 1 - problem.alpha
    each = cp.power(rate_mbps, power) / power if power else cp.log(rate_mbps)
    model = cp.Problem(cp.Maximize(problem.weight @ each), limits)
    model.solve(solver=cp.CLARABEL)
    return problem.utility(1e6 * rate_mbps.value), model.solver_stats.solve_time


def timed(job, *arguments):
    """The result, and the least time of five calls."""
    times_s = []
    for _ in range(5):
        began = time.perf_counter()
        result = job(*arguments)
        times_s.append(time.perf_counter() - began)
    return result, min(times_s)


def main() -> None:
    pin_to_one_core()
    print("| Drop | Against CVXPY | Bound | sysim, ms | CVXPY, ms | Of which solver | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for scenario in ("paper", "paper-backhaul"):
        for users in (10, 25):
            drop = sysim.snapshot(scenario, overrides={"users.per_macro": users}, seed=1)
            problem = optim.Problem.from_power(
                drop.rx_power_dbm,
                drop.noise_dbm,
                drop.bandwidth_hz,
                is_pico=drop.tier == "pico",
                backhaul_bps=drop.backhaul_bps,
            )
            ours, our_s = timed(optim.solve_multiflow, problem)
            (utility, solver_s), their_s = timed(by_cvxpy, problem)
            bound = optim.upper_bound(problem, multiflow=True)
            gaps = [np.expm1((found.utility - utility) / drop.users) for found in (ours, bound)]
            print(
                f"| `{scenario}`, {drop.users:,} users | {gaps[0]:+.4%} | {gaps[1]:+.4%} "
                f"| {1e3 * our_s:.1f} | {1e3 * their_s:.0f} | {1e3 * solver_s:.0f} "
                f"| {their_s / our_s:.0f} |"
            )


if __name__ == "__main__":
    main()
