import math

import pandas as pd
import pytest
from rigs import line, run

import sysim
from sysim.testing import first_difference


def test_stepping_gives_what_running_gives(tmp_path):
    with sysim.Simulation("small", tmp_path / "stepped.h5", overrides={"duration_s": 1.2}) as sim:
        sim.step()
        assert sim.time_s == 0.001
        while not sim.done:
            sim.step(0.033)
    stepped = sysim.load_result(tmp_path / "stepped.h5")
    assert stepped.complete
    assert first_difference(stepped, run(tmp_path, duration_s=1.2)) is None


def test_subscribers_get_the_rows_that_the_file_gets(tmp_path):
    simulation = sysim.Simulation("small", tmp_path / "a.h5", overrides={"mobility.speed_kmh": 60})
    heard = []
    simulation.subscribe("handovers", lambda rows: heard.append(pd.DataFrame(rows)))
    stored = simulation.run().handovers
    assert len(stored) > 10
    assert pd.concat(heard)[stored.columns].to_numpy().tolist() == stored.to_numpy().tolist()


def test_a_simpy_process_does_what_scripted_events_do(tmp_path):
    def script(simulation):
        yield simulation.timeout(0.25)
        simulation.fail_cells([0])
        yield simulation.timeout(0.3)
        simulation.recover_cells([0])
        simulation.set_backhaul([1], 1e6)

    events = [
        {"time_s": 0.25, "kind": "cell-failure", "cells": [0]},
        {"time_s": 0.55, "kind": "cell-recovery", "cells": [0]},
        {"time_s": 0.55, "kind": "backhaul", "cells": [1], "backhaul_bps": 1e6},
    ]
    scenario = line(tmp_path, [0, 300], [100, 280])
    simulation = sysim.Simulation(scenario, tmp_path / "steered.h5")
    simulation.process(script(simulation))
    steered = simulation.run()
    assert first_difference(steered, run(tmp_path, scenario, events=events)) is None
    assert steered.link_failures[["time_s", "cause"]].to_numpy().tolist() == [
        [0.25, "cell-failure"]
    ]
    assert steered.cell_samples.rate_bps.iloc[-1] == pytest.approx(1e6)


def test_an_extra_epoch_is_held_when_asked_for(tmp_path):
    scenario = line(tmp_path, [0], [10], association__period_s="never")
    simulation = sysim.Simulation(scenario, tmp_path / "a.h5")
    simulation.step(0.123)
    simulation.reassociate()
    assert simulation.run().epochs.time_s.tolist() == [0, 0.123]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda sim: sim.step(0.0015), "no whole number of TTIs"),
        (lambda sim: sim.step(math.nan), "no whole number of TTIs"),
        (lambda sim: sim.subscribe("handover", print), "Did you mean handovers"),
        (lambda sim: sim.fail_cells([7]), "from 0 to 0"),
        (lambda sim: sim.set_backhaul([0], -1), "must be positive"),
    ],
)
def test_misuse_is_named(tmp_path, misuse, message):
    with pytest.raises(sysim.InputError, match=message):
        misuse(sysim.Simulation(line(tmp_path, [0], [10])))


def test_the_outage_scenario_loses_a_site_and_gets_it_back(tmp_path):
    result = run(tmp_path, "outage")
    failure, recovery = (event for event in result.scenario["events"] if "cell-" in event["kind"])
    site = result.cell_samples[result.cell_samples.cell.isin(failure["cells"])]
    site = site.groupby("time_s")[["load", "rate_bps", "users"]].sum()
    start_s, end_s = failure["time_s"], recovery["time_s"]
    assert (site.loc[start_s + 0.01 : end_s] == 0).all(axis=None)
    assert (site.loc[:start_s] > 0).all(axis=None)
    assert (site.iloc[-1] > 0).all()

    dropped = result.link_failures.query("cause == 'cell-failure'").user_id
    assert len(dropped) == site.users[start_s]
    later = result.samples.query("user_id in @dropped and time_s == @end_s")
    assert (later.rate_bps > 0).all()
