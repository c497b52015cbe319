"""Named variants, study files, options for one policy, and the warning of an unfair comparison."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from release import probe
from rigs import run

import sysim
from sysim.reporting._comparison_figures import comparison_drawings
from sysim.scenario import fingerprint
from sysim.study import DEFAULT_SEEDS, make_plan, study_notes
from sysim.study._fairness import silences_idle

MINE = """\
import sysim

class Biased(sysim.Policy):
    class Options(sysim.Options):
        bias_db: float = 0
        weights: dict[str, float] = {}

    def associate(self, obs):
        return obs.best(obs.rx_power_dbm + self.options.bias_db * obs.cells.is_pico[obs.neighbours])
"""
TOWN = 'extends = "small"\nduration_s = 0.2\nlayout.rings = 0\nusers.per_macro = 2\n'
TOWN += 'fading.model = "none"\n'
ODD = "=mine, 30 km/h <b>"
STUDY = f"""\
scenario = "town.toml"
seeds = [4, 7]
baseline = "{ODD}"

[vary]
mobility.speed_kmh = [3, 30]

[variants."dual-pr at 0.1 s"]
association = {{ policy = "dual-pr", period_s = 0.1 }}

[variants."{ODD}"]
association.policy = "mine.py"
association.options.bias_db = 9
"""


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := Path("work")).mkdir()
    for name, text in {"mine.py": MINE, "town.toml": TOWN, "study.toml": STUDY}.items():
        (folder / name).write_text(text)
    return folder


def plan(source="work/town.toml", vary=(), overrides=(), variants=None, seeds=DEFAULT_SEEDS):
    return make_plan(source, vary, overrides, seeds, (), None, variants)


def options(scenario, *overrides, policy=None):
    return sysim.Simulation(scenario, overrides=overrides, policy=policy).policy.options


def test_a_study_file_runs_under_its_names_and_says_that_it_is_unfair(
    capfd, monkeypatch, no_workers
):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    from sysim.cli._app import app

    app(["compare", "work/study.toml"], standalone_mode=False)
    out, err = capfd.readouterr()
    study, names = sysim.load_comparison("outputs/study"), ["dual-pr at 0.1 s", ODD]
    assert study.labels == [f"{n}, mobility.speed_kmh={v}" for n in names for v in (3, 30)]
    assert study.baseline == study.labels[2]
    assert study.worlds["mobility.speed_kmh=30"] == {1: names[0], 3: names[1]}
    assert list(study.runs.seed[:2]) == [4, 7]
    settings = {"association.options.bias_db": 9, "mobility.speed_kmh": 30, "seed": 7}
    alone = sysim.run("work/town.toml", overrides=settings, policy="work/mine.py")
    assert study.runs.geomean_mbps.iloc[-1] == alone.summary["geomean_mbps"]

    page = Path("outputs/study/report.html").read_text()
    assert all(name in out for name in names) and "=mine, 30 km/h &lt;b&gt;" in page
    for table in "runs", "summary":
        assert set(pd.read_csv(f"outputs/study/{table}.csv").variant) == {names[0], f"'{ODD}"}
    for plot in (draw() for _, draw in comparison_drawings(study)):
        assert [text.get_text().strip() for text in plot.figure.legends[0].texts] == names
    # The early warning, the last word, and the page.
    assert all("silence_idle=true" in text for text in (err, out, page))
    assert (
        study.caveats[0].index(names[0])
        < study.caveats[0].index("but")
        < study.caveats[0].index(ODD)
    )

    renamed = {"1": {"association.policy": "work/mine.py", "association.options.bias_db": 9}}
    renamed["2"] = ["association.policy=dual-pr", "association.period_s=0.1"]
    with pytest.warns(UserWarning, match="silence_idle"):
        again = sysim.compare(
            "work/town.toml",
            out="outputs/study",
            variants=renamed,
            seeds=[4, 7],
            baseline="2",
            report=False,
        )
    assert (again.reused, again.baseline, list(again.runs.variant)) == (4, "2", list("1122"))
    ticks = sysim.plot(again).figure.axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "2"]
    (legend,) = sysim.plot(again, "trade_off").figure.legends
    assert [text.get_text().strip() for text in legend.texts] == ["1", "2"]

    late = again.between(0.1)
    first = sysim.load_result(again.folder / again.runs.file[0])
    assert (
        late.runs.mean_mbps[0]
        == first.summary_between(0.1)["mean_mbps"]
        != first.summary["mean_mbps"]
    )
    assert "from 0.1 to 0.2 s" in late.verdict
    app(["summary", "outputs/study", "--split", "0.1", "--json"], standalone_mode=False)
    assert json.loads(capfd.readouterr().out)["spans"][1]["verdict"] == late.verdict


def test_arguments_add_to_a_study_file_and_override_it():
    given = plan("work/study.toml", ["mobility.speed_kmh=60"], ["duration_s=1"], {"A3": "a3"}, 3)
    assert given.variants == [["dual-pr at 0.1 s", "60"], [ODD, "60"], ["A3", "60"]]
    assert given.seeds == [0, 1, 2] and {s.duration_s for s in given.scenarios} == {1}


def test_a_study_file_may_be_saved_on_windows(work):
    before = plan("work/study.toml")
    (work / "study.toml").write_bytes(STUDY.replace("\n", "\r\n").encode("utf-16"))
    assert plan("work/study").scenarios == before.scenarios


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("seeds", "seed", "seed is not a key of a study. Did you mean seeds"),
        ("seeds", "duration_s", r"Settings go under \[set\]"),
        ('scenario = "town.toml"', "", "scenario is missing"),
        ('"town.toml"', '"city.toml"', "neither a file"),
        ("[3, 30]", "3", "needs a list"),
        ("[3, 30]", "[3, -1]", r"study.toml, \[vary\]: mobility.speed_kmh"),
        ("period_s", "perod_s", 'study.toml, variant "dual-pr at 0.1 s": .*Did you mean period_s'),
        ('"dual-pr at 0.1 s"', "dual-0.1", "needs quotes"),
        ("association.options.bias_db", "mobility.speed_kmh", "is also varied"),
        ("association.options.bias_db", "seed", "the same seeds"),
        ("association.options.bias_db", "seeds", r"above the first \[table\]"),
        ('baseline = "=', 'baseline = "', "name one of the varied values"),
    ],
)
def test_a_wrong_study_file_is_refused_with_the_place(work, old, new, said):
    (work / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(sysim.InputError, match=said):
        plan("work/study.toml")


def test_settings_that_do_not_make_a_variant_what_its_name_says_are_noted():
    variants = {
        "A3 at 0.1 s": {"association.policy": "a3", "association.period_s": 0.1},
        "dual at 0.1 s": {"association.policy": "dual", "association.period_s": 0.1},
    }
    notes = study_notes(plan(overrides=["association.period_s=2"], variants=variants))
    (futile,), (overruled,) = notes
    assert futile.startswith('association.period_s has no effect in the variant "A3 at 0.1 s"')
    assert "each variant has a value of its own" in overruled


def test_a_table_of_options_reaches_a_file_or_a_class_and_nobody_else():
    town, aimed = "work/town.toml", "association.options.mine.bias_db=9"
    assert options(town, aimed, "association.options.bias_db=1", policy="work/mine.py").bias_db == 9
    assert sysim.check(town, overrides=[aimed], policy="work/mine.py").notes == []
    assert options(town, aimed, policy="range-expansion").bias_db == 6
    assert "mine.py" in sysim.check(town, overrides=[aimed], policy="a3").notes[0]
    by_class = "association.options.Biased.bias_db=4"
    assert options(town, by_class, aimed, policy="work/mine.py:Biased").bias_db == 4
    with pytest.raises(sysim.InputError, match="Did you mean mine"):
        options(town, "association.options.mnie.bias_db=9", policy="work/mine.py")


def test_an_option_for_one_policy_leaves_the_runs_of_the_others_as_they_are(work):
    for name in "mine2.py", "weights.py":
        shutil.copy(work / "mine.py", work / name)
    vary = ["association.policy=a3,work/mine2.py,work/mine.py"]
    before, after = (
        plan(vary=vary, overrides=o) for o in ([], ["association.options.mine.bias_db=9"])
    )
    same = [
        fingerprint(a) == fingerprint(b)
        for a, b in zip(before.scenarios, after.scenarios, strict=True)
    ]
    assert same == [True, True, False] and options(after.scenarios[2]).bias_db == 9
    assert study_notes(after) == ([], [])
    with pytest.raises(sysim.InputError, match=r"options\.other is the table of no policy"):
        plan(vary=vary, overrides=["association.options.other.bias_db=9"])
    # An option that is itself a table stays one, whatever the other files are called.
    both = plan(
        vary=["association.policy=work/mine.py,work/weights.py"],
        overrides=["association.options.weights.a=1"],
    )
    assert options(both.scenarios[0]).weights == {"a": 1}


class Limiting(sysim.Policy):
    def associate(self, obs):
        return sysim.Decision(obs.best(obs.rx_power_dbm), load_limit=[1] * len(obs.cells))


FAILURE = [{"time_s": 0, "kind": "cell-failure", "cells": [0]}]
CROWDED = {"layout__picos_per_macro": 0, "users__per_macro": 20}


@pytest.mark.parametrize(
    ("policy", "settings", "silent"),
    [
        ("a3", {}, False),
        ("dual", {}, False),
        ("a3", {"coordination__scheme": "abs"}, False),
        ("a3", {"traffic__model": "ftp3", "association__options__silence_idle": False}, False),
        ("a3", {"association__options__silence_idle": True}, True),
        ("a3", {"association__options__silence_idle": True, "coordination__scheme": "abs"}, True),
        ("a3", {"traffic__model": "ftp3"}, True),
        ("dual-pr", {"association__options__silence_idle": False}, True),
        (Limiting, {}, True),
        ("a3", CROWDED | {"events": FAILURE}, None),
        ("a3", CROWDED | {"coordination__scheme": "hard-reuse"}, None),
    ],
)
def test_a_run_shows_whether_its_idle_cells_were_silent(tmp_path, policy, settings, silent):
    assert silences_idle(run(tmp_path, "work/town.toml", policy, **settings)) is silent


def test_a_study_of_the_first_release_gets_the_caveat_too(tmp_path):
    shutil.unpack_archive(probe.HERE / "0.1.0/files.zip", tmp_path)
    (caveat,) = sysim.load_comparison("study").caveats
    assert "silent under association.policy=dual-pr, but" in caveat
