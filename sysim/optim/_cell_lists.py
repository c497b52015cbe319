"""Each cell's users as a linked list, in which compiled code can move a user cheaply."""

import numpy as np

from sysim.core import Ints


def order_by_cell(cell: Ints, cells: int) -> Ints:
    """The stable order that sorts cell ids. NumPy sorts small integers by radix, which is fast."""
    return np.argsort(cell.astype(np.min_scalar_type(cells)), kind="stable")


def cell_lists(cell: Ints, cells: int) -> tuple[Ints, Ints]:
    """Each cell's first user and each user's next, or -1, from each user's cell, or -1."""
    first_user, next_user = np.full(cells, -1), np.full(len(cell), -1)
    served = np.flatnonzero(cell >= 0)
    order = served[order_by_cell(cell[served], cells)]
    same = np.diff(cell[order]) == 0
    next_user[order[:-1][same]] = order[1:][same]
    occupied, first = np.unique(cell[order], return_index=True)
    first_user[occupied] = order[first]
    return first_user, next_user
