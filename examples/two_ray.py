"""A path loss model: sysim run small --set pico.path_loss=examples/two_ray.py"""

import numpy as np

import sysim


class TwoRay(sysim.PathLoss):
    """Free space near the cell, and the plane-earth law once the ground's echo cancels."""

    shadowing_db = 4.0

    def loss_db(self, links):
        free = 4 * np.pi * links.distance_3d_m * links.frequency_hz / 299_792_458
        ground = links.distance_3d_m**2 / (links.cell_height_m * links.user_height_m)
        return 20 * np.log10(np.maximum(free, ground))
