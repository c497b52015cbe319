"""The validated scenario, the readers of users' files, and the world built from them."""

from typing import TYPE_CHECKING, Any

from sysim.scenario._events import Event
from sysim.scenario._identity import fingerprint, input_files
from sysim.scenario._load import load_scenario, shipped
from sysim.scenario._overrides import parse_value
from sysim.scenario._schema import Scenario

if TYPE_CHECKING:
    from sysim.scenario._world import World, build_world

__all__ = [
    "Event",
    "Scenario",
    "World",
    "build_world",
    "fingerprint",
    "input_files",
    "load_scenario",
    "parse_value",
    "shipped",
]


def __getattr__(name: str) -> Any:
    if name in ("World", "build_world"):  # they bring in Numba, which loading does not need
        from sysim.scenario import _world

        return getattr(_world, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
