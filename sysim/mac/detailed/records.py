"""The state and the working arrays of the detailed link. `mac.records` explains rows and flows."""

from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Bools, Floats, Ints
from sysim.mac.detailed.fades import HeldFades
from sysim.mac.tti.masks import Masks

int64: Any = np.int64
"""For arguments in compiled code. A literal or a narrower type would compile the callee again."""

RECEIVER = np.dtype(
    [
        ("fading_key", np.uint64),  # with a cell's id, it gives that link's place in the trace
        ("decoding_key", np.uint64),
        ("ranking_key", np.uint64),
        ("offset_db", np.float64),  # the outer loop's; an MCS is chosen for this much less SINR
        ("pending_bits", np.float64),  # sent, and neither delivered nor given up yet
        ("open_blocks", np.int64),
        ("due_blocks", np.int64),  # those of them that are to be tried again in this TTI
        # Running totals under link adaptation:
        ("blocks", np.int64),  # first tries
        ("first_errors", np.int64),  # those of them that failed
        ("mcs_sum", np.int64),  # of their indices
        ("retransmissions", np.int64),
        ("lost_blocks", np.int64),  # given up
        ("sent_bits", np.float64),  # in first tries
    ],
    align=True,
)
"""What the detailed link adds to a user."""

BLOCK = np.dtype(
    [
        ("tries", np.int64),  # so far; 0 if the slot is free
        ("cell", np.int64),
        ("link_start", np.int64),  # tells its link from a later one to the same cell
        ("due", np.int64),  # the TTI in which the cell hears how the last try went
        ("mcs", np.int64),
        ("bits", np.float64),
        ("size", np.float64),  # in whole subbands
        ("missing_sinr", np.float64),  # what further tries must add; decoded at 0 or less
        ("offset_step_db", np.float64),  # for the outer loop, once due
    ],
    align=True,
)
"""A block whose feedback is under way, or that waits for another try."""

GRANT = np.dtype(
    [
        ("bits", np.float64),  # new data, as the scheduler planned it
        ("mcs", np.int64),
        ("slot", np.int64),  # of the block that is tried again, or -1
        ("has_data", np.bool_),
        ("size", np.float64),  # in whole subbands; 0 if nothing is sent
        ("true_at", np.int64),  # if something is, the offset of its true SINRs
        ("key", np.uint64),  # of the draws that rank its subbands in this TTI
    ],
    align=True,
)
"""What one TTI gives a listed link. Its share of each subband is in `Air.shares`."""

INTERFERER = np.dtype(
    [
        ("cell", np.uint32),
        ("power", np.float32),  # at full load, without fast fading
        ("fading_start", np.float64),  # of its link to the user; for the first few only
    ],
    align=True,
)
"""A listed neighbour that a user may hear in this batch of TTIs."""

OPTIONS = np.dtype(
    [
        ("instant", np.bool_),
        ("fading_interferers", np.int64),
        ("reduces_power", np.bool_),
        ("masked", np.bool_),  # if not, `Masks` holds only a power of 1 on each subband
        ("adapts", np.bool_),  # link adaptation, and not a rate map
        ("round_trip", np.int64),
        ("tries", np.int64),
        ("step_up_db", np.float64),
        ("step_down_db", np.float64),
    ],
    align=True,
)

SCHEME = np.dtype(
    [
        ("modulation", np.int64),  # its row of `Schemes.information`
        ("efficiency", np.float64),
        ("midpoint_db", np.float64),
        ("spread_db", np.float64),
        ("least_information", np.float64),  # with which it meets the target of block errors
    ],
    align=True,
)

REPORTED, TRUE = range(2)
"""The two views of a TTI: as a cell hears of it, and as a user meets it."""


class Schemes(NamedTuple):
    """An `McsTable`, for compiled code. Both arrays are empty under a rate map."""

    mcs: Array
    information: Floats
    """(modulations, SINRs on a decibel grid)."""


class Scene(NamedTuple):
    """The network, as `tti.loop.run_ttis` takes it, and the detailed link's own records."""

    links: Array
    users: Array
    cells: Array
    rule_row: Array
    fading: Floats
    neighbours: Ints
    snr: Floats
    last_load: Floats
    masks: Masks
    option_row: Array
    """One `OPTIONS`."""
    receivers: Array
    """(capacity,), of `RECEIVER`."""


class Air(NamedTuple):
    """Who sends and hears what in the present TTI. Only `history` outlives a call."""

    history: Floats
    """(TTIs, cells, stride). A ring of the share of each subband that each cell used."""
    loads: Floats
    """(cells, stride). The share of its full density that each cell radiates, in one view."""
    radiates: Bools
    """(cells,). Whether any of those shares is above 0."""
    use: Floats
    """(cells, stride). The share of each subband, within its limit, that each cell allocates."""
    grants: Array
    """(listed links,), of `GRANT`."""
    sinr: Floats
    """(listed links, stride), flat, as is `shares`. As reported, and in decibels once it bids."""
    shares: Floats
    brackets: Floats
    """(2, links of one cell, stride). Shares just under and just over the backhaul's limit."""
    senders: Array
    """The listed links on which something is sent."""
    interferers: Array
    """(running links, K), of `INTERFERER`, the strongest first."""
    heard: Ints
    """(running links,). How many of them each link has."""
    held: HeldFades
    """1 + `fading_interferers` slots for each link, and as many again if reports are delayed."""
