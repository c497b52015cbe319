"""The candidate links: their spectral efficiencies at given loads, and the harm done to them.

The paper's gain matrix G, in `z = G x` (2), has a row and a column for every link. By (15) a link's
interference depends on other links only through their cells' loads, so G is never built:

    z[l]          = sum over cells k other than l's own of snr[user of l, k] * load[k]
    (G' mu^z)[k]  = sum over links l of other cells of mu^z[l] * snr[user of l, k]

Both sums keep to one carrier. Each costs users times K operations, not the square of the number of
links.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, kernel, totals
from sysim.optim._problem import Problem
from sysim.optim._rate_table import inverse_efficiency, locate, tabulate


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
    knot_hz_per_bps: Floats
    """One over the efficiency at each of its knots."""
    claim: Floats
    """Shape (users, K). The problem's `snr`, but infinite on the candidates."""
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
        column = np.ascontiguousarray(problem.candidates.T)
        valid, user = column >= 0, np.arange(problem.users) + np.zeros(column.shape, np.int64)
        link = user * problem.snr.shape[1] + column
        cell = np.multiply(problem.neighbours.take(link), valid, dtype=np.int64)
        signal = np.where(valid, problem.snr.take(link), 1e-30)
        user_carrier = user * problem.background.shape[1] + problem.carrier.take(cell)
        claim = problem.snr.copy()
        claim.ravel()[link[valid]] = np.inf
        table = tabulate(problem.efficiency, problem.min_sinr)
        each = valid, user, cell, signal, problem.bandwidth_hz.take(cell), user_carrier
        return cls(problem, table, np.exp(-table[:, 0]), claim, *each)

    def pick(self, flat: Ints) -> Self:
        """The links at these flat indices."""
        each = self.valid, self.user, self.cell, self.signal, self.bandwidth_hz, self.user_carrier
        picked: list[Array] = [values.take(flat) for values in each]
        return type(self)(self.problem, self.rate_table, self.knot_hz_per_bps, self.claim, *picked)

    def band_per_bps_at(self, load: Floats) -> tuple[Floats, Floats]:
        """What one bit/s takes of the band on each link, when cells radiate `load` (cells,).

        Returns:
            The share of the band per bit/s, which by (16) is `1 / (spectral efficiency *
            bandwidth)`; and its sensitivity, the derivative of its logarithm with respect to the
            interference over noise. Both have the links' shape.
        """
        band_per_bps, sensitivity = np.empty(self.cell.shape), np.empty(self.cell.shape)
        _look_up_links(
            self.rate_table,
            self.knot_hz_per_bps,
            self.cell.ravel(),
            self.signal.ravel(),
            self.bandwidth_hz.ravel(),
            self.user_carrier.ravel(),
            load,
            self.problem.received(load).ravel(),
            band_per_bps.ravel(),
            sensitivity.ravel(),
        )
        return band_per_bps, sensitivity

    def by_cell(self, values: Array) -> Floats:
        """Sum one value per link over each cell's links, to shape (cells,)."""
        return totals(self.cell, values, self.problem.cells)

    def interference_price(self, mu_z: Floats) -> Floats:
        """`G' mu^z`, shape (cells,): the utility that other cells' links lose per unit of load.

        The problem's own cost of load is paid in the same way, and is included.
        """
        problem = self.problem
        price = problem.load_cost.copy()
        _add_harm(
            self.cell.ravel(),
            self.signal.ravel(),
            self.user_carrier.ravel(),
            mu_z.ravel(),
            problem.neighbours,
            problem.snr,
            problem.carrier,
            np.zeros(problem.background.size),
            np.zeros((problem.background.shape[1], len(price))),
            price,
        )
        return price


@kernel(allocates=False)
def _look_up_links(
    rate_table: Floats,
    knot_hz_per_bps: Floats,
    cell: Ints,
    signal: Floats,
    bandwidth_hz: Floats,
    user_carrier: Ints,
    load: Floats,
    received: Floats,
    band_per_bps: Floats,
    sensitivity: Floats,
) -> None:
    """Fill the last two arrays, for `band_per_bps_at`."""
    for link in range(len(cell)):
        own = signal[link] * load[np.uint64(cell[link])]
        per_noise = 1 / max(received[np.uint64(user_carrier[link])] - own, 1.0)
        at = locate(signal[link] * per_noise)
        sensitivity[link] = rate_table[at[0], 1] * per_noise
        band_per_bps[link] = (
            inverse_efficiency(rate_table, knot_hz_per_bps, at) / bandwidth_hz[link]
        )


@kernel(allocates=False)
def _add_harm(
    cell: Ints,
    signal: Floats,
    user_carrier: Ints,
    mu_z: Floats,
    neighbours: Ints,
    snr: Floats,
    carrier: Ints,
    by_user: Floats,
    harm: Floats,
    price: Floats,
) -> None:
    """Add to each cell's price the `mu^z * snr` of every link that hears it on its carrier.

    `by_user`, flat, and `harm`, (carriers, cells), are scratch space that comes in as zeros.
    """
    for link in range(len(cell)):
        own = np.uint64(cell[link])
        by_user[np.uint64(user_carrier[link])] += mu_z[link]
        # A cell does not disturb its own links, which the next loop counts too.
        harm[np.uint64(carrier[own]), own] -= mu_z[link] * signal[link]
    for on in range(len(harm)):
        for user in range(len(snr)):
            charge = by_user[user * len(harm) + on]
            for column in range(snr.shape[1]):
                harm[on, np.uint32(neighbours[user, column])] += charge * snr[user, column]
    for at in range(len(price)):
        price[at] += max(harm[carrier[at], at], 0.0)
