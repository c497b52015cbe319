"""BonnMotion's movements: a line for each node, of time x y, or time x y z, over and over."""

from collections.abc import Iterator

import numpy as np

from sysim._types import Floats
from sysim.scenario._text import TextFile
from sysim.scenario.formats.points import Points


def read_bonnmotion(file: TextFile, width: int | None) -> Points:
    """Nodes are numbered from 0. One with a single waypoint stands there for the whole run.

    `width` is 3 or 4 numbers to a waypoint; None takes the first of them that fits every line.
    """
    if width is None:
        width, both = _width(file)
    else:
        both = False
    points = Points(file)
    points.jumps = True
    if both:
        points.file.remarks.append(
            "read as time x y; for time x y z, set mobility.format=bonnmotion-3d"
        )
    for node, (number, values) in enumerate(_nodes(file)):
        if problem := _misfit(values, width):
            raise file.error(problem, number)
        waypoints = values.reshape(-1, width)[:, :3]
        track = points.track(node, str(node), number, stays=len(waypoints) == 1)
        points.extend([track] * len(waypoints), [number] * len(waypoints), waypoints)
    return points


def _width(file: TextFile) -> tuple[int, bool]:
    """The numbers to a waypoint, and whether the other count would fit too."""
    if next(file.lines(), (0, ""))[1].strip().upper() == "#3D":
        return 4, False
    fits = [3, 4]
    for _, values in _nodes(file):
        still = [width for width in fits if not _misfit(values, width)]
        if len(still) < 2:
            return (still or fits)[0], False
    return 3, True


def _nodes(file: TextFile) -> Iterator[tuple[int, Floats]]:
    for number, line in file.lines():
        if words := line.partition("#")[0].split():
            try:
                yield number, np.array(words, dtype=np.float64)
            except ValueError as error:
                word = str(error).rpartition(": ")[2]
                message = f"{word:.60} is not a number. A line is time x y, over and over."
                raise file.error(message, number) from None


def _misfit(values: Floats, width: int) -> str:
    if len(values) % width:
        return f"has {len(values)} numbers, which is no multiple of the {width} in a waypoint."
    times_s = values[::width]
    if (back := times_s[1:] < times_s[:-1]).any():
        return f"time goes back after {times_s[back.argmax()]:g}. Put the waypoints in order."
    return ""
