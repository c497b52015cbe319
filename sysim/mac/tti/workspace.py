"""Working arrays of the TTI loop. Nothing in them outlives a call, so no checkpoint holds them.

Values per subband are float32, padded with zeros to a whole number of vector lanes. The padded
length is called `stride`, and such a row is found by its offset in a flat array.
"""

from typing import NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints
from sysim.core.lanes import aligned_zeros

WINNER, FREE, USE, KEPT = range(4)
"""Of each subband: the bid that wins it, the share still contested, and the share allocated.
Rows `KEPT + UNDER` and `KEPT + OVER` hold `USE` for the two allocations in `brackets`."""
UNDER, OVER = range(2)
"""The second axis of `brackets`: the side of the backhaul's limit on which an allocation lies."""
USED, SENT, RECEIVED = range(3)
"""The third axis of `brackets`: the fields of a bid that are kept."""

LISTED = np.dtype(
    [
        ("row", np.uint32),
        ("flow", np.uint32),
        ("cell", np.uint32),
        ("number", np.uint32),  # its place among the links that run in this batch
        ("elsewhere", np.float64),  # the average rate of the user's other links
    ],
    align=True,
)
"""A link in a list that goes cell by cell."""

BID = np.dtype(
    [
        ("row", np.uint32),
        ("flow", np.uint32),
        ("listed", np.uint64),  # the detailed link's: its place in `Workspace.listed`
        ("rates_at", np.int64),  # the offset of its efficiencies
        ("scores_at", np.int64),  # the offset of its scores
        ("priority", np.float64),
        ("net_priority", np.float64),  # less the backhaul's price; 0 once its queue is served
        ("backlog", np.float64),  # bits waiting
        ("used", np.float64),  # subbands won, which may be a fraction
        ("sent", np.float64),  # bits
        ("received", np.float64),  # those of them that the true channel carried
    ],
    align=True,
)
"""A link's claim on one TTI, and what it wins."""


class Workspace(NamedTuple):
    """Sized for all links being in one cell; memory that is never touched costs nothing."""

    waiting: Ints
    """Under finite traffic, the rows of the users who have data in a batch."""
    listed: Array
    """The links that have data in a TTI."""
    last_load: Floats
    """(carriers, cells). What each cell radiated in the last TTI; 0 on other carriers."""
    offsets: Ints
    """(links, TTIs). Where the efficiencies of a chunk's links are, for each TTI of a batch."""
    reported: Floats
    """Bit/s/Hz per subband, as the scheduler believes them to be."""
    actual: Floats
    """The same as they really are, if reports are delayed."""
    scores: Floats
    """(rows, flows, stride), flat. The scheduler's score for each link on each subband."""
    bids: Array
    subbands: Floats
    """(5, stride). Rows `WINNER`, `FREE` and `USE`, and two from `KEPT` on."""
    brackets: Floats
    """(links, 2, 3). Used, sent and received, just under and just over the backhaul's limit."""
    sides: Floats
    """(2, 2). The totals of those two allocations, for `pricing`."""


def make_workspace(links: int, cells: int, carriers: int, stride: int, ttis: int) -> Workspace:
    """Room for this many links over a batch of `ttis`."""
    return Workspace(
        waiting=np.zeros(links, np.int64),
        listed=np.zeros(links, LISTED),
        last_load=np.zeros((carriers, cells), np.float32),
        offsets=np.zeros((links, ttis), np.uint32),
        reported=aligned_zeros(links * ttis * stride),
        actual=aligned_zeros(links * ttis * stride),
        scores=aligned_zeros(links * stride),
        bids=np.zeros(links, BID),
        subbands=aligned_zeros(5, stride),
        brackets=np.zeros((links, 2, 3)),
        sides=np.zeros((2, 2)),
    )
