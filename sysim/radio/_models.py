"""The built-in path loss models. R is the ground distance in km, and f the frequency in GHz."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from sysim.core import MACRO, Floats, stream_key, uniform
from sysim.radio.path_loss import LineOfSightPathLoss, Links, PathLoss

NAMES = ("paper", "36.814-1", "36.814-2", "uma", "umi", "rma", "free-space")

_Ranges = Mapping[str, tuple[float, float]]
_TWO_GHZ: _Ranges = {"frequency_hz": (1.8e9, 2.2e9)}
_LIGHT_MPS = 299_792_458.0
_ROUND_LIGHT_MPS = 3e8  # TR 38.901 prescribes this for its breakpoints


def built_in(name: str, tier: int, seed: int) -> PathLoss:
    """The model of one of `NAMES` for a tier."""
    macro = tier == MACRO
    match name:
        case "paper":
            return LogDistance(131.1, 42.8, 8) if macro else LogDistance(145.4, 37.5, 8)
        case "36.814-1":
            return LogDistance(128.1, 37.6, 8) if macro else LogDistance(140.7, 36.7, 10)
        case "36.814-2":
            return Model2Macro() if macro else Model2Pico()
        case "uma":
            return UrbanMacro(stream_key(seed, "environment height"))
        case "umi":
            return UrbanMicro()
        case "rma":
            return RuralMacro()
    return FreeSpace()


def _log10(x: Floats) -> Floats:
    return np.log(x) * math.log10(math.e)  # NumPy vectorises log on more processors than log10


def _line(at_1_km_db: float, slope_db: float, distance_m: Floats) -> Floats:
    return np.log(distance_m) * (slope_db * math.log10(math.e)) + (at_1_km_db - 3 * slope_db)


def _street_los(distance_m: Floats, scale_m: float) -> Floats:
    """min(18 / d, 1) (1 - exp(-d / scale)) + exp(-d / scale), which three models share."""
    open_share = 18 / np.maximum(distance_m, 18)
    return open_share + np.exp(-distance_m / scale_m) * (1 - open_share)


class LogDistance(PathLoss):
    """a + b log10(R): the paper's Table I, and TR 36.814's model 1."""

    ranges: ClassVar[_Ranges] = _TWO_GHZ
    groupable = True
    uses_heights = False

    def __init__(self, at_1_km_db: float, slope_db: float, shadowing_db: float) -> None:
        self.at_1_km_db, self.slope_db, self.shadowing_db = at_1_km_db, slope_db, shadowing_db

    def loss_db(self, links: Links) -> Floats:
        return _line(self.at_1_km_db, self.slope_db, links.distance_2d_m)


class FreeSpace(PathLoss):
    """Friis: 20 log10(4 pi d / wavelength)."""

    shadowing_db = penetration_loss_db = 0.0
    groupable = True

    def loss_db(self, links: Links) -> Floats:
        return 20 * _log10(links.distance_3d_m * (4 * math.pi * links.frequency_hz / _LIGHT_MPS))


class Model2Macro(LineOfSightPathLoss):
    """TR 36.814's model 2 for urban macro cells (case 1)."""

    ranges: ClassVar[_Ranges] = _TWO_GHZ
    uses_heights = False

    def los_probability(self, outdoor_m: Floats, user_height_m: Floats) -> Floats:
        return _street_los(outdoor_m, 63)

    def both_db(self, links: Links) -> tuple[Floats, Floats]:
        return _line(103.4, 24.2, links.distance_2d_m), _line(131.1, 42.8, links.distance_2d_m)


class Model2Pico(LineOfSightPathLoss):
    """TR 36.814's model 2 for urban picos (case 1)."""

    ranges: ClassVar[_Ranges] = _TWO_GHZ
    shadowing_db = 10.0
    groupable = True  # no far pico is in sight: the chance is under 1e-6 beyond 470 m
    uses_heights = False

    def los_probability(self, outdoor_m: Floats, user_height_m: Floats) -> Floats:
        near = np.minimum(0.5, 5 * np.exp(-156 / np.maximum(outdoor_m, 2)))
        return 0.5 - near + np.minimum(0.5, 5 * np.exp(-np.minimum(outdoor_m, 2000) / 30))

    def both_db(self, links: Links) -> tuple[Floats, Floats]:
        return _line(103.8, 20.9, links.distance_2d_m), _line(145.4, 37.5, links.distance_2d_m)


class _Urban(LineOfSightPathLoss):
    """What TR 38.901's UMa and UMi share (tables 7.4.1-1, 7.4.2-1 and 7.5-6)."""

    penetration_loss_db = 0.0
    indoor_shadowing_db = 7.0

    def los_shadowing_db(self, links: Links) -> float:
        return 4.0

    def _two_slopes(
        self, links: Links, at_1_m_db: float, slope_db: float, environment_m: Floats | float
    ) -> Floats:
        """The loss in sight. Its slope turns to 40 dB a decade at the breakpoint."""
        cell_m, user_m = links.cell_height_m, links.user_height_m
        # The floor matters only below the model's heights, where the breakpoint would vanish.
        clear = np.maximum(cell_m - environment_m, 0.1) * np.maximum(user_m - environment_m, 0.1)
        break_m = 4 * links.frequency_hz / _ROUND_LIGHT_MPS * clear
        log_d = _log10(links.distance_3d_m)
        beyond = np.maximum(log_d - _log10(break_m**2 + (cell_m - user_m) ** 2) / 2, 0)
        at_1_m_db += 20 * math.log10(links.frequency_hz / 1e9)
        return at_1_m_db + slope_db * log_d + (40 - slope_db) * beyond


_URBAN: _Ranges = {
    "frequency_hz": (0.5e9, 100e9),
    "distance_2d_m": (10, 5000),
    "user_height_m": (1.5, 22.5),
}


class UrbanMacro(_Urban):
    """TR 38.901 UMa."""

    ranges: ClassVar[_Ranges] = {**_URBAN, "cell_height_m": (25, 25)}
    shadowing_db = 6.0

    def __init__(self, key: int) -> None:
        self._key = key

    def los_probability(self, outdoor_m: Floats, user_height_m: Floats) -> Floats:
        high = 1 + self._elevation(outdoor_m, user_height_m)
        return np.minimum(_street_los(outdoor_m, 63) * high, 1)

    def both_db(self, links: Links) -> tuple[Floats, Floats]:
        los_db = self._two_slopes(links, 28, 22, self._environment_m(links))
        nlos_db = 39.08 * _log10(links.distance_3d_m) - 0.6 * (links.user_height_m - 1.5)
        nlos_db += 13.54 + 20 * math.log10(links.frequency_hz / 1e9)
        return los_db, np.maximum(los_db, nlos_db)

    @staticmethod
    def _elevation(distance_m: Floats, user_height_m: Floats) -> Floats:
        """C(d, h), by which a user above 13 m sees over the roofs."""
        above = np.maximum(user_height_m - 13, 0) / 10
        reach = 1.25 * (distance_m / 100) ** 2 * (distance_m / 100) * np.exp(-distance_m / 150)
        return above * np.sqrt(above) * reach * (distance_m > 18)

    def _environment_m(self, links: Links) -> Floats:
        """1 m with chance 1 / (1 + C), else one of 12, 15, ... up to 1.5 m below the user."""
        environment_m = np.ones_like(links.distance_2d_m)
        high = np.flatnonzero(links._users.height_m >= 13.5)
        if len(high):
            height_m = links.user_height_m[high]
            user, site = links._users.user_id[high, None], links._sources.site[links._tile[high]]
            odds = self._elevation(links.distance_2d_m[high], height_m)
            raised = uniform(self._key, user, site, 0) * (1 + odds) > 1
            step = np.floor(uniform(self._key, user, site, 1) * ((height_m - 13.5) // 3 + 1))
            environment_m[high] = np.where(raised, 12 + 3 * step, 1)
        return environment_m


class UrbanMicro(_Urban):
    """TR 38.901 UMi, street canyon."""

    ranges: ClassVar[_Ranges] = {**_URBAN, "cell_height_m": (10, 10)}
    shadowing_db = 7.82
    shadowing_distance_m = 13.0

    def los_probability(self, outdoor_m: Floats, user_height_m: Floats) -> Floats:
        return _street_los(outdoor_m, 36)

    def both_db(self, links: Links) -> tuple[Floats, Floats]:
        los_db = self._two_slopes(links, 32.4, 21, 1.0)
        nlos_db = 35.3 * _log10(links.distance_3d_m) - 0.3 * (links.user_height_m - 1.5)
        nlos_db += 22.4 + 21.3 * math.log10(links.frequency_hz / 1e9)
        return los_db, np.maximum(los_db, nlos_db)


class RuralMacro(LineOfSightPathLoss):
    """TR 38.901 RMa, with its default buildings 5 m high and streets 20 m wide."""

    ranges: ClassVar[_Ranges] = {
        "frequency_hz": (0.5e9, 30e9),
        "distance_2d_m": (10, 5000),
        "user_height_m": (1, 10),
        "cell_height_m": (10, 150),
    }
    penetration_loss_db = 0.0
    shadowing_distance_m = 120.0
    los_distance_m = 60.0
    indoor_shadowing_db = 8.0
    _BUILDING_M, _STREET_M = 5.0, 20.0

    def los_probability(self, outdoor_m: Floats, user_height_m: Floats) -> Floats:
        return np.exp(-np.maximum(outdoor_m - 10, 0) / 1000)

    def los_shadowing_db(self, links: Links) -> Floats:
        return np.where(links.distance_2d_m <= self._break_m(links), np.float32(4), np.float32(6))

    def both_db(self, links: Links) -> tuple[Floats, Floats]:
        h, ghz, break_m = self._BUILDING_M, links.frequency_hz / 1e9, self._break_m(links)
        first_m = np.where(links.distance_2d_m <= break_m, links.distance_3d_m, break_m)
        los_db = (
            20 * math.log10(40 * math.pi * ghz / 3)
            + (20 + min(0.03 * h**1.72, 10)) * _log10(first_m)
            - min(0.044 * h**1.72, 14.77)
            + 0.002 * math.log10(h) * first_m
            + 40 * _log10(links.distance_3d_m / first_m)
        )
        log_cell = _log10(links.cell_height_m)
        nlos_db = (
            161.04
            - 7.1 * math.log10(self._STREET_M)
            + 7.5 * math.log10(h)
            + 20 * math.log10(ghz)
            - (24.37 - 3.7 * (h / links.cell_height_m) ** 2) * log_cell
            + (43.42 - 3.1 * log_cell) * (_log10(links.distance_3d_m) - 3)
            - (3.2 * _log10(11.75 * links.user_height_m) ** 2 - 4.97)
        )
        return los_db, np.maximum(los_db, nlos_db)

    @staticmethod
    def _break_m(links: Links) -> Floats:
        per_m = 2 * math.pi * links.frequency_hz / _ROUND_LIGHT_MPS
        return per_m * links.cell_height_m * links.user_height_m
