"""The cells' loads that maximise the utility, for a fixed association.

A higher load gives a cell's own users more band (14), and its neighbours' users more interference
(15). For log utility and Shannon's rate the utility is concave in the logarithms of the loads, so
the optimum is where each cell's load is best at its own interference price. That point is found by
repeating

    price  = G' mu^z, at the present loads
    wanted = the load that the cell's flows ask for at that price, at most 1
    load   = load * (wanted / load)^STEP

A round costs about as much as one of the price iteration, and needs no Hessian over cells.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Floats, Ints, kernel
from sysim.optim._allocate import CellAllocation, allocate_cells, ordered_flows
from sysim.optim._candidate_links import CandidateLinks

STEP = 0.8
"""The share of the way that a log load moves in one round. All cells move at once."""


class Plan(NamedTuple):
    """An association with its loads and rates: a trial solution, by the tabulated rate map."""

    split: Floats
    """Shape (M, users). Each candidate's share of its user's spending, for log utility."""
    flows: CandidateLinks
    """The links in use. Arrays of shape (flows,) follow this order."""
    flat: Ints
    """Shape (flows,). Their flat indices into `split`."""
    load: Floats
    """Shape (cells,)."""
    interference_price: Floats
    """Shape (cells,). `G' mu^z` in the last round of the fit."""
    allocation: CellAllocation
    """What the flows ask for at those interference prices, and the prices that they pay."""
    band_spending: Floats
    """Shape (flows,). The load price times the flow's share of the band.

    This is also the utility that the flow gains per neper of spectral efficiency.
    """
    mu_z: Floats
    """Shape (flows,). The utility that the flow loses per unit of interference over noise."""
    rate_bps: Floats
    """Shape (M, users). The rates that fit within `load`."""
    utility: float
    """`Problem.utility` of those rates."""

    def choice(self) -> Ints:
        """Shape (users,). Each user's candidate number in a single-cell plan, or 0 for none."""
        choice = np.zeros(self.split.shape[1], np.int64)
        choice[self.flows.user] = self.flat // len(choice)
        return choice


def fit_loads(
    links: CandidateLinks,
    split: Floats,
    load: Floats,
    price: Floats,
    rounds: int,
    tolerance: float = 3e-3,
    silent_below: float = 0.02,
) -> Plan:
    """Fit the loads to an association, and share out each cell.

    Args:
        links: The candidate links.
        split: Shape (M, users). The association.
        load: Shape (cells,). Loads to start from.
        price: Shape (cells,). Interference prices to start from.
        rounds: The most rounds to run. With 0 the loads are kept, as at full power.
        tolerance: Stop when log loads are this near to those wanted, on average over flows.
        silent_below: A cell that has flows but no more load than this starts at 0.2 instead, since
            steps are multiplicative.

    Returns:
        A feasible plan. If any round ran, a cell with no flows has a load of 0.
    """
    problem = links.problem
    flat, flows, weight = _flows(links, split)
    whole, free = np.ones(problem.cells), np.zeros(problem.cells)
    cell_weight = flows.by_cell(weight)

    if rounds:
        load = np.where(cell_weight > 0, np.where(load > silent_below, load, 0.2), 0)
    band_per_bps, sensitivity = flows.band_per_bps_at(load)
    if rounds:
        allocation = allocate_cells(problem, flows.cell, weight, band_per_bps, whole, price)
    for _ in range(rounds):
        band_spending = allocation.load_price[flows.cell] * allocation.rate_bps * band_per_bps
        price = flows.interference_price(band_spending * sensitivity)
        allocation = allocate_cells(problem, flows.cell, weight, band_per_bps, whole, price)
        distance = _step_loads(load, allocation.load, cell_weight)
        band_per_bps, sensitivity = flows.band_per_bps_at(load)
        if distance <= tolerance:
            break

    feasible = allocate_cells(problem, flows.cell, weight, band_per_bps, load, free)
    if not rounds:
        allocation = feasible
    rate_bps = np.zeros(split.shape)
    rate_bps.ravel()[flat] = feasible.rate_bps
    utility = problem.utility(rate_bps.sum(axis=0))
    band_spending = allocation.load_price[flows.cell] * allocation.rate_bps * band_per_bps
    mu_z = band_spending * sensitivity
    return Plan(split, flows, flat, load, price, allocation, band_spending, mu_z, rate_bps, utility)


@kernel(allocates=False)
def _step_loads(load: Floats, wanted: Floats, cell_weight: Floats) -> float:
    """Move `load` towards `wanted`, in place. Returns the weighted mean of their log distances."""
    distance, total = 0.0, 1e-300
    for cell in range(len(load)):
        total += cell_weight[cell]
        if wanted[cell] != load[cell]:
            change = np.log(max(wanted[cell], 1e-12) / max(load[cell], 1e-12))
            load[cell] = min(load[cell] * np.exp(STEP * change), 1.0)
            distance += cell_weight[cell] * abs(change)
    return distance / total


def own_loads(links: CandidateLinks, split: Floats, heard_load: Floats, price: Floats) -> Floats:
    """The load, shape (cells,), that each cell takes for its own flows on local knowledge.

    It is one undamped round of the fit, at the interference prices `price`, with the other cells
    taken to be at `heard_load`.
    """
    _, flows, weight = _flows(links, split)
    band_per_bps, _ = flows.band_per_bps_at(heard_load)
    whole = np.ones(len(price))
    return allocate_cells(links.problem, flows.cell, weight, band_per_bps, whole, price).load


def _flows(links: CandidateLinks, split: Floats) -> tuple[Ints, CandidateLinks, Floats]:
    """The links in use: their flat indices, themselves, and their weights."""
    flat = ordered_flows(links.problem, links.cell, split > 0)
    flows, problem = links.pick(flat), links.problem
    return flat, flows, problem.weight[flows.user] * split.take(flat) ** problem.alpha
