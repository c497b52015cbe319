"""Finding a scenario, reading its TOML and following `extends`."""

import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from sysim.core import InputError, TextFile, settings_in, suggest
from sysim.scenario._layers import Layers
from sysim.scenario._origins import ORIGINS_KEY, Origin, leaves
from sysim.scenario._overrides import FileOverrides, Overrides, pairs
from sysim.scenario._schema import Scenario

MAX_SCENARIO_BYTES = 2**20
MAX_EXTENDS = 32

_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no separators, and lists in [ ]."),
    (r'"[^"]*\\', "In a path write / for \\, or put it in single quotes."),
    (r"[\u201c\u201d\u201e\u2018\u2019]", "Use straight quotes."),
    (r"\u00a0", "Replace the no-break space with an ordinary one."),
    (r"^[^=\[]*$", "A line is key = value or [table]; start a title or comment with #."),
    (r"=\s*(?i:true|false)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
    (r"=\s*[\d.]+\s*[A-Za-z]", "Write the number alone: the unit is in the key's name."),
)


def shipped() -> dict[str, Path]:
    """The scenarios that come with sysim, by name."""
    return dict(_shipped())


@cache
def _shipped() -> dict[str, Path]:
    installed = Path(__file__).parent / "shipped"
    folder = installed if installed.is_dir() else Path(__file__).parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


@cache
def _real_shipped() -> set[Path]:
    return {path.resolve() for path in _shipped().values()}


def load_scenario(
    source: str | PathLike[str] | Scenario | Mapping[str, Any], overrides: Overrides = ()
) -> Scenario:
    """Read and validate a scenario, following `extends`.

    Paths in a file are relative to that file, and all others to the working folder. `check` also
    opens the input files and starts the plugins.

    Args:
        source: A TOML file, a shipped name, a mapping of settings, or another `Scenario`.
        overrides: Dotted keys and their values, as a mapping or as a list of "KEY=VALUE".

    Returns:
        Every setting, as attributes: `scenario.mobility.speed_kmh`.

    Raises:
        InputError: The file cannot be read, or a key or value is wrong.
    """
    return load_layered(source, [overrides])


def load_layered(
    source: str | PathLike[str] | Scenario | Mapping[str, Any], overrides: Sequence[Overrides]
) -> Scenario:
    """As `load_scenario`, with several layers of overrides. Only their sum has to be valid."""
    layers, here = Layers(), Path.cwd()
    if isinstance(source, Scenario):
        source = portable(source)
    if isinstance(source, Mapping):
        label, data = "scenario", dict(source)
        origins = data.pop(ORIGINS_KEY) if isinstance(data.get(ORIGINS_KEY), dict) else {}
        _lay(layers, data, label, here, (), origin="user" if origins else None)
        layers.credit(origins)
    elif isinstance(source, str | PathLike):
        label = str(source)
        path = _find(label, Path(), "")
        layers.set("name", path.name.removesuffix(".gz").rsplit(".", 1)[0], label, here)
        _lay_file(layers, path, ())
    else:
        raise InputError(f"A scenario is a path, a name or a mapping, not {source!r:.60}.")
    for layer in overrides:
        layers.begin()
        prefix = "override" if isinstance(layer, Mapping) else "--set"
        for key, value in pairs(layer):
            if isinstance(layer, FileOverrides):
                layers.set(key, value, layer.place, layer.folder)
            else:
                layers.set(key, value, f"{prefix} {key}", here)
    return layers.validate(label)


def portable(scenario: Scenario) -> dict[str, Any]:
    """Plain data that `load_scenario` turns back into this scenario, knowing who wrote what."""
    data = scenario.model_dump(mode="json", exclude_unset=True)
    return data | {ORIGINS_KEY: scenario._origins.of(data)}


def _find(name: str, folder: Path, where: str) -> Path:
    """The file of that name, else the shipped scenario, else the file with `.toml` added."""
    known = shipped()
    for path in (folder / name, known.get(name.lower()), folder / f"{name}.toml"):
        try:
            if path and path.is_file():
                return path
        except OSError:
            continue
    raise InputError(
        f"{where}{name} is neither a file nor a shipped scenario. {suggest(name, known)}"
    )


def _lay_file(layers: Layers, path: Path, chain: tuple[Path, ...]) -> None:
    real = path.resolve()
    if real in chain:
        cycle = " -> ".join(step.name for step in (*chain[chain.index(real) :], real))
        raise InputError(f"{chain[-1]}: extends goes round in a cycle: {cycle}. Remove one link.")
    if len(chain) >= MAX_EXTENDS:
        raise InputError(f"{chain[0]}: extends passes through more than {MAX_EXTENDS} files.")
    label = path.name if path in shipped().values() else str(path)
    origin: Origin | None = "shipped" if real in _real_shipped() else None
    folder = path.absolute().parent
    data = read_toml(path)
    if {"scenario", "variants", "vary"} & set(map(str.lower, data)):
        raise InputError(
            f"{label} is a study, and a scenario is needed here. To run it: sysim compare {label}"
        )
    _lay(layers, data, label, folder, (*chain, real), bool(chain), origin)


def _lay(
    layers: Layers,
    data: dict[str, Any],
    label: str,
    folder: Path,
    chain: tuple[Path, ...],
    inherited: bool = False,
    origin: Origin | None = None,
) -> None:
    for key in [key for key in data if str(key).lower() == "extends"]:
        base = data.pop(key)
        if not isinstance(base, str | Path):
            raise InputError(f'{label}: extends takes one name or path, as in extends = "hetnet".')
        path = _find(str(base), folder, f"{label}: extends: ")
        _lay_file(layers, path, chain or (Path(label),))
    layers.begin(origin or "user")
    for key, value in data.items():
        if not (inherited and key.lower() in ("name", "description")):
            layers.set(str(key), value, label, folder)
    if origin is None:
        layers.credit(_origins_if_stored(dict(leaves(data))))


def _origins_if_stored(values: dict[str, Any]) -> dict[str, Origin]:
    """Recognise the scenario of a result, which lists every key that its version knew.

    Nobody writes more than half of all keys by hand. Its name tells which shipped one it was.
    """
    if 2 * len(values) <= _count_of_keys():
        return {}
    path = shipped().get(str(values.get("name")))
    theirs = dict(leaves(load_scenario(path).model_dump(mode="json"))) if path else {}
    return {
        key: "shipped" if key in theirs and theirs[key] == value else "stored"
        for key, value in values.items()
        if isinstance(value, str | int | float | list | None)
    }


@cache
def _count_of_keys() -> int:
    return len(list(settings_in(Scenario())))


def _repeated(table: dict[str, Any]) -> str | None:
    """A key that appears twice once case is ignored, as it is everywhere but in options."""
    seen = set()
    for key, value in table.items():
        if (name := key.lower()) in seen:
            return name
        seen.add(name)
        if isinstance(value, dict) and name != "options" and (inner := _repeated(value)):
            return f"{name}.{inner}"
    return None


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file however it was saved, or an error that names the line and how to mend it."""
    file = TextFile(path, max_bytes=MAX_SCENARIO_BYTES)
    text = "".join(file.chunks())
    if not text.strip():
        raise file.error("is empty. `sysim new scenario FILE` writes one to start from.")
    # The parser's memory grows with the square of the number of parts in a key.
    if deep := re.search(r"(?m)^[^#=\n.]*(\.[^#=\n.]*){100}(?=[^#\n]*[=\]])", text):
        raise file.error("a key is nested too deeply.", text.count("\n", 0, deep.start()) + 1)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise file.error("values are nested too deeply.") from None
    except ValueError as error:
        reason, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:200]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if "overwrite" in reason or "twice" in reason:
            hint = "Give each key and table once."
        raise file.error(f"not valid TOML ({reason}): {line}\n{hint}".strip(), number) from None
    if key := _repeated(data):
        raise file.error(f"{key} is given twice, in different letter case. Keep one.")
    if file.guessed_line and not str(data).isascii():  # in comments, a wrong guess does no harm
        warnings.warn(file.notes()[0], UnicodeWarning, stacklevel=2)
    return data
