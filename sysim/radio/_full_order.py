"""Ordering each user's cells by strength, when every cell is listed."""

import numpy as np

from sysim.core import Floats, Ints, kernel
from sysim.radio._neighbours import WEAKEST_SNR


def ranked(snr: Floats) -> tuple[Ints, Floats]:
    """Each row's columns by falling SNR, and those SNRs, for when every cell is listed.

    `snr` is float32, shape (users, cells). SNR and column are packed in one integer, since NumPy
    vectorises a sort of plain keys.
    """
    bits = np.maximum(snr, WEAKEST_SNR).view(np.int32)
    keys = (~bits).astype(np.int64) << 32 | np.arange(snr.shape[1])
    keys.sort(axis=1)
    return keys.astype(np.int32), (~(keys >> 32).astype(np.int32)).view(np.float32)


@kernel(allocates=False)
def mend_order(
    heard: Floats, column: Ints, rows: Ints, neighbours: Ints, snr: Floats, failed: Ints
) -> int:
    """When every cell is listed, give users the order of `ranked` by mending their last one.

    A short move changes the order little, so insertion is several times as quick as a fresh sort.
    It gives up on a user whose order has changed much.

    Args:
        heard: Shape (users, columns). The new SNRs.
        column: Shape (cells,). Each cell's column of `heard`.
        rows: Shape (users,). Each user's row in the next two.
        neighbours: Shape (rows, cells). The last order, which is replaced.
        snr: Output, shape (rows, cells).
        failed: Output. The users who are left to `ranked`, as indices of `rows`.

    Returns:
        The number of those.
    """
    failures = 0
    for user, row in enumerate(rows):
        cells, power, moves_left = neighbours[row], snr[row], 4 * neighbours.shape[1]
        for place in range(len(cells)):
            cell, at = cells[place], place
            value = max(heard[user, column[cell]], WEAKEST_SNR)
            while at and (
                power[at - 1] < value
                or (power[at - 1] == value and column[cells[at - 1]] > column[cell])
            ):
                cells[at], power[at] = cells[at - 1], power[at - 1]
                at -= 1
            cells[at], power[at] = cell, value
            moves_left -= place - at
            if moves_left < 0:
                failed[failures] = user
                failures += 1
                break
    return failures
