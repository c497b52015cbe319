"""One cell's utility, and a step on its shares and on its powers.

Both steps are multiplicative, and stop where the conditions for an optimum hold:

    shares  every user of a subband gains the same from a little more of it
    powers  what a cell's own users gain per neper of p equals p times the interference price,
            unless p is at its limit

The first is proportional response, the classic iteration for such a market. The second is the
paper's load update on each subband. Its step halves whenever it turns round, because at the rate
map's cap the gain falls too steeply for a fixed one.
"""

import math
from typing import Any

import numpy as np

from sysim.core import Floats, inner, lanes_from_db, lanes_log
from sysim.core.lanes import absolute, if_greater, larger, smaller, spread, square_root, with_sign
from sysim.optim._faded_rates import look_up, places
from sysim.optim.subbands._rows import as_index, get, lanes_of, put
from sysim.optim.subbands._state import LEAST_POWER, LEAST_SHARE, Group, Network

_LEAST_RATE_BPS = 1e-6
_LARGEST_RATIO = math.exp(1.5)  # of a power's gain to its cost that a step answers to, either way
_LEAST_URGE = 0.02  # of a user whom the backhaul limits, so that its shares stay defined
_DB_PER_NEPER = 10 / math.log(10)


@inner
def rate_cell(
    network: Network, cell: int, group: Group, rows: range, power: Floats, own: int, rival: int
) -> float:
    """The utility of a cell that serves these rows of the group, at their shares.

    Rows `own` and `rival` of `power` are those of this cell and of the group's other one. The
    group's interference, rates and slopes are filled in.
    """
    subband_hz, total_bps = network.subband_hz[cell], 0.0
    for i in rows:
        for b in lanes_of(power):
            noise = get(group.others, i, b) + spread(group.rival[i]) * get(power, rival, b)
            sinr = larger(spread(group.signal[i]) * get(power, own, b) / noise, spread(1e-30))
            row, column = places(lanes_log(sinr), get(group.share, i, b))
            put(group.interference, i, b, noise)
            put(group.scratch, as_index(0), b, row)
            put(group.scratch, as_index(1), b, column)
        efficiency = 0.0
        for b in range(network.subbands):
            per_share, group.marginal[i, b], slope = look_up(
                network.table, group.scratch[0, b], group.scratch[1, b]
            )
            efficiency += group.share[i, b] * per_share
            group.elasticity[i, b] = group.share[i, b] * slope
        group.rate_bps[i] = max(efficiency * subband_hz, _LEAST_RATE_BPS)
        total_bps += group.rate_bps[i]
    level, utility = np.inf, 0.0
    if total_bps > network.backhaul_bps[cell]:
        level = _water_level(network, group, rows, network.backhaul_bps[cell])
    for i in rows:
        weight, rate_bps = network.weight[group.user[i]], group.rate_bps[i]
        per_bps = max(weight / rate_bps - 1 / level, _LEAST_URGE * weight / rate_bps)
        group.rate_bps[i] = min(rate_bps, weight * level)
        utility += weight * math.log(group.rate_bps[i])
        scale = spread(per_bps * subband_hz)
        for b in lanes_of(power):
            put(group.marginal, i, b, scale * get(group.marginal, i, b))
            put(group.elasticity, i, b, scale * get(group.elasticity, i, b))
    return utility


@inner
def _water_level(network: Network, group: Group, rows: range, limit_bps: float) -> float:
    """The rate per weight to which the fastest users are cut, for all to fit the backhaul."""
    level = 0.0
    for _ in rows:
        spare_bps, weights = limit_bps, 0.0
        for i in rows:
            weight = network.weight[group.user[i]]
            if group.rate_bps[i] > weight * level:
                weights += weight
            else:
                spare_bps -= group.rate_bps[i]
        if weights == 0 or spare_bps / weights <= level:
            break
        level = spare_bps / weights
    return max(level, _LEAST_RATE_BPS)


@inner
def step_shares(group: Group, rows: range) -> None:
    """Shift each subband toward the users who gain most from it, by the power 1.5 of that gain."""
    for b in lanes_of(group.share):
        total = spread(0.0)
        for i in rows:
            gain = get(group.marginal, i, b) + spread(1e-20)
            share = larger(get(group.share, i, b), spread(LEAST_SHARE)) * gain * square_root(gain)
            put(group.share, i, b, share)
            total = total + share
        for i in rows:
            put(group.share, i, b, get(group.share, i, b) / total)


@inner
def step_power(power: Any, step: Any, gain: Any, price: Any, most: Any) -> tuple[Any, Any]:
    """Lanes of the next power and step, from the users' `gain` per neper and the price."""
    ratio = (gain + spread(1e-30)) / (price * power + spread(1e-30))
    urge = lanes_log(smaller(larger(ratio, spread(1 / _LARGEST_RATIO)), spread(_LARGEST_RATIO)))
    shorter = larger(spread(0.5) * absolute(step), spread(0.02))
    longer = smaller(spread(1.25) * absolute(step), spread(2.0))
    size = if_greater(spread(0.0), urge * step, shorter, longer)
    stepped = power * lanes_from_db(size * urge * spread(_DB_PER_NEPER))
    return within_limit(stepped, most), with_sign(size, urge)


@inner
def within_limit(power: Any, most: Any) -> Any:
    """Lanes of powers, raised to the least and then cut to the most."""
    return smaller(larger(power, spread(LEAST_POWER)), most)
