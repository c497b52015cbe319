"""The arrays that the compiled steps share.

B is the number of subbands. Arrays with that last axis are padded rows (`_rows.py`).
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Floats, Ints, inner
from sysim.core.lanes import multiply_add, spread
from sysim.optim.subbands._rows import as_index, get, lanes_of, put, zero_rows

LEAST_POWER = 1e-5
"""A muted subband keeps this much, and a user this much of a share, so that either can return."""
LEAST_SHARE = 1e-4
FIRST_STEP = 0.8
"""The size of a power's first step."""


class Network(NamedTuple):
    """What is given. Powers are linear, over the noise."""

    subbands: int
    neighbours: Ints
    """(users, K)."""
    snr: Floats
    """(users, K), float32."""
    carriers: int
    background: Floats
    """(users * carriers, B): the noise, and interference from cells that are not listed."""
    background_price: Floats
    """(cells, B): the part of the interference price from users who do not list the cell."""
    weight: Floats
    """(users,)."""
    carrier: Ints
    """(cells,)."""
    subband_hz: Floats
    """(cells,)."""
    backhaul_bps: Floats
    """(cells,)."""
    max_power: Floats
    """(cells, B)."""
    table: Floats
    """From `tabulate_rates`."""


class Plan(NamedTuple):
    """What is chosen, and the prices that go with it."""

    cell: Ints
    """(users,); -1 for a user with none."""
    first_user: Ints
    """(cells,). With `next_user`, (users,), a linked list of each cell's users, ended by -1."""
    next_user: Ints
    share: Floats
    """(users, B): x."""
    power: Floats
    """(cells, B): p."""
    step: Floats
    """(cells, B): the size of the power's last step, signed by its direction."""
    rate_bps: Floats
    """(users,)."""
    interference: Floats
    """(users, B): with the noise."""
    exposure: Floats
    """(users, B): the utility that a user loses per unit of further interference."""
    price: Floats
    """(cells, B): the interference price, the utility that others lose per unit of p."""


class Group(NamedTuple):
    """Working rows for the users of one cell, or of the two cells of a handover."""

    user: Ints
    signal: Floats
    """From its own cell, at full power."""
    rival: Floats
    """From the group's other cell."""
    others: Floats
    """(rows, B): noise, and interference from outside the group."""
    interference: Floats
    share: Floats
    marginal: Floats
    """(rows, B): utility per unit of share."""
    elasticity: Floats
    """(rows, B): utility per neper of SINR."""
    rate_bps: Floats
    scratch: Floats
    """(2, B)."""


def make_group(rows: int, subbands: int) -> Group:
    """Room for all users being in one cell."""
    narrow = {name: np.zeros(rows) for name in ("signal", "rival", "rate_bps")}
    names = "others", "interference", "share", "marginal", "elasticity"
    wide = {name: zero_rows(rows, subbands) for name in names}
    return Group(user=np.zeros(rows, np.int64), **narrow, **wide, scratch=zero_rows(2, subbands))


@inner
def listen(network: Network, power: Floats, group: Group, row: int, cell: int, rival: int) -> None:
    """Fill in what the user of a row hears if `cell` serves it. `rival` may be -1."""
    user, carrier = group.user[row], network.carrier[cell]
    signal = from_rival = np.float32(0)
    for b in lanes_of(power):
        others = get(network.background, user * network.carriers + carrier, b)
        for k in range(network.neighbours.shape[1]):
            heard, snr = np.uint32(network.neighbours[user, k]), network.snr[user, k]
            # Without branches, as the processor could not foresee them.
            same_carrier = network.carrier[heard] == carrier
            signal = snr if heard == cell else signal
            from_rival = snr if (heard == rival) & same_carrier else from_rival
            snr *= np.float32((heard != cell) & (heard != rival) & same_carrier)
            others = multiply_add(spread(snr), get(power, as_index(heard), b), others)
        put(group.others, row, b, others)
    group.signal[row], group.rival[row] = signal, from_rival


@inner
def charge_neighbours(network: Network, plan: Plan, user: int, sign: float) -> None:
    """Add a user's part to the interference prices of the cells that it hears, or take it off."""
    own = plan.cell[user]
    carrier = network.carrier[own]
    for b in lanes_of(plan.price):
        exposure = spread(sign) * get(plan.exposure, user, b)
        for k in range(network.neighbours.shape[1]):
            heard = np.uint32(network.neighbours[user, k])
            disturbs = (heard != own) & (network.carrier[heard] == carrier)
            snr, cell = spread(network.snr[user, k] * np.float32(disturbs)), as_index(heard)
            put(plan.price, cell, b, multiply_add(snr, exposure, get(plan.price, cell, b)))


@inner
def keep_row(plan: Plan, group: Group, row: int) -> None:
    """Copy a row of a group into the plan."""
    user = group.user[row]
    plan.rate_bps[user] = group.rate_bps[row]
    for b in lanes_of(plan.share):
        interference = get(group.interference, row, b)
        put(plan.share, user, b, get(group.share, row, b))
        put(plan.interference, user, b, interference)
        put(plan.exposure, user, b, get(group.elasticity, row, b) / interference)


@inner
def attach(plan: Plan, user: int, cell: int) -> None:
    """Move a user to the list of `cell`."""
    old = plan.cell[user]
    if old >= 0 and plan.first_user[old] == user:
        plan.first_user[old] = plan.next_user[user]
    elif old >= 0:
        before = plan.first_user[old]
        while plan.next_user[before] != user:
            before = plan.next_user[before]
        plan.next_user[before] = plan.next_user[user]
    plan.cell[user], plan.next_user[user], plan.first_user[cell] = cell, plan.first_user[cell], user
