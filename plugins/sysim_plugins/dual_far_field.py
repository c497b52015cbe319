"""The price of a cell's interference to the users who do not list it.

A user lists a few dozen cells, and hears all the others as one fixed sum, its far field. A problem
made of those lists charges each cell only for the users who list it, and so lets cells radiate too
much. The missing price of cell k is

    price[k] = sum over users i who do not list k of mu^z[i] * snr[i, k]

Its terms are unknown to a policy, but their total at the present loads is not:

    sum over k of load[k] * price[k] = sum over i of mu^z[i] * far_snr[i]

Each price is a sum of very many small terms, and so differs little from cell to cell. All the cells
of a carrier are therefore charged the one price that gives that total.
"""

import numpy as np

import sysim
from sysim import optim
from sysim_plugins.dual_placement import Floats


def load_price(obs: sysim.Observation, solution: optim.Solution) -> Floats:
    """Shape (cells,): the utility that the far field costs per unit of load, after this epoch."""
    cells = obs.cells
    if solution.background_price is None:  # Cells that solve on their own do not know the total.
        return np.zeros(len(cells))
    harm = (solution.background_price * obs.far_snr).sum(axis=0)
    # A carrier that is all but silent says nothing of what a whole load would do.
    radiated = np.maximum(np.bincount(cells.carrier, cells.load, len(harm)), 1)
    return (harm / radiated)[cells.carrier]
