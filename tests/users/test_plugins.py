import numpy as np
import pytest
import rigs
from users.crowd import places, world

import sysim


def test_the_example_walks_its_streets_and_turns_as_it_says(examples):
    population = world(
        users__count=4000,
        layout__wraparound=False,
        mobility__model=str(examples / "manhattan_mobility.py"),
        mobility__speed_kmh=36,
        mobility__options={"block_m": 80},
    ).population
    a, b, c = (places(population, tti) / 80 for tti in (0, 8000, 16_000))
    assert c == pytest.approx(np.round(c))
    first, second = (b - a) @ [1, 1j], (c - b) @ [1, 1j]
    for turn, share in (1, 0.5), (1j, 0.25), (-1j, 0.25):
        assert np.isclose(second, first * turn).mean() == pytest.approx(share, abs=0.03)


def test_the_example_runs(tmp_path, examples):
    model = str(examples / "manhattan_mobility.py")
    result = rigs.run(tmp_path, duration_s=0.2, mobility__model=model)
    path = result.samples.groupby("user_id")[["x_m", "y_m"]].diff().dropna()
    assert np.median(np.hypot(path.x_m, path.y_m)) == pytest.approx(0.1 * 3 / 3.6, abs=1e-3)


def test_memory_may_be_assigned_as_well_as_written_in_place():
    class Faster(sysim.Mobility):
        memory_size = 1

        def leg(self, users):
            users.memory = users.memory + 1
            return users.memory * [1, 0], 1

    built = world(Faster(), users__count=5)
    start, end = places(built.population, 0), places(built.population, 4000)
    assert built.network.region.displacement(start, end)[:, 0] == pytest.approx(1 + 2 + 3 + 4)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def leg(self, u): return 1 / 0", r"(?s)Mine failed at 0 s.*mine.py.*ZeroDivisionError"),
        ("def leg(self, u): return [1, 0], 2 if u.legs[0] < 2 else {}[0]", "(?s)at 4 s.*KeyError"),
        ("pass", "must define leg"),
        ("def leg(self, u): pass", r"must return \(velocity_mps, duration_s\)"),
        ("def leg(self, u): return u.time_s, 1", r"velocities have shape \(5,\), not \(5, 2\)"),
        ("def leg(self, u): return 'east', 1", "velocities must be an array of numbers"),
        ("def leg(self, u): return [float('nan'), 0], 1", "neither may be NaN"),
        ("def leg(self, u): return [1, 0], -1", "must not be negative"),
        ("def leg(self, u): return [1, 0], 0", "legs a second"),
        ("def start(self, u): return u.position_m * float('inf')", "must be finite"),
        ("memory_size = -1", "memory_size = -1"),
        ("def __init__(self, needed): pass", "(?s)failed to start.*needed"),
    ],
)
def test_a_faulty_model_is_named_with_its_fault(tmp_path, body, message):
    file = tmp_path / "mine.py"
    file.write_text(f"import sysim\nclass Mine(sysim.Mobility):\n    {body}\n")
    with pytest.raises(sysim.PluginError, match=message):
        places(world(users__count=5, mobility__model=str(file)).population, 10_000)


def test_wrong_names_and_options_get_suggestions(examples):
    with pytest.raises(sysim.InputError, match="Did you mean random-waypoint"):
        world(mobility__model="random-waypont")
    with pytest.raises(sysim.InputError, match="Did you mean block_m"):
        world(
            mobility__model=str(examples / "manhattan_mobility.py"), mobility__options={"blok": 1}
        )
    with pytest.raises(sysim.InputError, match="options are for plugins"):
        world(mobility__options={"speed_kmh": 1})
