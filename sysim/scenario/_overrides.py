"""Overrides, written KEY=VALUE, and what the schema expects of a key."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from sysim.core import InputError
from sysim.scenario._schema import Scenario

Overrides = Mapping[str, Any] | Iterable[str]


class FileOverrides(dict[str, Any]):
    """Overrides that a file holds. Their paths start from its folder, and errors name `place`."""

    def __init__(self, settings: Mapping[str, Any], folder: Path, place: str) -> None:
        super().__init__(settings)
        self.folder, self.place = folder, place


def parse_value(text: str) -> Any:
    """A value as TOML would read it, else the text itself. `null` gives None."""
    text = text.strip()
    words = {"true": True, "false": False, "null": None}
    if text.lower() in words:
        return words[text.lower()]
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text):
        return float(text)
    if "\n" in text or ("#" in text and text[0] not in "\"'[{"):
        return text
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, int | float | str | list | dict) else text  # not dates


def pairs(overrides: Overrides) -> list[tuple[str, Any]]:
    """Overrides in either form, as dotted keys and values."""
    if isinstance(overrides, Mapping):
        return [(str(key), value) for key, value in overrides.items()]
    found = []
    for item in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = str(item).partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {item}: write KEY=VALUE, such as duration_s=10.")
        key, text, value = key.strip(), text.strip(), parse_value(text)
        kinds = accepted(key.lower())
        if kinds & {str, Path} and not kinds & {int, float} and not isinstance(value, str | None):
            value = text  # a name such as 2024
        elif tuple in kinds and not isinstance(value, list):
            value = value if means_unset(value) else parse_value(f"[{text}]")
        found.append((key, value))
    return found


def means_unset(value: Any) -> bool:
    """Whether this is one of the ways to write "no value", for which TOML has no word."""
    return value is None or (isinstance(value, str) and value.lower() in ("", "none", "null"))


@lru_cache(maxsize=1024)
def accepted(key: str) -> frozenset[Any]:
    """The types that a dotted key takes; empty for an unknown key or a plugin's option."""
    kinds: set[Any] = {Scenario}
    for part in re.sub(r"\[\d+\]|\.\d+", "", key).split("."):
        tables = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
        if not tables or part not in tables[0].model_fields:
            return frozenset()
        kinds = _kinds(tables[0].model_fields[part].annotation)
    return frozenset(kinds)


def _kinds(annotation: Any) -> set[Any]:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return set().union(*map(_kinds, inner))
    if origin is Annotated:
        return _kinds(inner[0])
    if origin is Literal:
        return {Literal, *(value for value in inner if isinstance(value, str))}
    if origin in (tuple, list):
        return {tuple, *(k for k in inner if isinstance(k, type) and issubclass(k, BaseModel))}
    return {origin or annotation or NoneType}
