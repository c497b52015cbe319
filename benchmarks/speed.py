"""Speed and memory of `hetnet` and its variants, and the time to start.

python benchmarks/speed.py [WORD]... [--against PYTHON]

Runs the cases whose names hold a WORD. PYTHON is the interpreter of an environment that has another
version of sysim. The two then run side by side, and take turns about ten times a second. A machine
that drifts thus slows both alike, which it does not if whole runs take turns.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from typing import Any, NamedTuple

from _measure import pin_to_one_core, sysim_speed, with_peak


class Case(NamedTuple):
    settings: dict[str, Any]
    rounds: int = 1
    compared: bool = True
    """False to run it beside this version's plain `hetnet`, and not beside the other version."""


CASES = {
    "hetnet": Case({}, 5),
    "a3": Case({"association.policy": "a3"}, 5),
    "ftp3": Case({"traffic.model": "ftp3"}, 5),
    "60 km/h, period 0.1 s": Case({"mobility.speed_kmh": 60, "association.period_s": 0.1}, 3),
    "multiflow": Case({"association.options.multiflow": True}),
    "dual-subband": Case({"association.policy": "dual-subband"}, 3, compared=False),
    "instant interference and mcs": Case(
        {"radio.interference": "instant", "link.model": "mcs"}, compared=False
    ),
    "rings=7": Case({"layout.rings": 7}, compared=False),
    "100,000 users on 19 sites": Case({"users.count": 100_000, "duration_s": 3}, 3),
    "100,000 users, rings=21": Case({"users.count": 100_000, "layout.rings": 21, "duration_s": 3}),
}


class TurnTaker:
    """In a measured process: says how far the run has come, and waits for its next turn.

    The process's clock stands still meanwhile, so a wait neither counts nor brings a checkpoint on.
    """

    def __init__(self) -> None:
        self._clock, self._waited_s = time.perf_counter, 0.0
        time.perf_counter = lambda: self._clock() - self._waited_s

    def __call__(self, time_s: float) -> None:
        began = self._clock()
        input(f"{time_s}\n")
        self._waited_s += self._clock() - began


def speeds_and_peaks(jobs: list[tuple[str, dict[str, Any]]]) -> list[list[float]]:
    """Run interpreters with settings, in fresh processes. The one behind in simulated time goes."""
    with ExitStack() as stack:
        runs, said = [], []  # each has last said a time, or at the end its speed and peak
        for python, settings in jobs:
            command = [python, __file__, "--measure", json.dumps(settings)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            runs.append(stack.enter_context(subprocess.Popen(command, bufsize=0, **pipes)))
            said.append(json.loads(runs[-1].stdout.readline()))
        while going := [k for k, last in enumerate(said) if not isinstance(last, list)]:
            behind = min(going, key=said.__getitem__)
            runs[behind].stdin.write(b"\n")
            said[behind] = json.loads(runs[behind].stdout.readline())
            if isinstance(said[behind], list):
                runs[behind].wait()  # so that its exit takes no time from the other
    return said


def command_s(python: str, line: str, cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [python, "-m", "sysim", *line.split()],
            cwd=folder,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - began


def start_up(python: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        print(
            f"{python}\nsysim run small, compiling: {command_s(python, 'run small', cache):.1f} s"
        )
        for line in ("--help", "run small"):
            wall_s = statistics.median(command_s(python, line, cache) for _ in range(3))
            print(f"sysim {line}: {wall_s:.2f} s", flush=True)


def median_and_range(ratios: list[float]) -> str:
    if not ratios:
        return ""
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def print_row(name: str, case: Case, against: str | None) -> None:
    from sysim import check

    jobs = [(sys.executable, case.settings)]
    if not case.compared:
        jobs.append((sys.executable, {}))
    elif against:
        jobs.append((against, case.settings))
    rounds = [speeds_and_peaks(jobs) for _ in range(case.rounds)]
    speed = statistics.median(own[0] for own, *_ in rounds)
    peak_mb = min(own[1] for own, *_ in rounds)  # a round that compiled would show that instead
    each = [own[0] / other[0] for own, *others in rounds for other in others]
    faster = median_and_range(each) if case.compared else ""
    longer = "" if case.compared else median_and_range([1 / ratio for ratio in each])
    estimate_mb = check("hetnet", overrides=case.settings).memory_bytes / 1e6
    memory = f"{peak_mb:.0f} | {estimate_mb:.0f}"
    print(f"| {name} | {speed:.3g} | {faster} | {longer} | {memory} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure is not None:
        print(json.dumps(with_peak(sysim_speed, options.measure, TurnTaker())))
        return
    pin_to_one_core()
    ratios = "Times as fast as the other | Times as long as hetnet"
    print(f"| Case | Simulated s per wall s | {ratios} | Peak MB | `sysim check`, MB |")
    print("|---|---|---|---|---|---|")
    for name, case in CASES.items():
        if any(word in name for word in options.words):
            print_row(name, case, options.against)
    if any(word in "start-up" for word in options.words):
        for python in filter(None, [sys.executable, options.against]):
            start_up(python)


if __name__ == "__main__":
    main()
