"""Array aliases and decibel conversions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
State: TypeAlias = dict[str, Any]
"""What a checkpoint holds: arrays, JSON scalars and further states."""

TIERS = ("macro", "pico")
MACRO, PICO = 0, 1


def from_db(level_db: ArrayLike) -> Floats:
    """The linear ratio of a level in decibels."""
    return np.power(10.0, np.asarray(level_db) / 10)


def to_db(ratio: ArrayLike) -> Floats:
    """The level in decibels of a linear ratio; minus infinity at zero."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def totals(owner: Ints, values: Array, owners: int) -> Floats:
    """The sum of the values of each owner. `np.bincount` gives integers if there are no values."""
    return np.bincount(owner.ravel(), values.ravel(), owners).astype(np.float64, copy=False)


def grown(array: Array, rows: int) -> Array:
    """`array` with zero rows added, if it has fewer than `rows`."""
    if len(array) >= rows:
        return array
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def read_only(array: Array) -> Array:
    """A view of `array` that cannot be written to."""
    view = array.view()
    view.setflags(write=False)
    return view


def repeated(array: Array, times: int) -> Array:
    """A read-only view with a further axis, along which each value of `array` is repeated.

    `np.broadcast_to` does the same, but takes as long as ten small operations.
    """
    shape = *array.shape, times
    if not (array.size and array.flags.c_contiguous):
        return np.broadcast_to(array[..., None], shape)
    view: Array = np.ndarray(shape, array.dtype, array, 0, (*array.strides, 0))
    view.setflags(write=False)
    return view


def filled(count: int, value: float) -> Array:
    """`np.full`, in a third of the time."""
    array = np.empty(count, type(value))
    array.fill(value)
    return array
