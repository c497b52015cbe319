"""Price rounds: every cell's powers and shares, for a fixed association.

In one round each cell works out its users' SINRs and steps its shares. Each user then charges the
cells that it hears, which gives the interference prices

    price[k,b] = sum over users i of other cells of S[i,k] * (utility lost per unit interference)

and each cell steps its powers against those. A round costs users x K x B operations.
"""

from sysim.core import inner, kernel
from sysim.core.lanes import spread
from sysim.optim.subbands._cell import rate_cell, step_power, step_shares
from sysim.optim.subbands._rows import as_index, get, lanes_of, put
from sysim.optim.subbands._state import Group, Network, Plan, charge_neighbours, keep_row, listen


@kernel(allocates=False)
def price_rounds(network: Network, plan: Plan, group: Group, rounds: int) -> float:
    """Make this many rounds, and return the utility. The prices are left as they then stand."""
    utility = 0.0
    for done in range(rounds + 1):
        utility = 0.0
        for cell in range(len(plan.power)):
            for b in lanes_of(plan.power):
                put(plan.price, cell, b, get(network.background_price, cell, b))
        for cell in range(len(plan.power)):
            count, user = as_index(0), plan.first_user[cell]
            while user >= 0:
                group.user[count] = user
                listen(network, plan.power, group, count, cell, as_index(-1))
                for b in lanes_of(plan.share):
                    put(group.share, count, b, get(plan.share, user, b))
                count, user = count + 1, plan.next_user[user]
            utility += rate_cell(network, cell, group, range(count), plan.power, cell, cell)
            if done < rounds:
                step_shares(group, range(count))
            for row in range(count):
                keep_row(plan, group, row)
                charge_neighbours(network, plan, group.user[row], 1.0)
        if done < rounds:
            _step_powers(network, plan)
    return utility


@inner
def _step_powers(network: Network, plan: Plan) -> None:
    for cell in range(len(plan.power)):
        if plan.first_user[cell] < 0:
            continue
        for b in lanes_of(plan.power):
            gain, user = spread(0.0), plan.first_user[cell]
            while user >= 0:
                gain = gain + get(plan.exposure, user, b) * get(plan.interference, user, b)
                user = plan.next_user[user]
            price, most = get(plan.price, cell, b), get(network.max_power, cell, b)
            power, step = step_power(
                get(plan.power, cell, b), get(plan.step, cell, b), gain, price, most
            )
            put(plan.power, cell, b, power)
            put(plan.step, cell, b, step)
