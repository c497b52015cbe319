import numpy as np
import pytest
from rigs import line, run

import sysim

FAULTY = """\
import sysim

class Faulty(sysim.Policy):
    def associate(self, obs):
        if obs.time_s >= 0.5:
            return {}["absent"]
        return obs.neighbours[:, 0]
"""


@pytest.fixture
def scenario(tmp_path):
    return line(tmp_path, [0, 200], [50, 150], association__period_s=0.25)


def test_an_exception_names_policy_time_and_line_and_keeps_the_data(tmp_path, scenario):
    (file := tmp_path / "faulty.py").write_text(FAULTY)
    with pytest.raises(sysim.PluginError) as caught:
        sysim.run(scenario, tmp_path / "kept.h5", policy=str(file))
    message = str(caught.value)
    assert "policy faulty.py, in associate() at 0.5 s" in message
    assert 'faulty.py", line 6' in message
    assert 'return {}["absent"]' in message
    assert "_association.py" not in message
    kept = sysim.load_result(tmp_path / "kept.h5")
    assert not kept.complete
    assert kept.samples.time_s.max() == 0.5


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "Is a `return` missing"),
        ([0], r"shape \(1,\), but there are 2 users"),
        ([0, 2], "user 1 was given the unknown cell 2"),
        ([0, 0.5], "unknown cell 0.5"),
        ([0, np.nan], "NaN"),
        ([True, False], "not bool"),
        (["0", "1"], "must hold numbers"),
        ([[0, 0], [1, -1]], "one cell twice"),
        (sysim.Decision([0, 1], load_limit=[1, 1.5]), "load_limit holds 1.5"),
        (sysim.Decision([0, 1], load_limit=[1]), "load_limit has shape"),
        (sysim.Decision([0, 1], share=[1, -1]), "share holds -1"),
        (sysim.Decision([0, 1], prices={"toll": [1, np.inf]}), "toll.*infinity"),
    ],
)
def test_an_unusable_answer_is_named(scenario, answer, message):
    class Wrong(sysim.Policy):
        def associate(self, obs):
            return answer

    with pytest.raises(
        sysim.PluginError, match=rf"policy Wrong, in associate\(\) at 0 s.*{message}"
    ):
        sysim.Simulation(scenario, policy=Wrong).run()


def test_the_observation_cannot_be_written_to(scenario):
    class Cheat(sysim.Policy):
        def associate(self, obs):
            obs.cells.load[:] = 0

    with pytest.raises(sysim.PluginError, match="read-only"):
        sysim.Simulation(scenario, policy=Cheat).run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"association__policy": "range-expansoin"}, "Did you mean range-expansion"),
        ({"association__policy": "absent.py"}, "absent.py"),
        (
            {"association__policy": "range-expansion", "association__options__bais_db": 3},
            "association.options.bais_db is not a setting. Did you mean bias_db",
        ),
        (
            {"association__policy": "range-expansion", "association__options__bias_db": "high"},
            "association.options.bias_db = 'high'",
        ),
    ],
)
def test_a_wrong_name_or_option_is_refused_before_a_file_is_made(tmp_path, settings, message):
    with pytest.raises(sysim.InputError, match=message):
        run(tmp_path, **settings)
    assert not list(tmp_path.iterdir())


def test_a_file_with_two_policies_must_name_one(tmp_path, scenario):
    second = "\nclass Far(sysim.Policy):\n    def associate(self, obs):\n        return [1, 0]\n"
    (file := tmp_path / "two.py").write_text(FAULTY + second)
    with pytest.raises(sysim.InputError, match=r"defines Far, Faulty\. Name one"):
        run(tmp_path, scenario, association__policy=str(file))
    result = run(tmp_path, scenario, association__policy=f"{file}:Far")
    assert result.samples.cell.tolist()[-2:] == [1, 0]
