"""The rules of the built-in schedulers. Each is stated here and nowhere else.

A subband goes to the link with the highest `priority * score[subband]`, and a product of 0 never
wins. A scheduler is its choice of the two:

    scheduler          priority                score
    proportional-fair  weight / average rate   the subband's bit/s/Hz
    max-rate           1                       the subband's bit/s/Hz
    round-robin        1                       how near the link's turn is
    a plugin           1                       what its `priority` method returned

Proportional fair is the gradient method on the sum of weight * log(average rate), which is the
utility that the optimizer assumes each cell to reach.

To add a scheduler, name it in `BUILT_IN` and in the table above. It needs a branch in `priority`
unless its priority is 1, and one in `rescore` unless its scores are the subbands' rates, so it may
need both. docs/architecture.md lists the other places that name schedulers.

`workspace` says what a bid and `stride` are.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, inner
from sysim.core.lanes import WIDTH, load, total

PLUGIN, PROPORTIONAL_FAIR, ROUND_ROBIN, MAX_RATE = range(4)
BUILT_IN = {
    "proportional-fair": PROPORTIONAL_FAIR,
    "round-robin": ROUND_ROBIN,
    "max-rate": MAX_RATE,
}

_LEAST_AVERAGE = 1e-6  # keeps a starved link's priority finite


@inner
def priority(scheduler: int, weight: float, average: float) -> float:
    """A link's priority, given its weight and the average rate that fairness is judged on."""
    return weight / average if scheduler == PROPORTIONAL_FAIR else 1.0


@inner
def rescore(
    rules: Any, bids: Array, turn: int, flows: int, stride: int, reported: Floats, scores: Floats
) -> bool:
    """Point the bids at scores of their own, and say so, if the scheduler does not score by rate.

    Such a scheduler's branch must, for each bid k of the cell:

    - set `bid.scores_at = k * stride`;
    - fill all `stride` scores from there, since `scores` still holds those of another cell;
    - give 0 wherever `reported[bid.rates_at + b]` is 0, which includes the padding.

    It then returns True. On False, the subbands' rates are the scores.

    Round robin gives subband b to link (turn + b) mod n, or to the next that can use it.
    """
    n = len(bids)
    if rules.scheduler == PLUGIN:  # whose scores are already there
        for bid in bids:
            bid.scores_at = (np.int64(bid.row) * flows + bid.flow) * stride
        return True
    if rules.scheduler == ROUND_ROBIN:
        for k in range(n):
            bid = bids[k]
            bid.scores_at = k * stride
            behind = k - turn if k >= turn else k - turn + n
            for b in range(stride):
                usable = reported[np.uint64(bid.rates_at + b)] > 0
                scores[np.uint64(bid.scores_at + b)] = (n - behind) * usable
                behind = behind - 1 if behind else n - 1
        return True
    return False


@inner
def first_in_turn(scheduler: int, tti: int, links: int) -> int:
    """The link that wins ties. Under proportional fair the averages already take turns."""
    return 0 if scheduler == PROPORTIONAL_FAIR else tti % links


@inner
def first_average(
    reported: Floats, at: int, stride: int, unit: float, backhaul: float, links: int, others: float
) -> float:
    """The average that a new link starts from: an equal share, as if it had always been there.

    From 0 it would take the whole cell until its average had caught up. `others` is what its user
    already gets elsewhere, and `unit` the bits that a subband carries at 1 bit/s/Hz.
    """
    whole = 0.0
    for b in range(0, stride, WIDTH):
        whole += unit * total(load(reported, at + b))
    return max(min(whole, backhaul) / links - others, _LEAST_AVERAGE)


@inner
def next_average(average: float, sent: float, forgetting: float) -> float:
    """The exponential moving average, after a TTI in which the link had data and sent this much."""
    return max(average + forgetting * (sent - average), _LEAST_AVERAGE)
