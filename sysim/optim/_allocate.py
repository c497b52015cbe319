"""The best bandwidths and rates for a fixed association and fixed loads.

Fixed loads fix the interference (15), and so each link's spectral efficiency. What is left of the
problem is concave, and separates into one small problem per cell (`_cell_allocation.py`). Only a
shared backhaul ties cells together; its price is found by bisection.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Bools, Floats, InputError, Ints, totals
from sysim.optim._cell_allocation import allocate_each_cell, backhaul_limits
from sysim.optim._cell_lists import order_by_cell
from sysim.optim._problem import Problem, checked, has_backhaul, in_columns, of_group
from sysim.optim._solution import Prices, Solution


class CellAllocation(NamedTuple):
    """Each flow's rate, and the prices at which the flows ask for exactly that."""

    rate_bps: Floats
    """Shape (flows,)."""
    load: Floats
    """Shape (cells,). The share of its band that each cell's flows take."""
    load_price: Floats
    """Shape (cells,). The bandwidth price plus the interference price."""
    rate_price: Floats
    """Shape (cells,). The price per bit/s of the cell's own and its shared backhaul together."""
    group_price: Floats
    """Shape (groups,). The price per bit/s of each shared backhaul."""


def ordered_flows(problem: Problem, cell: Ints, in_use: Bools) -> Ints:
    """The flat indices of the links in use, sorted by `cell` if `allocate_cells` needs that."""
    flat = np.flatnonzero(in_use)
    if backhaul_limits(problem) is None:
        return flat
    return flat[order_by_cell(cell.take(flat), problem.cells)]


def allocate_cells(
    problem: Problem,
    cell: Ints,
    weight: Floats,
    band_per_bps: Floats,
    max_load: Floats,
    floor: Floats,
) -> CellAllocation:
    """Maximise the flows' utility, less a charge on load, within every band and backhaul.

    Args:
        problem: Gives the utility and the backhaul limits.
        cell: Shape (flows,), from `ordered_flows`. Each flow's cell.
        weight: Shape (flows,). Each flow's weight in the utility.
        band_per_bps: Shape (flows,). The share of the band that one bit/s takes.
        max_load: Shape (cells,). The share of its band that each cell may use.
        floor: Shape (cells,). The charge per unit of load: the interference price, or zero.
    """
    limit_bps, alpha = problem.group_backhaul_bps, problem.alpha

    def at(group_price: Floats) -> CellAllocation:
        rate_bps, load = np.empty(len(cell)), np.empty(problem.cells)
        load_price, rate_price = floor.copy(), of_group(problem, group_price)
        allocate_each_cell(
            cell,
            weight,
            band_per_bps,
            alpha,
            max_load,
            backhaul_limits(problem),
            load_price,
            rate_price,
            rate_bps,
            load,
        )
        return CellAllocation(rate_bps, load, load_price, rate_price, group_price)

    def by_group(values: Floats) -> Floats:
        return totals(problem.group[cell] + 1, values, len(limit_bps) + 1)[1:]

    result = at(np.zeros(len(limit_bps)))
    if not len(limit_bps) or not (over := by_group(result.rate_bps) > limit_bps).any():
        return result
    # Groups do not interact, so all are bisected at once, from a price that suffices alone.
    high = (
        np.where(over, by_group(weight ** (1 / alpha)) / np.where(over, limit_bps, 1), 0) ** alpha
    )
    low = np.zeros_like(high)
    for _ in range(40):
        middle = np.where(low > 0, np.sqrt(low * high), high / 4**alpha)
        over = by_group(at(middle).rate_bps) > limit_bps
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return at(high)


def allocate(problem: Problem, cell: ArrayLike, load: ArrayLike = 1.0) -> Solution:
    """The optimal bandwidths and rates for an association of your own.

    Args:
        problem: The network and the utility.
        cell: Shape (users,). Each user's cell, or -1 to leave it out. Any of its neighbours may
            serve, candidate or not.
        load: One value, or shape (cells,), from 0 to 1. The share of full power that each cell
            radiates. It allocates at most that share of its band, and less where its backhaul is
            the limit.

    Returns:
        The allocation, with the bandwidth and backhaul prices that support it.

    Raises:
        InputError: A cell is not among its user's neighbours, or a shape or range is wrong.
    """
    cells = checked("cell", cell, (problem.users,), np.int32, -1, problem.cells - 1)
    match = problem.neighbours == cells[:, None]
    if (unheard := np.flatnonzero((cells >= 0) & ~match.any(axis=1))).size:
        raise InputError(f"cell {cells[unheard[0]]} is not a neighbour of user {unheard[0]}.")
    columns = np.where(cells >= 0, match.argmax(axis=1), -1)[:, None]
    loads = checked("load", load, (problem.cells,), float, 0, 1)
    return allocate_with_split(problem, columns, np.ones(columns.shape), loads)


def allocate_with_split(problem: Problem, columns: Ints, split: Floats, load: Floats) -> Solution:
    """`allocate` for users who may have several flows, with their demand split as given.

    A flow counts as a user of weight `weight * split^alpha`. By concavity that bounds the user's
    utility from below, and exactly so when the rates come out in the proportions of `split`.

    Args:
        problem: The network and the utility.
        columns: Shape (users, flows). Columns of `problem.neighbours`, padded with -1.
        split: Shape (users, flows). For log utility, each flow's share of its user's spending.
        load: Shape (cells,), as for `allocate`.
    """
    cell = np.where(columns >= 0, in_columns(problem.neighbours, columns), -1)
    sinr = problem.sinr(load, columns)
    efficiency = np.where(sinr > 0, problem.efficiency(sinr), 0)
    working = (load > 0) & has_backhaul(problem)
    flows = ordered_flows(problem, cell, (efficiency > 0) & working.take(cell) & (split > 0))
    flow_cell, efficiency = cell.take(flows).astype(np.int64), efficiency.take(flows)

    weight = problem.weight[flows // cell.shape[1]] * split.take(flows) ** problem.alpha
    band_per_bps = 1 / (efficiency * problem.bandwidth_hz[flow_cell])
    free = np.zeros(problem.cells)
    allocation = allocate_cells(problem, flow_cell, weight, band_per_bps, load, free)
    flow_bps, bandwidth_hz = np.zeros(cell.shape), np.zeros(cell.shape)
    flow_bps.ravel()[flows] = allocation.rate_bps
    bandwidth_hz.ravel()[flows] = allocation.rate_bps / efficiency
    prices = Prices(
        bandwidth=allocation.load_price,
        interference=np.zeros(problem.cells),
        backhaul=np.maximum(allocation.rate_price - of_group(problem, allocation.group_price), 0),
        group_backhaul=allocation.group_price,
        load=load,
    )
    return Solution(
        cell=cell,
        bandwidth_hz=bandwidth_hz,
        flow_bps=flow_bps,
        load=load,
        utility=problem.utility(flow_bps.sum(axis=1)),
        prices=prices,
    )
