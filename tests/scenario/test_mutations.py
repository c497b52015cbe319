"""Whatever is done to a file, a run gives finite results or an error that names the cause."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pydantic import BaseModel
from scenario.reading import saved

import sysim

BASE = """\
duration_s = 0.02
[layout]
rings = 0
picos_per_macro = 1
[users]
per_macro = 2
arrivals = "poisson"
[mobility]
model = "gauss-markov"
[association]
policy = "range-expansion"
options = { bias_db = 3 }
[[events]]
time_s = 0.01
kind = "crowd"
users = 2
x_m = 10.5
y_m = 0
radius_m = 5
"""
FILES = {
    "scenario": BASE,
    "sites": "name,x_m,y_m,tier,power_dbm,height_m,azimuth_deg,backhaul_bps\n"
    "a,0,0,macro,46,30,120,1e8\nb,150.5,-20,pico,,,,\n",
    "sites in degrees": "lat;lon\n45,001;7,001\n45,002;7,003\n",
    "sites from OpenCelliD": "LTE,1,1,10,501,,7.0,45.0,900,3,1,15,15,0\n" * 2,
    "csv": "time,id,x,y\n0,a,100.5,20\n0.01,b,-5,300\n2,a,110,20\n2,b,0,310\n",
    "csv with dates": "time,id,lon,lat\n2024-01-31 13:05:00,a,7.1,45\n"
    "2024-01-31 13:05:09,a,7.101,45\n",
    "sites with bands": "Site;Lon;Lat;Azimuth;Tilt;Frequency (MHz);BW;Power (W);is_pico\n"
    "a;9°30'E;48,5;-1;4;1842,5;20;40;0\nb;9,503;48,5;120;6;2140;10;1;1\n",
    "sites in GeoJSON": '{"features": [{"id": 1, "properties": {"power_w": 40}, '
    '"geometry": {"type": "Point", "coordinates": [9.5, 48.5]}}]}',
    "map": "x,y,gain a,gain b\n0,0,-70.5,-90\n10,0,,-80\n0,10,-75,-85\n12,11,-99,-60\n",
    "map by link": "x,y,cell,rsrp\n0,0,a,-70.5\n0,0,b,-90\n10,0,a,-80\n",
    "drive test": "id,date,time,geom,trip\n1,25/03/24,8:00:00 PM CET,POINT (9.5 48.5),a\n"
    "2,25/03/24,8:00:01 PM CET,POINT (9.5 48.5001),a\n",
    "GPX": '<gpx><trk><name>a</name><trkseg><trkpt lat="48.5" lon="9.5">'
    "<time>2024-03-05T08:00:00Z</time></trkpt></trkseg></trk></gpx>",
    "SUMO's CSV": "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
    "0;;;;;;\n0.01;a;300;2;;;\n0.01;;;;b;1;2\n1;a;310;2;;;\n",
    "ns-2": '$node_(0) set X_ 150\n$ns_ at 0.005 "$node_(0) setdest 9 8.5 7"\n'
    '$ns_ at 0.01 "$node_(3) set Y_ 20"\n',
    "BonnMotion": "0 100 100 0.01 100.1 100 30 200 200\n0 150 150\n",
    "SUMO": '<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n<timestep time="0.00">\n'
    '<vehicle id="a" x="300" y="2.5"/>\n</timestep>\n<timestep time="00:00:01">\n'
    '<vehicle id="a" x="310" y="2.5"/><person id="b" x="1" y="2"/>\n</timestep>\n</fcd-export>',
}
COSTLY = (
    "sites with bands",
    "sites in GeoJSON",
    "map",
    "map by link",
    "drive test",
    "GPX",
    "SUMO's CSV",
)
NUMBERS = ["0", "1", "2", "-1", "0.5", "0.001", "1e-320", "1e9", "1e308", "9" * 30, "nan", "-inf"]
WORDS = ['""', '"x"', '"none"', '"\\u0000"', "true", "[]", "[1]", "[[0]]", "{}", "2024-01-31"]
MARKS = [*"\n\r\t ,;.\"'#<>&=[]{}$()-:\\\0\ufeff\u00b2\u0663\udcff", "", "idna", "utf-16"]
EDIT = st.tuples(
    st.sampled_from(["replace", "insert", "repeat", "cut"] + 4 * ["value"]),
    st.randoms(use_true_random=True),
)


def mutated(text, edits):
    parts = re.findall(r"[\w.-]+|.", text, re.S)
    for action, random in edits:
        here = random.randrange(len(parts))
        if action == "value":
            numeric = [i for i, part in enumerate(parts) if part[-1:].isdigit()]
            parts[random.choice(numeric or [here])] = random.choice(NUMBERS)
        elif action == "repeat":
            parts[here:here] = parts[random.randrange(len(parts)) :][:12]
        elif action == "cut":
            del parts[here + 1 : here + random.choice([2, 9, 999])]
        else:
            parts[here : here + (action == "replace")] = [random.choice(MARKS + WORDS + parts)]
    return "".join(parts).encode(errors="surrogateescape")


def run_or_refuse(scenario, overrides, clue):
    samples = []
    try:
        with sysim.Simulation(scenario, overrides=overrides) as simulation:
            simulation.subscribe("samples", samples.append)
            simulation.step(20 * simulation.scenario.tti_s)
    except sysim.InputError as error:
        assert re.search(clue, str(error)), error
    for rows in samples:
        assert np.isfinite([rows[name] for name in ("x_m", "y_m", "sinr_db", "rate_bps")]).all()


def keys(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")


KEYS = list(keys(sysim.Scenario))
ANY_KEY = "|".join([*sysim.Scenario.model_fields, "city.toml"])
ANY_KEY_OR_FILE = ANY_KEY + "|cannot be read"  # a missing file is named by its path
LENGTHS = [15, pytest.param(2000, marks=pytest.mark.slow)]
pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore::sysim.ModelRangeWarning"),
]


@pytest.mark.parametrize("examples", LENGTHS)
@pytest.mark.parametrize("kind", FILES)
def test_a_mutated_file_runs_or_is_refused(tmp_path, kind, examples):
    base, file = saved(tmp_path / "base.toml", BASE), tmp_path / "city.toml"
    cells = saved(tmp_path / "cells.csv", FILES["sites"])

    @settings(max_examples=examples // (6 if kind in COSTLY else 1))
    @given(st.lists(EDIT, min_size=1, max_size=3), st.booleans())
    def check(edits, packed):
        content = mutated(FILES[kind], edits)
        saved(file, gzip.compress(content) if packed else content)
        if kind == "scenario":
            run_or_refuse(file, {}, ANY_KEY)
        elif kind.startswith("map"):
            files = {"layout.cells_file": cells, "layout.radio_map_file": file}
            run_or_refuse(base, files | {"events": []}, "city.toml")
        elif kind.startswith("sites"):
            run_or_refuse(base, {"layout.cells_file": file, "events": []}, "city.toml|cells_file")
        else:
            run_or_refuse(base, {"mobility.model": "trace", "mobility.file": file}, "city.toml")

    check()


@pytest.mark.parametrize("examples", LENGTHS)
def test_any_value_for_any_setting_runs_or_is_refused(tmp_path, examples):
    base = saved(tmp_path / "base.toml", BASE)

    @settings(max_examples=3 * examples)
    @given(st.sampled_from(KEYS), st.sampled_from(NUMBERS + WORDS))
    def check(key, value):
        run_or_refuse(base, [f"{key}={value}"], ANY_KEY_OR_FILE)

    check()
