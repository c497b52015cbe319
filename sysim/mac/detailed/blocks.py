"""A block's effective SINR, and the choice of its MCS.

A link sends one block in a TTI, with one MCS over all of its subbands. The block decodes as it
would on a flat channel with the same mean mutual information (MIESM, Brueninghaus et al., 2005).
With I the mutual information of its modulation, and x[b] its share of subband b:

    I(effective SINR) = sum of x[b] I(sinr[b]) / sum of x[b]

Unlike the exponential mapping, this needs no constant fitted to each MCS. SINRs here are in
decibels, and `sinr_db` and `shares` are one link's rows.
"""

import math

import numpy as np

from sysim.core import Floats, inner, subroutine
from sysim.core.lanes import WIDTH, load, lowest_bit, reaching, spread, store, total
from sysim.mac.detailed.records import Schemes
from sysim.mac.tti.rates import LIFT
from sysim.radio import GRID_LOW_DB, GRID_STEP_DB

_DB_PER_OCTAVE = 10 * math.log10(2)
_PARTS = 7  # into which each step of a search cuts what is left
_LEAST_SHARE = np.finfo(np.float32).tiny


@subroutine
def choose_mcs(sinr_db: Floats, shares: Floats, schemes: Schemes) -> int:
    """The highest MCS that meets the target of block errors on these subbands, or else 0."""
    modulation, information = -1, 0.0
    for mcs in range(len(schemes.mcs) - 1, 0, -1):
        scheme = schemes.mcs[mcs]
        if scheme.modulation != modulation:
            modulation = scheme.modulation
            information = _mean_information(sinr_db, shares, schemes.information[modulation])
        if information >= scheme.least_information:
            return mcs
    return 0


@subroutine
def effective_sinr(sinr_db: Floats, shares: Floats, curve: Floats) -> float:
    """The linear SINR of the flat channel, for a modulation with this curve of information."""
    information = _mean_information(sinr_db, shares, curve)
    below, step, last = 0, len(curve), len(curve) - 2
    while step > 1:  # a search that counts, and so has no branch to guess
        step, passed = (step + _PARTS - 1) // _PARTS, 0
        for part in range(1, _PARTS):
            passed += curve[np.uint64(min(below + part * step, last))] < information
        below = min(below + passed * step, last)
    rise = curve[below + 1] - curve[below]
    knot = below + (min((information - curve[below]) / rise, 1.0) if rise > 0 else 0.0)
    return linear(GRID_LOW_DB + knot * GRID_STEP_DB)


@inner
def linear(level_db: float) -> float:
    return math.exp(level_db * (math.log(10) / 10))


@inner
def to_decibels(sinr: Floats, less_db: float) -> None:
    """Turn SINRs from `rates.to_octaves` into levels, less `less_db`. A muted one has -120 dB."""
    shift = spread(LIFT * _DB_PER_OCTAVE + less_db)
    for b in range(0, len(sinr), WIDTH):
        store(sinr, b, load(sinr, b) * spread(_DB_PER_OCTAVE) - shift)


@inner
def size_of(shares: Floats) -> float:
    """How many whole subbands these shares come to."""
    size = 0.0
    for b in range(0, len(shares), WIDTH):
        size += total(load(shares, b))
    return size


@inner
def _mean_information(sinr_db: Floats, shares: Floats, curve: Floats) -> float:
    information = size = 0.0
    for first in range(0, len(shares), WIDTH):
        granted = reaching(load(shares, first), spread(_LEAST_SHARE))  # a bit for each subband
        while granted:
            b, granted = np.uint64(first + lowest_bit(granted)), granted & (granted - 1)
            knot = min(max((sinr_db[b] - GRID_LOW_DB) / GRID_STEP_DB, 0.0), len(curve) - 1.001)
            below = np.uint32(knot)
            rise = curve[np.uint32(below + 1)] - curve[below]
            information += shares[b] * (curve[below] + (knot - below) * rise)
            size += shares[b]
    return information / size if size > 0 else 0.0
