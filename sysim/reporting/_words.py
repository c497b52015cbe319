"""Scenario keys and their values in words with units, as a paper would have them."""

import math
import os
from collections.abc import Mapping, Sequence

from sysim.results import METRICS
from sysim.study import NAMED, Comparison, worlds_of

_UNITS = {
    **{"s": "s", "m": "m", "kmh": "km/h", "db": "dB", "dbm": "dBm", "dbi": "dBi", "w": "W"},
    **{"hz": "Hz", "bps": "bit/s", "deg": "degrees", "bytes": "B"},
}
_PREFIXED = {"G": 1e9, "M": 1e6, "k": 1e3}
_WORDS = {
    NAMED: "variant",
    "association.policy": "policy",
    "association.period_s": "period",
    "association.delay_s": "decision delay",
    "scheduler.name": "scheduler",
    "mobility.speed_kmh": "speed",
    "mobility.model": "mobility",
    "mobility.file": "trace",
    "traffic.model": "traffic",
    "traffic.file_bytes": "file size",
    "traffic.files_per_user_s": "files per user and second",
    "traffic.rate_bps": "offered rate",
    "users.count": "users",
    "users.per_macro": "users per macro cell",
    "layout.picos_per_macro": "picos per macro cell",
    "layout.rings": "rings of sites",
    "layout.cells_file": "cells",
    "layout.radio_map_file": "radio map",
    "coordination.scheme": "coordination",
    "fading.model": "fading",
    "warmup_s": "warm-up",
}
_SILENT_PARTS = ("association", "options", "layout", "radio", "mobility", "coordination", "energy")
_CAPITALS = ("abs", "bler", "harq", "mcs", "snr", "t310", "tti")
_SELF_EXPLAINING = (NAMED, "association.policy", "scheduler.name", "mobility.speed_kmh")
"""Their values need no word before them."""


class Quantity:
    """One key, with the values that it takes in a study.

    Attributes:
        words: Such as "pico bias".
        heading: Such as "Pico bias (dB)".
        numbers: Those of its values that are numbers, in the heading's units.
    """

    def __init__(self, key: str, values: Sequence[str], with_owner: bool = False) -> None:
        self.key, self.values = key, list(dict.fromkeys(values))
        stem, _, suffix = key.lower().rpartition("_")
        # A variant's name is only ever text, even if it looks like a number or a path.
        numbers = {v: x for v in self.values if key != NAMED and (x := _number(v)) is not None}
        self.units = _UNITS.get(suffix, "") if stem and not stem.endswith("per_user") else ""
        parts = (stem if self.units else key.lower()).split(".")
        parts = [part for part in parts[:-1] if with_owner or part not in _SILENT_PARTS] + parts[
            -1:
        ]
        words = (w.upper() if w in _CAPITALS else w for w in "_".join(parts).split("_"))
        self.words = _WORDS.get(key.lower()) or " ".join(words)
        factor = 1.0
        if self.units in ("Hz", "bit/s", "B"):
            top = max(map(abs, numbers.values()), default=0)
            prefix, factor = next(((p, f) for p, f in _PREFIXED.items() if top >= f), ("", 1))
            self.units = prefix + self.units
        self.numbers = {value: x / factor for value, x in numbers.items()}
        self.heading = capitalised(self.words) + f" ({self.units})" * bool(self.units)
        self._short = dict(
            zip(self.values, self.values if key == NAMED else _distinct(self.values), strict=True)
        )

    @property
    def is_numeric(self) -> bool:
        """Whether its values are numbers, but for at most one word such as `never`."""
        return len(self.numbers) >= max(len(self.values) - 1, 1)

    def bare(self, value: str) -> str:
        """A value as it stands under the heading."""
        if value in self.numbers:
            return f"{self.numbers[value]:.10g}"
        switch = {} if self.key == NAMED else {"true": "on", "false": "off"}
        return switch.get(value, self._short[value])

    def with_units(self, value: str) -> str:
        return self.bare(value) + f" {self.units}" * (value in self.numbers and bool(self.units))

    def phrase(self, value: str) -> str:
        """A value as it stands alone, such as "pico bias 6 dB"."""
        text = self.with_units(value)
        if self.key.lower() in _SELF_EXPLAINING:
            return text
        is_count = value in self.numbers and self.words.split()[0] in (
            "users",
            "picos",
            "files",
            "rings",
        )
        return f"{text} {self.words}" if is_count else f"{self.words} {text}"


class Wording:
    """What a comparison's page, figures and tables call its keys, variants and worlds."""

    def __init__(self, comparison: Comparison) -> None:
        self.worlds = worlds_of(comparison.manifest)
        self.settings = [
            dict(zip(comparison.keys, values, strict=True))
            for values in comparison.manifest.variants
        ]
        values: dict[str, list[str]] = {}
        for settings in (*self.settings, *(world.settings for world in self.worlds)):
            for key, value in settings.items():
                values.setdefault(key, []).append(value)
        words = [Quantity(key, ()).words for key in values]
        self.quantities = {
            key: Quantity(key, own, with_owner=words.count(word) > 1)
            for (key, own), word in zip(values.items(), words, strict=True)
        }

    def phrase(self, settings: Mapping[str, str]) -> str:
        parts = (self.quantities[key].phrase(value) for key, value in settings.items())
        return ", ".join(parts) or "the scenario"


def metric_words(key: str) -> str:
    """A metric's name within a sentence."""
    name = METRICS[key].name
    odd = {
        "detached_share": "share of time without a cell",
        "unfinished_share": "share of unfinished transfers",
        "lost_share": "share of bits lost",
        "ping_pong_share": "share of ping-pongs",
        "handover_failure_share": "share of failed handovers",
        "handovers_per_user_s": "rate of handovers",
        "link_failures_per_user_s": "rate of link failures",
        "solver_iterations_mean": "number of solver iterations",
        "bits_per_consumed_joule": "yield of the energy consumed",
    }
    return odd.get(key, name[0].lower() + name[1:])


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def _distinct(values: Sequence[str]) -> list[str]:
    """Values without the folder that the paths among them share."""
    folders = [v[: v.rfind(os.sep) + 1] for v in values if os.sep in v and "<" not in v]
    shared = min(folders, key=len, default="")
    names = [value.removeprefix(shared) for value in values]
    return names if len(set(names)) == len(names) else list(values)
