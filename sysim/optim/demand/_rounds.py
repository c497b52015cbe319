"""Rates, loads and interference prices for a fixed association.

A round takes the links' rates at the present loads, and from them the cells' new loads. It then
values each user's rate: the change, per neper of it, in its cell's utility less what the cell pays
for its load. A cell's new price is the sum of those values, each times the share of the rate that
the cell's load takes. A faster link lowers its own cell's load, and so its neighbours'. That ripple
enters the values through the prices of the round before.
"""

import math

import numpy as np

from sysim.core import Floats, kernel
from sysim.optim.demand._links import link_losses
from sysim.optim.demand._sharing import share_cell
from sysim.optim.demand._state import Network, Plan, Users, as_index

PRICE_STEP = 0.7
"""The share of the way that a price moves in one round."""
_PROBE = 0.05  # The step, in nepers of a user's rate, of the difference that values it.


@kernel()
def price_round(
    network: Network, users: Users, plan: Plan, for_power: bool
) -> tuple[float, Floats]:
    """Update a plan's rates, loads and prices once.

    Returns:
        The utility less the cost of the loads, and an array of shape (3, cells): per neper of a
        cell's power, the utility that its own users gain, that others lose, and that it costs.
        What others lose is found only `for_power`.
    """
    count, heard = network.snr.shape
    power_loss, elasticity = np.empty((count, heard if for_power else 0)), np.empty(count)
    for user in range(count):
        if plan.slot[user] >= 0:
            column, loss = as_index(network.candidates[user, plan.slot[user]]), plan.harm[user]
            link, elasticity[user] = link_losses(
                network, plan.load, plan.power, user, column, loss, power_loss[user]
            )
            plan.alone_bps[user], plan.slowdown[user], plan.band_use[user] = link

    total, price = 0.0, np.zeros(len(plan.load))
    by_power, if_slower = np.zeros((3, len(plan.load))), np.empty(count)
    for cell in range(len(price)):
        user = plan.first_user[cell]
        while user >= 0:
            alone_bps = plan.alone_bps[user]
            plan.alone_bps[user] *= math.exp(-_PROBE)
            utility, load, _ = share_cell(users, plan, cell)
            plan.alone_bps[user], if_slower[user] = alone_bps, utility - plan.price[cell] * load
            user = plan.next_user[user]
        utility, plan.load[cell], plan.active[cell] = share_cell(users, plan, cell)
        user = plan.first_user[cell]
        while user >= 0:
            value = (utility - plan.price[cell] * plan.load[cell] - if_slower[user]) / _PROBE
            by_power[0, cell] += value * elasticity[user]
            neighbours, harm = network.neighbours[user], plan.harm[user]
            for k in range(heard):
                harm[k] = part = harm[k] * value
                price[np.uint32(neighbours[k])] += part
            for k in range(power_loss.shape[1]):
                by_power[1, np.uint32(neighbours[k])] += value * power_loss[user, k]
            user = plan.next_user[user]
        by_level = (users.load_cost[cell] - users.sending_cost[cell]) * plan.power[cell]
        cost = users.sending_cost[cell] + by_level
        price[cell] += cost
        by_power[2, cell] = by_level * plan.load[cell]
        total += utility - cost * plan.load[cell]
    for cell in range(len(price)):
        step = PRICE_STEP if plan.price[cell] else 1.0
        plan.price[cell] += step * (max(price[cell], 0.0) - plan.price[cell])
    return total, by_power
