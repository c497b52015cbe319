"""How the users of one cell slow one another: processor sharing among a finite number of sources.

User i asks for d[i] bit/s, and would get r[i] alone. It is active for the share a[i] of the time,
and then meets, on average, the N - a[i] others, where N is the sum of all a:

    burst rate[i] = r[i] / (1 + slowdown[i] * (N - a[i]))
    a[i]          = min(1, d[i] / burst rate[i])
    load          = sum over i of a[i] / (1 + N - a[i])

Without fading the slowdown is 1. The load is then the sum of d / r, and among many small users the
burst rate is `r * (1 - load)`, the classic result for processor sharing. That formula ends at a
load of 1. This one goes on, to the equal shares of users who are always active.

A user's data also waits behind its own earlier data. In an M/M/1 queue that takes the share a[i]
of the perceived rate, so the utility is that of `burst rate * (1 - QUEUEING * a)`. With a factor of
1, an overloaded network would have no utility to compare.

Each a[i] is a line in N that is cut off at 1, so N is the fixed point of a concave function.
Newton's method from above reaches it exactly, in a few steps.
"""

import math

import numpy as np

from sysim.core import inner
from sysim.optim.demand._state import NEARLY_FULL, Plan, Users
from sysim.optim.demand._utility import worth

QUEUEING = 0.8
"""The utility counts this share of the rate as lost for a user who is always active."""


@inner
def share_cell(users: Users, plan: Plan, cell: int) -> tuple[float, float, float]:
    """A cell's utility, load and mean number of active users. Sets its users' `burst_bps`."""
    active, user = 0.0, plan.first_user[cell]
    while user >= 0:
        active, user = active + 1, plan.next_user[np.uint64(user)]
    while active:
        fixed = slope = saturated = 0.0
        user = plan.first_user[cell]
        while user >= 0:
            alone, per_active = _activity(users, plan, np.uint64(user))
            if alone + per_active * active >= 1:
                fixed, saturated = fixed + 1, saturated + 1
            else:
                fixed, slope = fixed + alone, slope + per_active
            user = plan.next_user[np.uint64(user)]
        following = fixed / max(1 - slope, 1e-12)
        if following >= active:
            break
        active = following
        if not saturated:  # Nobody is cut off at a lower N either, so the step was exact.
            break

    utility = load = asked = 0.0
    user = plan.first_user[cell]
    while user >= 0:
        at = np.uint64(user)
        alone, per_active = _activity(users, plan, at)
        own = min(alone + per_active * active, 1.0)
        others = max(active - own, 0.0)
        plan.burst_bps[at] = plan.alone_bps[at] / (1 + plan.slowdown[at] * others)
        load += plan.band_use[at] * own / (1 + others)
        rate = plan.burst_bps[at] * (1 / users.peak_bps) * (1 - QUEUEING * own)
        utility += users.weight[at] * worth(rate, users.alpha)
        if users.overload_cost:
            asked += users.demand_bps[at] / plan.alone_bps[at]
        user = plan.next_user[at]
    if asked > NEARLY_FULL:
        utility -= users.overload_cost * math.log(asked / NEARLY_FULL)
    return utility, min(load, 1.0) if users.silent_when_idle else 1.0, active


@inner
def utility_alone(users: Users, user: int, alone_bps: float) -> float:
    """A user's utility with a cell to itself. It can add no more than that to any cell."""
    own = min(users.demand_bps[user] / alone_bps, 1.0)
    rate = alone_bps / users.peak_bps * (1 - QUEUEING * own)
    return users.weight[user] * worth(rate, users.alpha)


@inner
def _activity(users: Users, plan: Plan, user: np.uint64) -> tuple[float, float]:
    """The intercept and the slope of a user's activity, as a line in N."""
    demand_bps = users.demand_bps[user]
    intercept = demand_bps / (plan.alone_bps[user] + plan.slowdown[user] * demand_bps)
    return intercept, intercept * plan.slowdown[user]
