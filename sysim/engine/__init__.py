"""The SimPy processes and the state that they advance."""

from sysim.engine._assembly import check
from sysim.engine._run import run
from sysim.engine._simulation import Simulation
from sysim.engine._size import Size

__all__ = ["Simulation", "Size", "check", "run"]
