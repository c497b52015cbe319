"""The fades of each link and of its strongest interferers, copied to lie side by side.

Each is read twice in a TTI, and a walking user stays on one sample for several TTIs. They lie all
over a trace that fits no cache, so a fade is fetched only when its sample changes. A copy is known
by its row of the trace, and thus holds whichever link comes to use it.
"""

from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, inner
from sysim.core.lanes import (
    WIDTH,
    aligned_zeros,
    load,
    lowest_bit,
    prefetch,
    reaching,
    spread,
    store,
)
from sysim.mac.tti.rates import fades_at, trace_row

_i64: Any = np.int64  # a narrower type would compile its callee once more
_SOURCE = np.dtype([("place", np.float64), ("first_row", np.uint32), ("row", np.int32)])


class HeldFades(NamedTuple):
    """There is a slot for each running link, and for each of its first few interferers."""

    fades: Floats
    """(slots, stride)."""
    sources: Array
    """(slots,). Where in the trace each is from."""
    stale: Floats
    """(slots, in whole lanes). 1 where a slot has yet to get the fades of its source."""


def make_held_fades(slots: int, stride: int) -> HeldFades:
    sources = np.zeros(slots, _SOURCE)
    sources["row"] = -1
    return HeldFades(aligned_zeros(slots, stride), sources, aligned_zeros(slots + WIDTH))


@inner
def ask_for(
    held: HeldFades, slot: Any, place: float, cell: Any, fading: Floats, rules: Any
) -> None:
    """Have `fetch` fill a slot from this place in a cell's trace, unless it has those fades."""
    source, row = held.sources[slot], cell.first_row + trace_row(place, rules.trace_length)
    held.stale[slot] = is_stale = (row != source.row) | rules.interpolated
    source.place, source.first_row, source.row = place, cell.first_row, row
    prefetch(fading, is_stale * row * fading.shape[1])  # a branch would be guessed wrongly


@inner
def fetch(held: HeldFades, begin: int, stop: int, fading: Floats, rules: Any) -> None:
    """Copy the fades that were asked for. Their slots are from `begin` up to `stop`."""
    stride = fading.shape[1]
    for first in range(begin // WIDTH * WIDTH, stop, WIDTH):
        stale = reaching(load(held.stale, first), spread(1))  # a bit for each slot
        store(held.stale, first, spread(0))
        while stale:
            slot, stale = first + lowest_bit(stale), stale & (stale - 1)
            source = held.sources[np.uint64(slot)]
            for b in range(0, stride, WIDTH):
                fades = fades_at(source.place, _i64(source.first_row), b, fading, rules)
                store(held.fades, slot * stride + b, fades)
