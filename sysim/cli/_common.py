"""Arguments and terminal output that several commands share."""

import gc
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

from sysim.core import collecting_seldom

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `sysim list`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. May be repeated."),
]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="Replace the scenario's seed.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite earlier output.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def say(message: str) -> None:
    """Tell the user something that is not the command's result."""
    print(message, file=sys.stderr)


def print_json(figures: Mapping[str, Any]) -> None:
    print(json.dumps(figures, allow_nan=False))


def print_pairs(pairs: Mapping[str, str]) -> None:
    width = max(map(len, pairs))
    for label, text in pairs.items():
        print(f"  {label:<{width}}  {text}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def importing() -> Iterator[None]:
    """For a command's imports. What they make lasts, so no collection need search it later."""
    is_first = "numpy" not in sys.modules  # or else a program has called, with objects of its own
    with collecting_seldom():
        yield
    if is_first:
        gc.freeze()


@contextmanager
def working() -> Iterator[None]:
    """For a command that computes in this process."""
    with stdout_kept_clean(), _compilation_announced():
        yield


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Send whatever plugins print to stderr, also from C libraries and child processes."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def _compilation_announced() -> Iterator[None]:
    """Say so, once, if Numba has to compile the project's kernels."""
    from sysim.core import watch_compilation

    said = False

    def announce(module: str, will_be_cached: bool) -> None:
        nonlocal said
        if not said and module.startswith("sysim"):
            said = True
            later = (
                "Later runs will not need to."
                if will_be_cached
                else "To do this only once, set NUMBA_CACHE_DIR to a writable folder."
            )
            say(f"Compiling for this machine, which takes up to half a minute. {later}")

    with watch_compilation(announce):
        yield
