"""What goes into a run's page and its folder, read without a browser."""

import base64
import json
import re
import zlib

import numpy as np
import pytest
from pytest import approx
from rigs import run

import sysim
from sysim.reporting._description import description
from sysim.reporting._events import script_of
from sysim.reporting._ground import Ground
from sysim.reporting._replay import replay
from sysim.reporting._run_tables import event_tables
from sysim.reporting._user import tracks

pytestmark = pytest.mark.usefixtures("unrendered")


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Fast users who come and go on one site that wraps round, with masks and a failure."""
    settings = {
        "layout__rings": 0,
        "duration_s": 1.95,
        "warmup_s": 0.3,
        "users__per_macro": 10,
        "users__mean_stay_s": 2,
        "mobility__speed_kmh": 300,
        "coordination__scheme": "soft-reuse",
        "events": [{"time_s": 1.2, "kind": "cell-failure", "cells": [0]}],
    }
    return run(tmp_path_factory.mktemp("busy"), policy="a3", **settings)


def unpacked(column):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(column["packed"])), np.uint8)
    unsigned = planes.reshape(4, -1).T @ 256 ** np.arange(4)
    values = np.cumsum(np.where(unsigned % 2, -(unsigned + 1) // 2, unsigned // 2)) * column["step"]
    return 1e3 * np.expm1(values) if column.get("log") else values


def data_of(page):
    text = page.read_text(encoding="utf-8")
    return json.loads(re.search('<script id="data"[^>]*>(.*?)</script>', text)[1])


def test_a_report_has_each_figure_and_table_as_files_and_drops_an_earlier_ones(busy, tmp_path):
    folder = tmp_path / "page_figures"
    folder.mkdir()
    for name in "user_999.pdf", "mine.pdf":
        (folder / name).touch()
    page = sysim.report(busy, tmp_path / "page.html", users=[3], time_s=0.5)
    files = {file.name for file in folder.iterdir()}
    figures = ["map", "masks", "rates", "users", "handovers", "load", "power", "cell_states"]
    assert {f"{n}.{k}" for n in (*figures, "user_3_path") for k in ("pdf", "png")} <= files
    tables = ("summary", "events", "between_events", "notable_users")
    assert {f"{name}.{kind}" for name in tables for kind in ("csv", "tex")} <= files
    assert "mine.pdf" in files and "user_999.pdf" not in files
    text = page.read_text(encoding="utf-8")
    assert f"{busy.summary['geomean_mbps']:.4g}" in text and "Thinned" not in text
    offered = set(re.findall('download="(.*?)" href="data:', text))
    assert offered == {name for name in files if not name.endswith(".png")} - {"mine.pdf"}

    # Nothing of this run may stay beside the page of another.
    sysim.report(run(tmp_path, layout__rings=0, users__per_macro=0, duration_s=0.1), page)
    assert not {"masks.pdf", "events.tex", "user_3.png", "link_failures.csv", "rates.csv"} & {
        file.name for file in folder.iterdir()
    }


@pytest.mark.parametrize("room", [10**7, 5000])
def test_the_replay_holds_the_samples_or_says_how_it_thinned_them(busy, room, monkeypatch):
    monkeypatch.setattr("sysim.reporting._replay._FEWEST_FRAMES", 4)
    data, thinned = replay(busy, Ground(busy), tracks(busy, [3]), [], room)
    edges_s, ids = np.array(data["times"]), unpacked(data["users"]["id"])
    assert len(json.dumps(data)) <= room and edges_s[-1] == 1.95
    assert bool(thinned) == (room == 5000) == (len(edges_s) < 21)
    assert (f"a frame every {edges_s[1]:g} s" in thinned) == (room == 5000)

    samples = busy.samples[(busy.samples.time_s > 0) & busy.samples.user_id.isin(ids)]
    frames = samples.groupby(["user_id", np.searchsorted(edges_s, samples.time_s - 1e-9)])
    last, sums = frames.last(), frames[["bits", "present_s"]].sum()
    found = {name: unpacked(column) for name, column in data["samples"].items()}
    # Places and SINRs are kept to a tenth, and rates to a quarter of a percent.
    assert found["x"] == approx(last.x_m, abs=0.051) and list(found["cell"]) == list(last.cell)
    assert found["sinr"] == approx(last.sinr_db, abs=0.051)
    assert found["rate"] == approx(sums.bits / sums.present_s, rel=0.0026, abs=3)
    assert len(unpacked(data["exact"][3]["x"])) == (busy.samples.user_id == 3).sum() - 1

    cells = {name: unpacked(column) for name, column in data["cellFrames"].items()}
    bits = cells["rate"].reshape(len(busy.cells), -1) @ np.diff(edges_s)
    assert bits == approx(busy.cell_totals.bits, rel=0.0026, abs=10)
    assert list(cells["state"][: len(edges_s) - 1] == 3) == list(edges_s[1:] > 1.21)
    masks = busy.masks.pivot_table("power", "cell", "subband")
    assert cells["mask"].reshape(*masks.shape, -1)[..., 0] == approx(masks.to_numpy())


def test_a_crowded_run_keeps_some_users_and_those_asked_for(busy, monkeypatch):
    monkeypatch.setattr("sysim.reporting._replay._USERS_AT_ONCE", 10)
    data, thinned = replay(busy, Ground(busy), tracks(busy, [1]), [7], 10**7)
    ids = unpacked(data["users"]["id"])
    assert {1, 7} <= set(ids) and len(ids) < len(busy.users) / 2
    assert f"{len(ids)} of the {len(busy.users)} users" in thinned
    assert len(unpacked(data["linkEvents"]["time"])) == sum(
        table.user_id.isin(ids).sum() for table in (busy.handovers, busy.link_failures)
    )


def test_neither_a_path_nor_a_link_streaks_across_a_map_that_wraps(busy):
    steps_m = busy.samples.groupby("user_id").x_m.diff().abs()
    user = busy.samples.user_id[steps_m.idxmax()]
    assert steps_m.max() > 200
    path_m = sysim.plot(busy, f"user_{user}_path").figure.axes[0].lines[0].get_xydata()
    assert np.nanmax(np.hypot(*np.diff(path_m, axis=0).T)) <= 300 / 3.6 * 0.1 + 1e-6
    links = sysim.plot(busy, "map", time_s=1).figure.axes[0].collections[1].get_segments()
    # No place is farther from a site's nearest copy than the corner of its hexagon.
    assert 0 < max(np.hypot(*(end - start)) for start, end in links) <= 500 / np.sqrt(3)


def test_the_map_lies_over_the_radio_map_while_its_file_is_there(tmp_path):
    x, y = np.meshgrid(np.arange(5.0, 100, 10), np.arange(5.0, 60, 10))
    gain = np.where(x > 50, 1e-8, 1e-10) * (y < 40)
    np.savez(file := tmp_path / "map.npz", path_gain=[gain], cell_centers=np.stack([x, y], -1))
    (tmp_path / "cells.csv").write_text("x_m,y_m,power_dbm\n60,20,30\n")
    files = {"layout__cells_file": tmp_path / "cells.csv", "layout__radio_map_file": file}
    result = run(tmp_path, policy="max-power", duration_s=0.1, **files)
    ground = Ground(result)
    power_dbm = ground.backdrop.power_dbm
    pixels = (([(20, 10), (80, 10), (80, 41)] - ground.low_m) / (ground.high_m - ground.low_m)).T
    column, row = (pixels * len(power_dbm)).astype(int)
    assert power_dbm[row, column] == approx([-70, -50, np.nan], abs=1e-3, nan_ok=True)
    assert "changed" not in ground.remark
    assert data_of(sysim.report(result))["replay"]["backdrop"].startswith("data:image/png")
    np.savez(file, path_gain=[2 * gain], cell_centers=np.stack([x, y], -1))
    assert "may have changed" in Ground(result).remark
    file.unlink()
    assert "radio map is left out" in sysim.plot(result).caption


@pytest.mark.parametrize("time_s", [0.05, 0.25])
def test_a_run_that_is_still_going_has_a_page(tmp_path, time_s):
    settings = {"layout.rings": 0, "output.checkpoint_s": 0, "traffic.model": "ftp3"}
    with sysim.Simulation("small", tmp_path / "a.h5", overrides=settings, policy="a3") as going:
        going.step(time_s)
    page = sysim.report(tmp_path / "a.h5")
    assert "Incomplete" in page.read_text(encoding="utf-8")
    assert data_of(page).get("replay", {}).get("times") == ([0, 0.1, 0.2] if time_s > 0.1 else None)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"users": [10**6]}, "no user 1000000. Their ids run from 0"),
        ({"time_s": 2.5}, "goes from 0 to 1.95 s"),
        ({"time_s": float("nan")}, "is no time"),
    ],
)
def test_a_user_or_a_time_that_the_run_lacks_is_refused(busy, tmp_path, asked, said):
    with pytest.raises(sysim.InputError, match=said):
        sysim.report(busy, tmp_path / "page.html", **asked)
    assert not list(tmp_path.iterdir())


def test_a_report_replaces_no_other_file(busy, tmp_path):
    (tmp_path / "thesis.html").write_text("<p>Years of work</p>")
    with pytest.raises(sysim.InputError, match="is not a report"):
        sysim.report(busy, tmp_path / "thesis.html")
    assert (tmp_path / "thesis.html").read_text() == "<p>Years of work</p>"


def test_a_failure_between_two_samples_does_not_act_before_its_time(tmp_path):
    events = [{"time_s": 0.25, "kind": "cell-failure", "cells": [0, 1, 2]}]
    result = run(tmp_path, policy="a3", layout__rings=0, duration_s=0.5, events=events)
    _, table = event_tables(result, script_of(result.scenario, 0.5))
    assert [column.name for column in table.columns[1:]] == ["0 to 0.2 s", "0.2 to 0.5 s"]
    _, before, after = next(row for row in table.rows if row[0].startswith("Link failures"))
    assert before == 0 < after
    assert "last sample before its event" in table.caption
    plot = sysim.plot(result, f"user_{result.link_failures.user_id[0]}")
    time_s, level = plot.figure.axes[0].lines[0].get_data()
    assert time_s[np.argmax(level != level[0])] == approx(0.25)


def test_a_shipped_description_gives_way_to_the_changes_that_outdate_it():
    def scenario(**overrides):
        return sysim.load_scenario("small", overrides).model_dump(mode="json")

    stored = scenario(seed=4)
    stored["association"]["options"]["warm_start"] = True
    assert description(stored).endswith("for 5 s")
    assert (
        description(scenario(duration_s=50))
        == "The shipped scenario small, with duration_s = 50.0."
    )
    assert description(scenario(duration_s=50, description="Mine")) == "Mine"
    assert description(scenario(), ["duration_s"]) == "Variants of the shipped scenario small."
