"""Damaged, foreign and crafted files get a message, and never a wrong number."""

import io
import zipfile

import h5py
import numpy as np
import pytest
from results.made_up import meta, play, write

from sysim import InputError
from sysim.results._result import load_result
from sysim.results._tables import TABLES
from sysim.results._writer import ResultWriter


@pytest.fixture
def path(tmp_path):
    samples = {"x_m": np.arange(2000.0)}
    return write(tmp_path / "a.h5", samples=samples, users={"measured_s": [1, 2], "label": "=é"})


def test_tables_load_as_pandas_with_text_as_strings(path):
    result = load_result(path)
    assert list(result.users.label) == ["=é", "=é"]
    assert list(result.handovers.columns) == list(TABLES["handovers"]) and result.handovers.empty
    assert sum(part.x_m.sum() for part in result.chunks("samples", ["x_m"])) == 1999 * 1000
    with pytest.raises(InputError, match="Did you mean x_m"):
        result.table("samples", ["xm"])


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
        del file["samples"]
    with pytest.raises(InputError, match=r"format version 3.*Upgrade"):
        load_result(path)


def test_foreign_and_missing_files_are_refused(path, tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:-5000])
    (tmp_path / "text.h5").write_text("time,x\n")
    (tmp_path / "empty.h5").touch()
    for name in ("other.h5", "cut.h5", "text.h5", "empty.h5", "absent.h5", "", "x" * 300):
        with pytest.raises(InputError):
            load_result(tmp_path / name)


@pytest.mark.parametrize("length", [2000, 50_000])
def test_a_flipped_bit_in_the_data_is_noticed(tmp_path, length):
    """Short and long columns are stored in different ways."""
    path = write(tmp_path / "a.h5", samples={"x_m": np.arange(float(length))})
    content = bytearray(path.read_bytes())
    content[content.index(np.arange(1000.0, 1003.0).tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_result(path).table("samples")


@pytest.mark.parametrize(
    "trick", ["link", "soft", "virtual", "external", "plugin", "huge", "short"]
)
def test_columns_must_be_plain_data_in_the_file_itself(path, tmp_path, trick):
    other = str(write(tmp_path / "other.h5", samples={"x_m": np.ones(2000)}))
    with h5py.File(path, "r+") as file:
        group = file["samples"]
        del group["x_m"]
        if trick == "link":
            group["x_m"] = h5py.ExternalLink(other, "samples/x_m")
        elif trick == "soft":
            file["elsewhere"] = h5py.ExternalLink(other, "samples")
            group["x_m"] = h5py.SoftLink("/elsewhere/x_m")
        elif trick == "virtual":
            layout = h5py.VirtualLayout((2000,), "f8")
            layout[:] = h5py.VirtualSource(other, "samples/x_m", (2000,))
            group.create_virtual_dataset("x_m", layout)
        elif trick == "external":
            group.create_dataset("x_m", (2000,), "f8", external=[(other, 0, 16000)])
        elif trick == "plugin":
            group.create_dataset("x_m", data=np.ones(2000), compression="lzf")
        elif trick == "huge":
            del group["time_s"]
            for name in ("time_s", "x_m"):
                group.create_dataset(name, (10**12,), "f8", chunks=True)
        else:
            group["x_m"] = np.ones(1999)
    with pytest.raises(InputError, match="damaged"):
        load_result(path).table("samples", ["x_m"])


class Touches:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_pickle_in_a_checkpoint_is_refused_and_not_run(tmp_path):
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        play(writer, 1)
    np.save(array := io.BytesIO(), np.array([Touches(tmp_path / "touched")]))
    with zipfile.ZipFile(crafted := io.BytesIO(), "w") as archive:
        archive.writestr("index.json", '{"state": {"a": [0]}, "segments": 1, "rows": {}}')
        archive.writestr("0.npy", array.getvalue())
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["checkpoint/bytes"]
        file["checkpoint/bytes"] = np.frombuffer(crafted.getvalue(), "u1")
    with pytest.raises(InputError, match="allow_pickle"):
        ResultWriter(tmp_path / "a.h5", meta(), resume=True)
    assert not (tmp_path / "touched").exists()
