"""Arrays with a row of subbands for each user or cell, which compiled code handles in lanes.

Such an array is float32, and each row is padded to whole lanes. No power is allowed on the padding,
so nothing is sent, heard or gained there. A loop `for b in lanes_of(array)` visits a row in steps
of sixteen subbands, and so usually runs once.
"""

from typing import Any

import numpy as np

from sysim.core import Floats, inner
from sysim.core.lanes import WIDTH, aligned_zeros, load, store

as_index: Any = np.int64
"""Compiled functions take every index as this one type, so that each is compiled once."""


def zero_rows(rows: int, subbands: int) -> Floats:
    """Padded rows of zeros."""
    return aligned_zeros(rows, subbands + -subbands % WIDTH)


def padded(values: Floats, padding: float = 0.0) -> Floats:
    """Padded rows that hold these values, of shape (rows, subbands)."""
    rows = zero_rows(*values.shape)
    rows[:, : values.shape[1]], rows[:, values.shape[1] :] = values, padding
    return rows


@inner
def lanes_of(array: Floats) -> range:
    """The first subband of each set of lanes in a row."""
    return range(0, array.shape[1], WIDTH)


@inner
def get(array: Floats, row: int, b: int) -> Any:
    """The lanes of a row, from subband b on."""
    return load(array, row * array.shape[1] + b)


@inner
def put(array: Floats, row: int, b: int, lanes: Any) -> None:
    """Write the lanes of a row, from subband b on."""
    store(array, row * array.shape[1] + b, lanes)
