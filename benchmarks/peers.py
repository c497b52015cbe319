"""sysim beside HandoverLab and CRRM, each with 1,425 walking users, on one core.

pip install handoverlab==2.8.0 CRRM==2.0.2 && python benchmarks/peers.py [ROUNDS]

The peers are timed without their set-up and compilation; sysim is timed with its set-up. The
programs take turns, and each figure is the median of the rounds.
"""

import statistics
import sys
import time

import numpy as np
from _measure import alone, sysim_speed

USERS, SPEED_MPS = 1425, 3 / 3.6
SIDE_M = 2028  # a square of the area of hetnet's 19 sites


def handoverlab_speed() -> float:
    import handoverlab as lab

    def world(users: int, sites: int, duration_s: float) -> lab.World:
        places = np.random.default_rng(0).uniform(-SIDE_M / 2, SIDE_M / 2, (sites, 2))
        scenario = lab.Scenario(
            layout=lab.LayoutConfig(
                kind="open_area", area_m=(SIDE_M, SIDE_M), sites=tuple(map(tuple, places.tolist()))
            ),
            radio=lab.RadioConfig(
                carrier_ghz=2.1, bandwidth_mhz=10, scs_khz=15, place_share=0, clutter_los=False
            ),
            protocol=lab.ProtocolConfig(scheduler="pf", step_s=0.01),
            traffic=lab.TrafficConfig(model="full_buffer"),
            mobility=lab.MobilityConfig(users, groups=(lab.SpeedGroup(1, SPEED_MPS, SPEED_MPS),)),
            run=lab.RunConfig(duration_s, warmup_s=0, backend="numba"),
        )
        return lab.build_world(scenario, 1)

    lab.run_world(world(20, 10, 0.2), [{"rule": "a3"}])
    full = world(USERS, 570, 1)
    began = time.perf_counter()
    lab.run_world(full, [{"rule": "a3"}])
    return 1 / (time.perf_counter() - began)


def crrm_speed(model: str, steps: int = 50) -> float:
    import CRRM

    rng = np.random.default_rng(0)

    def places(count: int, height_m: float) -> np.ndarray:
        return np.column_stack([rng.uniform(0, SIDE_M, (count, 2)), np.full(count, height_m)])

    simulator = CRRM.Simulator(
        CRRM.Parameters(
            cell_locations=places(627, 25),
            ue_initial_locations=places(USERS, 1.5),
            pathloss_model_name=model,
            smart_update=False,  # every user moves, so there is nothing for it to skip
        )
    )
    heading = rng.uniform(0, 2 * np.pi, USERS)
    step_m = SPEED_MPS / 1000 * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    simulator.get_UE_throughputs()
    before = simulator.sinr.data.copy()
    began = time.perf_counter()
    for _ in range(steps):
        simulator.move_ue_locations("all", step_m)
        simulator.get_UE_throughputs()
    wall_s = time.perf_counter() - began
    assert (simulator.sinr.data != before).any(), "CRRM did not recompute its links"
    return steps / 1000 / wall_s


def every_link(period_s: float, duration_s: float) -> dict[str, float]:
    return {
        "channel.exact_cells": 0,
        "channel.refresh_distance_m": 0,
        "channel.update_period_s": period_s,
        "duration_s": duration_s,
    }


def main(rounds: str = "3") -> None:
    cases = {
        "sysim, every link each 10 ms": (sysim_speed, every_link(0.01, 10)),
        "HandoverLab, every link each 10 ms": (handoverlab_speed,),
        "sysim, every link each 1 ms": (sysim_speed, every_link(0.001, 3)),
        "CRRM with UMa, every link each 1 ms": (crrm_speed, "UMa"),
        "CRRM with a power law, every link each 1 ms": (crrm_speed, "power-law"),
    }
    found = [[alone(*job) for job in cases.values()] for _ in range(int(rounds))]
    print("| Program | Simulated s per wall s | Each round | Peak MB |\n|---|---|---|---|")
    for name, *runs in zip(cases, *found, strict=True):
        speeds, peaks_mb = zip(*runs, strict=True)
        each = ", ".join(f"{speed:.3g}" for speed in speeds)
        print(f"| {name} | {statistics.median(speeds):.3g} | {each} | {max(peaks_mb):,.0f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
