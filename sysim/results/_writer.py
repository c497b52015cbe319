"""Streaming a run to disk, so that it survives a kill at any moment.

Each commit closes a segment and renames it into `FILE.h5.partial/`, then does the same with the
checkpoint. At the end the segments and the rows since the last one are joined, and renamed to
`FILE.h5`. Whenever `FILE.h5` exists it is the result, and any segments are leftovers. So each
change of state is one rename or unlink.

A table that is likely to fit the buffer until the end stays there after a commit as well, and so
need not be read from the segments again.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sysim._version import __version__
from sysim.core import InputError, Lock, Taken, replacing, writing
from sysim.results import _pieces
from sysim.results._buffer import Buffer
from sysim.results._checkpoint import Checkpoint, State
from sysim.results._hdf5 import join, write_segment
from sysim.results._pieces import Header, files_of, partial_folder, segment_path
from sysim.results._tables import TABLES

_MOST_BUFFERED_BYTES = 64 << 20
_LARGE_BYTES = 8 << 20
_Rows = Mapping[str, Mapping[str, Any]]
_KEPT = " What was stored before is kept: mend this, then repeat the command with --resume."


@dataclass(frozen=True)
class RunMeta:
    """What a result says of the run that made it."""

    scenario: dict[str, Any]
    seed: int
    fingerprint: str
    policy: str
    notes: list[str] = field(default_factory=list)


class ResultWriter:
    """Writes one result. Leaving it without `finish` keeps a readable, resumable partial result.

    `resume` continues the result at `path`, or starts one if there is none. With `force` as well,
    a result that cannot be continued is replaced and not refused.
    """

    def __init__(
        self, path: str | Path, meta: RunMeta, force: bool = False, resume: bool = False
    ) -> None:
        self.checkpoint: State | None = None
        self.already_complete = False
        self._header = Header(
            **vars(meta), sysim_version=__version__, complete=False, time_s=0.0, wall_s=0.0
        )
        self._buffer = Buffer()
        self._drafts = ExitStack()  # of a commit that waits for `settle`
        self._is_torn = False  # an interrupt has left the buffer half emptied
        self._rows = dict.fromkeys(TABLES, 0)
        self._segments = 0  # none until this run has taken the old result's place
        with writing(Path(path)):
            self.path = _destination(path)
            self._folder = partial_folder(self.path)
            self._draft, self._saved = self._folder / "draft", self._folder / "checkpoint.npz"
            self._saved_draft = self._folder / "checkpoint-draft"
            self._lock: Lock | None = Lock(
                self._folder / "lock",
                f"Another run is writing {path}. Wait for it, or choose another --out.",
            )
            try:
                self._open(force, resume)
            except BaseException:
                self._release()
                raise

    def __enter__(self) -> "ResultWriter":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def buffered_bytes(self) -> int:
        return self._buffer.nbytes

    @property
    def is_full(self) -> bool:
        """Whether it is time to commit, to free the buffer."""
        return self.buffered_bytes > _MOST_BUFFERED_BYTES

    def append(self, table: str, /, **columns: Any) -> None:
        """Buffer a copy of some rows. Every column is needed; scalars are repeated."""
        self._buffer.append(table, columns)

    def commit(
        self,
        time_s: float,
        wall_s: float,
        state: State | None,
        provisional: _Rows,
        may_wait: bool = False,
    ) -> None:
        """Store the buffered rows, and `state` to resume from.

        `provisional` holds, by table, rows that the next commit replaces: totals so far. If it
        `may_wait`, a large commit stays a draft until `settle`, and the disk takes it meanwhile.
        """
        self.settle()
        if not self._segments and time_s <= 0:
            return  # nothing yet that is worth the old result
        with writing(self.path, _KEPT), ExitStack() as drafts:
            # Drafts are renamed in the reverse of this order, and the checkpoint must come last.
            saving = drafts.enter_context(ExitStack())
            rows, size = drafts.enter_context(self._storing(time_s, wall_s, provisional))
            if state is not None:
                file = saving.enter_context(replacing(self._saved, self._saved_draft))
                Checkpoint(state, self._segments + 1, rows).write(file)
            if may_wait and size >= _LARGE_BYTES:
                self._drafts = drafts.pop_all()

    def settle(self) -> None:
        """Complete the commit that waits, if there is one."""
        if self._is_torn:
            raise InputError(
                f"The run was interrupted as it stored {self.path}. Continue it with --resume."
            )
        with writing(self.path, _KEPT):
            self._drafts.close()

    def finish(self, time_s: float, wall_s: float) -> None:
        """Store the remaining rows and join everything into a complete result."""
        try:
            if not self.already_complete:
                self.settle()
                with writing(self.path, _KEPT):
                    self._complete(time_s, wall_s)
        finally:
            self._release()

    def close(self) -> None:
        """Join what was committed into an incomplete result that holds its checkpoint."""
        try:
            self._drafts.close()
            if self._lock and self._segments:
                self._join_committed()
        except OSError as error:
            warnings.warn(
                f"Cannot join {self.path}: {error.strerror}. Its data is in {self._folder}, "
                "where sysim report and --resume find it.",
                stacklevel=2,
            )
        finally:
            self._release()

    def _open(self, force: bool, resume: bool) -> None:
        if not (files := files_of(self.path)):
            self._store(0.0, 0.0)
        elif resume:
            try:
                self._resume(files)
            except InputError:
                if not force:
                    raise
        elif not force:
            what = "exists" if files == [self.path] else f"has a partial result in {self._folder}"
            raise Taken(
                f"{self.path} {what}. Choose another --out, replace it with --force, or continue "
                "an interrupted run with --resume."
            )

    def _resume(self, files: list[Path]) -> None:
        with _pieces.opened(files[0]) as file:
            old = _pieces.read_header(file, files[0])
        advice = "Start again with --force, or choose another --out."
        if old.sysim_version != __version__:
            raise InputError(
                f"Cannot resume {self.path}: sysim {old.sysim_version} wrote it, and this is "
                f"{__version__}. {advice}"
            )
        if (old.fingerprint, old.seed) != (self._header.fingerprint, self._header.seed):
            changes = _changes(old.scenario, self._header.scenario)[:5]
            what = ", ".join(changes) or "an input file or a plugin's source"
            raise InputError(
                f"Cannot resume {self.path}: the scenario has changed ({what}). {advice}"
            )
        if old.complete:
            _pieces.scan(files)
            self.already_complete = True
            return
        if (stored := self._stored_checkpoint(files[0])) is None:
            return
        with _pieces.reading(self.path):
            checkpoint = Checkpoint.from_bytes(stored)
            _, pieces = _pieces.scan(files[: checkpoint.segments])
            if any(checkpoint.rows[table] > pieces[-1].rows[table].stop for table in TABLES):
                raise ValueError("rows before its checkpoint are missing")
        if files == [self.path]:
            self._clear()
            self.path.replace(segment_path(self.path, 0))
        else:
            self._drop_segments(checkpoint.segments)
        self.checkpoint, self._rows = checkpoint.state, checkpoint.rows
        self._segments = checkpoint.segments

    def _stored_checkpoint(self, first: Path) -> bytes | None:
        if first != self.path and self._saved.exists():
            return self._saved.read_bytes()
        return _pieces.read_checkpoint(first)

    def _store(self, time_s: float, wall_s: float) -> None:
        with self._storing(time_s, wall_s, {}):
            pass

    @contextmanager
    def _storing(
        self, time_s: float, wall_s: float, provisional: _Rows
    ) -> Iterator[tuple[dict[str, int], int]]:
        """Draft the next segment, which counts as stored only once the block has ended well.

        The block gets the tables' lengths up to it, and its size. It may append further rows.
        """
        header = replace(self._header, time_s=float(time_s), wall_s=float(wall_s))
        buffer, before, held = self._buffer, self._rows_before_buffer(), dict(self._buffer.rows)
        kept = [table for table in self._likely_to_fit(time_s) if not before[table]]
        rows = {table: before[table] + held[table] for table in TABLES}
        with replacing(segment_path(self.path, self._segments), self._draft) as file:
            with buffer.followed_by(provisional):
                write_segment(file, header, buffer.unstored(), self._rows)
            yield rows, file.seek(0, os.SEEK_END)
            if not self._segments:
                self._saved.unlink(missing_ok=True)
                self._drop_segments(1)
        if not self._segments:
            self.path.unlink(missing_ok=True)
        self._is_torn, self._rows, self._segments = True, rows, self._segments + 1
        buffer.mark_stored(held, kept)
        self._is_torn = False

    def _likely_to_fit(self, time_s: float) -> list[str]:
        """The tables that the buffer can hold to the end, at the pace so far: all, or the small."""
        room = _MOST_BUFFERED_BYTES * time_s / self._header.scenario["duration_s"]
        sizes = self._buffer.bytes_by_table()
        all_fit = sum(sizes.values()) <= room
        return [table for table, size in sizes.items() if all_fit or size <= room / len(TABLES)]

    def _rows_before_buffer(self) -> dict[str, int]:
        return {table: rows - self._buffer.stored[table] for table, rows in self._rows.items()}

    def _complete(self, time_s: float, wall_s: float) -> None:
        header = replace(self._header, complete=True, time_s=float(time_s), wall_s=float(wall_s))
        try:
            before = self._rows_before_buffer()
            pieces = _pieces.scan(self._files())[1] if any(before.values()) else []
            _pieces.cut(pieces, before)
            with replacing(self.path, self._draft) as file:
                join(file, header, pieces, self._buffer.tables(), None)
        except (OSError, KeyboardInterrupt):
            with suppress(OSError):  # there may be room for the last rows, if not for a copy of all
                self._store(time_s, wall_s)
            raise

    def _join_committed(self) -> None:
        header, pieces = _pieces.scan(self._files())
        if stored := self._stored_checkpoint(pieces[0].path):
            stored = replace(Checkpoint.from_bytes(stored), segments=1).to_bytes()
        with replacing(self.path, self._draft) as file:
            join(file, replace(header, complete=False), pieces, {}, stored)

    def _files(self) -> list[Path]:
        return [segment_path(self.path, number) for number in range(self._segments)]

    def _drop_segments(self, first: int) -> None:
        """Remove segments from the last one back, so that those left are always a result."""
        numbered = {
            int(file.stem): file for file in self._folder.glob("*.h5") if file.stem.isdecimal()
        }
        for number in sorted(numbered, reverse=True):
            if number >= first:
                numbered[number].unlink()

    def _clear(self) -> None:
        self._saved.unlink(missing_ok=True)
        self._draft.unlink(missing_ok=True)
        self._saved_draft.unlink(missing_ok=True)
        self._drop_segments(0)

    def _release(self) -> None:
        if self._lock:
            with suppress(OSError):
                if self.path.exists():
                    self._clear()
            self._lock.release()
            self._buffer = Buffer()  # frees its memory
            self._lock = None
            with suppress(OSError):
                self._folder.rmdir()


def _destination(path: str | Path) -> Path:
    """The real path, so that two names of one file share a lock."""
    try:
        real = Path(path).resolve()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot write {path!r}: {error}.") from None
    if Path(path).exists() and not real.is_file():
        raise InputError(f"{path} is not a plain file. Name the result's file, such as run.h5.")
    return real


def _changes(old: Any, new: Any, key: str = "") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            change
            for name in {**old, **new}
            for change in _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        ]
    return [] if old == new else [f"{key} was {old!r:.60}"]
