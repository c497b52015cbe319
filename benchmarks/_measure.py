"""Measuring a job in a fresh process on one core."""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil

for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

NO_SHORTCUTS = {
    "channel.neighbours": 0,
    "channel.exact_cells": 0,
    "channel.update_period_s": 0.001,
    "channel.refresh_distance_m": 0,
    "fading.samples_per_wavelength": 0,
}


def pin_to_one_core() -> None:
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[-1:])


def alone(job: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    """What a job returns, and its process's peak resident memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(with_peak, job, *arguments).result()


def sysim_speed(
    overrides: Mapping[str, Any],
    progress: Callable[[float], None] = lambda time_s: None,
    scenario: str = "hetnet",
) -> float:
    """Simulated seconds per wall second, from reading the scenario to the finished file.

    A few users run first, at another seed, so that importing and compiling are left out.
    `progress` is called before the clock starts, and then as `run` calls it.
    """
    from sysim import run

    rings = min(overrides.get("layout.rings", 1), 7)
    few = {**overrides, "layout.rings": rings, "users.count": 100, "duration_s": 1.5}
    with tempfile.TemporaryDirectory() as folder:
        run(scenario, Path(folder, "few.h5"), overrides=few, seed=99)
        progress(0.0)
        began = time.perf_counter()
        result = run(scenario, Path(folder, "run.h5"), overrides=overrides, progress=progress)
        return result.time_s / (time.perf_counter() - began)


def with_peak(job: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    """The same for a job in this process, which is pinned to one core."""
    pin_to_one_core()
    value = job(*arguments)
    if sys.platform == "win32":
        return value, psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
