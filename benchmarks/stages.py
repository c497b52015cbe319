"""Where a run of `hetnet` spends its time: python benchmarks/stages.py [KEY=VALUE]..."""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from _measure import pin_to_one_core

import sysim
from sysim.engine._accounts import Accounts
from sysim.engine._association import Association
from sysim.engine._processes import Engine
from sysim.engine._sampler import Sampler
from sysim.engine._system import System
from sysim.mac import Scheduling
from sysim.results._writer import ResultWriter

STAGES = {
    "set-up: layout, fields, fading trace": [(sysim.Simulation, "__init__")],
    "TTIs: fading, rates, scheduling": [(Scheduling, "run")],
    "movement, channel, interference": [(System, "update_channel")],
    "epochs: observation and optimizer": [(Association, "epoch")],
    "arrivals, placement, departures": [
        (System, "arrive"),
        (Association, "place"),
        (Engine, "_see_off"),
        (Accounts, "record_departed"),
    ],
    "measurements, handover timers": [
        (Engine, "_measure"),
        (Engine, "_monitor"),
        (Engine, "_expire"),
    ],
    "sampling": [(Sampler, "sample"), (Accounts, "next_window")],
    "HDF5 and checkpoints": [(sysim.Simulation, "_store"), (ResultWriter, "finish")],
}
spent_s: Counter[str] = Counter()


def timed(stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        began = time.perf_counter() - spent_s.total()  # so stages inside this one are left out
        try:
            return method(*arguments, **options)
        finally:
            own_s = time.perf_counter() - spent_s.total() - began
            spent_s[stage] += own_s

    return call


def main(overrides: list[str]) -> None:
    pin_to_one_core()
    few = ["layout.rings=1", "users.count=100", "duration_s=1.5"]
    sysim.Simulation("hetnet", overrides=[*overrides, *few], seed=99).run()  # loads compiled code
    for stage, methods in STAGES.items():
        for owner, name in methods:
            setattr(owner, name, timed(stage, getattr(owner, name)))
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        simulated_s = sysim.run("hetnet", Path(folder, "run.h5"), overrides=overrides).time_s
        wall_s = time.perf_counter() - began
    spent_s["SimPy and the rest"] = wall_s - spent_s.total()
    print("| Stage | ms per simulated second | Share |\n|---|---|---|")
    for stage, seconds in [*spent_s.most_common(), ("all", wall_s)]:
        print(f"| {stage} | {1000 * seconds / simulated_s:.1f} | {seconds / wall_s:.0%} |")


if __name__ == "__main__":
    main(sys.argv[1:])
