"""`sysim run`."""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sysim.cli._common import (
    ForceOption,
    JsonOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    importing,
    print_json,
    print_pairs,
    say,
    working,
)
from sysim.core import PluginError

_LOG_EVERY_S = 10

_UNLESS_ZERO = ("solver_iterations_mean", "asleep_share")
_FIGURES = (
    ("mean_users", "users, on average", "{:,.1f}"),
    ("geomean_mbps", "geometric-mean rate", "{:.3f} Mbit/s"),
    ("mean_mbps", "mean rate", "{:.3f} Mbit/s"),
    ("p5_mbps", "5% rate", "{:.3f} Mbit/s"),
    ("window_geomean_mbps", "geometric mean per window", "{:.3f} Mbit/s"),
    ("window_p5_mbps", "5% rate per window", "{:.3f} Mbit/s"),
    ("jain_fairness", "Jain's fairness index", "{:.3f}"),
    ("outage_share", "in outage for a whole stay", "{:.2%} of user time"),
    ("window_outage_share", "in outage for a window", "{:.2%} of user time"),
    ("detached_share", "without a cell", "{:.2%} of user time"),
    ("perceived_mean_mbps", "user-perceived rate", "{:.3f} Mbit/s"),
    ("delay_mean_s", "mean delay", "{:.4f} s"),
    ("unfinished_share", "transfers unfinished", "{:.2%}"),
    ("first_bler", "failed first tries", "{:.1%} of blocks"),
    ("handovers_per_user_s", "handovers", "{:.4f} per user and second"),
    ("ping_pong_share", "ping-pongs", "{:.1%} of handovers"),
    ("bits_per_joule", "energy efficiency", "{:,.0f} bit per radiated joule"),
    ("consumed_w", "consumed power", "{:,.1f} W"),
    ("asleep_share", "asleep", "{:.1%} of cell time"),
    ("solver_iterations_mean", "solver rounds", "{:.1f} per epoch after the first"),
)


class _Stopped(Exception):
    def __init__(self, signal_number: int) -> None:
        self.status = 128 + signal_number


def run(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", help="Default: a new file in outputs/.")
    ] = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
    resume: Annotated[bool, typer.Option("--resume", help="Continue an interrupted run.")] = False,
) -> None:
    """Run a scenario, write its results to HDF5, and print a summary."""
    with importing():
        from sysim.scenario import load_scenario

        seeded = [] if seed is None else [f"seed={seed}"]
        loaded = load_scenario(scenario, [*(overrides or ()), *seeded])

        from sysim.engine import start_run

    with working():
        simulation, out = start_run(loaded, out, force=force, resume=resume)
        for note in simulation.notes:
            say(f"note: {note}")
        if resume and simulation.time_s:
            say(f"Resuming at {simulation.time_s:g} s.")
        try:
            with _progress(loaded.name, simulation.time_s, loaded.duration_s) as show:
                result = _run_until_signalled(simulation.run, show)
        except _Stopped as stop:
            say(f"Stopped at {simulation.time_s:g} s, kept in {out}. Add --resume to continue.")
            raise typer.Exit(stop.status) from None
        except PluginError as error:
            kept = f"\nThe data up to then is in {out}." if simulation.time_s else ""
            raise PluginError(f"{error}{kept}") from None

    if as_json:
        print_json({**result.summary, "out": str(out)})
        return
    print(
        f"{loaded.name}, {result.policy}, seed {loaded.seed}: "
        f"{result.time_s:g} s simulated in {result.wall_s:.1f} s"
    )
    print_pairs(_figures(result.summary))
    print(f"Results are in {out}. For plots: sysim report {out}")


def _figures(summary: Mapping[str, Any]) -> dict[str, str]:
    return {
        label: form.format(summary[key])
        for key, label, form in _FIGURES
        if summary.get(key) is not None and (summary[key] or key not in _UNLESS_ZERO)
    }


def _run_until_signalled(run: Callable[..., Any], show: Callable[[float], None]) -> Any:
    """Ctrl-C and SIGTERM stop the run between TTIs, to be saved. A second one does not wait."""
    received: list[int] = []

    def receive(number: int, frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    def progress(time_s: float) -> None:
        show(time_s)
        if received:
            raise _Stopped(received[0])

    before = {number: signal.signal(number, receive) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        return run(progress)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _progress(name: str, start_s: float, duration_s: float) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:.1f} of {task.total:g} s,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    bar = progress.Progress(*columns, console=console, transient=True, refresh_per_second=4)
    task = bar.add_task(name, total=duration_s, completed=start_s)  # type: ignore[arg-type]
    logged = time.monotonic()

    def show(time_s: float) -> None:
        nonlocal logged
        if time_s - start_s < 0.002 * duration_s:  # start-up would spoil the estimate
            bar.reset(task, completed=time_s)  # type: ignore[arg-type]
            logged = time.monotonic()
        bar.update(task, completed=time_s)
        left_s = bar.tasks[0].time_remaining
        if not console.is_terminal and left_s and time.monotonic() - logged > _LOG_EVERY_S:
            logged = time.monotonic()
            say(f"{time_s:.1f} of {duration_s:g} s simulated, about {left_s:.0f} s left")

    if console.is_terminal:
        with bar:
            yield show
    else:
        yield show
