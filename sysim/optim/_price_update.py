"""One round of the price iteration: the paper's (26), for the cellular problem of Section III.

The paper has a multiplier for every constraint of (10). Here each cell keeps three prices, from
which the links' multipliers follow in closed form:

    bandwidth     mu^x     on the cell's band (14), per unit of load
    interference  G' mu^z  what the cell's load costs other cells' users, per unit of load
    backhaul      mu^r     on the cell's backhaul (5), per bit/s

Step (26a) is `user_demand`. One bit/s on link l takes the share `b[l]` of its cell's band, which is
`1 / (spectral efficiency * bandwidth)` by (16). With its cell's prices, and its user's weight w,

    cost[l]  = (bandwidth + interference) * b[l] + backhaul
    split[l] = exp(-(log(cost[l]) + penalty[l]) / smoothing), scaled to sum to 1 for each user
    rate[l]  = split[l] * (w / cost[l])^(1 / alpha)

The last factor solves (22): it is the rate at which the marginal utility equals the cost. Without
smoothing a user would put all its demand on its cheapest link, and demand would jump as prices
cross. For log utility, `split` is each link's share of the user's spending, `cost * rate`, and not
of its rate. With s the smoothing and no penalty, these rates are then the exact demand of a user
whose utility `w * log(sum(rate))` is replaced by

    w * (1 + s) * log(sum(rate^(1 / (1 + s))))

which is the same on a single link, and rewards spreading over several. Unlike the paper's quadratic
augmenting function, this smoothing is not centred on the last iterate, so the prices converge to
those of the smoothed problem.

Step (26b) is `update_prices`. The paper prints `mu - alpha g`, but with the Lagrangian (18) a price
must rise when its constraint is broken, and stay non-negative: `max(0, mu + alpha g)`. No one step
size suits prices that differ by orders of magnitude, so each cell takes a damped Newton step on its
own excess demand instead (see `_Usage.newton_step`).

With power reduction, the interference z is not a free variable as it is in (23). It is computed
from the cells' loads by (15), and mu^z is the value at which (23) would choose that z. Each cell
then moves its load towards the band that is asked of it, and its interference price towards `G'
mu^z`.

Arrays of links have shape (M, users), and arrays of prices (cells,). A round is not guaranteed to
improve the utility, and the iterates are feasible only in the limit.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from sysim.core import Floats, Ints, filled, inner, kernel, totals
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._cell_allocation import backhaul_limits
from sysim.optim._problem import Problem, checked, of_group
from sysim.optim._solution import Prices

SMOOTHING = 0.2
"""The default smoothing. A link whose log cost is higher by this gets 1/e as much of the split."""
PRICE_STEP = 0.8
"""The share of a Newton step that is taken. Neighbours move at once, so whole steps would swing."""
LOAD_STEP = 0.5
"""The share of the way that a cell's load moves, in one round, to the band that is asked of it."""
INTERFERENCE_STEP = 0.5
"""The share of the way that an interference price moves, in one round, to `G' mu^z`."""
MOST_BANDS = 100.0
"""The most bands that a user asks of a cell that costs nothing: the limit on x in (8)."""
_TINY = 1e-300
_LEAST_ODDS = math.exp(-50)  # of a link against its user's cheapest


class Demand(NamedTuple):
    """What users ask for at given prices. Every array has shape (M, users)."""

    split: Floats
    """For log utility, the link's share of its user's spending. It sums to 1 over those links."""
    rate_bps: Floats
    """The rate asked for: the paper's r."""
    band_per_bps: Floats
    """The share of the cell's band that one bit/s takes."""
    cost: Floats
    """The price of one bit/s, in units of utility."""
    elasticity: Floats
    """`-d log(rate) / d log(cost)`: the user both asks for less and moves to other links."""
    mu_z: Floats
    """The utility that the link loses per unit of interference over noise."""


def initial_prices(links: CandidateLinks, attenuation: float = 0.0) -> Prices:
    """Prices for a cold start.

    Users are taken to split over their candidates in proportion to the rates on offer. Each band
    gets the price at which that demand just fills the cell's load. The other prices are zero.

    Args:
        links: The candidate links.
        attenuation: Sets the first loads. A cell's strength is its share of all that a user
            receives, summed over users. A cell k times as strong as the median candidate starts at
            a load of `1 / k^attenuation`, and weaker cells at 1. So 0 starts all at full power.
    """
    problem, alpha = links.problem, links.problem.alpha
    load, none = np.ones(problem.cells), np.zeros(problem.cells)
    if attenuation and links.valid.any():
        received = np.take_along_axis(
            problem.received(load), problem.carrier[problem.neighbours], 1
        )
        power_share = (problem.snr / received).ravel()
        strength = np.bincount(problem.neighbours.ravel(), power_share, problem.cells)
        typical = np.median(strength[np.unique(links.cell[links.valid])])
        load = (typical / np.maximum(strength, typical)) ** attenuation
    band_per_bps, _ = links.band_per_bps_at(load)
    split = links.valid * load[links.cell] / band_per_bps
    split /= np.maximum(split.sum(axis=0), _TINY)
    unit_demand = links.by_cell(
        split * problem.weight ** (1 / alpha) * band_per_bps ** (1 - 1 / alpha)
    )
    return Prices(
        bandwidth=(unit_demand / load) ** alpha,
        interference=none,
        backhaul=none,
        group_backhaul=np.zeros(len(problem.group_backhaul_bps)),
        load=load,
    )


def warm_prices(problem: Problem, prices: Prices, power_reduction: bool) -> Prices:
    """Prices for a warm start: a checked copy of `prices`, with zero on limits since lifted."""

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


def user_demand(links: CandidateLinks, prices: Prices, appeal: Floats, smoothing: float) -> Demand:
    """Step (26a): the rate that each user asks of each of its links, at these prices.

    Args:
        links: The candidate links.
        prices: The cells' prices, and the loads that set the interference.
        appeal: Shape (M, users). `exp(-penalty)`, where the penalty is the handover charge, or
            infinity to bar the link.
        smoothing: The width of the soft minimum, in log cost. Smaller values give sharper splits.
    """
    problem = links.problem
    band_per_bps, sensitivity = links.band_per_bps_at(prices.load)
    split, rate_bps, cost, elasticity, mu_z = np.empty((5, *appeal.shape))
    demand = Demand(split, rate_bps, band_per_bps, cost, elasticity, mu_z)
    _fill_demand(
        demand,
        links.cell,
        appeal,
        sensitivity,
        problem.weight,
        prices.bandwidth + prices.interference,
        prices.backhaul + of_group(problem, prices.group_backhaul),
        problem.alpha,
        float(smoothing),
    )
    return demand


@kernel(allocates=False)
def _fill_demand(
    demand: Demand,
    cell: Ints,
    appeal: Floats,
    sensitivity: Floats,
    weight: Floats,
    load_price: Floats,
    rate_price: Floats,
    alpha: float,
    smoothing: float,
) -> None:
    """Work out the rest of `demand` from its `band_per_bps`, by the formulas at the top."""
    split, rate_bps, band_per_bps, cost, elasticity, mu_z = demand
    slots, users = cell.shape
    for slot in range(slots):
        for user in range(users):
            at, band = np.uint64(cell[slot, user]), band_per_bps[slot, user]
            # A floor on the cost keeps the demand within MOST_BANDS.
            floor = weight[user] * _power(band * (1 / MOST_BANDS), alpha)
            cost[slot, user] = max(load_price[at] * band + rate_price[at], floor)
            mu_z[slot, user] = load_price[at] * band * sensitivity[slot, user]
            rate_bps[slot, user] = weight[user] / cost[slot, user]
            split[slot, user] = appeal[slot, user] * rate_bps[slot, user]
    for user in range(users):
        best = total = _TINY
        for slot in range(slots):
            best = max(best, split[slot, user])
        for slot in range(slots):
            odds = max(_power(split[slot, user] * (1 / best), 1 / smoothing), _LEAST_ODDS)
            split[slot, user] = odds = odds * (appeal[slot, user] > 0)
            total += odds
        for slot in range(slots):
            split[slot, user] *= 1 / total
    for slot in range(slots):
        for user in range(users):
            rate = split[slot, user] * _power(rate_bps[slot, user], 1 / alpha)
            rate_bps[slot, user] = rate
            mu_z[slot, user] *= rate
            elasticity[slot, user] = 1 / alpha + (1 - split[slot, user]) * (1 / smoothing)


@inner
def _power(base: float, exponent: float) -> float:
    """`base ** exponent`, many times faster for the exponents of the default settings."""
    if exponent == 1:
        return base
    return base * (base * base) * (base * base) if exponent == 5 else math.pow(base, exponent)


def update_prices(
    links: CandidateLinks,
    prices: Prices,
    demand: Demand,
    power_reduction: bool,
    damping: float = 1.0,
) -> tuple[Prices, float]:
    """Step (26b): each cell moves its prices against its excess demand.

    A cell needs only the demand on its own links, and the mu^z of the links that hear it. A shared
    backhaul's price needs the total over its group.

    Args:
        links: The candidate links.
        prices: The prices to move from.
        demand: The users' answer to them, or to older prices if broadcasts are delayed.
        power_reduction: Whether loads and interference prices move too.
        damping: A further factor on every step, from 0 to 1.

    Returns:
        The next prices, and the imbalance that the stopping rule tests: the value of all unmet
        demand and unsold supply, as a share of what users spend. It is zero at a fixed point.
    """
    problem, step = links.problem, PRICE_STEP * damping
    band_usage, spending = _Usage.of(links, demand, demand.band_per_bps)
    band_change, imbalance = band_usage.newton_step(prices.bandwidth, filled(problem.cells, 1.0))
    interference, load = prices.interference, prices.load
    if power_reduction:
        harm, used_load = links.interference_price(demand.mu_z), np.minimum(band_usage.use, 1)
        imbalance += float(harm @ np.abs(used_load - load))
        interference = interference + damping * INTERFERENCE_STEP * (harm - interference)
        load = load + damping * LOAD_STEP * (used_load - load)

    backhaul, group_backhaul = prices.backhaul, prices.group_backhaul
    if backhaul_limits(problem) is not None:
        backhaul_usage, _ = _Usage.of(links, demand, np.ones(demand.cost.shape))
        group_usage = _Usage(
            *(totals(problem.group + 1, x, len(group_backhaul) + 1)[1:] for x in backhaul_usage)
        )
        group_change, group_excess = group_usage.newton_step(
            group_backhaul, problem.group_backhaul_bps
        )
        change, excess = backhaul_usage.newton_step(backhaul, problem.backhaul_bps)
        imbalance += group_excess + excess
        # Any of a cell's prices could remove its excess demand, so those in play share the step.
        moving_prices = 1.0 * ((prices.bandwidth > 0) | (band_change > 0))
        moving_prices += of_group(problem, 1.0 * ((group_backhaul > 0) | (group_change > 0)))
        moving_prices += (backhaul > 0) | (change > 0)
        group_backhaul = np.maximum(group_backhaul + step / 2 * group_change, 0)
        backhaul = np.maximum(backhaul + step * change / np.maximum(moving_prices, 1), 0)
        band_change /= np.maximum(moving_prices, 1)
    # Users pay the sum of two prices for load. The step moves that sum, and the bandwidth price is
    # what the new interference price leaves of it.
    load_price = prices.bandwidth + prices.interference + step * band_change
    following = Prices(
        bandwidth=np.maximum(load_price - interference, 0),
        interference=interference,
        backhaul=backhaul,
        group_backhaul=group_backhaul,
        load=load,
    )
    return following, imbalance / max(spending, _TINY)


class _Usage(NamedTuple):
    """The demand for one resource, band or backhaul, in each cell. Arrays have shape (cells,)."""

    use: Floats
    """The amount asked for, as a share of the band or in bit/s."""
    slope: Floats
    """`-d use / d price`."""
    fixed_split_slope: Floats
    """What `slope` would be if each link's rate were inversely proportional to its cost.

    That is so for log utility when no user changes its split.
    """

    @classmethod
    def of(cls, links: CandidateLinks, demand: Demand, per_bps: Floats) -> tuple[Self, float]:
        """Sum the demand of links on which one bit/s takes `per_bps` of the resource.

        All that users spend is returned too.
        """
        sums = np.zeros((3, links.problem.cells))
        spending = _sum_usage(
            links.cell, demand.rate_bps, demand.cost, demand.elasticity, per_bps, sums
        )
        return cls(sums[0], sums[1], sums[2]), spending

    def newton_step(self, price: Floats, limit: Floats) -> tuple[Floats, float]:
        """The price changes that would bring the use to `limit`, and the value of the mismatch.

        Use is modelled as a power of the cost, `use * (1 + change / c)^-e`. Here c is what a unit
        of the resource costs its users, all prices included, and e is the elasticity:

            c      = use / fixed_split_slope
            e      = slope / fixed_split_slope
            change = c * ((use / limit)^(1 / e) - 1)

        Near the answer this is Newton's step. Far from it, a straight line would fit demand badly;
        the power fits well, and its logarithm is limited to 2 either way for safety.

        Returns:
            The changes, shape (cells,), and the sum over cells of about `c * |use - limit|`. Spare
            supply whose price is already zero does not count.
        """
        change = np.zeros(len(price))
        return change, _fill_steps(*self, price, limit, change)


@kernel(allocates=False)
def _fill_steps(
    use: Floats, slope: Floats, fixed_split: Floats, price: Floats, limit: Floats, change: Floats
) -> float:
    """`_Usage.newton_step`. `change` comes in as zeros."""
    mismatch = 0.0
    for at in range(len(use)):
        if use[at] > 0:
            per_slope = 1 / max(fixed_split[at], _TINY)
            elasticity = max(slope[at] * per_slope, 0.1)
            excess = math.log(max(use[at] / max(limit[at], 1e-9), _TINY)) / elasticity
            change[at] = use[at] * per_slope * (math.exp(min(max(excess, -2.0), 2.0)) - 1)
            mismatch += abs(max(change[at], -price[at])) * elasticity * use[at]
    return mismatch


@kernel(allocates=False)
def _sum_usage(
    cell: Ints, rate_bps: Floats, cost: Floats, elasticity: Floats, per_bps: Floats, sums: Floats
) -> float:
    """Add each link's part to the rows of `sums`, the fields of `_Usage`. Returns the spending."""
    spending = 0.0
    for slot in range(len(cell)):
        for user in range(cell.shape[1]):
            at, use = np.uint64(cell[slot, user]), rate_bps[slot, user] * per_bps[slot, user]
            if use:
                fixed_split = use * per_bps[slot, user] / cost[slot, user]
                sums[0, at] += use
                sums[1, at] += fixed_split * elasticity[slot, user]
                sums[2, at] += fixed_split
                spending += rate_bps[slot, user] * cost[slot, user]
    return spending
