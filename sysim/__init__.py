"""A TTI-level simulator of user association in heterogeneous cellular networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sysim._version import __version__

if TYPE_CHECKING:
    from sysim._errors import InputError, ModelRangeWarning, PluginError
    from sysim.policy import Cells, Decision, Observation, Options, Policy

# Names load on first use, so that `sysim --help` does not wait for NumPy and Numba.
_HOMES = {
    "sysim._errors": ("InputError", "ModelRangeWarning", "PluginError"),
    "sysim.policy": ("Cells", "Decision", "Observation", "Options", "Policy"),
}

__all__ = [
    "Cells",
    "Decision",
    "InputError",
    "ModelRangeWarning",
    "Observation",
    "Options",
    "PluginError",
    "Policy",
    "__version__",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'sysim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
