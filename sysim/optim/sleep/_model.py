"""The net utility of an association, kept up to date as users move and loads change.

With r the rate that a user would get from its whole cell, at the others' mean power, and w its
weight, a cell at load u is worth

    full buffers    sum of w log(r u w / W),    W = sum of w
    finite traffic  sum of w log(r (1 - rho)),  rho = sum of demand / r

less its costs. The first is proportional fairness, with all rates scaled down alike if the backhaul
binds. The second is the rate at which processor sharing serves a burst. Near overload it goes on as
a steep power of rho, with a penalty that outweighs any cell's cost, so that traffic which can be
carried is carried. Both need only three sums over the cell's users. Rates are in Mbit/s.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, inner, subroutine
from sysim.optim._rate_table import look_up
from sysim.optim.demand._state import NEARLY_FULL

LEAST_LOAD = 1e-9

USER = np.dtype(
    [
        ("weight", np.float64),
        ("demand", np.float64),  # finite traffic only
        ("current", np.int64),  # the cell that it has now, or -1
        ("charge", np.float64),  # on any other cell
        ("slot", np.int64),  # which of its candidates serves it; -1 if it has none
        ("cell", np.int64),
        ("signal", np.float64),
        ("rate", np.float64),  # r
        ("log_rate", np.float64),
    ],
    align=True,
)
CELL = np.dtype(
    [
        ("carrier", np.int64),
        ("log_band", np.float64),
        ("backhaul", np.float64),
        ("on_cost", np.float64),
        ("load_cost", np.float64),
        ("load", np.float64),
        ("price", np.float64),  # what other cells' users lose per unit of that load
        ("users", np.int64),
        ("weight", np.float64),  # W
        ("logs", np.float64),  # the sum of w log r
        ("traffic", np.float64),  # rho; with full buffers, the sum of w r
        ("value", np.float64),
        ("seen", np.int64),  # the last visit to list this cell, so that none does so twice
    ],
    align=True,
)
# A change that can be undone: a user and its former slot, or else a cell and its former load.
CHANGE = np.dtype(
    [
        ("user", np.int64),
        ("slot", np.int64),
        ("cell", np.int64),
        ("load", np.float64),
        ("price", np.float64),
    ],
    align=True,
)
SEARCH = np.dtype(
    [
        ("finite", np.bool_),
        ("reduces_power", np.bool_),
        ("overload_cost", np.float64),  # per neper of rho beyond `NEARLY_FULL`
        ("value", np.float64),  # of all cells, less the charges on handovers
        ("changes", np.int64),
        ("visits", np.int64),
    ],
    align=True,
)


class Network(NamedTuple):
    """The problem, and the plan under search. Powers are linear and divided by the noise."""

    search: Array
    """One record."""
    users: Array
    cells: Array
    changes: Array
    candidate: Ints
    """(users, M): cells, padded with -1."""
    candidate_snr: Floats
    received: Floats
    """(users, carriers), as `Problem.received`."""
    hearer_start: Ints
    """Cell k is heard by the users `hearer[hearer_start[k]:hearer_start[k + 1]]`."""
    hearer: Ints
    hearer_snr: Floats
    hearer_may_join: Array
    """Whether the cell is among that user's candidates."""
    rate_table: Floats


@inner
def traffic_of(search: Any, user: Any, rate: float) -> float:
    """A user's part of its cell's `traffic`."""
    return float(user.demand / rate if search.finite else user.weight * rate)


@inner
def best_load(search: Any, cell: Any, weight: float, traffic: float) -> float:
    """The load of a cell whose users have these sums, at its present interference price."""
    if not search.reduces_power:
        return 1.0
    if search.finite:
        return min(traffic, 1.0)
    return float(min(weight / (cell.price + cell.load_cost), cell.backhaul * weight / traffic, 1.0))


@subroutine
def cell_value(
    search: Any, cell: Any, weight: float, logs: float, traffic: float, load: float
) -> float:
    """What a cell with users is worth, less its costs."""
    if search.finite:
        load = min(traffic, 1.0) if search.reduces_power else 1.0
        share = log_idle_share(traffic)
        if traffic > NEARLY_FULL:
            logs -= search.overload_cost * math.log(traffic / NEARLY_FULL)
    else:
        share = math.log(min(max(load, LEAST_LOAD) / weight, cell.backhaul / traffic))
    return float(logs + weight * share - cell.on_cost - cell.load_cost * load)


@inner
def log_idle_share(traffic: float) -> float:
    """`log(1 - rho)`, continued beyond `NEARLY_FULL` with the same slope."""
    if traffic < NEARLY_FULL:
        return math.log(1 - traffic)
    power = NEARLY_FULL / (1 - NEARLY_FULL)
    return math.log(1 - NEARLY_FULL) - power * math.log(traffic / NEARLY_FULL)


@subroutine
def link(network: Network, user: int, c: int, signal: float) -> tuple[float, float]:
    """The log of r on a link, and what it loses per unit of interference."""
    cell = network.cells[c]
    per_noise = 1 / max(network.received[user, cell.carrier] - signal * cell.load, 1.0)
    log_efficiency, slope = look_up(network.rate_table, signal * per_noise)
    log_rate = log_efficiency + cell.log_band
    if network.search[0].finite and cell.backhaul < np.inf:
        log_rate = min(log_rate, math.log(cell.backhaul))
    return log_rate, slope * per_noise


@subroutine
def count(network: Network, index: int, sign: float) -> None:
    """Add a user to its cell's sums, or with a sign of -1 take it out."""
    search, user = network.search[0], network.users[index]
    cell = network.cells[user.cell]
    cell.users += int(sign)
    cell.weight += sign * user.weight
    cell.logs += sign * user.weight * user.log_rate
    cell.traffic += sign * traffic_of(search, user, user.rate)
    search.value -= sign * user.charge * (user.cell != user.current)
    _revalue(search, cell)


@subroutine
def seat(network: Network, index: int, slot: int) -> None:
    """Put a user who is in no cell's sums on one of its candidates."""
    user = network.users[index]
    user.slot, user.cell = slot, network.candidate[index, slot]
    user.signal = network.candidate_snr[index, slot]
    user.log_rate = link(network, index, user.cell, user.signal)[0]
    user.rate = math.exp(user.log_rate)
    count(network, index, 1.0)


@subroutine
def set_load(network: Network, c: int, load: float) -> None:
    """Change a cell's load, the rates of those who hear it, and its price."""
    search, cell = network.search[0], network.cells[c]
    change, cell.load, cell.price = load - cell.load, load, 0.0
    _revalue(search, cell)
    for entry in range(network.hearer_start[c], network.hearer_start[c + 1]):
        index, snr = network.hearer[entry], network.hearer_snr[entry]
        network.received[index, cell.carrier] += change * snr
        user = network.users[index]
        if user.cell < 0 or user.cell == c or network.cells[user.cell].carrier != cell.carrier:
            continue
        home = network.cells[user.cell]
        log_rate, loss = link(network, index, user.cell, user.signal)
        crowding = 1 / (1 - min(home.traffic, NEARLY_FULL)) if search.finite else 1.0
        cell.price += user.weight * crowding * loss * snr
        if log_rate != user.log_rate:
            rate = math.exp(log_rate)
            home.logs += user.weight * (log_rate - user.log_rate)
            home.traffic += traffic_of(search, user, rate) - traffic_of(search, user, user.rate)
            user.rate, user.log_rate = rate, log_rate
            _revalue(search, home)


@inner
def _revalue(search: Any, cell: Any) -> None:
    search.value -= cell.value
    if cell.users:
        cell.traffic = max(cell.traffic, 1e-30)  # rounding could take it below 0
        cell.value = cell_value(search, cell, cell.weight, cell.logs, cell.traffic, cell.load)
    else:
        cell.value = cell.weight = cell.logs = cell.traffic = 0.0
    search.value += cell.value
