"""The rows of state that the compiled TTI loop advances. Rates here are bits per TTI."""

import numpy as np

LINK = np.dtype(
    [
        ("cell", np.int64),  # -1: this flow is not in use
        ("start", np.int64),  # the first TTI in which it can carry data
        ("sinr", np.float64),  # slow and linear
        ("noise", np.float64),  # noise and interference, over noise
        ("fading_start", np.float64),
        ("weight", np.float64),
        ("average", np.float64),  # negative until the link first has something to send
    ],
    align=True,
)

USER = np.dtype(
    [
        ("travelled_m", np.float64),  # at `travelled_tti`; fading is read by it
        ("travelled_tti", np.int64),
        ("step_m", np.float64),  # per TTI
        ("bits", np.float64),
        ("lost_bits", np.float64),
        ("detached_ttis", np.int64),
    ],
    align=True,
)

CELL = np.dtype(
    [
        ("band", np.float64),  # hertz times the TTI: bits per TTI at 1 bit/s/Hz
        ("limit", np.float64),
        ("backhaul", np.float64),
        ("samples_per_m", np.float64),
        ("first_row", np.int64),
        ("bits", np.float64),
        ("used", np.float64),  # the share of the band allocated, summed over all TTIs
        ("recently_used", np.float64),  # the same since the radiated load was last updated
    ],
    align=True,
)

RULES = np.dtype(
    [
        ("scheduler", np.int64),
        ("subbands", np.int64),
        ("forgetting", np.float64),  # the weight of one TTI in a link's average
        ("pooled", np.bool_),  # fairness is on a user's total rate, not on each link's
        ("trace_length", np.int64),
        ("interpolated", np.bool_),
        ("report_delay", np.int64),
        ("margin", np.float64),  # rates are chosen for this fraction of the reported SINR
        ("gap", np.float64),  # of the Shannon map, which applies when there is no table
        ("ceiling", np.float64),
        ("table_scale", np.float64),  # a table's index is log2(SINR) * scale + shift
        ("table_shift", np.float64),
    ],
    align=True,
)

PROPORTIONAL_FAIR, ROUND_ROBIN, MAX_RATE, PLUGIN = range(4)

# Working space: a link in its cell's list, and its bid in one TTI.
LISTED = np.dtype([("row", np.uint32), ("flow", np.uint32), ("elsewhere", np.float64)], align=True)
BID = np.dtype(
    [
        ("row", np.uint32),
        ("flow", np.uint32),
        ("at", np.int64),  # where its efficiencies start
        ("score_at", np.int64),
        ("priority", np.float64),
        ("worth", np.float64),  # priority less the backhaul's price; 0 once it has all it needs
        ("room", np.float64),  # bits waiting
        ("used", np.float64),  # subbands
        ("sent", np.float64),
        ("got", np.float64),
    ],
    align=True,
)

DRAINED_BITS = 1e-3
"""A queue this short is rounding error, and counts as empty."""
