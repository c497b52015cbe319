"""Reading the files of a result, which are not trusted.

A result is either `FILE.h5` or, if that does not exist, the segments `FILE.h5.partial/000000.h5`,
`000001.h5`, ... of a run that is going on or was killed. Both are pieces of one format. A piece
says at which row each of its tables starts, and replaces any earlier piece's rows from there on.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py

from sysim.core import InputError
from sysim.results._columns import Dataset, dataset, datasets, member
from sysim.results._tables import FORMAT_VERSION, TABLES, Columns
from sysim.results._version1 import NEW_TABLES

CHUNK_ROWS = 1 << 16


@dataclass(frozen=True)
class Header:
    """A piece's root attributes."""

    scenario: dict[str, Any]
    seed: int
    fingerprint: str
    policy: str
    notes: list[str]
    sysim_version: str
    complete: bool
    time_s: float
    wall_s: float
    format_version: int = FORMAT_VERSION

    def attributes(self) -> dict[str, Any]:
        return {
            **vars(self),
            "scenario": json.dumps(self.scenario),
            "notes": json.dumps(self.notes),
            "policy": self.policy.encode(errors="replace").decode().replace("\0", ""),
        }


@dataclass(frozen=True)
class Piece:
    """One closed file, and the rows of the whole result's tables that it holds."""

    path: Path
    rows: dict[str, range]


def partial_folder(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def segment_path(path: Path, number: int) -> Path:
    return partial_folder(path) / f"{number:06}.h5"


def files_of(path: Path) -> list[Path]:
    """The files of the result at `path`, in order; none if there is no result."""
    if path.exists():
        return [path]
    segments = list(takewhile(Path.exists, (segment_path(path, number) for number in count())))
    return [path] if path.exists() else segments  # it may have been joined meanwhile


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes the libraries raise into an `InputError`."""
    try:
        yield
    except (InputError, FileNotFoundError):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not a result of sysim ({error!s:.200}). "
            "Restore it from a copy, or run the scenario again with --force."
        ) from None


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    # Through a file object, so that HDF5 takes no lock: those fail on some network file systems.
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the .h5 file of a run.")
        with path.open("rb") as raw, h5py.File(raw, "r", rdcc_nbytes=0) as file:
            yield file


def read_header(file: h5py.File, path: Path) -> Header:
    attrs = file.attrs
    if "format_version" not in attrs:
        raise ValueError("it has no format_version")
    if (version := int(attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "sysim reads. Upgrade sysim."
        )
    header = Header(
        scenario=dict(json.loads(attrs["scenario"])),
        seed=int(attrs["seed"]),
        fingerprint=str(attrs["fingerprint"]),
        policy=str(attrs["policy"]),
        notes=[str(note) for note in json.loads(attrs["notes"])],
        sysim_version=str(attrs["sysim_version"]),
        complete=bool(attrs["complete"]),
        time_s=float(attrs["time_s"]),
        wall_s=float(attrs["wall_s"]),
        format_version=version,
    )
    scenario, output = header.scenario, header.scenario["output"]
    numbers = [scenario["warmup_s"], scenario["duration_s"], header.time_s, header.wall_s]
    numbers += [output["outage_bps"], output["interval_s"]]
    if version < 1 or not all(0 <= number < 1e18 for number in numbers) or not output["interval_s"]:
        raise ValueError("its attributes are out of range")
    return header


def scan(files: Sequence[Path]) -> tuple[Header, list[Piece]]:
    """The last file's header, and what each file adds to the result."""
    pieces: list[Piece] = []
    for path in files:
        with opened(path) as file:
            header = read_header(file, path)
            rows = {}
            for table, columns in TABLES.items():
                if header.format_version == 1 and table in NEW_TABLES:
                    rows[table] = range(0)
                    continue
                group = member(file.id, table)
                start = _first_row(group)
                if not 0 <= (start or 0) <= (pieces[-1].rows[table].stop if pieces else 0):
                    raise ValueError(f"rows of {table} are missing")
                # Segments leave out the columns of empty tables.
                empty = start is not None and not len(group)
                length = 0 if empty else dataset(group, next(iter(columns))).length
                rows[table] = range(start or 0, (start or 0) + length)
        pieces.append(Piece(path, rows))
    cut(pieces, {table: rows.stop for table, rows in pieces[-1].rows.items()})
    return header, pieces


def cut(pieces: Sequence[Piece], lengths: Mapping[str, int]) -> None:
    """Leave out the rows beyond each table's length, and those that a later piece replaces."""
    for table in TABLES:
        stop = lengths[table]
        for piece in reversed(pieces):
            own = piece.rows[table]
            piece.rows[table] = range(min(own.start, stop), min(own.stop, stop))
            stop = piece.rows[table].start


class Reader:
    """Reads pieces' rows. It keeps the last piece open, since opening takes longer than reading."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._piece: Piece | None = None
        self._checked: dict[str, dict[str, Dataset]] = {}

    def rows(self, piece: Piece, table: str, names: Sequence[str], rows: range) -> Columns:
        """Columns of one piece, at rows counted over the whole result."""
        if piece is not self._piece:
            self.close()
            self._file, self._piece = self._stack.enter_context(opened(piece.path)), piece
        with reading(piece.path):
            group, columns = member(self._file.id, table), self._checked.setdefault(table, {})
            if new := [name for name in names if name not in columns]:
                columns |= datasets(group, table, new)
            first = _first_row(group) or 0
            return {
                name: columns[name].read(rows.start - first, rows.stop - first) for name in names
            }

    def close(self) -> None:
        self._piece, self._checked = None, {}
        self._stack.close()


def read_checkpoint(path: Path) -> bytes | None:
    """The checkpoint that a stopped run has left inside its file."""
    with opened(path) as file:
        if file.get("checkpoint", getlink=True) is None:
            return None
        stored = dataset(member(file.id, "checkpoint"), "bytes")
        return stored.read(0, stored.length).tobytes()


def _first_row(group: h5py.h5g.GroupID) -> int | None:
    """Where a segment's rows of a table start. A joined file does not say."""
    if not h5py.h5a.exists(group, b"first_row"):
        return None
    return int(h5py.Group(group).attrs["first_row"])
