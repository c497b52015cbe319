"""What the TTI loop's fast path for proportional fair earns: python benchmarks/fast_path.py

The two forms alternate in one process, so that a drift in the machine's speed falls on both.
"""

import statistics
import time

from _measure import pin_to_one_core

import sysim
from sysim.mac import scheduling

REPEATS = 5


def times_s(fast: bool) -> tuple[float, float]:
    """The processor time of 10 s of `hetnet`: in the TTIs, and in all."""
    scheduling.FAST_PATH, run, spent_s = fast, scheduling.Scheduling.run, []

    def timed(*arguments: object) -> None:
        began = time.process_time()
        run(*arguments)
        spent_s.append(time.process_time() - began)

    scheduling.Scheduling.run, began = timed, time.process_time()
    try:
        sysim.Simulation("hetnet", overrides={"duration_s": 10}).run()
    finally:
        scheduling.Scheduling.run = run
    return sum(spent_s), time.process_time() - began


def main() -> None:
    pin_to_one_core()
    times_s(True)  # compiles
    pairs = [(times_s(False), times_s(True)) for _ in range(REPEATS)]
    for index, what in enumerate(("The TTIs take", "The whole run takes")):
        ratio = statistics.median(general[index] / fast[index] for general, fast in pairs)
        print(f"{what} {ratio:.2f} times as long without the fast path.")


if __name__ == "__main__":
    main()
