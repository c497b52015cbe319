"""`sysim check`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from sysim.cli._common import (
    ForceOption,
    JsonOption,
    ScenarioArgument,
    SetOption,
    importing,
    print_json,
    print_pairs,
    say,
    working,
)
from sysim.core import InputError


def check(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the cells, their coverage and the users' paths.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PLOT]",
            help="Where to draw: .png, .pdf or .svg. Unset: outputs/NAME-check.png.",
        ),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Validate a scenario with its files and plugins, and estimate memory and output size."""
    with importing():
        from sysim.scenario import load_scenario

        loaded = load_scenario(scenario, overrides or ())

        from sysim.engine import Assembly, Parts, in_units

    if out and not plot:
        raise InputError(f"{out} is one argument too many. To draw there, write --plot {out}.")
    if out and out.exists() and not force:
        raise InputError(f"{out} exists. Choose another name, or overwrite it with --force.")
    with working():
        built = Assembly(loaded, (), None, Parts())
        for note in built.size.notes:
            say(f"note: {note}")
        if plot:
            from sysim.reporting import plot_world

            # The usual name is drawn over, since one checks again after each mend.
            out = out or Path("outputs", re.sub(r"[^\w.-]+", "-", loaded.name)[:100] + "-check.png")
            plot_world(built.world, loaded.name, out)
    if as_json:
        ignored = {key: reason._asdict() for key, reason in built.size.ignored.items()}
        print_json(vars(built.size) | {"ignored": ignored} | ({"plot": str(out)} if plot else {}))
        return
    print(f"{loaded.name} is valid.")
    print_pairs(
        {
            "cells": f"{built.size.cells:,}",
            "users": f"about {built.size.users:,} at a time",
            "length": f"{loaded.duration_s:g} s, {loaded.ttis(loaded.duration_s):,} TTIs",
            "policy": built.name,
            "memory": f"about {in_units(built.size.memory_bytes)}",
            "output": f"about {in_units(built.size.output_bytes)}",
        }
        | ({"plot": str(out)} if plot else {})
    )
