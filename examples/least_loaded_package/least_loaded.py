"""A policy with an option, state, random draws and a metric of its own."""

import numpy as np
from pydantic import Field

import sysim


class LeastLoaded(sysim.Policy):
    """Some users at a time move to the cell whose equal share is worth the most to them."""

    class Options(sysim.Options):
        movers: float = Field(0.3, ge=0, le=1, description="Users who may move in each epoch.")

    def start(self):
        self.moves = 0

    def place(self, obs):
        others = obs.cells.users[obs.neighbours] - (obs.neighbours == obs.serving[:, None])
        return obs.best(obs.efficiency(obs.sinr) / (others + 1))

    def associate(self, obs):
        may_move = (obs.serving < 0) | (self.rng.random(len(obs)) < self.options.movers)
        cell = np.where(may_move, self.place(obs), obs.serving)
        self.moves += np.count_nonzero((cell != obs.serving) & (obs.serving >= 0))
        self.record("moves so far", self.moves)
        return cell
