"""The pages in Chromium, used as a reader would use them.

Two cells stand 200 m apart in free space. One user walks from the first to the second, and is
handed over at the first epoch past the middle. Another stands by the first, which fails at 1.5 s.
"""

import csv
import io
import shutil

import numpy as np
import pytest
from pypdf import PdfReader
from rigs import NOISE_DBM, friis_db, line, run, shannon
from study.made_up import compared

import sysim

pytestmark = pytest.mark.skipif(
    not (CHROMIUM := shutil.which("chromium") or shutil.which("chromium-browser")),
    reason="needs Chromium, as chromium or chromium-browser on PATH",
)
ODD, TAG, BOLD = "50% & $x_1$", "</script>", "<b>&amp;</b>"
ODD_IN_LATEX = r"50\% \& \$x\_1\$"


class Recording(sysim.Policy):
    def associate(self, obs):
        self.record(ODD, obs.time_s, TAG)
        self.record(BOLD, 1)
        return obs.best(obs.rx_power_dbm)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # It is driven through a pipe, and can look up no host.
        offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=offline)


@pytest.fixture
def page(browser):
    """A tab in which nothing may go wrong, and nothing may be fetched but the page itself."""
    tab, faults, fetched = browser.new_page(viewport={"width": 1300, "height": 1100}), [], []
    tab.set_default_timeout(120_000)
    tab.on("console", lambda said: said.type == "error" and faults.append(said.text))
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("request", lambda request: fetched.append(request.url))
    yield tab
    assert faults == []
    assert [url for url in fetched if not url.startswith(("data:", "blob:"))] == [tab.url]
    tab.close()


def download(page, section, kind):
    with page.expect_download() as started:
        page.locator(f"#{section} .files").get_by_text(kind).click()
    return started.value.path().read_bytes()


def text_of_pdf(data):
    (sheet,) = PdfReader(io.BytesIO(data)).pages
    assert sheet.mediabox.width == 3.5 * 72
    assert b"/FontFile2" in data and b"/Type3" not in data
    return " ".join(sheet.extract_text().split())


def show(page, frame, clock):
    page.locator("#time").fill(str(frame))
    page.locator("#clock").get_by_text(clock, exact=True).wait_for()


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 380, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")


def test_a_runs_page_replays_it_and_follows_a_user(page, tmp_path):
    failure = [{"time_s": 1.5, "kind": "cell-failure", "cells": [0]}]
    paths = [[(0, 20), (2, 220)], -40]
    scenario = line(tmp_path, [0, 200], paths, 2, association__period_s=0.5, events=failure)
    trace = scenario.mobility.file
    trace.write_text(
        trace.read_text().replace(",0,20,", f",{BOLD},20,").replace(",0,220,", f",{BOLD},220,")
    )
    result = run(tmp_path, scenario, Recording, name=TAG, description=ODD)
    walker, stander = (result.users.set_index("label").user_id[name] for name in (BOLD, "1"))
    page.goto(sysim.report(result).as_uri())
    page.wait_for_selector("body[data-ready]")
    about, census = page.locator("#about"), page.locator("#census")

    # It opens just after the failure, on the user who lost its cell.
    assert page.inner_text("#clock") == "1.6 s" and "1 without a cell" in census.inner_text()
    assert page.input_value("#user") == str(stander) and "has no cell" in about.inner_text()
    assert "Lost its link to macro 0: cell-failure" in page.inner_text("#moves")

    show(page, 11, "1.2 s")
    power = 10 ** (-(friis_db([40, 240]) + NOISE_DBM) / 10)
    sinr = power[0] / (1 + power[1])
    assert "0 without a cell" in census.inner_text()
    assert f"macro 0, {10 * np.log10(sinr):.1f} dB, {10 * shannon(sinr):.2g}" in " ".join(
        about.inner_text().split()
    )

    # At 1.2 s the walker is at 140 m, which is 70% of the way from one cell to the other.
    first, second = (
        cell.bounding_box() for cell in page.locator("#map .trace").first.locator(".point").all()
    )
    x, y = (
        first["x"] + 0.7 * (second["x"] - first["x"]) + first["width"] / 2,
        first["y"] + first["height"] / 2,
    )
    page.mouse.move(x, y)
    assert BOLD in page.locator("#map .hovertext").text_content()
    page.mouse.click(x, y)
    about.get_by_text(f"User {walker} ({BOLD})").wait_for()
    assert "on macro 1" in about.inner_text()
    assert page.inner_text("#command").endswith(f"--time 1.2 --user {walker}")
    assert page.locator("#moves p").all_inner_texts() == ["1 smacro 0 → macro 1: success"]
    page.click("#moves button")
    census.get_by_text("1 handover").wait_for()
    page.fill("#user", str(stander))
    page.keyboard.press("Enter")
    about.get_by_text(f"User {stander} (1)").wait_for()

    show(page, 16, "1.7 s")
    page.click("#play")
    page.locator("#clock").get_by_text("2 s", exact=True).wait_for()
    assert page.inner_text("#play") == "Play"
    assert "failure" in page.text_content("#figure-rates .annotation")

    assert (page.inner_text("h1"), page.inner_text("header p >> nth=1")) == (TAG, ODD)
    assert page.text_content("#figure-metric_1 .ytitle") == f"{ODD} ({TAG})"
    assert page.text_content("#figure-metric_2 .ytitle") == f"{BOLD} (no units)"
    assert f"{ODD} ({TAG})" in text_of_pdf(download(page, "figure-metric_1", "PDF"))
    page.click("summary:text('Settings')")
    assert ODD_IN_LATEX in download(page, "table-settings", "LaTeX").decode()
    assert_fits_a_phone(page)


def test_a_comparisons_page_keeps_its_variants_names_as_text(page, tmp_path):
    rates = {(ODD,): [1, 2], (TAG,): [3, 4.1], ("=1+1",): [2, 3]}
    page.goto(sysim.report(compared(rates, ["variant"]), tmp_path / "page.html").as_uri())
    assert page.inner_text(".verdict").startswith(f"{TAG} has the highest geometric-mean rate")
    names = [name for (name,) in rates]
    assert page.locator("#table-means td:first-child").all_inner_texts() == names
    drawn = text_of_pdf(download(page, "figure-geomean_mbps", "PDF"))
    assert all(name in drawn for name in names)
    latex = download(page, "table-means", "LaTeX").decode()
    assert f"\n{ODD_IN_LATEX} & " in latex and "\n\\textless{}/script\\textgreater{} & " in latex
    rows = list(csv.reader(io.StringIO(download(page, "table-means", "CSV").decode())))
    assert [row[0] for row in rows[1:]] == [ODD, TAG, "'=1+1"]
    assert_fits_a_phone(page)
