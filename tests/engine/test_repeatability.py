import os
import subprocess
import sys

import pandas as pd
import pytest
from rigs import dotted, run

import sysim
from sysim.mac import scheduling
from sysim.testing import first_difference

BUSY = {"duration_s": 1.5, "mobility__speed_kmh": 60, "users__mean_stay_s": 3}
EVERY_EFFECT = BUSY | {
    "association__period_s": 0.2,
    "association__delay_s": 0.3,
    "measurement": {"error_db": 2, "filter_k": 1},
    "handover": {"preparation_s": 0.05, "link_failure": True, "t310_s": 0.2},
    "traffic": {"model": "ftp3", "files_per_user_s": 3, "file_bytes": 50_000},
    "link": {"model": "cqi", "report_delay_s": 0.004},
    "mobility__model": "gauss-markov",
    "pico__backhaul_bps": 5e6,
    "warmup_s": 0.5,
    "events": [
        {"time_s": 0.4, "kind": "cell-failure", "cells": [0, 1, 2]},
        {"time_s": 0.6, "kind": "crowd", "users": 40, "x_m": 0, "y_m": 100, "radius_m": 50},
        {"time_s": 0.9, "kind": "cell-recovery", "cells": [0, 1, 2]},
    ],
}


def test_another_process_gives_the_same_data(tmp_path):
    command = "-m sysim run small --set duration_s=2 --seed 5 --out".split()  # noqa: SIM905
    subprocess.run(
        [sys.executable, *command, tmp_path / "other.h5"],
        env=os.environ | {"PYTHONHASHSEED": "1234"},
        check=True,
        capture_output=True,
    )
    other = sysim.load_result(tmp_path / "other.h5")
    assert first_difference(other, run(tmp_path, duration_s=2, seed=5)) is None
    assert first_difference(other, run(tmp_path, duration_s=2, seed=6)) is not None


def world(**settings):
    """Who is where, and what each hears, at a few moments."""
    seen = []
    with sysim.Simulation("small", overrides=dotted(BUSY | settings)) as simulation:
        simulation.subscribe("arrivals", lambda rows: seen.append(pd.DataFrame(rows).to_numpy()))
        while not simulation.done:
            simulation.step(0.307)
            obs = simulation.observe()
            seen += [obs.user_id, obs.position_m.copy(), obs.neighbours, obs.snr]
    return [array.tolist() for array in seen]


@pytest.mark.parametrize(
    "change",
    [
        {"association__policy": "a3"},
        {"association__policy": "macro-only"},
        {"association__period_s": 0.05},
        {"association__period_s": "never"},
        {"scheduler__name": "max-rate"},
        {"output__interval_s": 0.007},
    ],
    ids=str,
)
def test_every_variant_lives_in_the_same_world(change):
    assert world(**change) == world()


def test_a_link_fades_the_same_whatever_happened_before(tmp_path):
    class Late(sysim.Policy):
        def associate(self, obs):
            return [int(obs.time_s >= 0.3)] * len(obs)

    class Early(sysim.Policy):
        def associate(self, obs):
            return [1] * len(obs)

    settings = {"users__count": 1, "users__arrivals": "none", "association__period_s": 0.1}
    late, early = (
        run(tmp_path, policy=policy, duration_s=1, **settings).samples.query("time_s > 0.4")
        for policy in (Late, Early)
    )
    assert early.rate_bps.nunique() == 6
    assert late.rate_bps.to_numpy() == pytest.approx(early.rate_bps.to_numpy(), rel=1e-9)


# At full power only the cells of users who are refreshed, or who change speed, cut a batch short.
FULL_POWER = {"association__policy": "a3", "mobility__model": "gauss-markov", "duration_s": 1.5}


@pytest.mark.parametrize(
    "settings", [BUSY, EVERY_EFFECT, FULL_POWER], ids=["plain", "every effect", "full power"]
)
def test_the_result_does_not_depend_on_how_ttis_are_batched(tmp_path, monkeypatch, settings):
    batched = run(tmp_path, **settings)
    monkeypatch.setattr(scheduling, "LONGEST_BATCH", 1)
    assert first_difference(batched, run(tmp_path, **settings)) is None


def test_power_reduction_that_starts_late_follows_the_use_since_then():
    class Late(sysim.Policy):
        def associate(self, obs):
            limit = [0.25] * len(obs.cells) if obs.time_s else None
            return sysim.Decision([0] * len(obs), load_limit=limit)

    settings = {"users.count": 3, "users.arrivals": "none", "association.period_s": 0.105}
    settings["handover.link_failure"] = False
    with sysim.Simulation("small", overrides=settings, policy=Late) as simulation:
        simulation.step(0.11)
        assert (simulation.observe().cells.load == 1).all()
        simulation.step()  # the first update of the channel since the limit was set
        load = simulation.observe().cells.load
    assert load[0] == 0.25 and not load[1:].any()


def test_the_output_interval_changes_no_bit(tmp_path):
    one, other = (run(tmp_path, output__interval_s=s, **EVERY_EFFECT) for s in (0.1, 0.013))
    assert one.users.equals(other.users)
    assert one.handovers.equals(other.handovers)


@pytest.mark.parametrize("policy", ["dual-pr", pytest.param("a3", marks=pytest.mark.slow)])
def test_a_run_resumed_again_and_again_gives_the_same_data(tmp_path, policy):
    scenario = sysim.load_scenario("small", dotted(EVERY_EFFECT | {"association__policy": policy}))
    out = tmp_path / "pieces.h5"
    for stop_s in 0.001, 0.4, 0.5, 0.537, 0.9, 1.499:
        with sysim.Simulation(scenario, out, resume=out.exists() or stop_s > 0.001) as simulation:
            before_s = simulation.time_s
            simulation.step(round(stop_s - before_s, 3))
        assert sysim.load_result(out).time_s == stop_s
    assert before_s == 0.9
    resumed = sysim.run(scenario, out, resume=True)
    assert resumed.complete
    assert first_difference(resumed, run(tmp_path, scenario)) is None
