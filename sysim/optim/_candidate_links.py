"""The candidate links: their spectral efficiencies at given loads, and the harm done to them.

The paper's gain matrix G, in `z = G x` (2), has a row and a column for every link. By (15) a link's
interference depends on other links only through their cells' loads, so G is never built:

    z[l]          = sum over cells k other than l's own of snr[user of l, k] * load[k]
    (G' mu^z)[k]  = sum over links l of other cells of mu^z[l] * snr[user of l, k]

Both sums keep to one carrier. Each costs users times K operations, not the square of the number of
links.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, kernel, totals
from sysim.optim._problem import Problem
from sysim.optim._rate_table import look_up, tabulate


@dataclass(frozen=True, eq=False)
class CandidateLinks:
    """A problem's candidate links, or a selection of them.

    The arrays from `valid` on share one shape. For all the candidates it is (M, users), the
    transpose of `Problem.candidates`, so that sums over a user's few links vectorise. After `pick`
    it is (flows,).
    """

    problem: Problem
    rate_table: Floats
    """The problem's rate map, from `tabulate`."""
    valid: Bools
    """False for padding, which points at cell 0 and must be given no traffic."""
    user: Ints
    cell: Ints
    signal: Floats
    """The link's power over noise at full load."""
    bandwidth_hz: Floats
    user_carrier: Ints
    """The link's user and carrier, as a flat index into `Problem.received`."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """All the candidate links of a problem."""
        cell = np.ascontiguousarray(problem.candidate_cells.T, dtype=np.int64)
        valid, cell = cell >= 0, np.maximum(cell, 0)
        user = np.tile(np.arange(problem.users), (len(cell), 1))
        signal = np.where(valid, np.ascontiguousarray(problem.candidate_snr.T), 1e-30)
        user_carrier = user * problem.background.shape[1] + problem.carrier[cell]
        rate_table = tabulate(problem.efficiency, problem.min_sinr)
        bandwidth_hz = problem.bandwidth_hz.take(cell)
        return cls(problem, rate_table, valid, user, cell, signal, bandwidth_hz, user_carrier)

    def pick(self, flat: Ints) -> Self:
        """The links at these flat indices."""
        names = "valid", "user", "cell", "signal", "bandwidth_hz", "user_carrier"
        return replace(self, **{name: getattr(self, name).take(flat) for name in names})

    @cached_property
    def is_candidate(self) -> Bools:
        """Shape (users, K). Which of each user's neighbours are its candidates."""
        user, slot = np.nonzero(self.problem.candidates >= 0)
        marked = np.zeros(self.problem.snr.shape, dtype=bool)
        marked[user, self.problem.candidates[user, slot]] = True
        return marked

    def band_per_bps_at(self, load: Floats) -> tuple[Floats, Floats]:
        """What one bit/s takes of the band on each link, when cells radiate `load` (cells,).

        Returns:
            The share of the band per bit/s, which by (16) is `1 / (spectral efficiency *
            bandwidth)`; and its sensitivity, the derivative of its logarithm with respect to the
            interference over noise. Both have the links' shape.
        """
        log_efficiency, sensitivity = self.log_efficiency_at(load, self.problem.received(load))
        return np.exp(-log_efficiency) / self.bandwidth_hz, sensitivity

    def log_efficiency_at(self, load: Floats, received: Floats) -> tuple[Floats, Floats]:
        """The links' log bit/s/Hz and sensitivities, given `problem.received(load)`."""
        log_efficiency, sensitivity = np.empty((2, *self.cell.shape))
        _look_up_links(
            self.rate_table,
            self.cell.ravel(),
            self.signal.ravel(),
            self.user_carrier.ravel(),
            load,
            received.ravel(),
            log_efficiency.ravel(),
            sensitivity.ravel(),
        )
        return log_efficiency, sensitivity

    def by_cell(self, values: Array) -> Floats:
        """Sum one value per link over each cell's links, to shape (cells,)."""
        return totals(self.cell, values, self.problem.cells)

    def interference_price(self, mu_z: Floats) -> Floats:
        """`G' mu^z`, shape (cells,): the utility that other cells' links lose per unit of load.

        The problem's own cost of load is paid in the same way, and is included.
        """
        problem = self.problem
        by_carrier, price = np.zeros(problem.background.shape), np.zeros(problem.cells)
        _sum_by_user(
            self.cell.ravel(),
            self.signal.ravel(),
            self.user_carrier.ravel(),
            mu_z.ravel(),
            by_carrier.ravel(),
            price,
        )
        for carrier in range(problem.background.shape[1]):
            charges = np.zeros(problem.cells)
            _add_charges(problem.neighbours, problem.snr, by_carrier, carrier, charges)
            price += charges * (problem.carrier == carrier)
        return np.maximum(price, 0) + problem.load_cost


@kernel(allocates=False)
def _look_up_links(
    rate_table: Floats,
    cell: Ints,
    signal: Floats,
    user_carrier: Ints,
    load: Floats,
    received: Floats,
    log_efficiency: Floats,
    sensitivity: Floats,
) -> None:
    """Fill the last two arrays, for `log_efficiency_at`."""
    for link in range(len(cell)):
        own = signal[link] * load[np.uint64(cell[link])]
        per_noise = 1 / max(received[np.uint64(user_carrier[link])] - own, 1.0)
        log_efficiency[link], slope = look_up(rate_table, signal[link] * per_noise)
        sensitivity[link] = slope * per_noise


@kernel(allocates=False)
def _sum_by_user(
    cell: Ints, signal: Floats, user_carrier: Ints, mu_z: Floats, by_carrier: Floats, price: Floats
) -> None:
    """Sum mu^z by user and carrier, and take off `price` what `_add_charges` will add too much.

    A cell does not disturb its own links.
    """
    for link in range(len(cell)):
        by_carrier[np.uint64(user_carrier[link])] += mu_z[link]
        price[np.uint64(cell[link])] -= mu_z[link] * signal[link]


@kernel(allocates=False)
def _add_charges(neighbours: Ints, snr: Floats, mu_z: Floats, carrier: int, price: Floats) -> None:
    """Add to each cell's price the `mu^z * snr` of every user that hears it, for one carrier."""
    for user in range(len(snr)):
        charge = mu_z[user, carrier]
        for column in range(snr.shape[1]):
            price[np.uint32(neighbours[user, column])] += charge * snr[user, column]
