"""The writer keeps what was committed, whatever happens next."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from results.made_up import data, meta, play, present, rows, step

from sysim import InputError
from sysim.core import replacing
from sysim.results import _checkpoint, _hdf5, _writer
from sysim.results._checkpoint import Checkpoint
from sysim.results._result import load_result
from sysim.results._tables import TABLES
from sysim.results._writer import ResultWriter


def run(path, until=4, finish=True, commit_every=1, users=3, fingerprint="f", **options):
    with ResultWriter(path, meta(fingerprint), **options) as writer:
        play(writer, until, commit_every, users)
        if finish:
            writer.finish(until, 0.0)
    return path


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return data(run(tmp_path_factory.mktemp("whole") / "a.h5", commit_every=99))


def test_plain_h5py_finds_equal_columns_with_units_and_text(tmp_path):
    with h5py.File(run(tmp_path / "a.h5")) as file:
        assert set(file) == set(TABLES)
        for group in file.values():
            assert len({column.shape for column in group.values()}) == 1
            assert all(column.ndim == 1 and column.attrs["units"] for column in group.values())
        assert list(file["users/label"].asstr()) == ["é", "éé", "ééé", "éééé"]
        assert list(file["samples/time_s"]) == [1] * 3 + [2] * 3 + [3] * 3 + [4] * 3
        assert file.attrs["complete"] and (file.attrs["format_version"], file.attrs["seed"]) == (
            2,
            1,
        )
        assert json.loads(file.attrs["scenario"]) == meta().scenario
    assert list(tmp_path.iterdir()) == [tmp_path / "a.h5"]


@pytest.mark.parametrize("commit_every", [1, 3])
@pytest.mark.parametrize("room", [0, 1 << 20])
def test_data_does_not_depend_on_when_it_was_committed(
    tmp_path, monkeypatch, whole, commit_every, room
):
    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", room)
    assert data(run(tmp_path / "a.h5", commit_every=commit_every)) == whole


@pytest.mark.parametrize("room", [0, 1 << 20])
@pytest.mark.parametrize("ending", ["settle", "commit", "finish", "close", "lost write"])
def test_rows_that_come_while_a_commit_waits_are_stored_once(
    tmp_path, monkeypatch, whole, room, ending
):
    def fsync(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", room)
    monkeypatch.setattr(_writer, "_LARGE_BYTES", 0)
    with ResultWriter(path := tmp_path / "a.h5", meta()) as writer:
        play(writer, 1)
        step(writer, 2)
        writer.commit(2, 0.0, {"second": 2}, present(2), may_wait=True)
        step(writer, 3)
        step(writer, 4)
        assert load_result(path).time_s == 1
        killed = shutil.copytree(tmp_path / "a.h5.partial", tmp_path / "killed/a.h5.partial").parent
        if ending == "lost write":
            with monkeypatch.context() as patch, pytest.raises(InputError, match="Input/output"):
                patch.setattr(os, "fsync", fsync)
                writer.settle()
            assert load_result(path).time_s == 1
        if ending == "settle":
            writer.settle()
            assert load_result(path).time_s == 2
        if ending in ("commit", "lost write"):
            writer.commit(4, 0.0, {"second": 4}, present(4))
        if ending != "close":
            writer.finish(4, 0.0)
    if ending == "close":
        assert load_result(path).time_s == 2
        run(path, resume=True)
    assert data(path) == data(run(killed / "a.h5", resume=True)) == whole
    assert list(killed.iterdir()) == [killed / "a.h5"]


def test_an_interrupt_as_the_buffer_is_emptied_doubles_no_row(tmp_path, monkeypatch, whole):
    def interrupt(*_):
        raise KeyboardInterrupt

    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        play(writer, 1)
        step(writer, 2)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(_writer.Buffer, "mark_stored", interrupt)
            writer.commit(2, 0.0, {"second": 2}, present(2))
        with pytest.raises(InputError, match="--resume"):
            writer.commit(2, 0.0, {"second": 2}, present(2))
    assert data(run(tmp_path / "a.h5", resume=True)) == whole


def test_a_result_that_outgrows_the_buffer_loses_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", 100_000)
    users, held = [3, 3, 5000, 3, 3], []
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        for second, count in enumerate(users, 1):
            step(writer, second, count)
            writer.commit(second, 0.0, {}, present(second))
            held.append(writer.buffered_bytes)
            assert len(load_result(writer.path).samples) == sum(users[:second])
        writer.finish(5, 0.0)
    result = load_result(writer.path)
    assert 0 < held[0] < held[1] and max(held) < 2000  # from then on it holds only `users`
    assert np.array_equal(result.samples.time_s, np.repeat([1, 2, 3, 4, 5], users))
    assert list(result.users.user_id) == [1, 2, 3, 4, 5]


def test_a_failure_to_flush_while_writing_is_not_overlooked(tmp_path, monkeypatch):
    """The system reports a lost write to one call of fsync alone."""
    asked = threading.Event()

    def fsync(descriptor):
        if not asked.is_set():
            asked.set()
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="Input/output"), replacing(tmp_path / "a") as file:
        file.truncate(1 << 24)
        assert asked.wait(30)
    assert not list(tmp_path.iterdir())


def test_a_result_can_be_written_while_python_exits(tmp_path):
    script = f"""
import atexit, sys
sys.path[:] = {sys.path!r}
from results.made_up import write
atexit.register(write, "a.h5", samples={{"user_id": [1, 2]}})
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stderr == b"" and len(load_result(tmp_path / "a.h5").samples) == 2


def test_appended_arrays_may_be_reused_by_the_caller(tmp_path):
    x_m = np.ones(2)
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        writer.append("samples", **rows("samples", x_m=x_m))
        x_m[:] = 7
        writer.finish(1, 0)
    assert list(load_result(tmp_path / "a.h5").samples.x_m) == [1, 1]


def test_long_columns_are_joined_from_segments_and_from_memory(tmp_path, monkeypatch):
    """Each second's rows end inside a chunk of the file, and the last are in no segment."""
    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", 0)
    path = run(tmp_path / "a.h5", until=5, commit_every=2, users=40_001)
    expected = [np.random.default_rng(second).random(40_001) for second in range(1, 6)]
    with h5py.File(path) as file:
        assert np.array_equal(file["samples/x_m"][:], np.concatenate(expected))
        assert list(file["users/label"].asstr()) == ["é" * second for second in range(1, 6)]


def test_the_last_rows_are_kept_if_there_is_no_room_to_join_them(tmp_path, monkeypatch):
    def join(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(_writer, "join", join)
    with pytest.raises(InputError, match="No space left"):
        run(tmp_path / "a.h5", commit_every=3)
    assert list(load_result(tmp_path / "a.h5").users.user_id) == [1, 2, 3, 4]


@pytest.mark.parametrize("x_m", [np.ones(1), [1, 2], np.ones((3, 1))])
def test_columns_of_unequal_shape_are_refused(tmp_path, x_m):
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        with pytest.raises(ValueError, match="shapes"):
            writer.append("samples", **rows("samples", user_id=np.arange(3), x_m=x_m))
        assert writer.buffered_bytes == 0


def test_a_result_opened_during_the_run_keeps_its_rows_after_the_end(tmp_path):
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        play(writer, 2)
        step(writer, 3)
        early = load_result(tmp_path / "a.h5")
        writer.finish(3, 0)
    assert not early.complete and early.time_s == 2
    assert list(early.samples.time_s) == [1, 1, 1, 2, 2, 2]
    assert list(early.users.user_id) == [1, 2, 100, 101]


def test_a_replaced_file_is_not_mixed_with_the_one_opened(tmp_path):
    opened, loaded = load_result(run(tmp_path / "a.h5")), load_result(tmp_path / "a.h5").load()
    run(tmp_path / "a.h5", until=5, fingerprint="other", force=True)
    with pytest.raises(InputError, match="replaced since"):
        opened.table("samples")
    assert len(loaded.samples) == 12


def test_an_orderly_stop_leaves_one_file_that_resumes_anywhere(tmp_path, whole):
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        play(writer, 2)
        step(writer, 3)
        writer.commit(3, 0, None, present(3))  # as after a plugin's error
    assert list(tmp_path.iterdir()) == [tmp_path / "a.h5"]
    stopped = load_result(tmp_path / "a.h5")
    assert not stopped.complete and list(stopped.users.user_id) == [1, 2, 3, 100, 101]
    moved = (tmp_path / "a.h5").rename(tmp_path / "b.h5")
    run(moved, until=2, finish=False, resume=True)
    run(moved, until=3, finish=False, resume=True)
    assert data(run(moved, resume=True)) == whole


@pytest.mark.parametrize("finish", [True, False])
def test_a_result_is_replaced_only_by_force_and_by_data(tmp_path, finish):
    before = run(tmp_path / "a.h5", finish=finish).read_bytes()
    with pytest.raises(InputError, match="--force"):
        ResultWriter(tmp_path / "a.h5", meta())
    with ResultWriter(tmp_path / "a.h5", meta("new"), force=True) as writer:
        writer.commit(0, 0, None, {})
    assert (tmp_path / "a.h5").read_bytes() == before and list(tmp_path.iterdir()) == [
        tmp_path / "a.h5"
    ]
    assert load_result(run(tmp_path / "a.h5", until=1, force=True)).rows["samples"] == 3


def test_resume_names_what_changed_and_keeps_the_file(tmp_path, monkeypatch):
    before = run(tmp_path / "a.h5", finish=False).read_bytes()
    with pytest.raises(InputError, match="duration_s was 10"):
        ResultWriter(tmp_path / "a.h5", meta("other", duration_s=20), resume=True)
    monkeypatch.setattr(_writer, "__version__", "99")
    with pytest.raises(InputError, match="this is 99"):
        ResultWriter(tmp_path / "a.h5", meta(), resume=True)
    assert (tmp_path / "a.h5").read_bytes() == before


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    before = run(tmp_path / "a.h5").read_bytes()
    with ResultWriter(tmp_path / "a.h5", meta(), resume=True) as writer:
        assert writer.already_complete
    assert (tmp_path / "a.h5").read_bytes() == before


def test_a_second_writer_is_refused_even_by_force(tmp_path, whole):
    with ResultWriter(tmp_path / "a.h5", meta()) as writer:
        play(writer, 4)
        with pytest.raises(InputError, match="Another run"):
            ResultWriter(tmp_path / "sub" / ".." / "a.h5", meta(), force=True)
        writer.finish(4, 0)
    assert data(tmp_path / "a.h5") == whole


def test_only_a_plain_file_can_be_a_result(tmp_path):
    with pytest.raises(InputError, match="not a plain file"):
        ResultWriter(tmp_path, meta(), force=True)
    with pytest.raises(InputError, match="Cannot write"):
        ResultWriter(run(tmp_path / "a.h5") / "b.h5", meta())


def test_every_state_that_a_kill_can_leave_opens_and_resumes(tmp_path, monkeypatch, whole):
    """Files change only by rename and unlink, so a copy after each is every possible state."""
    live, states = tmp_path / "live", []
    run(live / "a.h5", until=1, fingerprint="old")

    def copying(real):
        def call(path, *args, **kwargs):
            changes = path.exists()
            result = real(path, *args, **kwargs)
            if changes:
                states.append(shutil.copytree(live, tmp_path / str(len(states))))
            return result

        return call

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying(Path.replace))
        patch.setattr(Path, "unlink", copying(Path.unlink))
        run(live / "a.h5", until=2, finish=False, force=True)
        run(live / "a.h5", commit_every=3, resume=True)
    assert len(states) > 15
    reached = [load_result(state / "a.h5").time_s for state in states]
    assert reached == sorted(reached)
    for state in states:
        left = load_result(state / "a.h5")
        assert len(left.samples) == 3 * left.time_s
        old = left.fingerprint == "old"
        if not left.complete or old:
            run(state / "a.h5", commit_every=9, resume=True, force=old)
        assert data(state / "a.h5") == whole


@pytest.mark.filterwarnings("ignore:Cannot join")
@pytest.mark.parametrize("room", [0.3, 0.55, 0.8, 0.99])
def test_a_full_disk_is_a_clear_error_and_the_run_resumes(tmp_path, monkeypatch, whole, room):
    written, limit = 0, np.inf

    def write_all(file, chunk):
        nonlocal written
        if (written := written + len(chunk)) > limit:
            raise OSError(errno.ENOSPC, "No space left on device")
        file.write(chunk)

    with monkeypatch.context() as patch:
        patch.setattr(_hdf5, "write_all", write_all)
        patch.setattr(_checkpoint, "write_all", write_all)
        run(tmp_path / "probe.h5")
        written, limit = 0, room * written
        with pytest.raises(InputError, match=r"No space left.*--resume"):
            run(tmp_path / "a.h5")
    assert load_result(tmp_path / "a.h5").time_s >= 1
    assert data(run(tmp_path / "a.h5", resume=True)) == whole


def test_a_write_that_the_system_refuses_does_not_crash_hdf5(tmp_path):
    """A real failure, from a limit on file size that segments fit and the joined file does not."""
    pytest.importorskip("resource")
    script = f"""
import resource, sys
sys.path[:] = {sys.path!r}
from results.made_up import *
resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
try:
    with ResultWriter("a.h5", meta()) as writer:
        play(writer, 4, users=20_000)
        writer.finish(4, 0)
except ValueError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"") and b"File too large" in done.stdout
    assert len(load_result(tmp_path / "a.h5").samples) == 80_000


def test_joining_and_the_summary_do_not_hold_the_run_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", 1 << 20)
    peaks, count = [], 70_000
    delays = rows("transfers", end_s=np.random.default_rng(0).random(count), delivered_bits=1)
    for seconds in (2, 8):
        tracemalloc.start()
        with ResultWriter(tmp_path / f"{seconds}.h5", meta(traffic={"model": "cbr"})) as writer:
            for second in range(1, seconds + 1):
                writer.append("transfers", **delays)
                writer.commit(second, 0, {}, {})
            writer.finish(seconds, 0)
        assert load_result(writer.path).summary["transfers"] == seconds * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Holding even one column of the extra rows would add 8 bytes for each.
    assert peaks[1] - peaks[0] < 4 * 6 * count


def test_a_checkpoint_returns_each_kind_of_value_exactly():
    plain = {"int": 2**100, "float": 0.1 + 0.2, "inf": np.inf, "a/b": "é\0", "no": None, "e": {}}
    arrays = {"s": np.ones(2, "i4,f8"), "z": np.zeros((0, 3), "f4"), "n": np.float32(0.1)}
    stored = Checkpoint({"plain": plain, **arrays}, 1, {}).to_bytes()
    state = Checkpoint.from_bytes(stored).state
    assert state["plain"] == plain and state["s"].flags.writeable
    assert [repr(state[key]) for key in arrays] == [repr(value) for value in arrays.values()]
