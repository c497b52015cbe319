"""What a burst rate is worth.

With x the rate as a share of the peak rate, and U the problem's utility:

    worth = U(exp(level)),   level = log(x) + MEAN_RATE * x - STARVATION / (1 + x / STARVED_BELOW)

For log utility the worth is the level, whose first term is proportional fairness. The second is the
mean rate. The model's burst rate is a harmonic mean over a user's files, and the mean of their
perceived rates is higher, the more so on a fast link that is sometimes crowded.

The third guards against starvation. A weak user who is always active keeps its cell sending, and
on a loud cell that harms so many that the logarithm alone would rather give it a link with next to
no rate. The term is bounded, so that a user who is out of reach cannot rule the prices.
"""

import math

from sysim.core import inner
from sysim.optim._problem import Problem

MEAN_RATE = 2.5
STARVATION = 30.0  # nepers
STARVED_BELOW = 1e-4
_LARGEST = 300.0  # An exponent that leaves room to add and multiply.
_PEAK_EFFICIENCY = 5.0  # bit/s/Hz


def peak_bps(problem: Problem) -> float:
    """About the highest rate that any cell gives. It is also the unit of rate in the utility."""
    return _PEAK_EFFICIENCY * float(problem.bandwidth_hz.max())


@inner
def worth(rate: float, alpha: float) -> float:
    """The utility of a burst rate, given as a share of the peak rate, for each bit asked for."""
    level = math.log(rate) + MEAN_RATE * rate - STARVATION * STARVED_BELOW / (STARVED_BELOW + rate)
    return level if alpha == 1 else math.exp(min((1 - alpha) * level, _LARGEST)) / (1 - alpha)
