"""The records of state that the compiled TTI loop advances. Rates here are bits per TTI.

Powers are linear and relative to the user's noise, so the noise itself is 1.

A user's row is its slot in the arrays of users and links. It keeps the slot while it is present,
and a later arrival reuses it, so a row is not a user's id. `LINK` records have the shape
(rows, flows), `USER` records (rows,) and `CELL` records (cells,). There is one record of `RULES`.

A `LINK` and a `USER` each fill one cache line. The loop visits them in no order, and with many
users spends much of its time waiting for them.
"""

import numpy as np

LINK = np.dtype(
    [
        ("cell", np.int64),  # -1: this flow is not in use
        ("start", np.int64),  # the first TTI in which it can carry data
        ("signal", np.float32),  # from its cell at full load, without fast fading
        ("near", np.float32),  # interference from the user's listed neighbours
        ("background", np.float64),  # noise, and interference from the far field
        ("sinr", np.float64),  # signal / (background + near); with masks, see `tti.masks`
        ("fading_start", np.float64),  # its place in the fading trace, in samples
        ("weight", np.float64),  # in the proportional-fair metric
        ("average", np.float64),  # its moving average rate; negative until it first has data
    ],
    align=True,
)

USER = np.dtype(
    [
        ("arrival_tti", np.int64),
        ("travelled_m", np.float64),  # at `travelled_tti`; fading is read by it
        ("travelled_tti", np.int64),
        ("step_m", np.float64),  # per TTI
        ("bits", np.float64),  # delivered
        ("lost_bits", np.float64),  # sent, and never received
        ("backlogged_ttis", np.int64),  # finite traffic: TTIs that began with data waiting
        ("padding", np.int64),
    ],
    align=True,
)

CELL = np.dtype(
    [
        ("band", np.float64),  # hertz times the TTI: bits per TTI at 1 bit/s/Hz
        ("carrier", np.int64),
        ("limit", np.float64),  # the share of the band that it may use; 0 while it has failed
        ("backhaul", np.float64),
        ("samples_per_m", np.float64),  # of its fading trace
        ("first_row", np.int64),  # where that trace starts
        ("bits", np.float64),  # delivered
        ("used", np.float64),  # the share of the band allocated, summed over all TTIs
        ("sending_ttis", np.int64),  # TTIs in which it allocated any of the band
        ("recently_used", np.float64),  # the same since the last update of the channel
        ("last_used", np.float64),  # finite traffic: the same in the last TTI alone
    ],
    align=True,
)

RULES = np.dtype(
    [
        ("scheduler", np.int64),
        ("subbands", np.int64),
        ("forgetting", np.float64),  # the weight of one TTI in a link's average
        ("pooled", np.bool_),  # fairness is on a user's total rate, not on each link's
        # Traffic is finite and cells radiate only for the band that they use, so interference comes
        # in bursts: each listed neighbour interferes as it did in the last TTI.
        ("bursty", np.bool_),
        # The coordination scheme has almost blank subframes, so powers change from TTI to TTI.
        ("blanks", np.bool_),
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
