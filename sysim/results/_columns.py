"""Creating, checking, reading and writing the datasets that hold columns.

These use h5py's low-level interface. A result has over a hundred columns, and for a short one the
usual interface takes four times as long as HDF5 itself.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5i, h5l, h5o, h5p, h5s, h5t, h5z

from sysim.core import Array
from sysim.results._tables import TABLES, TEXT

CHUNK_BYTES = 120 << 10
_COMPACT_BYTES = 32 << 10  # HDF5 allows under 64 KiB
_BUILT_IN_FILTERS = {h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32}
_MAX_COMPRESSION = 1100  # deflate's limit is 1032


class Dataset:
    """A one-dimensional dataset of an open file."""

    def __init__(self, handle: h5d.DatasetID, length: int, dtype: np.dtype[Any]) -> None:
        self.handle, self.length, self.dtype = handle, length, dtype

    def read(self, start: int, stop: int) -> Array:
        if not 0 <= start <= stop <= self.length:
            raise ValueError(f"rows of {_name(self.handle)} are missing")
        values = np.empty(stop - start, self.dtype)
        self.handle.read(*self._spaces(start, len(values)), values)
        return values

    def write(self, start: int, values: Array) -> None:
        values = np.ascontiguousarray(values, self.dtype)
        self.handle.write(*self._spaces(start, len(values)), values, _type(self.dtype.str))

    def _spaces(self, start: int, count: int) -> tuple[h5s.SpaceID, h5s.SpaceID]:
        """Where some rows are in memory, and where in the dataset."""
        if count == self.length:
            return h5s.ALL, h5s.ALL
        stored = self.handle.get_space()
        stored.select_hyperslab((start,), (count,))
        return h5s.create_simple((count,)), stored


def create_group(file: h5py.File, name: str) -> h5g.GroupID:
    """A group that lists its columns in the order in which they were made."""
    layout = h5p.create(h5p.GROUP_CREATE)
    layout.set_link_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)
    layout.set_obj_track_times(False)
    return h5g.create(file.id, name.encode(), gcpl=layout)


def create_dataset(
    group: h5g.GroupID, name: str, length: int, dtype: np.dtype[Any], checksums: bool
) -> Dataset:
    """A short column lies in its own header, which has a checksum. A long one needs chunks."""
    layout = h5p.create(h5p.DATASET_CREATE)
    layout.set_obj_track_times(False)
    if 0 < (nbytes := length * dtype.itemsize) <= _COMPACT_BYTES:
        layout.set_layout(h5d.COMPACT)
    elif nbytes and checksums:
        chunks = -(-nbytes // CHUNK_BYTES)
        layout.set_chunk((-(-length // chunks),))  # equal chunks waste no space at the end
        layout.set_fletcher32()
    handle = h5d.create(
        group, name.encode(), _type(dtype.str), h5s.create_simple((length,)), layout
    )
    return Dataset(handle, length, dtype)


def set_attribute(owner: Any, name: str, value: str | float) -> None:
    """Store what `attrs[name] = value` would, given the low-level handle of a group or dataset."""
    array = np.array(value, h5py.string_dtype() if isinstance(value, str) else None)
    attribute = h5a.create(owner, name.encode(), _type(array.dtype.str), _scalar())
    attribute.write(array, _type(array.dtype.str, in_file=False))


def datasets(group: h5g.GroupID, table: str, names: Sequence[str]) -> dict[str, Dataset]:
    """Columns of a table, checked for type and length."""
    first, found = next(iter(TABLES[table])), {name: dataset(group, name) for name in names}
    length = (found.get(first) or dataset(group, first)).length
    for name, column in found.items():
        expected = TABLES[table][name].dtype
        fits = column.dtype.kind == TEXT if expected == TEXT else column.dtype == expected
        if not fits or column.length != length:
            raise ValueError(f"{table}/{name} has the wrong type or length")
    return found


def dataset(group: h5g.GroupID, name: str) -> Dataset:
    """A column whose data is really in this file, and needs no filter plugin."""
    handle = member(group, name)
    layout = handle.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    is_elsewhere = layout.get_layout() == h5d.VIRTUAL or layout.get_external_count()
    if is_elsewhere or not filters <= _BUILT_IN_FILTERS:
        raise ValueError(f"{_name(handle)} needs another file")
    shape, dtype = handle.shape, handle.dtype
    stored = min(handle.get_storage_size(), h5i.get_file_id(handle).get_filesize())
    if len(shape) != 1 or shape[0] * dtype.itemsize > stored * (_MAX_COMPRESSION if filters else 1):
        raise ValueError(f"{_name(handle)} has the wrong shape")
    return Dataset(handle, shape[0], dtype)


def member(group: h5g.GroupID, name: str) -> Any:
    """The handle of a group's or file's own member, which is no link to somewhere else."""
    links, key = group.links, name.encode()
    if not links.exists(key) or links.get_info(key).type != h5l.TYPE_HARD:
        raise ValueError(f"{name} is missing, or is a link")
    return h5o.open(group, key)


def _name(handle: h5d.DatasetID) -> str:
    return str(h5i.get_name(handle).decode(errors="replace"))


@cache
def _type(code: str, in_file: bool = True) -> h5t.TypeID:
    """HDF5's type for NumPy's. Text is UTF-8: of a fixed width if bytes, and of any if objects."""
    dtype = np.dtype(code)
    if dtype.kind in (TEXT, "O"):
        dtype = h5py.string_dtype("utf-8", dtype.itemsize if dtype.kind == TEXT else None)
    return h5t.py_create(dtype, logical=in_file)


@cache
def _scalar() -> h5s.SpaceID:
    return h5s.create(h5s.SCALAR)
