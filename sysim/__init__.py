"""A TTI-level simulator of user association in heterogeneous cellular networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sysim._version import __version__

if TYPE_CHECKING:
    from sysim._errors import InputError, ModelRangeWarning, PluginError
    from sysim.engine import Simulation, check, run
    from sysim.mac.plugin import Scheduler, Tti
    from sysim.policy import Cells, Decision, Observation, Options, Policy
    from sysim.radio.link import RateMap
    from sysim.radio.path_loss import Links, PathLoss
    from sysim.results._comparison import Comparison, load_comparison
    from sysim.results._report import report
    from sysim.results._result import Result, load_result
    from sysim.scenario import Scenario, load_scenario
    from sysim.snapshots import Snapshot, SnapshotSolution, load_snapshot, snapshot, solve
    from sysim.study._compare import compare
    from sysim.study._reproduce import reproduce
    from sysim.users.mobility import Mobility, Movers

# Names load on first use, so that `sysim --help` does not wait for NumPy and Numba.
_HOMES = {
    "sysim._errors": ("InputError", "ModelRangeWarning", "PluginError"),
    "sysim.engine": ("Simulation", "check", "run"),
    "sysim.mac.plugin": ("Scheduler", "Tti"),
    "sysim.policy": ("Cells", "Decision", "Observation", "Options", "Policy"),
    "sysim.radio.link": ("RateMap",),
    "sysim.radio.path_loss": ("Links", "PathLoss"),
    "sysim.results._comparison": ("Comparison", "load_comparison"),
    "sysim.results._report": ("report",),
    "sysim.results._result": ("Result", "load_result"),
    "sysim.scenario": ("Scenario", "load_scenario"),
    "sysim.snapshots": ("Snapshot", "SnapshotSolution", "load_snapshot", "snapshot", "solve"),
    "sysim.study._compare": ("compare",),
    "sysim.study._reproduce": ("reproduce",),
    "sysim.users.mobility": ("Mobility", "Movers"),
}

__all__ = [
    "Cells",
    "Comparison",
    "Decision",
    "InputError",
    "Links",
    "Mobility",
    "ModelRangeWarning",
    "Movers",
    "Observation",
    "Options",
    "PathLoss",
    "PluginError",
    "Policy",
    "RateMap",
    "Result",
    "Scenario",
    "Scheduler",
    "Simulation",
    "Snapshot",
    "SnapshotSolution",
    "Tti",
    "__version__",
    "check",
    "compare",
    "load_comparison",
    "load_result",
    "load_scenario",
    "load_snapshot",
    "report",
    "reproduce",
    "run",
    "snapshot",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'sysim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
