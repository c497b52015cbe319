"""What the TTI loop does besides when cells have a power for each subband.

With p[k,b] the share of its full density that cell k sends on subband b, and a[k,b] the share of
the time that it uses that subband, user i of cell j has

    sinr[i,b] = p[j,b] S[i,j] / (1 + sum over k != j of a[k,b] p[k,b] S[i,k])

A muted subband thus has an SINR of 0, which no scheduler uses. Almost-blank subframes are a second
set of powers, the blank phase, which holds in some TTIs. A row of values per subband is therefore
`phases * stride` long. As in `interference`, a is a mean with full buffers, and the last TTI's with
finite traffic.

The loop gets None in place of `Masks` in a run that has none, and is then compiled without this.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel
from sysim.core.lanes import WIDTH, add_widened, if_greater, load, spread, store


class Masks(NamedTuple):
    """Float32 rows of `phases * stride` values, unless stated."""

    blank_share: float
    power: Floats
    """A row for each cell: p, and 0 while it has failed."""
    used: Floats
    """A float64 row for each cell: the share of each subband allocated, summed over TTIs."""
    last_used: Floats
    """(cells, stride): the same in the last TTI in which the cell could send on the subband."""
    last_load: Floats
    """(cells, stride): `last_used` times the present TTI's power."""
    background: Floats
    """A row for each user and carrier: the noise, and interference from the far field."""
    sinr: Floats
    """A row for each user and flow: the link's SINR at the mean a, without fast fading."""


@kernel(allocates=False, forceinline=True)
def blank_ttis(blank_share: float, end: int) -> int:
    """How many of the TTIs before `end` are blank. They are spread as evenly as they can be."""
    return int(end * blank_share + 1e-6)


@inner
def phase_of(masks: Masks, tti: int) -> int:
    """1 in a blank TTI, and 0 in any other."""
    if masks.blank_share == 0:
        return 0
    return blank_ttis(masks.blank_share, tti + 1) - blank_ttis(masks.blank_share, tti)


@inner
def ttis_of_its_kind(masks: Masks, tti: int) -> int:
    """How many TTIs before this one were of its phase.

    Turns are counted in these. Blanking is periodic, so in plain TTIs the same users of a
    round-robin cell would get the blank ones every time.
    """
    blank = blank_ttis(masks.blank_share, tti)
    return blank if phase_of(masks, tti) else tti - blank


@inner
def _sinr(
    link: Any,
    cells: Array,
    near: Ints,
    snr: Floats,
    power: Any,
    background: Any,
    loads: Floats,
    at: int,
) -> Any:
    """The equation above, for the lanes from `at` in each cell's row of `loads`, which is a p."""
    noise, carrier = background, cells[link.cell].carrier
    for k in range(len(near)):
        if near[k] != link.cell and cells[near[k]].carrier == carrier:
            noise = noise + spread(snr[k]) * load(loads, near[k] * loads.shape[1] + at)
    return spread(link.signal) * power / noise


@kernel(allocates=False)
def update_subband_sinr(
    rows: Ints,
    links: Array,
    cells: Array,
    neighbours: Ints,
    snr: Floats,
    loads: Floats,
    time_share: Floats,
    masks: Masks,
) -> None:
    """Set `masks.sinr` for these users' links, and the one SINR in each link's record.

    That one gives the same mean of log(1 + SINR) over the subbands and phases that the cell may
    use. `loads` is a p, and `time_share` each element's phase's share of the TTIs.
    """
    for row in rows:
        for flow in range(links.shape[1]):
            link, sinr = links[row, flow], masks.sinr[row, flow]
            if link.cell < 0:
                continue
            power, background = (
                masks.power[link.cell],
                masks.background[row, cells[link.cell].carrier],
            )
            for at in range(0, len(sinr), WIDTH):
                own, noise = load(power, at), load(background, at)
                store(
                    sinr, at, _sinr(link, cells, neighbours[row], snr[row], own, noise, loads, at)
                )
            capacity = usable = 0.0
            for at in range(len(sinr)):
                if power[at] > 0:
                    capacity += time_share[at] * math.log1p(sinr[at])
                    usable += time_share[at]
            link.sinr = math.expm1(capacity / usable) if usable > 0 else 0.0


@inner
def note_last_subband_loads(masks: Masks, tti: int) -> None:
    """Fill `last_load` for this TTI."""
    stride = masks.last_used.shape[1]
    phase_at = phase_of(masks, tti) * stride
    for c in range(len(masks.power)):
        for b in range(0, stride, WIDTH):
            power = load(masks.power[c], phase_at + b)
            store(masks.last_load[c], b, power * load(masks.last_used[c], b))


@inner
def forget_last_use(masks: Masks, tti: int) -> None:
    """Clear `last_used` wherever a cell can send in this TTI, for `book_subbands` to fill."""
    stride = masks.last_used.shape[1]
    phase_at = phase_of(masks, tti) * stride
    for c in range(len(masks.power)):
        for b in range(0, stride, WIDTH):
            power, used = load(masks.power[c], phase_at + b), load(masks.last_used[c], b)
            store(masks.last_used[c], b, if_greater(power, spread(0), spread(0), used))


@inner
def scale_by_sinr(
    values: Floats,
    at: int,
    masks: Masks,
    bursty: bool,
    tti: int,
    row: int,
    flow: int,
    link: Any,
    cells: Array,
    neighbours: Ints,
    snr: Floats,
) -> None:
    """Multiply the fades from `at` in `values` by a link's SINR on each subband in this TTI."""
    stride = masks.last_used.shape[1]
    phase_at = phase_of(masks, tti) * stride
    for b in range(0, stride, WIDTH):
        sinr = load(masks.sinr[row, flow], phase_at + b)
        if bursty:
            own = load(masks.power[link.cell], phase_at + b)
            noise = load(masks.background[row, cells[link.cell].carrier], phase_at + b)
            sinr = _sinr(link, cells, neighbours[row], snr[row], own, noise, masks.last_load, b)
        store(values, at + b, sinr * load(values, at + b))


@inner
def scale_batch(values: Floats, offsets: Ints, masks: Masks, first: int, sinr: Floats) -> None:
    """Multiply a link's fades over a batch by its row of `masks.sinr`, which is for the mean a.

    `offsets` are those of `rates.append_faded_sinr`: with blank TTIs, each TTI has its own fades.
    """
    stride, tti, at = masks.last_used.shape[1], first, np.int64(offsets[0])
    while at <= offsets[-1]:
        phase_at = phase_of(masks, tti) * stride
        for b in range(0, stride, WIDTH):
            store(values, at + b, load(sinr, phase_at + b) * load(values, at + b))
        tti, at = tti + 1, at + stride


@inner
def book_subbands(masks: Masks, c: int, tti: int, limit: float, use: Floats) -> None:
    """Add the share of each subband that cell `c` allocated in this TTI to its totals.

    `use`, (stride,), is of what its `limit` allows.
    """
    phase_at = phase_of(masks, tti) * len(use)
    power, used, last_used = masks.power[c, phase_at:], masks.used[c, phase_at:], masks.last_used[c]
    for b in range(0, len(use), WIDTH):
        own = load(power, b)
        share = if_greater(own, spread(0), load(use, b), spread(0))
        add_widened(used, b, limit, share)
        store(last_used, b, if_greater(own, spread(0), spread(limit) * share, load(last_used, b)))


@kernel(allocates=False)
def subband_sinrs(
    masks: Masks,
    bursty: bool,
    tti: int,
    rows: Ints,
    flows: Ints,
    links: Array,
    cells: Array,
    neighbours: Ints,
    snr: Floats,
    sinr: Floats,
) -> None:
    """Multiply `sinr`, (links, stride), by the SINRs that these links will have in this TTI."""
    note_last_subband_loads(masks, tti)
    for i in range(len(rows)):
        row, flow = rows[i], flows[i]
        link = links[row, flow]
        scale_by_sinr(sinr[i], 0, masks, bursty, tti, row, flow, link, cells, neighbours, snr)
