"""A result, complete or not, as Python sees it."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sysim.core import Array, InputError, html_card, suggest
from sysim.results._metrics import METRICS, number
from sysim.results._pieces import CHUNK_ROWS, Header, Piece, Reader, files_of, scan
from sysim.results._span import SpanSummary, summarise_between
from sysim.results._summary import Summary, summarise
from sysim.results._tables import OPEN_UNTIL_THE_END, TABLES, TEXT, Columns
from sysim.results._version1 import NEW_COLUMNS, Version1

if TYPE_CHECKING:
    from pandas import DataFrame


def load_result(path: str | Path) -> "Result":
    """Open the result of a run, which may still be going on or have been interrupted.

    Args:
        path: The run's `out`, also while only its `.partial` folder exists.

    Raises:
        InputError: There is no result there, or it is damaged or of a newer format.
    """
    return Result(path)


def _frame(table: str) -> "cached_property[DataFrame]":
    def read(result: "Result") -> "DataFrame":
        return result.table(table)

    read.__doc__ = f"The `{table}` table, read on first use."
    return cached_property(read)


class Result:
    """A run's tables and summary, as they stood when it was opened.

    Each table is an attribute, a pandas frame that is read on first use.

    Args:
        path: As for `load_result`.

    Attributes:
        path: The file's full path.
        scenario: Every setting, as nested dicts. `sysim.run(result.scenario)` repeats the run.
        seed: The run's seed.
        policy: The policy's name.
        notes: Sentences on what the run filled in, assumed or ignored.
        complete: Whether the run reached its end.
        time_s: The simulated time that is stored.
        wall_s: The wall-clock time that it took.
        rows: The number of rows of each table, by name.
        fingerprint: A digest of the settings, the input files, and the plugins' source and data.
        sysim_version: The version that wrote it.
    """

    _identity: tuple[int, ...] | None
    _open_rows: dict[str, Columns]
    _reader: Reader | None = None

    samples = _frame("samples")
    cell_samples = _frame("cell_samples")
    cell_states = _frame("cell_states")
    windows = _frame("windows")
    subband_samples = _frame("subband_samples")
    link_samples = _frame("link_samples")
    masks = _frame("masks")
    epochs = _frame("epochs")
    prices = _frame("prices")
    handovers = _frame("handovers")
    link_failures = _frame("link_failures")
    users = _frame("users")
    cells = _frame("cells")
    cell_totals = _frame("cell_totals")
    transfers = _frame("transfers")
    metrics = _frame("metrics")

    def __init__(self, path: str | Path) -> None:
        try:
            self.path = Path(path).resolve()
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"Cannot read {path!r}: {error}.") from None
        if self.path.suffix == ".partial" and self.path.is_dir():
            self.path = self.path.with_suffix("")
        self._memory: dict[str, Columns] = {}
        header = self._scan()
        self.scenario: dict[str, Any] = header.scenario
        self.seed, self.policy, self.notes = header.seed, header.policy, header.notes
        self.fingerprint, self.sysim_version = header.fingerprint, header.sysim_version
        self.complete, self.time_s, self.wall_s = header.complete, header.time_s, header.wall_s
        self.rows = {table: rows.stop for table, rows in self._pieces[-1].rows.items()}
        self._memory |= self._open_rows
        self.format_version = header.format_version
        self._version1 = Version1(self, self._stored) if header.format_version == 1 else None

    def __repr__(self) -> str:
        state = "complete" if self.complete else "incomplete"
        return f"<Result {self.path}: {self.policy}, {self.time_s:g} s, {state}>"

    def _repr_html_(self) -> str:
        """For Jupyter: what was run, and the figures of its summary that are defined."""
        name = self.scenario.get("name") or "Run"
        tables = ", ".join(f"{table} ({rows:,})" for table, rows in self.rows.items() if rows)
        return html_card(
            f"{name}: {self.policy}, seed {self.seed}, {self.time_s:g} s",
            alerts=[] if self.complete else ["Incomplete: the run has not reached its end."],
            head=["Figure", "Key of summary", "Value"],
            rows=[
                [METRICS[key].label, key, number(value)]
                for key, value in self.summary.items()
                if value is not None
            ],
            text_columns=2,
            notes=[*self.notes, f"Tables, with their rows: {tables}.", f"File: {self.path}"],
        )

    @cached_property
    def summary(self) -> Summary:
        """The headline figures, after the warm-up. Those that are undefined are None."""
        with self._kept_open() as result:
            return summarise(result)

    def summary_between(
        self, start_s: float | None = None, end_s: float | None = None
    ) -> SpanSummary:
        """The summary of a part of the run, such as the time for which a cell was down.

        Every figure is exact, or else None with a note that says why.

        Args:
            start_s: By default the end of the warm-up, though it may be earlier.
            end_s: By default the end of the data.

        Raises:
            InputError: A time is not one at which the run was sampled. The message gives the
                nearest that are.
        """
        with self._kept_open() as result:
            return summarise_between(result, start_s, end_s)

    def table(self, name: str, columns: Sequence[str] = ()) -> "DataFrame":
        """A table as a pandas frame.

        Args:
            name: The table, such as "samples".
            columns: The columns to read. By default all.
        """
        return _to_frame(self.arrays(name, columns))

    def chunks(self, name: str, columns: Sequence[str] = ()) -> Iterator["DataFrame"]:
        """A table as consecutive pandas frames, for one too large for memory.

        Args:
            name: The table, such as "samples".
            columns: The columns to read. By default all.
        """
        return map(_to_frame, self.array_chunks(name, columns))

    def load(self) -> "Result":
        """Read every table into memory, after which the file may be moved or replaced."""
        with self._kept_open() as result:
            self._memory = {table: result.arrays(table) for table in TABLES}
        return self

    def arrays(self, name: str, columns: Sequence[str] = (), rows: slice = slice(None)) -> Columns:
        """Part of a table as NumPy arrays.

        Args:
            name: The table, such as "samples".
            columns: The columns to read. By default all.
            rows: Consecutive rows. By default all.

        Returns:
            An array of shape (rows,) for each column, by name. Text is UTF-8 bytes.
        """
        if name not in TABLES:
            raise InputError(f"A result has no table {name!r}. {suggest(name, TABLES)}")
        for column in (columns := list(columns or TABLES[name])):
            if column not in TABLES[name]:
                raise InputError(f"{name} has no {column!r}. {suggest(column, TABLES[name])}")
        if range(self.rows[name])[rows].step != 1:
            raise InputError("rows must be consecutive: leave out the slice's step.")
        if self._version1 is None:
            return self._stored(name, columns, rows)
        new = [column for column in columns if column in NEW_COLUMNS.get(name, ())]
        found = self._stored(name, [column for column in columns if column not in new], rows)
        found |= {column: self._version1.column(name, column, rows) for column in new}
        return {column: found[column] for column in columns}

    def array_chunks(self, name: str, columns: Sequence[str] = ()) -> Iterator[Columns]:
        """`arrays` in consecutive parts, for tables too large for memory."""
        for start in range(0, max(self.rows.get(name, 0), 1), CHUNK_ROWS):
            yield self.arrays(name, columns, slice(start, start + CHUNK_ROWS))

    @contextmanager
    def _kept_open(self) -> Iterator["Result"]:
        """A copy for many reads in a row. The result itself never holds a file open."""
        result = copy.copy(self)
        with closing(Reader()) as result._reader:
            yield result

    def _stored(self, name: str, columns: list[str], rows: slice) -> Columns:
        wanted = range(self.rows[name])[rows]
        if name in self._memory:
            return {column: self._memory[name][column][rows].copy() for column in columns}
        for _ in range(3):
            try:
                if _identity(self._pieces) == self._identity:
                    with nullcontext(self._reader) if self._reader else closing(Reader()) as reader:
                        return _read(reader, self._pieces, name, columns, wanted)
            except FileNotFoundError:
                pass
            # The run has ended or been resumed, which moves its rows but does not change them.
            header = self._scan()
            same = (header.fingerprint, header.seed) == (self.fingerprint, self.seed)
            if not same or self._pieces[-1].rows[name].stop < wanted.stop:
                self._identity = None
                break
        raise InputError(f"{self.path} has been replaced since it was opened. Open it again.")

    def _scan(self) -> Header:
        for _ in range(5):  # segments vanish when the run joins them
            try:
                if files := files_of(self.path):
                    header, self._pieces = scan(files)
                    self._identity = _identity(self._pieces)
                    self._open_rows = {} if header.complete else _open_rows(header, self._pieces)
                    return header
            except FileNotFoundError:
                continue
            except OSError as error:
                raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        raise InputError(f"There is no result at {self.path}. Name the --out of a run.")


def _open_rows(header: Header, pieces: Sequence[Piece]) -> dict[str, Columns]:
    """The tables that change as a run goes on, which have to be read while they stand."""
    found = {}
    for table in OPEN_UNTIL_THE_END:
        absent = NEW_COLUMNS.get(table, ()) if header.format_version == 1 else ()
        names = [name for name in TABLES[table] if name not in absent]
        with closing(Reader()) as reader:
            found[table] = _read(reader, pieces, table, names, range(pieces[-1].rows[table].stop))
    return found


def _identity(pieces: Sequence[Piece]) -> tuple[int, ...]:
    first, last = pieces[0].path.stat(), pieces[-1].path.stat()
    return first.st_ino, first.st_mtime_ns, last.st_ino, last.st_mtime_ns


def _read(
    reader: Reader, pieces: Sequence[Piece], table: str, names: list[str], wanted: range
) -> Columns:
    parts = []
    for piece in pieces:
        held = piece.rows[table]
        if rows := range(max(held.start, wanted.start), min(held.stop, wanted.stop)):
            parts.append(reader.rows(piece, table, names, rows))
    if len(parts) == 1:
        return parts[0]
    empty = {name: np.empty(0, TABLES[table][name].dtype) for name in names}
    return {name: np.concatenate([part[name] for part in (empty, *parts)]) for name in names}


def _to_frame(columns: Columns) -> "DataFrame":
    from pandas import DataFrame

    decoded = {name: decode(v) if v.dtype.kind == TEXT else v for name, v in columns.items()}
    return DataFrame(decoded, copy=False)


def decode(text: Array) -> Array:
    """A text column as Python strings."""
    distinct, index = np.unique(text, return_inverse=True)
    return np.array([entry.decode(errors="replace") for entry in distinct], object)[index]
