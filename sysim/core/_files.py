"""Writing files so that a kill, a full disk or a second process cannot damage them."""

import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sysim.core._errors import InputError

_FLUSH_BYTES, _LOOK_PERIOD_S = 4 << 20, 0.004


class Taken(InputError):
    """A name for some output is in use, by earlier output or by another process."""


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    """Turn a failure to write into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.{advice}") from None


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[BinaryIO]:
    """An unbuffered file that takes the place of `path` only once it is whole and on disk."""
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with draft.open("w+b", buffering=0) as file:
            with _flushing_meanwhile(file.fileno()):
                yield file
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _flushing_meanwhile(descriptor: int) -> Iterator[None]:
    """Let the disk take a large file while it is being written, and not all of it afterwards."""
    written, failures = threading.Event(), []

    def flush() -> None:
        flushed = 0
        try:
            while not written.wait(_LOOK_PERIOD_S):
                if (size := os.fstat(descriptor).st_size) >= flushed + _FLUSH_BYTES:
                    os.fsync(descriptor)
                    flushed = size
        except OSError as error:
            failures.append(error)

    thread = threading.Thread(target=flush, daemon=True)
    try:
        with suppress(RuntimeError):  # No thread can start, as when Python is exiting.
            thread.start()
        yield
    finally:
        written.set()
        if thread.is_alive():
            thread.join()
    if failures:  # The system reports a lost write only once, so the last `fsync` would not see it.
        raise failures[0]


def write_all(file: BinaryIO, data: bytes | memoryview) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


def save(path: Path, data: bytes | memoryview) -> None:
    """Write a whole file atomically, creating its folder."""
    with writing(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            write_all(file, data)


class Lock:
    """A lock that dies with its process and, unlike filelock's, safely removes its file."""

    def __init__(self, path: Path, busy: str) -> None:
        """Take the lock, creating its folder, or raise `Taken(busy)`."""
        self._path = path
        for _ in range(100):
            # The last holder may remove the file, and its folder, between any two of these steps.
            with suppress(FileNotFoundError):
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file = path.open("ab")
                if not _take(self._file):
                    self._file.close()
                    raise Taken(busy)
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(self._file.fileno()), path.stat()):
                        return
                self._file.close()
        raise Taken(busy) if path.parent.is_dir() else InputError(f"Cannot create {path.parent}.")

    def release(self) -> None:
        if sys.platform == "win32":  # where an open file cannot be removed
            self._file.close()
        with suppress(OSError):
            self._path.unlink()
        self._file.close()


def _take(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        warnings.warn(
            f"{file.name}: this file system has no locks ({error.strerror}). "
            "Do not aim two runs at one result.",
            stacklevel=2,
        )
    return True
