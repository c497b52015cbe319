"""Resident memory over a simulated hour of `small`: python benchmarks/memory.py"""

import tempfile
from pathlib import Path

import psutil

import sysim


def main() -> None:
    process = psutil.Process()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "hour.h5")
        with sysim.Simulation("small", out, overrides={"duration_s": 3600}) as simulation:
            while not simulation.done:
                simulation.step(300)
                print(
                    f"{simulation.time_s / 60:3.0f} min: {process.memory_info().rss / 1e6:.1f} MB"
                )
        users = sysim.load_result(out).rows["users"]
        print(f"closed: {process.memory_info().rss / 1e6:.1f} MB")
        print(f"{users:,} users in all, and a file of {out.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
