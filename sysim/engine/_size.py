"""How much memory and disk a run will take, and whether the machine has it."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from sysim._errors import InputError
from sysim.results._tables import TABLES, TEXT
from sysim.scenario import Scenario, World

# Fitted to measured peaks: the libraries and compiler, then the engine's arrays and the working
# copies of an observation, an optimizer and a checkpoint.
_BASE_BYTES = 350e6
_BYTES_PER_USER = 2500
_BYTES_PER_NEIGHBOUR = 80
_COPIES_OF_CHANNEL = 1.5
_TEXT_BYTES = 12
_PRICES_PER_CELL = 3
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Size:
    """Estimates for one run."""

    cells: int
    users: int
    peak_users: int
    memory_bytes: int
    output_bytes: int

    def require_memory(self) -> None:
        if self.memory_bytes > (there := _memory_limit()):
            raise InputError(
                f"{self.users:,} users and {self.cells:,} cells need about "
                f"{in_units(self.memory_bytes)} of memory, and there is {in_units(there)}. "
                "Lower users.per_macro, layout.rings or channel.neighbours."
            )

    def require_disk(self, out: Path) -> None:
        """Segments and the file that joins them are both there for a moment."""
        try:
            free = shutil.disk_usage(next(p for p in out.absolute().parents if p.is_dir())).free
        except (OSError, ValueError, StopIteration):
            return  # the writer will say what is wrong with the path
        if 2 * self.output_bytes > free:
            raise InputError(
                f"{out} will take about {in_units(self.output_bytes)}, and twice that while it is "
                f"written, but its disk has {in_units(free)} free. Raise output.interval_s, "
                "shorten duration_s, or choose another --out."
            )


def estimate(scenario: Scenario, world: World) -> Size:
    population, channel, cells = world.population, world.channel, len(world.network)
    per_user = (
        _BYTES_PER_USER
        + _BYTES_PER_NEIGHBOUR * channel.neighbours.shape[1]
        + _COPIES_OF_CHANNEL * channel.row_bytes
    )
    duration_s, period_s, traffic = (
        scenario.duration_s,
        scenario.association.period_s,
        scenario.traffic,
    )
    intervals = np.ceil(duration_s / scenario.output.interval_s)
    user_s = population.mean_users * duration_s
    rows = {
        "samples": population.mean_users * (intervals + 1),
        "cell_samples": cells * intervals,
        "prices": _PRICES_PER_CELL * cells * (1 if period_s == "never" else duration_s / period_s),
        "users": population.total_users,
        "cells": cells,
        "transfers": {
            "full-buffer": 0,
            "ftp1": population.total_users,
            "ftp3": user_s * traffic.files_per_user_s,
            "cbr": user_s / traffic.packet_interval_s,
        }[traffic.model],
    }
    return Size(
        cells=cells,
        users=round(population.mean_users),
        peak_users=round(population.peak_users),
        memory_bytes=round(_BASE_BYTES + population.peak_users * per_user),
        output_bytes=round(sum(count * _row_bytes(table) for table, count in rows.items())),
    )


def in_units(size_bytes: float) -> str:
    for unit, scale in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"


def _row_bytes(table: str) -> int:
    kinds = (column.dtype for column in TABLES[table].values())
    return sum(_TEXT_BYTES if kind == TEXT else np.dtype(kind).itemsize for kind in kinds)


def _memory_limit() -> int:
    """The least of free memory, the container's limit and the process's own."""
    process = psutil.Process()
    memory = process.memory_info()
    limits = [psutil.virtual_memory().available + memory.rss]
    for file in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    if hasattr(process, "rlimit"):
        mapped = memory.vms - memory.rss  # libraries take address space that is not memory
        for kind, overhead in (psutil.RLIMIT_AS, mapped), (psutil.RLIMIT_DATA, 0):
            if (soft := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(soft - overhead)
    return max(min(limits), 0)
