"""What a run's page needs to replay it, packed small and thinned where it would not fit.

`pages/replay.js` reads it. A column is rounded to whole numbers, each is replaced by its
difference from the one before, and their bytes are sorted by significance and deflated. Rows are
in order of user or cell and then of time, so that most differences are small.
"""

import base64
import io
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sysim.core import Array
from sysim.reporting._chart import listed
from sysim.reporting._frames import STATES, cell_frames, joined, mask_frames, select, user_frames
from sysim.reporting._ground import Ground
from sysim.reporting._map import (
    GRID,
    IDLE,
    LINK,
    LOAD_COLOURS,
    RATE_COLOURS,
    STATE_COLOURS,
    backdrop_colours,
    rate_range_mbps,
)
from sysim.reporting._reduce import Timeline
from sysim.reporting._user import NO_SIGNAL_DB, TRACKED
from sysim.results import Columns, Result, decode, has_finite_traffic

# The most that a browser draws at a watchable pace.
_USERS_AT_ONCE, _CELLS, _FRAMES = 3000, 10_000, 2000
_FEWEST_FRAMES = 60  # Below this, users are left out rather than times.
_USER_BYTES, _CELL_BYTES, _MASK_BYTES = 4.0, 4.0, 0.3  # a first guess, for each row
_STEPS_PER_E = 200  # Rates are kept as logarithms, to 0.25%.


def replay(
    result: Result, ground: Ground, tracks: Mapping[int, Columns], wanted: Sequence[int], room: int
) -> tuple[dict[str, Any], str]:
    """The data, and a sentence on how it was thinned, if it was.

    Args:
        result: A run with at least one output interval.
        ground: Its map.
        tracks: Users whose stories are told at full resolution, whatever is thinned.
        wanted: Further users who must not be left out.
        room: The bytes that the data may take in the page.
    """
    count = result.rows["cells"]
    times = result.rows["cell_samples"] // count
    at_once = result.rows["samples"] / (times + 1)
    cells = np.flatnonzero(ground.is_macro | (np.arange(count) % math.ceil(count / _CELLS) == 0))
    cells = cells[:: math.ceil(len(cells) / _CELLS / 1.5)]
    subbands = result.scenario["fading"]["subbands"] * bool(result.rows["masks"])
    every = max(math.ceil(at_once / _USERS_AT_ONCE), 1)
    frame_bytes = at_once / every * _USER_BYTES + len(cells) * (
        _CELL_BYTES + subbands * _MASK_BYTES
    )
    frames = max(int(min(times, _FRAMES, room / frame_bytes)), 1)
    fixed = _fixed(ground, cells) | {"exact": {u: _track(t) for u, t in tracks.items()}}
    fixed["finiteTraffic"] = has_finite_traffic(result.scenario)
    while True:
        timeline = Timeline(result, frames)
        users = result.arrays("users", ("user_id", "label", "arrival_s", "departure_s", "departed"))
        kept = (users["user_id"] % every == 0) | np.isin(users["user_id"], [*tracks, *wanted])
        users = select(users, np.flatnonzero(kept)[np.argsort(users["user_id"][kept])])
        data = fixed | {"times": listed(timeline.edges_s, 12)}
        data |= _users(result, timeline, users) | _cells(result, timeline, cells)
        data |= _link_events(result, users["user_id"])
        excess = len(json.dumps(data)) / room
        if excess <= 1 or (len(timeline) == 1 and every > result.rows["users"]):
            break
        # Fewer frames do not make fewer handovers, and fewer users do not make fewer cells.
        of_cells = len(json.dumps(data["cellFrames"])) > room / 2
        if (of_cells or len(timeline) > _FEWEST_FRAMES) and len(timeline) > 1:
            frames = max(int(len(timeline) / excess / 1.1), 1 if of_cells else _FEWEST_FRAMES)
        elif every <= result.rows["users"]:
            every = math.ceil(every * excess * 1.1)
        else:
            frames = 1
    left_out = []
    if len(timeline) < times:
        left_out.append(
            f"a frame every {timeline.step_s:g} s in place of every "
            f"{result.scenario['output']['interval_s']:g} s, with rates and loads averaged over it"
        )
    if not kept.all():
        left_out.append(f"{kept.sum():,} of the {len(kept):,} users")
    if len(cells) < count:
        left_out.append(f"{len(cells):,} of the {count:,} cells")
    return data, f"the replay has {', and '.join(left_out)}" * bool(left_out)


def pack(values: Array, step: float = 1) -> dict[str, Any]:
    """Numbers, each to the nearest multiple of `step`."""
    whole = np.rint(np.nan_to_num(np.ravel(values) / step).clip(-(2**29), 2**29)).astype(np.int32)
    change = np.diff(whole, prepend=np.int32(0))
    unsigned = ((change << 1) ^ (change >> 31)).astype("<u4")  # 0, -1, 1, ... as 0, 1, 2, ...
    planes = unsigned.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"step": step, "packed": base64.b64encode(zlib.compress(planes, 4)).decode()}


def _pack_rates(rate_bps: Array) -> dict[str, Any]:
    """In kbit/s, as log(1 + rate): exactly 0 for none, and to a few bit/s for a trickle."""
    return pack(np.log1p(np.nan_to_num(rate_bps, posinf=0) / 1e3), 1 / _STEPS_PER_E) | {"log": True}


def _fixed(ground: Ground, cells: Array) -> dict[str, Any]:
    backdrop = None
    if ground.backdrop:
        from PIL import Image

        Image.fromarray(backdrop_colours(ground)).convert("RGB").quantize(64).save(
            png := io.BytesIO(), "PNG"
        )
        backdrop = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    labels = decode(ground.cells["label"])
    return {
        "extent": [*ground.low_m.tolist(), *ground.high_m.tolist()],
        "shifts": ground.shifts_m.tolist(),
        "hexagons": ground.hexagons_m[:1000].round(1).tolist(),
        "backdrop": backdrop,
        "states": STATES,
        "colours": {
            "load": LOAD_COLOURS,
            "rate": RATE_COLOURS,
            "state": STATE_COLOURS,
            "idle": IDLE,
            "link": LINK,
            "grid": GRID,
        },
        "cells": {
            "x": pack(ground.cells["x_m"], 0.1),
            "y": pack(ground.cells["y_m"], 0.1),
            "macro": pack(ground.is_macro),
            "azimuth": pack(np.nan_to_num(ground.cells["azimuth_deg"] % 360, nan=-1)),
            "drawn": pack(cells),
            "labels": {int(cell): labels[cell][:60] for cell in cells if labels[cell]},
        },
    }


def _samples(rows: Columns) -> dict[str, Any]:
    return {
        "x": pack(rows["x_m"], 0.1),
        "y": pack(rows["y_m"], 0.1),
        "cell": pack(rows["cell"]),
        "sinr": pack(np.maximum(rows["sinr_db"], NO_SIGNAL_DB), 0.1),
        "rate": _pack_rates(rows["bits"] / rows["present_s"]),
        "predicted": _pack_rates(rows["predicted_bps"]),
    }


def _track(rows: Columns) -> dict[str, Any]:
    return _samples(rows) | {"times": listed(np.append(rows["start_s"][:1], rows["time_s"]), 12)}


def _users(result: Result, timeline: Timeline, users: Columns) -> dict[str, Any]:
    """A user's frames follow one another, so the first and their number say which they are."""
    ids, parts = users["user_id"], user_frames(result, timeline, TRACKED)
    rows = joined([select(part, np.isin(part["user_id"], ids)) for part in parts])
    rows = select(rows, np.argsort(rows["user_id"], kind="stable"))
    starts = np.searchsorted(rows["user_id"], ids)
    labels = decode(users["label"])
    gone = rows["departed"] | (rows["time_s"] < timeline.edges_s[rows["frame"] + 1] - 1e-9)
    return {
        "users": {
            "id": pack(ids),
            "arrival": pack(users["arrival_s"], max(1e-3, result.time_s / 1e8)),
            "departure": pack(
                np.where(users["departed"], users["departure_s"], -1),
                max(1e-3, result.time_s / 1e8),
            ),
            "firstFrame": pack(np.append(rows["frame"], 0)[starts]),
            "firstRow": pack(np.append(starts, len(rows["frame"]))),
            "labels": {
                int(user): text[:60] for user, text in zip(ids, labels, strict=True) if text
            },
        },
        "samples": _samples(rows) | {"gone": pack(gone)},
        "rateRange": rate_range_mbps(rows["bits"] / rows["present_s"]),
    }


def _cells(result: Result, timeline: Timeline, cells: Array) -> dict[str, Any]:
    frames = cell_frames(result, timeline, cells)
    packed = {
        "load": pack(frames["load"].T, 0.01),
        "users": pack(frames["users"].T),
        "state": pack(frames["state"].T),
        "rate": _pack_rates(frames["rate_bps"].T),
    }
    if not result.rows["masks"]:
        return {"cellFrames": packed, "subbands": 0}
    masks = mask_frames(result, timeline.edges_s[1:], cells).transpose(1, 2, 0)
    return {"cellFrames": packed | {"mask": pack(masks, 0.01)}, "subbands": masks.shape[1]}


def _link_events(result: Result, ids: Array) -> dict[str, Any]:
    """Handovers and lost links together, in order of time. A lost link has no target."""
    parts = []
    for rows in result.array_chunks(
        "handovers", ("time_s", "user_id", "source", "target", "outcome")
    ):
        parts.append(select(rows, np.isin(rows["user_id"], ids)))
    for rows in result.array_chunks("link_failures"):
        rows = select(rows, np.isin(rows["user_id"], ids))
        lost = {"source": rows["cell"], "target": np.full(len(rows["cell"]), -1)}
        parts.append(rows | lost | {"outcome": rows["cause"]})
    rows = joined(parts)
    rows = select(rows, np.argsort(rows["time_s"], kind="stable"))
    outcomes, outcome = np.unique(rows["outcome"], return_inverse=True)
    return {
        "linkEvents": {
            "time": pack(rows["time_s"], max(result.scenario["tti_s"], result.time_s / 5e8)),
            "user": pack(rows["user_id"]),
            "source": pack(rows["source"]),
            "target": pack(rows["target"]),
            "outcome": pack(outcome),
            "outcomes": decode(outcomes).tolist(),
        }
    }
