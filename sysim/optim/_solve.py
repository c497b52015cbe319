"""The cellular solver: prices, truncation, then refinement."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from sysim._settings import Settings
from sysim._types import Floats, Ints
from sysim.optim import _refine
from sysim.optim._allocate import allocate_flows
from sysim.optim._links import Links
from sysim.optim._loads import Plan, fit_loads
from sysim.optim._prices import SMOOTHING, adjust, opening_prices, respond
from sysim.optim._problem import Problem, checked
from sysim.optim._refine import marginal_worth, one_cell, score
from sysim.optim._solution import Prices, Solution

MIN_SPLIT = 0.01
"""Under multiflow, a link that would carry less of its user's rate is dropped."""


class Effort(Settings):
    """How hard `solve` works. The defaults suit a single solve."""

    tolerance: float = Field(
        1e-3,
        ge=0,
        le=1,
        description="Prices have converged when unmet and unsold supply is worth less than this "
        "share of all spending.",
    )
    max_rounds: int = Field(200, ge=1, le=100_000, description="Price rounds at most.")
    smoothing: float = Field(
        SMOOTHING,
        ge=0.05,
        le=2,
        description="Weight of the entropy term. Prices may swing below about 0.1.",
    )
    load_rounds: int = Field(
        30, ge=1, le=10_000, description="Rounds at most to fit loads to a fixed association."
    )
    sweeps: int = Field(
        10, ge=0, le=10_000, description="Refine: greedy passes over the users at most."
    )
    anneal_sweeps: int = Field(
        100, ge=0, le=100_000, description="Refine: noisy passes before the greedy ones."
    )
    faint: float = Field(
        0.02,
        ge=0,
        le=1,
        description="Refine: a cell under this share of a user's interference affects it "
        "linearly. 0 evaluates every link.",
    )
    split_rounds: int = Field(
        150, ge=0, le=100_000, description="Multiflow: rounds that sharpen users' splits."
    )


def solve(
    problem: Problem,
    *,
    power_reduction: bool = False,
    multiflow: bool = False,
    refine: bool = True,
    prices: Prices | None = None,
    current: ArrayLike | None = None,
    handover_charge: ArrayLike = 0.0,
    effort: Effort | None = None,
) -> Solution:
    """Associate users, and share out bands and backhaul (sections IV-B and IV-C).

    With `power_reduction` a cell radiates only for the band it uses; otherwise always in full.
    `prices`, from an earlier solution for the same cells, give a warm start. `current` holds each
    user's present cell, or (users, flows) cells, with -1 for none. A user takes any other link
    only for a gain worth more than `handover_charge` (one value, or one per user) of its rate.
    """
    effort = effort or Effort()
    links = Links.of(problem)
    held, handicap = handicaps(links, current, handover_charge)
    prices = opening_prices(links) if prices is None else warmed(problem, prices, power_reduction)

    for rounds in range(1, effort.max_rounds + 1):  # noqa: B007
        demand = respond(links, prices, handicap, effort.smoothing)
        prices, imbalance = adjust(links, prices, demand, power_reduction)
        if imbalance <= effort.tolerance:
            break

    def fit(split: Floats, start: Plan | None = None, most: int = effort.load_rounds) -> Plan:
        load, price = (
            (start.load, start.interference_price) if start else (prices.load, prices.interference)
        )
        return fit_loads(links, split, load, price, most * power_reduction, effort.tolerance / 2)

    truncated = demand.split.argmax(axis=0)
    plan = fit(demand.split if multiflow and not refine else one_cell(links, truncated))
    charge = handicap * marginal_worth(links, plan)
    if refine:
        if held.any():
            kept = np.where(held.any(axis=0), held.argmax(axis=0), truncated)
            plan = max(fit(one_cell(links, kept)), plan, key=lambda p: score(links, p, charge))
        plan = _refine.refine(
            links,
            plan,
            charge,
            power_reduction=power_reduction,
            sweeps=effort.sweeps,
            anneal_sweeps=effort.anneal_sweeps,
            faint=effort.faint,
        )
        plan = fit(plan.split, plan)
    if multiflow:
        # Proportional response: a link's next share of the claim is its share of the rate.
        single, split = plan, (plan.split + demand.split * (plan.load[links.cell] > 0)) / 2
        for remaining in range(effort.split_rounds, -1, -1):
            plan = fit(pruned(split, MIN_SPLIT if remaining < 3 else 1e-6), plan, 1)
            split = plan.rate_bps * np.exp(-handicap)
        plan = fit(plan.split, plan)
        if refine:
            plan = max(single, plan, key=lambda p: problem.utility(p.rate_bps.sum(axis=0)))

    solution = realise(links, plan.split, plan.load, plan.interference_price, held)
    return replace(
        solution, iterations=rounds, converged=imbalance <= effort.tolerance, prices=prices
    )


def handicaps(links: Links, current: ArrayLike | None, charge: ArrayLike) -> tuple[Ints, Floats]:
    """(M, users) twice: 2 on a user's first present link and 1 on its others; and the charges."""
    problem = links.problem
    cells = np.asarray(-1 if current is None else current)
    cells = cells if cells.ndim == 2 else cells[..., None]
    cells = checked(
        "current", cells, (problem.users, cells.shape[-1]), np.int64, -1, problem.cells - 1
    )
    same = (links.cell == cells.T[:, None, :]) & links.real
    held = same.any(axis=0) + 1 * same[:1].any(axis=0)
    charges = checked("handover_charge", charge, (problem.users,), float, 0, 100)
    return held, np.where(links.real, charges * (held == 0) * held.any(axis=0), np.inf)


def warmed(problem: Problem, prices: Prices, power_reduction: bool) -> Prices:
    """Earlier prices, checked, less those on limits that have since been lifted."""

    def take(name: str, count: int = problem.cells, most: float = 1e300) -> Floats:
        return checked(f"prices.{name}", getattr(prices, name), (count,), float, 0, most)

    shared_bps = problem.group_backhaul_bps
    return Prices(
        bandwidth=take("bandwidth"),
        interference=take("interference") * power_reduction,
        backhaul=take("backhaul") * np.isfinite(problem.backhaul_bps),
        group_backhaul=take("group_backhaul", len(shared_bps)) * np.isfinite(shared_bps),
        load=take("load", most=1) if power_reduction else np.ones(problem.cells),
    )


def pruned(split: Floats, least: float) -> Floats:
    """`split` scaled to sum to one for each user, without links under `least` of the largest."""
    split = split * (split >= least * split.max(axis=0))
    return split / np.maximum(split.sum(axis=0), 1e-300)


def realise(
    links: Links, split: Floats, load: Floats, interference_price: Floats, held: Ints
) -> Solution:
    """The solution for a split and loads, by the exact rate map, with kept serving cells first."""
    problem, used = links.problem, split > 0
    order = np.argsort(-(split + (held == 2) * used), axis=0, kind="stable")
    order = order[: used.sum(axis=0).max(initial=1)]
    split = np.take_along_axis(split, order, axis=0).T
    columns = np.where(split > 0, np.take_along_axis(problem.candidates, order.T, axis=1), -1)
    solution = allocate_flows(problem, columns, split, load)
    return replace(solution, interference_price=interference_price)
