"""The words, tables and figures of a comparison, on made-up figures."""

import csv
import io
import shutil
import subprocess

import pytest
from pytest import approx
from study.made_up import compared

import sysim
from sysim.reporting._comparison_tables import findings, gain, main_tables
from sysim.reporting._table import Column, Estimate, Table, latex_text
from sysim.reporting._words import Quantity, Wording
from sysim.study import Comparison, Interval

KEYS = "association.policy", "mobility.speed_kmh"
RATES = {"a 3": [9, 11], "a 60": [1, 3], "b 3": [8, 10], "b 60": [2, 4]}
ALSO = {"handovers_per_user_s": 0.1, "p5_mbps": 1}


@pytest.mark.parametrize(
    ("key", "value", "heading", "phrase"),
    [
        ("mobility.speed_kmh", "30", "Speed (km/h)", "30 km/h"),
        ("association.period_s", "never", "Period (s)", "period never"),
        ("association.options.pico_bias_db", "6", "Pico bias (dB)", "pico bias 6 dB"),
        ("radio.bandwidth_hz", "2e7", "Bandwidth (MHz)", "bandwidth 20 MHz"),
        ("users.per_macro", "25", "Users per macro cell", "25 users per macro cell"),
        ("link.bler_target", "0.1", "Link BLER target", "link BLER target 0.1"),
        ("association.options.refine", "true", "Refine", "refine on"),
        ("variant", "1.50", "Variant", "1.50"),
        ("variant", "a/b", "Variant", "a/b"),
    ],
)
def test_a_key_becomes_words_with_units(key, value, heading, phrase):
    quantity = Quantity(key, [value])
    assert (quantity.heading, quantity.phrase(value)) == (heading, phrase)


def test_each_world_has_a_sentence_and_its_own_differences():
    comparison = compared(RATES, KEYS)
    slow, fast = findings(comparison, Wording(comparison))
    assert (slow.world, fast.world) == ("3 km/h", "60 km/h")
    assert fast.sentence.startswith("b has the highest geometric-mean rate, 3 Mbit/s, which is 50%")
    _, differences = main_tables(comparison, Wording(comparison))
    rows = list(csv.DictReader(io.StringIO(differences.csv())))
    columns = "Speed (km/h)", "Geometric-mean rate (Mbit/s)", "Geometric-mean rate (%)"
    assert [[float(row[key]) for key in columns] for row in rows] == [[3, -1, -10], [60, 1, 50]]


def test_a_gain_is_over_the_baseline_at_the_seeds_that_both_have():
    assert gain(compared({"a": [100, 10, 30], "b": [None, 12, 32]}), 1).mean == approx(10)


@pytest.mark.parametrize("keys", [KEYS, (KEYS[0], "traffic.model")])
def test_a_variant_looks_the_same_in_every_figure_and_unlike_the_others_in_grey(keys):
    rates = RATES if keys == KEYS else {name + "x": values for name, values in RATES.items()}
    comparison, looks = compared(rates, keys, also=ALSO), []
    for name in "geomean_mbps", "gain", "trade_off", "p5_mbps":
        (legend,) = sysim.plot(comparison, name).figure.legends
        shown = zip(legend.texts, legend.legend_handles, strict=True)
        looks.append({t.get_text(): (h.get_color(), h.get_marker()) for t, h in shown})
    assert all(look == looks[0] for look in looks) and list(looks[0]) == ["a", "b"]
    assert looks[0]["a"][1] != looks[0]["b"][1]


def test_a_figure_draws_each_worlds_own_difference():
    axes = sysim.plot(compared(RATES, KEYS), "difference").figure.axes[0]
    assert axes.get_xlabel() == "Speed (km/h)"
    assert [list(bars.lines[0].get_ydata()) for bars in axes.containers] == [[0, 0], [-1, 1]]


def test_latex_gets_no_command_from_a_name():
    assert latex_text(r"\input{a}~^#") == (
        r"\textbackslash{}input\{a\}\textasciitilde{}\textasciicircum{}\#"
    )
    assert latex_text("[\N{GREEK SMALL LETTER ALPHA}] a---b\n") == r"{[}$\alpha$] a-{}-{}-b "


def test_a_column_of_means_ends_where_its_spreads_do():
    found = [Interval(3, 5.4, 5.04, 5.76), Interval(2, -1234.567, -1235, -1234.134), Interval(0)]
    rows = [[Estimate(item, 3, is_difference=True)] for item in found]
    latex = Table("t", "T", "", [Column("Rate", "Mbit/s")], rows).latex()
    assert r"$\mathbf{+5.40} \pm 0.36$ \\" in latex
    assert r"$\mathbf{-1{,}234.57} \pm 0.43$ (n = 2) \\" in latex


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile(tmp_path):
    names = ["</script> 50% & $x_1$", "[a] *b* \\c {d} ~^#_|\"`'", "é ± \N{GREEK SMALL LETTER MU}"]
    rates = {(name,): [1e-9 * k, 3e-9] for k, name in enumerate(names)}
    sysim.report(compared(rates, ["variant"], also=ALSO), tmp_path / "a.html")
    inputs = "".join(rf"\input{{{file}}}" for file in tmp_path.glob("a_figures/*.tex"))
    head = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}"
    (tmp_path / "a.tex").write_text(rf"{head}\begin{{document}}Text{inputs}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True)


def test_no_two_columns_of_a_csv_share_a_heading():
    study = compared(RATES, KEYS, also=ALSO)
    for table in main_tables(study, Wording(study)):
        head = next(csv.reader(io.StringIO(table.csv())))
        assert len(set(head)) == len(head)


def test_with_finite_traffic_handovers_are_traded_against_the_perceived_rate():
    also = ALSO | {"transfers": 9, "perceived_mean_mbps": 20, "geomean_mbps": 1}
    figure = sysim.plot(compared(RATES, KEYS, "delay_mean_s", also), "trade_off").figure
    assert figure.axes[0].get_ylabel() == "Mean perceived rate (Mbit/s)"


@pytest.mark.usefixtures("unrendered")
def test_a_page_words_its_caveat_as_it_does_the_verdict(tmp_path):
    manifest = compared(RATES, KEYS).manifest
    for run in manifest.runs:
        run.silences_idle = run.variant > 1
    page = sysim.report(Comparison(tmp_path, manifest)).read_text(encoding="utf-8")
    assert "silent under b, 3 km/h; b, 60 km/h, but" in page
