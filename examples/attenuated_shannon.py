"""A rate map: sysim run small --set link.model=examples/attenuated_shannon.py"""

import numpy as np

import sysim


class AttenuatedShannon(sysim.RateMap):
    """60% of Shannon's rate, nothing below -10 dB, and at most 4.4 bit/s/Hz."""

    def efficiency(self, sinr):
        return np.where(sinr < 0.1, 0, np.minimum(0.6 * np.log2(1 + sinr), 4.4))
