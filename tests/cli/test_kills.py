"""Runs that are stopped from outside."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import sysim
from sysim.testing import first_difference

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

SETTINGS = ["duration_s=16", "mobility.speed_kmh=30"]


def start(out, *flags):
    """Checkpoints follow one another without a pause, so that many kills land in a write."""
    settings = [word for each in [*SETTINGS, "output.checkpoint_s=0"] for word in ("--set", each)]
    command = [sys.executable, "-m", "sysim", "run", "small", *settings, "--out", out, *flags]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for(run, condition, pause_s=0.02):
    while not condition() and run.poll() is None:
        time.sleep(pause_s)


def stored_s(out):
    try:
        return sysim.load_result(out).time_s
    except sysim.InputError:
        return 0


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return sysim.run("small", tmp_path_factory.mktemp("whole") / "run.h5", overrides=SETTINGS)


@pytest.mark.parametrize("kills", [2, pytest.param(50, marks=pytest.mark.slow)])
def test_after_each_kill_the_result_opens_and_resumes_to_the_same_data(tmp_path, whole, kills):
    rng, made, in_writes = np.random.default_rng(0), 0, 0
    for attempt in range(5 * kills):  # a run may end first, and a kill may just miss a write
        if made >= kills and in_writes:
            break
        out, reached_s = tmp_path / f"{attempt}.h5", 0
        draft = out.with_suffix(".h5.partial") / "draft"
        while made < kills or not in_writes:
            with start(out, "--resume") as run:
                wait_for(run, lambda: stored_s(out) > reached_s)  # noqa: B023
                time.sleep(rng.uniform(0, 0.1))
                if made % 2:
                    wait_for(run, draft.exists, pause_s=0.0005)
                run.kill()
            partial = sysim.load_result(out)
            if partial.complete:
                break
            made, in_writes, reached_s = made + 1, in_writes + draft.exists(), partial.time_s
            assert partial.samples.equals(whole.samples[: len(partial.samples)])
            assert partial.summary["geomean_mbps"] > 0
        resumed = sysim.run("small", out, overrides=SETTINGS, resume=True)
        assert resumed.complete and first_difference(resumed, whole) is None
    assert made >= kills and in_writes


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_leaves_one_file_and_says_how_to_go_on(tmp_path, whole, number):
    out = tmp_path / "run.h5"
    with start(out) as run:
        wait_for(run, lambda: stored_s(out) > 0)
        run.send_signal(number)
        assert "--resume" in run.stderr.read()
    assert run.returncode == 128 + number
    assert list(tmp_path.iterdir()) == [out]
    assert not sysim.load_result(out).complete
    assert first_difference(sysim.run("small", out, overrides=SETTINGS, resume=True), whole) is None
