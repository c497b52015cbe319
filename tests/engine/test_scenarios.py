"""The scenario property test: what must hold of any run, over scenarios drawn at random.

`pytest -m slow tests/engine/test_scenarios.py` runs a thousand more. `scenarios.draw`
gives the settings of one that fails.
"""

import numpy as np
import pytest
from engine.audit import assert_sound, summary_from_samples
from engine.scenarios import DURATION_S, GRID_S, draw

import sysim
from sysim.mac import scheduling
from sysim.results import _writer
from sysim.testing import first_difference

QUICK = range(6)
SLOW = [pytest.param(number, marks=pytest.mark.slow) for number in range(6, 1006)]
WALL_CLOCK = ("wall_s", "solver_wall_s")


def figures(result):
    return {key: value for key, value in result.summary.items() if key not in WALL_CLOCK}


@pytest.mark.filterwarnings("ignore::sysim.ModelRangeWarning")
@pytest.mark.parametrize("number", [*QUICK, *SLOW])
def test_a_scenario_drawn_at_random(tmp_path, monkeypatch, number):
    settings, plugins = draw(number, tmp_path)
    result = sysim.run("small", tmp_path / "plain.h5", overrides=settings, **plugins).load()
    assert_sound(result)

    # Stopped, resumed, and watched all the while, it gives the same data.
    ttis = round(DURATION_S / settings["tti_s"])
    stop_s = settings["tti_s"] * np.random.default_rng(number).integers(1, ttis)
    with sysim.Simulation("small", tmp_path / "resumed.h5", overrides=settings, **plugins) as first:
        for topic in "arrivals", "users", "transfers", "handovers", "link_failures", "masks":
            first.subscribe(topic, lambda rows: first.observe())
        first.subscribe("cell_states", lambda rows: first.observe())
        first.step(stop_s)
    second = sysim.Simulation(
        "small", tmp_path / "resumed.h5", overrides=settings, resume=True, **plugins
    )
    assert second.time_s == pytest.approx(stop_s)
    assert first_difference(result, second.run().load()) is None

    # So it does at another output interval, one TTI at a time, and without the fast path.
    monkeypatch.setattr(scheduling, "LONGEST_BATCH", 1)
    monkeypatch.setattr(scheduling, "FAST_PATH", False)
    settings["output.interval_s"] = GRID_S
    # Its checkpoints are many, wait for the disk as large ones do, and may empty the buffer.
    settings["output.checkpoint_s"] = 0
    monkeypatch.setattr(_writer, "_LARGE_BYTES", 0)
    monkeypatch.setattr(_writer, "_MOST_BUFFERED_BYTES", 64 << 20 if number % 2 else 0)
    fine = sysim.run("small", tmp_path / "fine.h5", overrides=settings, **plugins).load()
    assert_sound(fine)
    for table in result.rows.keys() - {
        "samples",
        "cell_samples",
        "subband_samples",
        "link_samples",
    }:
        one, other = (
            r.table(table).drop(columns="wall_s", errors="ignore") for r in (result, fine)
        )
        assert one.equals(other), table
    assert figures(fine) == figures(result)

    for key, value in summary_from_samples(fine).items():
        expected = None if value is None else pytest.approx(value, rel=1e-9, abs=1e-9)
        assert result.summary[key] == expected, key
