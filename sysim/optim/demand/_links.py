"""The rate of a link whose interferers send in bursts.

A neighbour at a load of 0.2 does not interfere at a fifth of its power. It interferes in full for a
fifth of the time, which costs far less. So a link's three most harmful interferers are each on or
off, independently, and the rate is the mean over their eight states:

    rate = bandwidth * sum over states of P(state) * g(signal / (rest + those that are on))

The other interferers are many and weak, and arrive at their mean power. g is the rate map, averaged
over fading (`optim._faded_rates`). The rate is linear in each of the three loads, so an
interference price holds for a large change of load too, such as a cell falling silent.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Floats, inner
from sysim.optim._faded_rates import at_share
from sysim.optim._rate_table import KNOT_SINR, interpolate, locate
from sysim.optim.demand._state import Network

_IDLE_RANK = 0.1  # Added to loads when interferers are ranked, as an idle one needs a price too.
_LEAST_BPS = 1e-3
_WHOLE, _SLOPE, _THIRD = range(3)  # the columns of `link_table`
_Three = tuple[float, float, float]


class Link(NamedTuple):
    """The fields of `Plan` of the same names, for one link."""

    alone_bps: float
    slowdown: float
    band_use: float


class _Heard(NamedTuple):
    """What the user of a link hears. Powers are over the noise."""

    cell: np.uint32
    signal: float
    mean: float
    """The noise, and the mean of all interference."""
    columns: tuple[int, int, int]
    """Of the three worst interferers. A missing one has -1, and no load or strength."""
    load: _Three
    strength: _Three
    """Their powers while they send."""


def link_table(faded_rates: Floats) -> Floats:
    """Shape (knots, 3): g with the whole cell, its slope in log SINR, and g with a third of it.

    The knots are those of `_rate_table`, among which a SINR is found without a logarithm.
    """
    whole, slope = at_share(faded_rates, KNOT_SINR, 1.0)
    return np.column_stack([whole, slope, at_share(faded_rates, KNOT_SINR, 1 / 3)[0]])


@inner
def most_bps(network: Network, power: Floats, user: int, column: int) -> float:
    """A bound on `Link.alone_bps`: the rate if none of the user's other neighbours sent."""
    cell = np.uint32(network.neighbours[user, column])
    sinr = network.snr[user, column] * power[cell] / network.background[user, network.carrier[cell]]
    efficiency = interpolate(network.rate_table, locate(sinr), _WHOLE)
    return max(efficiency * network.bandwidth_hz[cell], _LEAST_BPS)


@inner
def link_rate(network: Network, load: Floats, power: Floats, user: int, column: int) -> Link:
    """One user's link to one of its neighbours, at the cells' loads and powers."""
    heard = _listen(network, load, power, user, column, None)
    return _link(network, heard, _mean_over_states(network.rate_table, heard)[0])


@inner
def link_losses(
    network: Network,
    load: Floats,
    power: Floats,
    user: int,
    column: int,
    by_load: Floats,
    by_power: Floats,
) -> tuple[Link, float]:
    """`link_rate`, and the slope of its logarithm in that of the serving cell's power.

    `by_load` and `by_power`, of shape (K,), receive the share of the rate that each neighbour
    takes: per unit of its load, and per neper of its power. The second may be empty.
    """
    heard = _listen(network, load, power, user, column, by_load)
    efficiency, by_signal, by_rest, by_on, by_strength = _mean_over_states(
        network.rate_table, heard
    )
    link = _link(network, heard, efficiency)
    scale = network.bandwidth_hz[heard.cell] / link.alone_bps if link.band_use == 1 else 0.0
    for k in range(len(by_load)):
        by_load[k] *= by_rest * scale
    for k in range(len(by_power)):
        by_power[k] = by_load[k] * load[np.uint32(network.neighbours[user, k])]
    for at, k in enumerate(heard.columns):
        if k >= 0:
            by_load[k] = by_on[at] * scale
            if len(by_power):
                by_power[k] = by_strength[at] * heard.strength[at] * scale
    return link, by_signal * scale


@inner
def _listen(
    network: Network, load: Floats, power: Floats, user: int, column: int, strengths: Floats | None
) -> _Heard:
    """`strengths`, of shape (K,), receives what each neighbour adds to the link's interference."""
    neighbours, snr = network.neighbours[user], network.snr[user]
    cell = np.uint32(neighbours[column])
    carrier, one_carrier = network.carrier[cell], network.background.shape[1] == 1
    mean = network.background[user, carrier]
    first = second = third = (0.0, -1, 0.0, 0.0)  # rank, column, load and strength
    for k in range(len(snr)):
        other = np.uint32(neighbours[k])
        disturbs = (k != column) & (one_carrier or network.carrier[other] == carrier)
        on, strength = load[other], snr[k] * power[other] * disturbs
        if strengths is not None:
            strengths[k] = strength
        mean += strength * on
        this = strength * (on + _IDLE_RANK), k, on, strength
        if this[0] > third[0]:
            if this[0] > first[0]:
                first, second, third = this, first, second
            elif this[0] > second[0]:
                second, third = this, second
            else:
                third = this
    return _Heard(
        cell,
        network.snr[user, column] * power[cell],
        mean,
        (first[1], second[1], third[1]),
        (first[2], second[2], third[2]),
        (first[3], second[3], third[3]),
    )


@inner
def _mean_over_states(table: Floats, heard: _Heard) -> tuple[float, float, float, _Three, _Three]:
    """The mean efficiency, and its slopes. Those that a caller ignores are not computed.

    Returns:
        The mean, and its rise per neper of the signal. Then its fall per unit of steady
        interference, of the three interferers' loads, and of their strengths.
    """
    (p0, p1, p2), (s0, s1, s2) = heard.load, heard.strength
    rest = max(heard.mean - p0 * s0 - p1 * s1 - p2 * s2, 1.0)
    off = _over_two(table, heard.signal, rest, p0, s0, p1, s1)
    on = _over_two(table, heard.signal, rest + s2, p0, s0, p1, s1)
    by_load = _mix(off[3], on[3], p2), _mix(off[5], on[5], p2), off[0] - on[0]
    by_strength = _mix(off[4], on[4], p2), _mix(off[6], on[6], p2), p2 * on[2]
    efficiency, by_signal = _mix(off[0], on[0], p2), _mix(off[1], on[1], p2)
    return efficiency, by_signal, _mix(off[2], on[2], p2), by_load, by_strength


@inner
def _over_two(
    table: Floats, signal: float, rest: float, p0: float, s0: float, p1: float, s1: float
) -> tuple[float, ...]:
    """`_over_one` with a second interferer, whose two slopes come last."""
    off, on = _over_one(table, signal, rest, p0, s0), _over_one(table, signal, rest + s1, p0, s0)
    means = _mix(off[0], on[0], p1), _mix(off[1], on[1], p1), _mix(off[2], on[2], p1)
    return (*means, _mix(off[3], on[3], p1), _mix(off[4], on[4], p1), off[0] - on[0], p1 * on[2])


@inner
def _over_one(table: Floats, signal: float, rest: float, p: float, s: float) -> tuple[float, ...]:
    """The means of `_steady` if strength s is on for the share p, and the fall per unit p and s."""
    off, on = _steady(table, signal, rest), _steady(table, signal, rest + s)
    means = _mix(off[0], on[0], p), _mix(off[1], on[1], p), _mix(off[2], on[2], p)
    return (*means, off[0] - on[0], p * on[2])


@inner
def _steady(table: Floats, signal: float, interference: float) -> _Three:
    """The efficiency, its rise per neper of the signal, and its fall per unit of interference."""
    per_interference = 1 / interference
    at = locate(signal * per_interference)
    slope = interpolate(table, at, _SLOPE)
    return interpolate(table, at, _WHOLE), slope, slope * per_interference


@inner
def _mix(off: float, on: float, share_on: float) -> float:
    return (1 - share_on) * off + share_on * on


@inner
def _link(network: Network, heard: _Heard, efficiency: float) -> Link:
    radio_bps = max(efficiency * network.bandwidth_hz[heard.cell], _LEAST_BPS)
    backhaul_bps = network.backhaul_bps[heard.cell]
    if backhaul_bps < radio_bps:
        return Link(backhaul_bps, 1.0, backhaul_bps / radio_bps)
    # Under fading, users who share a cell are served on their better fades, and lose less than
    # their share. The slowdown is fitted where three are active.
    table, at = network.rate_table, locate(heard.signal / heard.mean)
    whole, third = interpolate(table, at, _WHOLE), interpolate(table, at, _THIRD)
    return Link(radio_bps, min(max((whole / max(third, 1e-30) - 1) / 2, 0.1), 1.0), 1.0)
