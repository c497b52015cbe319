"""Files as editors and spreadsheets save them give what clean ones do."""

import codecs
import gzip
import re

import pytest
from scenario.reading import saved, seen, sites, trace

import sysim

SITES = "name,x_m,y_m,power_dbm\nSüd,1250.5,-433.25,43.5\nCafé,-20,1800.125,30\n"
TRACE = "time,id,x,y\n0,Zoë,1200.5,-30.25\n0.5,Zoë,1201.5,-31.25\n"
SCENARIO = '# Zürich\nextends = "small"\nduration_s = 2.5\n\n[users]\nper_macro = 4\n'
OTHER_TRACES = [
    '<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n<timestep time="0">\n'
    '<person id="é" x="300.5" y="2"/>\n</timestep>\n</fcd-export>\n',
    "# é\n$node_(0) set X_ 300.5\n$node_(0) set Y_ 2\n",
    "# é\n0 300.5 2 9 310 2\n",
]


def headed(change):
    return lambda text: re.sub(".*", lambda first: change(first[0]), text, count=1)


def european(text):
    return text.replace(",", ";").replace(".", ",")


ANY_TEXT = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16, unmarked": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
TABLES = ANY_TEXT | {
    "semicolons and decimal commas": european,
    "the same, with thousands": lambda text: re.sub(r"\b1(\d{3})", r"1.\1", european(text)),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces after commas": lambda text: text.replace(",", " , "),
    "upper-case headings": headed(str.upper),
    "spaces in headings": headed(lambda line: re.sub(r"_(\w+)", r" (\1) ", line).title()),
    "a title": lambda text: "Survey of 2024, north side\n\n" + text,
    "a separator line": lambda text: "sep=;\n" + european(text),
    "rows of separators": lambda text: text.replace("\n", "\n,,,\n"),
    "a last empty column": lambda text: text.replace("\n", ",\n"),
    "comments": lambda text: text.replace("\n", "\n# checked, twice\n"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "all at once": lambda text: (
        ("Titel;;;\n;;;\n" + european(headed(str.upper)(text))).replace("\n", "\r\n")
    ).encode("utf-16"),
}


@pytest.mark.parametrize("form", TABLES)
def test_sites(tmp_path, form):
    network = sites(tmp_path, TABLES[form](SITES)).network
    assert network.label == ["Süd", "Café"]
    assert network.position_m.tolist() == [[1250.5, -433.25], [-20, 1800.125]]
    assert network.power_dbm.tolist() == [43.5, 30]


@pytest.mark.parametrize("form", TABLES)
def test_csv_traces(tmp_path, form):
    assert seen(trace(tmp_path, TABLES[form](TRACE)), 0.25) == [{"Zoë": (1201, -30.75)}]


@pytest.mark.parametrize("form", ANY_TEXT)
def test_other_traces(tmp_path, form):
    found = [seen(trace(tmp_path, ANY_TEXT[form](text)), 0)[0] for text in OTHER_TRACES]
    assert found == [{label: (300.5, 2)} for label in "é00"]


@pytest.mark.parametrize("form", [*ANY_TEXT, "upper case"])
def test_scenarios(tmp_path, form):
    loaded = sysim.load_scenario(
        saved(tmp_path / "small.toml", ANY_TEXT.get(form, str.upper)(SCENARIO))
    )
    expected = {"duration_s": 2.5, "users.per_macro": 4, "description": ""}
    assert loaded == sysim.load_scenario("small", expected)
