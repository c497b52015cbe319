"""Checkpoints as bytes: a zip of plain arrays and JSON, so that loading one executes nothing."""

import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from sysim.core import Array, write_all

State = dict[str, Any]


@dataclass(frozen=True)
class Checkpoint:
    """The engine's state, and how many segments and rows of each table came before it."""

    state: State
    segments: int
    rows: dict[str, int]

    def write(self, out: BinaryIO) -> None:
        """Stream it, since a copy of a large run's state would add much to its memory."""
        arrays: list[Array] = []
        index = {"state": _pack(self.state, arrays), "segments": self.segments, "rows": self.rows}
        with zipfile.ZipFile(_Whole(out), "w") as archive:
            archive.writestr(zipfile.ZipInfo("index.json"), json.dumps(index))
            for number, array in enumerate(arrays):
                with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, array, allow_pickle=False)

    def to_bytes(self) -> bytes:
        self.write(buffer := io.BytesIO())
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("a checkpoint is never compressed")
            index = json.loads(archive.read("index.json"))
            rows = {table: int(count) for table, count in index["rows"].items()}
            return cls(_unpack(index["state"], archive), int(index["segments"]), rows)


class _Whole(io.RawIOBase):
    """A stream to an unbuffered file, whose own `write` may take only a part."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        write_all(self._file, data)
        return len(data)


def _pack(value: Any, arrays: list[Array]) -> Any:
    """JSON for a state. An array becomes `[number]`, and a NumPy scalar `[number, "scalar"]`."""
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError("the keys of a state must be strings")
        return {key: _pack(item, arrays) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.asarray(value))
        return [len(arrays) - 1] + ["scalar"] * isinstance(value, np.generic)
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"a state cannot hold a {type(value).__name__}")


def _unpack(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, dict):
        return {key: _unpack(item, archive) for key, item in value.items()}
    if isinstance(value, list):
        member = io.BytesIO(archive.read(f"{value[0]}.npy"))  # read() verifies the CRC
        array = np.lib.format.read_array(member, allow_pickle=False)
        return array[()] if len(value) > 1 else array
    return value
