"""Which variants of a study meet the same world, and so can be set against each other.

A setting is either a choice that the network's control makes, such as the policy and its period,
or part of the world in which it is made, such as the users' speed, the traffic or the layout. A
difference between two worlds would mix the two, so each world has its own baseline and verdict.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sysim.study._manifest import NAMED, Manifest
from sysim.study._study_file import dotted

_CHOICES = (
    *(NAMED, "association", "scheduler", "handover", "measurement", "coordination"),
    *("energy.idle_sleep_s", "energy.idle_tiers", "energy.macro.sleep_depth"),
    *("energy.pico.sleep_depth", "link.margin_db", "link.bler_target", "link.mcs_table"),
    *("link.outer_loop_step_db", "link.harq_tries", "macro.power_dbm", "pico.power_dbm"),
    # These change no figure, so they cannot make another world.
    *("name", "description", "output.interval_s", "output.subbands", "output.checkpoint_s"),
)
_NOT_CHOSEN = (
    *("measurement.error_db", "handover.link_failure", "handover.qout_db", "handover.qin_db"),
    "handover.ping_pong_s",
)
_COSTS = (
    *("association.delay_s", "handover.preparation_s", "handover.interruption_s"),
    *("handover.reestablishment_s", "macro.power_dbm", "pico.power_dbm"),
)
"""Varied, they are conditions that every policy has to bear. In a named variant, its own."""


class World(NamedTuple):
    """The variants that share one setting of all that is not being compared."""

    settings: dict[str, str]
    """What sets it apart from the study's other worlds: dotted keys, and their values as text."""
    variants: dict[int, dict[str, str]]
    """By number, each with what sets it apart from the others here."""
    baseline: int
    mixed: list[str]
    """Keys of the world in which its variants differ all the same. See `worlds_of`."""


def worlds_of(manifest: Manifest) -> list[World]:
    """A study's worlds, in the order of their first variants.

    If no two variants share a world, the study is about the world itself. Its first key, or its
    names, are then what is compared, within each setting of the other keys.
    """
    varied = [dict(zip(manifest.keys, values, strict=True)) for values in manifest.variants]
    named = manifest.differences or _differences_as_written(manifest)
    settings = [own | by_name for own, by_name in zip(varied, named, strict=True)]

    def of_the_world(key: str) -> bool:
        return not _is_choice(key) or (key in manifest.keys and key.lower() in _COSTS)

    groups = _grouped(settings, of_the_world)
    if len(groups) == len(settings):
        subject = [key for key in manifest.keys if len({own[key] for own in varied}) > 1][:1]
        groups = _grouped(varied, lambda key: key not in subject and of_the_world(key))

    def likeness(variant: int) -> tuple[bool, bool, int]:
        """How much a variant is like the study's baseline, in all but its world."""
        own, wanted = settings[variant], settings[manifest.baseline]
        same_policy = own.get("association.policy") == wanted.get("association.policy")
        shared = sum(own.get(key) == value for key, value in wanted.items())
        return variant == manifest.baseline, same_policy, shared

    return [
        World(
            dict(shared),
            {v: {k: x for k, x in varied[v].items() if k not in dict(shared)} for v in members},
            max(members, key=likeness),
            [key for key in _differing([settings[v] for v in members]) if of_the_world(key)],
        )
        for shared, members in groups.items()
    ]


def differences_by_name(
    variants: Sequence[Sequence[str]], scenarios: Sequence[Mapping[str, Any]]
) -> list[dict[str, str]]:
    """For each variant, its values of the keys in which one name differs from another.

    They are taken from the whole scenarios, since a variant may well set a key to the value that
    the others inherit. The first of each variant's values is its name.
    """
    flat = [{key: _text(value) for key, value in dotted(scenario)} for scenario in scenarios]
    crossed: dict[tuple[str, ...], list[dict[str, str]]] = {}
    for values, settings in zip(variants, flat, strict=True):
        crossed.setdefault(tuple(values[1:]), []).append(settings)
    keys = dict.fromkeys(key for group in crossed.values() for key in _differing(group))
    return [{key: settings.get(key, "none") for key in keys} for settings in flat]


def label(settings: Mapping[str, str]) -> str:
    """What sentences call a variant or a world."""
    parts = (value if key == NAMED else f"{key}={value}" for key, value in settings.items())
    return ", ".join(parts) or "the scenario"


def _differences_as_written(manifest: Manifest) -> list[dict[str, str]]:
    """`differences_by_name` for a study that did not record them, from the baseline's scenario."""
    if not manifest.named:
        return [{} for _ in manifest.variants]
    written = [manifest.named.get(values[0], {}) for values in manifest.variants]
    inherited = {key: _text(value) for key, value in dotted(manifest.scenario)}
    inherited |= dict.fromkeys(written[manifest.baseline], "unchanged")
    keys = dict.fromkeys(key for own in written for key in own)
    settings = [{key: own.get(key, inherited.get(key, "none")) for key in keys} for own in written]
    return [{key: own[key] for key in _differing(settings)} for own in settings]


def _is_choice(key: str) -> bool:
    key = key.lower()
    return key not in _NOT_CHOSEN and any(f"{key}.".startswith(f"{own}.") for own in _CHOICES)


def _grouped(
    settings: Iterable[dict[str, str]], counts: Callable[[str], bool]
) -> dict[tuple[tuple[str, str], ...], list[int]]:
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for variant, own in enumerate(settings):
        groups.setdefault(tuple(item for item in own.items() if counts(item[0])), []).append(
            variant
        )
    return groups


def _differing(settings: Sequence[Mapping[str, str]]) -> list[str]:
    keys = dict.fromkeys(key for own in settings for key in own)
    return [key for key in keys if len({own.get(key) for own in settings}) > 1]


def _text(value: Any) -> str:
    if value is None or value == {}:
        return "none"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # an inherited 3 and a written 3.0 are the same setting
    return value if isinstance(value, str) else json.dumps(value)
