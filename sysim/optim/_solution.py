"""What the cellular solvers return."""

from dataclasses import dataclass

import numpy as np

from sysim.core import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """The multipliers mu of (19), reduced to a few for each cell.

    They are in units of utility, and are all that a warm start needs. They belong to cells, so they
    stay valid as users come and go.
    """

    bandwidth: Floats
    """(cells,): the paper's mu^x, per whole band. It falls to zero where band is to spare."""
    interference: Floats
    """(cells,): the paper's `G' mu^z`, what other cells' users lose per unit of the cell's load."""
    backhaul: Floats
    """(cells,): the paper's mu^r on the cell's own limit, per bit/s."""
    group_backhaul: Floats
    """(groups,): the same on each shared limit."""
    load: Floats
    """(cells,): the loads, from 0 to 1, at which these prices hold."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A feasible allocation. Each user has one column per flow; single-cell solutions have one."""

    cell: Ints
    """(users, flows): cell ids, padded with -1. A user with no usable candidate has only -1."""
    bandwidth_hz: Floats
    """(users, flows): the bandwidth of each flow, the paper's x."""
    flow_bps: Floats
    """(users, flows): the rate of each flow, the paper's r."""
    load: Floats
    """(cells,): the share of full power that each cell radiates."""
    utility: float
    """`Problem.utility` of the rates, with no handover charge."""
    iterations: int = 0
    """Rounds of the price iteration, over all starts. From `solve_multiflow`, its steps."""
    converged: bool = True
    """False if the rounds ran out before the stopping rule was met."""
    prices: Prices | None = None
    """The solver's last prices, for a warm start. From `solve`, they precede truncation.

    `solve_exact` gives None.
    """
    interference_price: Floats | None = None
    """(cells,): `Prices.interference` for this very association and these loads.

    Only `solve` and `solve_distributed` give it, and the latter gives its last round's.
    """
    background_price: Floats | None = None
    """(users, carriers): the paper's mu^z, the utility lost per unit of `Problem.background`.

    Only `solve` gives it.
    """

    @property
    def rate_bps(self) -> Floats:
        """(users,): each user's total rate."""
        return self.flow_bps.sum(axis=1)

    @property
    def geomean_bps(self) -> float:
        """The geometric mean of all users' rates; zero if any has none, or there are no users."""
        rate = self.rate_bps
        return float(np.exp(np.log(rate).mean())) if len(rate) and rate.all() else 0.0
