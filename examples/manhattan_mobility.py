"""A mobility model: sysim run small --set mobility.model=examples/manhattan_mobility.py"""

import numpy as np

import sysim


class Manhattan(sysim.Mobility):
    """Walk a grid of streets. At a crossing go on half the time, else turn left or right."""

    memory_size = 1  # the heading, in quarter turns from east
    reflect = False  # a bounce would leave the streets

    def __init__(self, block_m=100.0):  # --set mobility.options.block_m=80
        self.block_m = block_m

    def start(self, users):
        users.memory[:, 0] = np.floor(4 * users.uniform())
        return np.round(users.position_m / self.block_m) * self.block_m

    def leg(self, users):
        draw = users.uniform()
        users.memory[:, 0] += np.select([draw < 0.25, draw < 0.5], [1, -1], 0)
        angle = users.memory[:, 0] * np.pi / 2
        heading = np.column_stack([np.cos(angle), np.sin(angle)])
        return users.speed_mps * heading, self.block_m / users.speed_mps
