"""Paths that a mobility model draws, leg by leg."""

import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Array, Bools, Floats, Ints, PluginError, blame, grown, stream_key
from sysim.radio import Coverage, Region
from sysim.users._records import as_table, blank_records
from sysim.users._walls import CoverageWalls, Walls
from sysim.users.mobility import Mobility, Movers

MAX_LEGS_PER_S = 10_000
MAX_SPEED_MPS = 10_000
MAX_MEMORY_SIZE = 64


class Walks:
    """Asks a model for legs, checks them, and wraps or reflects them at the area's edge."""

    def __init__(self, model: Mobility, speed_mps: float, region: Region, seed: int) -> None:
        self._model, self._speed_mps, self._region = model, speed_mps, region
        self._start_key = stream_key(seed, "mobility/start")
        self._leg_key = stream_key(seed, "mobility/leg")
        self._walls: Walls | None = None
        if isinstance(region, Coverage):
            self._walls = CoverageWalls(region)
        elif model.reflect and not region.wraps:
            self._walls = Walls(region)
        self._name = f"The mobility model {type(model).__name__}"
        if model.memory_size not in range(MAX_MEMORY_SIZE + 1):
            raise PluginError(
                f"{self._name} has memory_size = {model.memory_size!r:.60}. "
                f"It must be a whole number from 0 to {MAX_MEMORY_SIZE}."
            )
        self._memory_size = int(model.memory_size)
        self._next = self.blank(0)  # only a cache, so no part of a checkpoint

    def blank(self, users: int) -> Array:
        return blank_records(users, self._memory_size)

    def begin(self, records: Array) -> None:
        """Give a first leg to users who stand at (x, y) at `since_s`."""
        if not len(records):
            return
        if (moved := self._ask(self._model.start, records, self._start_key)) is not None:
            xy = self._checked(moved, (len(records), 2), "first positions", records)
            if not (np.abs(xy) < 1e9).all():
                raise PluginError(f"{self._at(records)}: first positions must be finite.")
            if isinstance(self._region, Coverage):  # nobody starts where there is no signal
                dropped = np.column_stack([records["x"], records["y"]])
                xy = np.where(self._region.contains(xy)[:, None], xy, dropped)
            records["x"], records["y"] = xy.T
        self._draw_leg(records)
        self._plan(records)

    def advance(self, records: Array, rows: Ints, time_s: float) -> None:
        """Bring these users, whose pieces of path have run out, to those that hold at `time_s`."""
        if len(self._next) != len(records) or np.count_nonzero(~self._foreseen(records, rows)):
            self._look_ahead(records)
        as_table(records)[rows] = as_table(self._next).take(rows, axis=0)
        behind_s = math.inf
        for rounds in count():
            if not len(rows := rows[records["until_s"][rows] <= time_s]):
                return
            due = records.take(rows)
            if rounds % 1000 == 0:  # legs too short ever to reach time_s
                was_behind_s, behind_s = behind_s, time_s - due["since_s"].min()
                if was_behind_s - behind_s < 1000 / MAX_LEGS_PER_S:
                    raise PluginError(
                        f"{self._at(due)}: more than {MAX_LEGS_PER_S:,} legs a second. "
                        "Return longer durations."
                    )
            self._turn(due)
            as_table(records)[rows] = as_table(due)

    def place(self, xy: Floats) -> Floats:
        return self._region.wrap(xy)

    def labels(self, streams: Ints) -> list[str]:
        return [""] * len(streams)

    def _foreseen(self, records: Array, rows: Ints | slice) -> Bools:
        """Whether `_next` holds the piece that follows each user's present one."""
        same_user = self._next["stream"][rows] == records["stream"][rows]
        return same_user & (self._next["pieces"][rows] == records["pieces"][rows] + 1)

    def _look_ahead(self, records: Array) -> None:
        """Draw everybody's next piece: a call to the model costs the same for 1 user or 100."""
        self._next = grown(self._next[: len(records)], len(records))
        needed = ~self._foreseen(records, slice(None)) & (records["until_s"] < np.inf)
        if len(due := records[needed]):
            self._turn(due)
            as_table(self._next)[needed] = as_table(due)

    def _turn(self, due: Array) -> None:
        elapsed_s = due["until_s"] - due["since_s"]
        reached_m = due["x"] + due["vx"] * elapsed_s, due["y"] + due["vy"] * elapsed_s
        due["x"], due["y"] = self.place(np.column_stack(reached_m)).T
        due["since_s"] = due["until_s"]
        due["pieces"] += 1
        if self._walls is not None and (bounced := due["until_s"] < due["end_s"]).any():
            due["vx"][bounced], due["vy"][bounced] = self._walls.reflected(due[bounced])
            if len(finished := due[~bounced]):
                finished["legs"] += 1
                self._draw_leg(finished)
                due[~bounced] = finished
        else:
            due["legs"] += 1
            self._draw_leg(due)
        self._plan(due)

    def _draw_leg(self, records: Array) -> None:
        leg = self._ask(self._model.leg, records, self._leg_key)
        if not (isinstance(leg, tuple | list) and len(leg) == 2):
            raise PluginError(f"{self._at(records)}: leg must return (velocity_mps, duration_s).")
        velocity_mps = self._checked(leg[0], (len(records), 2), "velocities", records)
        duration_s = self._checked(leg[1], (len(records),), "durations", records)
        if not (np.abs(velocity_mps).max() <= MAX_SPEED_MPS and duration_s.min() >= 0):
            raise PluginError(
                f"{self._at(records)}: velocities must be within {MAX_SPEED_MPS:,} m/s, "
                "durations must not be negative, and neither may be NaN."
            )
        records["vx"], records["vy"] = velocity_mps.T
        records["end_s"] = records["since_s"] + duration_s

    def _plan(self, records: Array) -> None:
        records["until_s"] = records["end_s"]
        if self._walls is not None:
            wait_s, records["wall"] = self._walls.next_hit(records)
            records["until_s"] = np.minimum(records["end_s"], records["since_s"] + wait_s)

    def _ask(self, method: Callable[[Movers], Any], records: Array, key: int) -> Any:
        memory = records["memory"][:, : self._memory_size]
        users = Movers(
            time_s=records["since_s"].copy(),
            position_m=np.column_stack([records["x"], records["y"]]),
            velocity_mps=np.column_stack([records["vx"], records["vy"]]),
            legs=records["legs"].copy(),
            memory=memory,
            pinned=records["pinned"] != 0,
            speed_mps=self._speed_mps,
            region=self._region,
            _key=key,
            _streams=records["stream"],
        )
        with blame(self._at(records)):
            answer = method(users)
        if users.memory is not memory:
            memory[:] = self._checked(users.memory, memory.shape, "memory's values", records)
        return answer

    def _checked(self, value: ArrayLike, shape: tuple[int, ...], what: str, of: Array) -> Floats:
        """`value` in that shape. One velocity or duration may stand for everybody's."""
        try:
            array = np.asarray(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise PluginError(f"{self._at(of)}: {what} must be an array of numbers.") from None
        if array.shape not in (shape, shape[1:]):
            raise PluginError(f"{self._at(of)}: {what} have shape {array.shape}, not {shape}.")
        return array if array.shape == shape else np.broadcast_to(array, shape)

    def _at(self, records: Array) -> str:
        return f"{self._name} failed at {max(records['since_s'].min(), 0):.6g} s"
