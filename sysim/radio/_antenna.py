"""A sector's gain toward a user, over one element's boresight.

The element is TR 36.814's and TR 38.901's. With angles from its boresight, it loses

    min(12 (az / beamwidth)^2 + min(12 (el / beamwidth)^2, side lobe), front-to-back)

decibels. A column of N elements adds sin^2(N p) / (N sin^2 p), p = (sin el - sin tilt) pi / 2.
A cell's own tilt steers the column if there is one, and else the element.
"""

import math
from typing import Any

import numpy as np

from sysim.core import Floats, from_db, inner, kernel, subroutine
from sysim.core.lanes import (
    WIDTH,
    absolute,
    if_equal,
    if_greater,
    larger,
    load,
    multiply_add,
    rounded,
    smaller,
    spread,
    square_root,
    store,
    with_sign,
)
from sysim.radio._sources import AZIMUTH, HEIGHT, TILT
from sysim.radio.settings import AntennaSettings

_DEGREES = 180 / math.pi


ELEMENT = np.dtype(
    [
        ("azimuth_db_per_deg2", float),
        ("elevation_db_per_deg2", float),
        ("side_lobe_db", float),
        ("back_db", float),
        ("fixed_tilt_deg", float),  # NaN if each cell's own tilt holds
    ]
)
"""The pattern of one element, for kernels."""


def element_of(antenna: AntennaSettings) -> Any:
    """An `ELEMENT` record."""
    pattern = (
        12 / antenna.azimuth_beamwidth_deg**2,
        12 / antenna.elevation_beamwidth_deg**2,
        antenna.max_elevation_attenuation_db,
        antenna.max_attenuation_db,
        math.nan if antenna.elements == 1 else antenna.tilt_deg,
    )
    return np.array(pattern, ELEMENT)[()]


def column_gain_db(elements: int, slope: Floats, tilt_deg: Floats) -> Floats:
    """What a column adds toward users `slope` (drop over distance) below."""
    steered = np.sin(np.radians(tilt_deg, dtype=np.float64)).astype(np.float32)
    phase = abs(slope / np.sqrt(1 + slope**2) - steered)
    phase = np.maximum(np.minimum(phase, 2 - phase), 1e-6) * (math.pi / 2)
    gain = np.maximum((np.sin(elements * phase) / np.sin(phase)) ** 2 / elements, 1e-10)
    return np.log(gain) * (10 / math.log(10))


def mean_gain(antenna: AntennaSettings, slope: Floats, tilt_deg: float) -> Floats:
    """A sector's linear gain at each slope, averaged over all bearings."""
    slopes = np.linspace(slope.min(), slope.max(), 256, dtype=np.float32)
    # Each slope and bearing is a cell that stands 1 m south of a user on the ground.
    cells = np.zeros((TILT + 1, len(slopes) * 360), np.float32)
    cells[HEIGHT], cells[TILT] = np.repeat(slopes, 360), tilt_deg
    cells[AZIMUTH] = np.tile(np.arange(360), len(slopes))
    step_m, loss_db = np.zeros_like(cells[:2]), np.zeros_like(cells[0])
    step_m[1] = 1
    _add_element_loss(0.0, cells, element_of(antenna), step_m[1], step_m, loss_db)
    gain = from_db(-loss_db).reshape(len(slopes), -1).mean(axis=1)
    if antenna.elements > 1:
        gain *= from_db(column_gain_db(antenna.elements, slopes, np.full_like(slopes, tilt_deg)))
    return np.interp(slope, slopes, gain)


@kernel(allocates=False)
def _add_element_loss(
    height_m: float,
    cells: Floats,
    element: Any,
    squared_m2: Floats,
    step_m: Floats,
    loss_db: Floats,
) -> None:
    """`add_element_loss`, for Python to call."""
    add_element_loss(height_m, cells, element, squared_m2, step_m, loss_db)


@subroutine
def add_element_loss(
    height_m: float,
    cells: Floats,
    element: Any,
    squared_m2: Floats,
    step_m: Floats,
    loss_db: Floats,
) -> None:
    """Add the pattern's loss toward one user to `loss_db`. The arrays are those of `measure`."""
    fixed_tilt, back_db = spread(element.fixed_tilt_deg), spread(element.back_db)
    side_lobe_db = spread(element.side_lobe_db)
    across, upward = spread(element.azimuth_db_per_deg2), spread(element.elevation_db_per_deg2)
    for at in range(0, cells.shape[1], WIDTH):
        boresight = load(cells[AZIMUTH], at)
        turn = _angle_deg(load(step_m[0], at), load(step_m[1], at)) - boresight
        turn = multiply_add(rounded(turn * spread(1 / 360)), spread(-360.0), turn)
        drop_m = load(cells[HEIGHT], at) - spread(height_m)
        tilt = if_equal(fixed_tilt, fixed_tilt, fixed_tilt, load(cells[TILT], at))
        dip = _angle_deg(drop_m, square_root(load(squared_m2, at))) - tilt
        vertical = smaller(upward * dip * dip, side_lobe_db)
        both = smaller(multiply_add(across * turn, turn, vertical), back_db)
        store(loss_db, at, load(loss_db, at) + if_equal(boresight, boresight, both, spread(0.0)))


@inner
def _angle_deg(y: Any, x: Any) -> Any:
    """atan2 in degrees, to 1e-3, by a polynomial (Abramowitz and Stegun 4.4.47)."""
    rise, run = absolute(y), absolute(x)
    t = smaller(rise, run) / larger(larger(rise, run), spread(1e-20))
    s = t * t
    series = multiply_add(s, spread(0.0208351), spread(-0.0851330))
    series = multiply_add(s, series, spread(0.1801410))
    series = multiply_add(s, series, spread(-0.3302995))
    angle = spread(_DEGREES) * t * multiply_add(s, series, spread(0.9998660))
    angle = if_greater(rise, run, spread(90.0) - angle, angle)
    return with_sign(if_greater(spread(0.0), x, spread(180.0) - angle, angle), y)
