"""Paths that a mobility model draws, leg by leg."""

import numpy as np
from numpy.typing import ArrayLike

from sysim._errors import PluginError
from sysim._plugins import blame
from sysim._random import stream_key
from sysim._types import Array, Floats
from sysim.radio.region import Region
from sysim.users._records import blank_records, position_at
from sysim.users._walls import Walls
from sysim.users.mobility import Mobility, Movers

MAX_LEGS_PER_S = 10_000
MAX_SPEED_MPS = 10_000


class Walks:
    """Asks a model for legs, checks them, and wraps or reflects them at the area's edge."""

    def __init__(self, model: Mobility, speed_mps: float, region: Region, seed: int) -> None:
        self._model, self._speed_mps, self._region = model, speed_mps, region
        self._start_key = stream_key(seed, "mobility/start")
        self._leg_key = stream_key(seed, "mobility/leg")
        self._walls = Walls(region) if model.reflect and not region.wraps else None
        self._name = f"The mobility model {type(model).__name__}"

    def blank(self, count: int) -> Array:
        return blank_records(count, self._model.memory_size)

    def begin(self, records: Array) -> None:
        """Give a first leg to users who stand at (x, y) at `since_s`."""
        if not len(records):
            return
        with blame(self._at(records)):
            moved = self._model.start(self._movers(records, self._start_key))
        if moved is not None:
            xy = self._checked(moved, (len(records), 2), "first positions", records)
            if not (np.abs(xy) < 1e9).all():
                raise PluginError(f"{self._at(records)}: first positions must be finite.")
            records["x"], records["y"] = xy.T
        self._draw_leg(records)
        self._plan(records)

    def advance(self, records: Array, time_s: float) -> None:
        """Bring every user to the piece of its path that holds at `time_s`."""
        rows = np.flatnonzero(records["until_s"] <= time_s)
        behind_s = time_s - records["since_s"][rows].min(initial=time_s)
        for rounds in range(2**62):
            if not len(rows):
                return
            due = records.take(rows)
            if rounds % 1000 == 999:  # legs too short ever to reach time_s
                was_behind_s, behind_s = behind_s, time_s - due["since_s"].min()
                if was_behind_s - behind_s < 1000 / MAX_LEGS_PER_S:
                    raise PluginError(
                        f"{self._at(due)}: more than {MAX_LEGS_PER_S:,} legs a second. "
                        "Return longer durations."
                    )
            self._turn(due)
            records[rows] = due
            rows = rows[due["until_s"] <= time_s]

    def place(self, xy: Floats) -> Floats:
        return self._region.wrap(xy)

    def labels(self, records: Array) -> list[str]:
        return [""] * len(records)

    def _turn(self, due: Array) -> None:
        due["x"], due["y"] = self.place(position_at(due, due["until_s"])).T
        due["since_s"] = due["until_s"]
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
        with blame(self._at(records)):
            leg = self._model.leg(self._movers(records, self._leg_key))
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

    def _movers(self, records: Array, key: int) -> Movers:
        return Movers(
            time_s=records["since_s"].copy(),
            position_m=np.column_stack([records["x"], records["y"]]),
            velocity_mps=np.column_stack([records["vx"], records["vy"]]),
            legs=records["legs"].copy(),
            memory=records["memory"][:, : self._model.memory_size],
            pinned=records["pinned"] != 0,
            speed_mps=self._speed_mps,
            region=self._region,
            _key=key,
            _streams=records["stream"],
        )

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
        return f"{self._name} failed at {max(records['since_s'][0], 0):.6g} s"
