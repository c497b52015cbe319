"""Each link's SINR before fast fading.

With S[i,k] the power over noise that user i receives from cell k at full load, and u[k] the share
of its full power that the cell radiates, on the carrier of the serving cell j:

    sinr[i,j] = S[i,j] / (1 + sum over k != j of u[k] S[i,k])

A TTI's SINR cannot depend on that same TTI's allocations, so u comes from the past. With full
buffers it hardly changes, and its mean over the last update of the channel serves. With finite
traffic cells send in bursts, and a mean would make every packet meet some interference where in
truth most meet none and a few meet much. The listed neighbours then count as they radiated in the
last TTI. The far field, a sum of many weak cells, always keeps its mean.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel


@kernel(allocates=False, fastmath={"reassoc"}, forceinline=True)
def _hear(near: Ints, power: Floats, cell: int, load: Floats) -> tuple[np.float32, np.float32]:
    """The power from `cell`, or 0 if it is not among `near`, and the interference of the rest."""
    own, signal, interference = np.int32(cell), np.float32(0), np.float32(0)
    for k in range(len(near)):
        heard = power[k] * load[np.uint32(near[k])]
        signal += power[k] if near[k] == own else np.float32(0)
        interference += np.float32(0) if near[k] == own else heard
    return signal, interference


@kernel(allocates=False)
def update_slow_sinr(
    rows: Ints,
    links: Array,
    neighbours: Ints,
    snr: Floats,
    far_snr: Floats,
    load: Floats,
    carrier: Ints,
) -> int:
    """Set the powers and the SINR in these users' link records.

    Args:
        rows: The users' rows in the next four arrays.
        links: Shape (capacity, flows).
        neighbours: Shape (capacity, K). Each user's listed cells.
        snr: Shape (capacity, K). Their power at full load.
        far_snr: Shape (capacity, carriers). The interference from all other cells.
        load: Shape (carriers, cells). What each cell radiates; 0 on carriers not its own.
        carrier: Shape (cells,).

    Returns:
        How many links go to a cell that is not listed. Their signal is left at 0, for the caller.
    """
    unlisted = 0
    for i in range(len(rows)):
        row = rows[i]
        for flow in range(links.shape[1]):
            link = links[row, flow]
            if link.cell >= 0:
                band = carrier[link.cell]
                link.signal, link.near = _hear(neighbours[row], snr[row], link.cell, load[band])
                link.background = 1.0 + far_snr[row, band]
                link.sinr = link.signal / (link.background + link.near)
                unlisted += link.signal == 0
    return unlisted


@inner
def note_last_loads(cells: Array, last_load: Floats) -> None:
    """Fill `last_load`, (carriers, cells), with what each cell used in the last TTI."""
    for c in range(len(cells)):
        last_load[cells[c].carrier, c] = min(cells[c].last_used, 1.0)


@inner
def burst_sinr(link: Any, near: Ints, power: Floats, last_load: Floats) -> float:
    """A link's SINR under `last_load`, (cells,), given its user's neighbours and their power."""
    return link.signal / (link.background + _hear(near, power, link.cell, last_load)[1])


@kernel(allocates=False)
def burst_sinrs(
    rows: Ints,
    links: Array,
    cells: Array,
    neighbours: Ints,
    snr: Floats,
    last_load: Floats,
    sinr: Floats,
) -> None:
    """Fill `sinr` with `burst_sinr` for a flat array of links, whose users are in `rows`."""
    note_last_loads(cells, last_load)
    for i in range(len(links)):
        load = last_load[cells[links[i].cell].carrier]
        sinr[i] = burst_sinr(links[i], neighbours[rows[i]], snr[rows[i]], load)
