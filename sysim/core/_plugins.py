"""Finding a plugin's class, in a file or through an entry point, and running its code safely."""

import hashlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from sysim.core._errors import InputError, PluginError, suggest
from sysim.core._held import held, held_name
from sysim.core._input_files import source_text
from sysim.core._plugin_imports import adopt, forget_aliases, is_helper_module
from sysim.core._plugin_reads import in_plugin

_T = TypeVar("_T")
_PACKAGE = Path(__file__).parents[1]


def plugin_file(spec: str) -> tuple[Path, str] | None:
    """The path and class name (maybe empty) in `file.py` or `file.py:Class`; None for a name."""
    if spec.endswith(".py"):
        return Path(spec), ""
    stem, found, name = spec.rpartition(".py:")
    return (Path(stem + ".py"), name) if found else None


def installed(group: str) -> dict[str, EntryPoint]:
    """The plugins that installed packages register in an entry-point group, by name."""
    found: dict[str, EntryPoint] = {}
    for point in _entry_points(_path_stamp()).get(group, ()):
        other = found.setdefault(point.name, point)
        if other.value != point.value:
            raise InputError(
                f"{other.value} and {point.value} both register {point.name!r} in {group}. "
                "Rename or uninstall one."
            )
    return found


def tables_for(policy_name: str, tables: Iterable[str]) -> list[str]:
    """Those of some tables under `association.options` that are for this policy alone.

    An installed policy's table has its name. That of `mine.py:Sticky` is `mine` or `Sticky`, and
    that of a class is its name, in any letter case, unless an installed policy is called so.

    Returns:
        Their names, in the order in which they apply: a class's table overrides its file's.
    """
    policies, tables = installed("sysim.policies"), list(tables)
    if policy_name in policies:
        return [policy_name] * (policy_name in tables)
    file = plugin_file(policy_name)
    names = dict.fromkeys(map(str.lower, (file[0].stem, file[1]) if file else [policy_name]))
    return [t for name in names for t in tables if t.lower() == name and t not in policies]


def _path_stamp() -> tuple[tuple[str, int], ...]:
    """Changes when a package is installed or removed, as that adds to or takes from a folder.

    Folders without packages are left out: a script's own changes with each result written there.
    """
    stamps = []
    for entry in sys.path:
        with suppress(OSError, ValueError):
            stamps.append((entry, os.stat(entry or ".").st_mtime_ns))  # noqa: PTH116
    return tuple(stamp for stamp in stamps if _holds_packages(*stamp))


@lru_cache(maxsize=64)
def _holds_packages(entry: str, changed_ns: int) -> bool:
    try:
        return any(name.lower().endswith("-info") for name in os.listdir(entry or "."))  # noqa: PTH208
    except OSError:
        return True  # It may be a zip file.


@lru_cache(maxsize=1)
def _entry_points(stamp: object) -> dict[str, list[EntryPoint]]:
    """By group, in order of name. To read them is slow, and a run asks dozens of times."""
    points = entry_points()
    return {
        group: sorted(points.select(group=group), key=lambda point: point.name)
        for group in points.groups
        if group.startswith("sysim")
    }


def load_class(
    spec: str, base: type[_T], group: str, key: str, built_in: tuple[str, ...] = ()
) -> type[_T]:
    """The subclass of `base` that the setting `key` names. `built_in` only adds to suggestions."""
    if file := plugin_file(spec):
        return _class_in_file(*file, base, key)
    if name := held_name(spec):
        if not (isinstance(kind := held(spec, key), type) and issubclass(kind, base)):
            raise InputError(f"{key}: {name} must be a class that extends sysim.{base.__name__}.")
        return kind
    points = installed(group)
    if spec not in points:
        hint = suggest(spec, [*points, *built_in])
        raise InputError(f"{key} = {spec!r} is not installed, nor a path to a .py file. {hint}")
    with blame(f"{key} = {spec!r} failed to load"):
        loaded = points[spec].load()
    if not (isinstance(loaded, type) and issubclass(loaded, base)):
        raise InputError(f"{key}: {points[spec].value} must extend sysim.{base.__name__}.")
    return loaded


@contextmanager
def blame(what: str) -> Iterator[None]:
    """Turn an exception in a plugin's code into a `PluginError` with the author's traceback.

    All plugin code runs within this, which is how the files that it reads are known to be its own.
    """
    token = in_plugin.set(True)
    try:
        yield
    except (InputError, PluginError):
        raise
    except (Exception, SystemExit) as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if _PACKAGE not in Path(frame.filename).parents
            and not any(name in frame.filename for name in ("contextlib", "<frozen importlib"))
        ]
        lines = traceback.format_list(frames) + traceback.format_exception_only(error)
        raise PluginError(f"{what}:\n{''.join(lines).rstrip()}") from error
    finally:
        in_plugin.reset(token)
        forget_aliases()


def _class_in_file(path: Path, name: str, base: type[_T], key: str) -> type[_T]:
    module = _execute(path, key)
    found = {
        label: value
        for label, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base)
    }
    classes = {k: kind for k, kind in found.items() if kind.__module__ == module.__name__}
    if name or not classes:  # The file may only import its class from a module beside it.
        classes |= {k: kind for k, kind in found.items() if is_helper_module(kind.__module__)}
    if name:
        if name not in classes:
            raise InputError(f"{path} defines no {base.__name__} {name}. {suggest(name, classes)}")
        return classes[name]
    distinct = set(classes.values())
    leaves = [c for c in distinct if not any(o is not c and issubclass(o, c) for o in distinct)]
    if not leaves:
        raise InputError(f"{path} defines no class that extends sysim.{base.__name__}.")
    if len(leaves) > 1:
        names = sorted(leaf.__name__ for leaf in leaves)
        raise InputError(f"{path} defines {', '.join(names)}. Name one, as {path}:{names[0]}.")
    return leaves[0]


def _execute(path: Path, key: str) -> ModuleType:
    """Run a file from its source, never from bytecode, which can be stale after a quick edit."""
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{key}: cannot read {path}: {reason}.") from None
    module = ModuleType(f"_sysim_plugin_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with blame(f"{path} failed to load"):
        adopt(module, path.absolute().parent)
        exec(compile(source_text(source), str(path), "exec"), vars(module))
    return module
