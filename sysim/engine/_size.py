"""How much memory and disk a run will take, and whether the machine has it."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sysim.core import InputError, Reason, process_bytes
from sysim.engine._world import World
from sysim.results import TABLES, TEXT
from sysim.scenario import Scenario, notes_on

# Rough, and above the measured peaks: the libraries and compiler, then the engine's arrays and
# the working copies of an observation, an optimizer and a checkpoint.
_BASE_BYTES = 400e6
_BYTES_PER_USER = 2500
_BYTES_PER_NEIGHBOUR = 80
_BYTES_PER_INTERFERER = 16
_BYTES_PER_BLOCK = 220
_COPIES_OF_CHANNEL = 1.5
_TEXT_BYTES = 12
_PRICES_PER_CELL = 3


@dataclass(frozen=True)
class Size:
    """Estimates for one run, and what its user should know before it starts."""

    cells: int
    users: int
    peak_users: int
    memory_bytes: int
    output_bytes: int
    notes: list[str] = field(default_factory=list, compare=False)
    """What the run would fill in, assume or ignore."""
    ignored: dict[str, Reason] = field(default_factory=dict, compare=False)
    """The keys that were written to no effect, each with the cause and the remedy."""

    def require_memory(self) -> None:
        if self.memory_bytes > (there := process_bytes()):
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


def estimate(scenario: Scenario, world: World, ignored: dict[str, Reason]) -> Size:
    population, channel, cells = world.population, world.channel, len(world.network)
    per_user = (
        _BYTES_PER_USER
        + _BYTES_PER_NEIGHBOUR * channel.neighbours.shape[1]
        + _COPIES_OF_CHANNEL * channel.row_bytes
    )
    if scenario.radio.interference == "instant":
        per_user += _BYTES_PER_INTERFERER * channel.neighbours.shape[1]
    adapts = scenario.link.model == "mcs"
    per_user += adapts * _BYTES_PER_BLOCK * scenario.ttis(scenario.link.harq_round_trip_s)
    duration_s, period_s, traffic = (
        scenario.duration_s,
        scenario.association.period_s,
        scenario.traffic,
    )
    intervals = np.ceil(duration_s / scenario.output.interval_s)
    user_s = population.mean_users * duration_s
    rows = {
        "samples": population.mean_users * (intervals + 1),
        "link_samples": adapts * population.mean_users * (intervals + 1),
        "windows": user_s / scenario.output.window_s,
        "subband_samples": scenario.output.subbands
        * population.mean_users
        * intervals
        * scenario.fading.subbands,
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
        memory_bytes=round(_BASE_BYTES + channel.tile_bytes + population.peak_users * per_user),
        output_bytes=round(sum(count * _row_bytes(table) for table, count in rows.items())),
        notes=world.notes + notes_on(ignored),
        ignored=ignored,
    )


def in_units(size_bytes: float) -> str:
    for unit, scale in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"


def _row_bytes(table: str) -> int:
    kinds = (column.dtype for column in TABLES[table].values())
    return sum(_TEXT_BYTES if kind == TEXT else np.dtype(kind).itemsize for kind in kinds)
