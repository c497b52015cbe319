"""The general flow and interference control problem: the paper's Sections II and IV-A."""

from sysim.optim.general._dual import DualBound, dual_function, maximise_lagrangian, minimise_dual
from sysim.optim.general._feasible import recover_feasible
from sysim.optim.general._iteration import augmented_lagrangian
from sysim.optim.general._problem import FlowProblem, Multipliers, Point
from sysim.optim.general._solve import FlowSolution, solve_flows

__all__ = [
    "DualBound",
    "FlowProblem",
    "FlowSolution",
    "Multipliers",
    "Point",
    "augmented_lagrangian",
    "dual_function",
    "maximise_lagrangian",
    "minimise_dual",
    "recover_feasible",
    "solve_flows",
]
