"""Speed and memory of `hetnet` and its variants, and the time to start.

python benchmarks/speed.py [WORD]    runs the cases whose names hold WORD
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from _measure import alone, pin_to_one_core, sysim_speed

import sysim

# Settings, and how many runs the median is taken over.
CASES = {
    "hetnet": ({}, 5),
    "range-expansion": ({"association.policy": "range-expansion"}, 3),
    "a3": ({"association.policy": "a3"}, 3),
    "ftp3": ({"traffic.model": "ftp3"}, 3),
    "multiflow": ({"association.options.multiflow": True}, 1),
    "60 km/h, period 0.1 s": ({"mobility.speed_kmh": 60, "association.period_s": 0.1}, 1),
    "rings=7": ({"layout.rings": 7}, 1),
    "100,000 users on 19 sites": ({"users.count": 100_000, "duration_s": 3}, 1),
    "100,000 users, rings=21": ({"users.count": 100_000, "layout.rings": 21, "duration_s": 3}, 1),
}


def command_s(line: str, cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "sysim", *line.split()],
            cwd=folder,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - began


def start_up() -> None:
    pin_to_one_core()
    with tempfile.TemporaryDirectory() as cache:
        print(f"sysim run small, compiling: {command_s('run small', cache):.1f} s")
        for line in ("--help", "run small", "run hetnet"):
            wall_s = statistics.median(command_s(line, cache) for _ in range(3))
            print(f"sysim {line}: {wall_s:.2f} s")


def main(word: str = "") -> None:
    print("| Case | Simulated s per wall s | Peak MB | `sysim check`, MB |\n|---|---|---|---|")
    for name, (settings, repeats) in CASES.items():
        if word in name:
            small = {"layout.rings": 1, "users.count": 100, "duration_s": 2}
            alone(sysim_speed, settings | small)  # compiles
            speeds, peaks = zip(
                *(alone(sysim_speed, settings) for _ in range(repeats)), strict=True
            )
            estimate = sysim.check("hetnet", overrides=settings).memory_bytes / 1e6
            speed = statistics.median(speeds)
            print(f"| {name} | {speed:.3g} | {max(peaks):.0f} | {estimate:.0f} |", flush=True)
    if word in "start-up":
        start_up()


if __name__ == "__main__":
    main(*sys.argv[1:])
