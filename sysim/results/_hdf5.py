"""Writing HDF5: a segment, and the one file that segments are joined into."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py
import numpy as np

from sysim.core import write_all
from sysim.results._columns import (
    CHUNK_BYTES,
    Dataset,
    create_dataset,
    create_group,
    datasets,
    member,
    set_attribute,
)
from sysim.results._pieces import CHUNK_ROWS, Header, Piece, opened
from sysim.results._tables import TABLES, TEXT, Columns


def write_segment(
    out: BinaryIO, header: Header, tables: Mapping[str, Columns], first_row: Mapping[str, int]
) -> None:
    with _creating(_Guarded(out), header) as file:
        for table in TABLES:
            group = create_group(file, table)
            set_attribute(group, "first_row", first_row[table])
            for name, values in tables.get(table, {}).items():
                column = create_dataset(group, name, len(values), values.dtype, checksums=False)
                column.write(0, values)


def join(
    out: BinaryIO,
    header: Header,
    pieces: Sequence[Piece],
    last: Mapping[str, Columns],
    checkpoint: bytes | None,
) -> None:
    """Copy the pieces' rows into one file, a chunk at a time, and then the `last` rows."""
    guarded, widths = _Guarded(out), _text_widths(pieces, last)
    stored = {table: pieces[-1].rows[table].stop if pieces else 0 for table in TABLES}
    with _creating(guarded, header) as file:
        targets = {}
        for table, columns in TABLES.items():
            group = create_group(file, table)
            length = stored[table] + max(map(len, last.get(table, {}).values()), default=0)
            for name, column in columns.items():
                dtype = f"S{widths.get((table, name), 1)}" if column.dtype == TEXT else column.dtype
                targets[table, name] = _create(group, name, length, dtype, column.units)
            if not stored[table]:  # at once, so that the disk has work while the rest are created
                _write_last(targets, table, 0, last, guarded)
        for piece in pieces:
            with opened(piece.path) as segment:
                for table, name, source in _columns_of(segment, piece, text_only=False):
                    _copy(source, targets[table, name], piece.rows[table], guarded)
            guarded.check()
        for table in TABLES:
            if stored[table]:
                _write_last(targets, table, stored[table], last, guarded)
        if checkpoint is not None:
            target = _create(
                create_group(file, "checkpoint"), "bytes", len(checkpoint), "u1", "byte"
            )
            target.write(0, np.frombuffer(checkpoint, "u1"))


def _write_last(
    targets: Mapping[tuple[str, str], Dataset],
    table: str,
    start: int,
    last: Mapping[str, Columns],
    out: "_Guarded",
) -> None:
    for name, values in last.get(table, {}).items():
        targets[table, name].write(start, values)
        out.check()


def _copy(source: Dataset, target: Dataset, rows: range, out: "_Guarded") -> None:
    for start in range(0, len(rows), CHUNK_ROWS):
        if not out.error:
            target.write(rows.start + start, source.read(start, min(start + CHUNK_ROWS, len(rows))))


def _create(group: h5py.h5g.GroupID, name: str, length: int, dtype: str, units: str) -> Dataset:
    column = create_dataset(group, name, length, np.dtype(dtype), checksums=True)
    set_attribute(column.handle, "units", units)
    return column


def _text_widths(
    pieces: Sequence[Piece], last: Mapping[str, Columns]
) -> dict[tuple[str, str], int]:
    widths = {(table, name): last[table][name].itemsize for table in last for name in last[table]}
    for piece in pieces:
        with opened(piece.path) as file:
            for table, name, column in _columns_of(file, piece, text_only=True):
                widths[table, name] = max(widths.get((table, name), 1), column.dtype.itemsize)
    return widths


def _columns_of(
    file: h5py.File, piece: Piece, text_only: bool
) -> Iterator[tuple[str, str, Dataset]]:
    """The columns to which a piece adds rows, each after its table and name."""
    for table, columns in TABLES.items():
        names = [name for name, column in columns.items() if column.dtype == TEXT or not text_only]
        if names and piece.rows[table]:
            for name, found in datasets(member(file.id, table), table, names).items():
                yield table, name, found


class _Guarded(io.RawIOBase):
    """A file that keeps a failed write to itself until asked.

    HDF5 cannot close a file after a write has failed, and may then crash at exit.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def check(self) -> None:
        if self.error:
            raise self.error

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)  # type: ignore[attr-defined]

    def write(self, data: Any) -> int:
        try:
            write_all(self._file, data)
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = error
        return size or 0


@contextmanager
def _creating(out: _Guarded, header: Header) -> Iterator[h5py.File]:
    try:
        # The 1.8 format has checksums on its metadata, and every reader in use understands it.
        # Columns are written in order, so each needs only its unfinished chunk in the cache.
        with h5py.File(out, "w", libver=("v108", "v108"), rdcc_nbytes=CHUNK_BYTES * 3 // 2) as file:
            for name, value in header.attributes().items():
                set_attribute(file.id, name, value)
            yield file
    finally:
        out.check()
