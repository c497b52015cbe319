"""Policies that choose by received power alone."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sysim


class MaxPower(sysim.Policy):
    """The strongest cell."""

    def associate(self, obs: sysim.Observation) -> NDArray[np.integer]:
        return obs.best(obs.rx_power_dbm + self.bias_db(obs.cells.is_pico[obs.neighbours]))

    place = associate

    def bias_db(self, is_pico: NDArray[np.bool_]) -> NDArray[np.floating] | float:
        return 0.0


class RangeExpansion(MaxPower):
    """The strongest cell, after a bias in favour of picos."""

    class Options(sysim.Options):
        bias_db: float = Field(6, ge=-100, le=100, description="Added to each pico's power.")

    def bias_db(self, is_pico: NDArray[np.bool_]) -> NDArray[np.floating]:
        return is_pico * np.float32(self.options.bias_db)


class MacroOnly(MaxPower):
    """The strongest macro cell."""

    def bias_db(self, is_pico: NDArray[np.bool_]) -> NDArray[np.floating]:
        return np.where(is_pico, -np.inf, 0)


class PicoOnly(MaxPower):
    """The strongest pico cell."""

    def bias_db(self, is_pico: NDArray[np.bool_]) -> NDArray[np.floating]:
        return np.where(is_pico, 0, -np.inf)
