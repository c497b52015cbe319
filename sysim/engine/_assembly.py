"""From what a user names to the validated parts of a run."""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, TypeAlias

from sysim.core import InputError, sharing_helpers
from sysim.engine._facts import find_ignored
from sysim.engine._size import Size, estimate
from sysim.engine._world import build_world
from sysim.mac import Scheduler, scheduler_plugin
from sysim.policy import PolicySpec, make_policy, policy_name
from sysim.radio import PathLoss, RateMap, rate_map
from sysim.results import RunMeta
from sysim.scenario import Scenario, fingerprint, load_scenario
from sysim.users import Mobility

ScenarioSource: TypeAlias = str | PathLike[str] | Scenario | Mapping[str, Any]
Overrides: TypeAlias = Mapping[str, Any] | Iterable[str]

_KEYS = {
    "policy": ("association.policy",),
    "scheduler": ("scheduler.name",),
    "mobility": ("mobility.model",),
    "path_loss": ("macro.path_loss", "pico.path_loss"),
    "rate_map": ("link.model",),
}


@dataclass(frozen=True)
class Parts:
    """Plugin objects that replace what the scenario names."""

    policy: PolicySpec | None = None
    scheduler: Scheduler | None = None
    mobility: Mobility | None = None
    path_loss: PathLoss | None = None
    rate_map: RateMap | None = None


class Assembly:
    """Reads and checks every input, and refuses a run that cannot fit, before users are drawn."""

    @sharing_helpers()
    def __init__(
        self, source: ScenarioSource, overrides: Overrides, seed: int | None, parts: Parts
    ) -> None:
        self._objects = {
            f.name: v for f in fields(parts) if (v := getattr(parts, f.name)) is not None
        }
        late: dict[str, Any] = {} if seed is None else {"seed": seed}
        if isinstance(parts.policy, str):
            late["association.policy"] = self._objects.pop("policy")
        scenario = load_scenario(source, overrides)
        self.scenario = scenario = load_scenario(scenario, late) if late else scenario

        spec = self._objects.get("policy", scenario.association.policy)
        self.name = policy_name(spec)
        self.policy = make_policy(spec, scenario.association.options, scenario.seed)
        self.scheduler = _instance(parts.scheduler, Scheduler) or scheduler_plugin(
            scenario.scheduler
        )
        self.rate_map = _instance(parts.rate_map, RateMap) or rate_map(scenario.link)
        self.world = build_world(scenario, mobility=parts.mobility, path_loss=parts.path_loss)
        ignored = find_ignored(scenario, self.world, self.policy, self.name, self._replaced())
        self.size = estimate(scenario, self.world, ignored)
        self.size.require_memory()

    def meta(self) -> RunMeta:
        """What the result says of this run, naming the objects that really took part."""
        stored = self.scenario.model_dump(mode="json")
        stored["association"]["options"] = self.policy.options.model_dump(mode="json")
        of_scenario = fingerprint(self.scenario)
        digest = hashlib.sha256(of_scenario.encode())
        for key, plugin in self._replaced().items():
            table, name = key.split(".")
            kind = plugin if isinstance(plugin, type) else type(plugin)
            stored[table][name] = f"<{kind.__qualname__}, passed from Python>"
            digest.update(repr((kind.__qualname__, stored[table])).encode())
            with suppress(OSError, TypeError):
                digest.update(inspect.getsource(kind).encode())
        identity = digest.hexdigest() if self._objects else of_scenario
        return RunMeta(stored, self.scenario.seed, identity, self.name, self.size.notes)

    def _replaced(self) -> dict[str, Any]:
        """Each plugin object, by the key whose model it replaces."""
        found = {
            key: plugin.get(key.partition(".")[0]) if isinstance(plugin, Mapping) else plugin
            for part, plugin in self._objects.items()
            for key in _KEYS[part]
        }
        return {key: plugin for key, plugin in found.items() if plugin is not None}


def check(
    scenario: ScenarioSource, *, overrides: Overrides = (), policy: PolicySpec | None = None
) -> Size:
    """Validate a scenario with its files, plugins and options, without running it.

    Args:
        scenario: A TOML file, a shipped name, a mapping of settings, or a `Scenario`.
        overrides: Dotted keys and their values, as a mapping or as a list of "KEY=VALUE".
        policy: A name, file, class or object that replaces the scenario's policy.

    Returns:
        The number of `cells`, the mean number of `users`, estimates of `peak_users`,
        `memory_bytes` and `output_bytes`, the `notes` that a run would print, and the keys that
        would be `ignored`, each with its reason.

    Raises:
        InputError: A setting or file is wrong, or the run would not fit in memory.
        PluginError: A plugin failed to load or to start.
    """
    return Assembly(scenario, overrides, None, Parts(policy)).size


def _instance(given: Any, base: type) -> Any:
    plugin = given() if isinstance(given, type) and issubclass(given, base) else given
    if plugin is not None and not isinstance(plugin, base):
        raise InputError(f"{given!r:.60} must be a sysim.{base.__name__}.")
    return plugin
