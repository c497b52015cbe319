"""Rows in memory, that wait for the next commit or for the end of the run."""

from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from sysim.core import Array
from sysim.results._tables import TABLES, TEXT, Columns

_SEQUENCES = (list, tuple, range)
_GROWTH = 16  # room that has not been written to takes no memory, and growing takes a copy


class Buffer:
    """Copies of appended rows, in an array for each column that is used again once emptied.

    Attributes:
        rows: How many each table has here.
        stored: How many of those are also on disk.
    """

    def __init__(self) -> None:
        self._columns: dict[str, Columns] = {}
        self.rows, self.stored = dict.fromkeys(TABLES, 0), dict.fromkeys(TABLES, 0)

    @property
    def nbytes(self) -> int:
        return sum(self.bytes_by_table().values())

    def bytes_by_table(self) -> dict[str, int]:
        """For the tables that have rows."""
        return {
            table: sum(column.nbytes for column in columns.values())
            for table, columns in self.tables().items()
        }

    def append(self, table: str, columns: Mapping[str, Any]) -> None:
        """Add rows. A scalar stands for all of them, and scalars alone make one row."""
        declared = TABLES[table]
        if columns.keys() != declared.keys():
            raise ValueError(f"{table} takes the columns {list(declared)}, not {list(columns)}")
        shapes: set[tuple[int, ...]] = {
            (len(values),) if type(values) in _SEQUENCES else getattr(values, "shape", ())
            for values in columns.values()
        } - {()} or {(1,)}
        if len(shapes) > 1 or len(shape := min(shapes)) > 1:
            raise ValueError(f"the columns of {table} have the shapes {sorted(shapes)}")
        if not shape[0]:
            return
        rows = slice(self.rows[table], self.rows[table] + shape[0])
        held = self._with_room(table, rows.stop)
        for name, values in columns.items():
            if declared[name].dtype != TEXT:
                held[name][rows] = values
                continue
            text = _encode(values)
            if text.itemsize > held[name].itemsize:
                held[name] = _moved(held[name][: rows.start], len(held[name]), text.dtype)
            held[name][rows] = text
        self.rows[table] = rows.stop

    @contextmanager
    def followed_by(self, tables: Mapping[str, Mapping[str, Any]]) -> Iterator[None]:
        """Hold some more rows within this block only."""
        rows = dict(self.rows)
        try:
            for table, columns in tables.items():
                self.append(table, columns)
            yield
        finally:
            self.rows = rows

    def tables(self) -> dict[str, Columns]:
        """The tables that have rows, as views that hold until the buffer next changes."""
        return {
            table: {name: column[:length] for name, column in self._columns[table].items()}
            for table, length in self.rows.items()
            if length
        }

    def unstored(self) -> dict[str, Columns]:
        """The same, without the `stored` rows."""
        return {
            table: {name: column[self.stored[table] :] for name, column in columns.items()}
            for table, columns in self.tables().items()
            if self.rows[table] > self.stored[table]
        }

    def mark_stored(self, rows: Mapping[str, int], kept: Container[str]) -> None:
        """Note that each table's first `rows` are on disk, and drop them unless it is `kept`."""
        for table, count in rows.items():
            if dropped := count * (table not in kept):
                for column in self._columns[table].values():
                    later = column[dropped : self.rows[table]]
                    column[: len(later)] = later
            self.rows[table], self.stored[table] = self.rows[table] - dropped, count - dropped

    def _with_room(self, table: str, length: int) -> Columns:
        if table not in self._columns:
            kinds = TABLES[table].items()
            self._columns[table] = {name: np.empty(length, kind.dtype) for name, kind in kinds}
        held = self._columns[table]
        if length > len(next(iter(held.values()))):
            for name, column in held.items():
                held[name] = _moved(column[: self.rows[table]], _GROWTH * length, column.dtype)
        return held


def _moved(values: Array, room: int, dtype: np.dtype[Any]) -> Array:
    column = np.empty(room, dtype)
    column[: len(values)] = values
    return column


def _encode(text: Any) -> Array:
    if isinstance(text, str):
        return np.array(text.encode(errors="replace"), TEXT)
    if isinstance(text, np.ndarray) and text.dtype.kind == TEXT:
        return text
    if isinstance(text, np.ndarray) and text.dtype.kind == "U":
        codes = np.ascontiguousarray(text).view(np.uint32).reshape(len(text), text.itemsize // 4)
        if codes.size and codes.max() < 128:  # ASCII needs no loop over a column that may be long
            return codes.astype(np.uint8).view(f"S{codes.shape[1]}")[:, 0]
    return np.array([entry.encode(errors="replace") for entry in text], TEXT)
