"""Traces as tables: a time and a place in each row, and an id unless there is one user."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from sysim.core import Bools, Floats, Ints, TextFile
from sysim.inputs._formats.clock_jumps import ClockJumps
from sysim.inputs._formats.identity import Identity
from sysim.inputs._formats.points import MAX_POINTS, MAX_TIME_S, Points
from sysim.inputs._geography import COORDINATES, Places
from sysim.inputs._headings import Headings, Kind, simplified
from sysim.inputs._numbers import BLANKS
from sysim.inputs._open import open_table
from sysim.inputs._table import SUMMARIES, Rows, Table
from sysim.inputs._times import (
    DAY_S,
    UNIX_S,
    Stamps,
    are_clock_digits,
    clock_of_digits,
    clock_s,
    is_stamp,
)
from sysim.users import MobilitySettings

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60, "secs": 1, "minutes": 60}
_SECONDS |= {"msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "micros": 1e-6}
_SECONDS |= {"ns": 1e-9, "nanos": 1e-9, "h": 3600, "hours": 3600, "days": DAY_S}
_DAYS = (36_526, 73_051)  # the years 2000 to 2099, as a spreadsheet counts
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+(09|1\d)", re.IGNORECASE)
_KINDS = {
    # A drive test may log where its cell is, too.
    **{
        k: replace(v, qualifiers=v.qualifiers.replace("site cell", ""))
        for k, v in COORDINATES.items()
    },
    "time": Kind(
        "time t timestamp timesteptime timestep datetime trackedat recordedat epoch unix utc "
        "seconds elapsed createdat",
        _SECONDS,
        "gps utc unix epoch local sim simulation elapsed fix iso log",
        hint="time|zeit|sekund|se[cg][ou]nd|temps|tiempo|tempo|heure|hora|^ora|tijd|czas|dat[eu]|at$",
    ),
    "date": Kind("date datum day", qualifiers="gps utc local log"),
    "id": Kind(
        "id userid user ueid ue nodeid node vehicleid vehicle personid person trackid deviceid "
        "label name trajectoryid trajid trajectory track tripid trip device imei imsi uid tid "
        "agentid agent carid car taxiid taxi busid phoneid phone objectid mmsi feature",
        qualifiers="no nr number name",
        hint="id$|fahrzeug|vehic|veic|nutzer|usuari|utilisat|utente|gerat|person|kennung",
    ),
    "person_id": Kind("personid"),
    "person_x": Kind("personx"),
    "person_y": Kind("persony"),
}
_PERSON = ("person_id", "person_x", "person_y")
_PLACES = [("lon", "lat"), ("x", "y"), ("geometry",), _PERSON]
_NEEDED = [(time, *place) for time in ("time", "date") for place in _PLACES]


def read_table(file: TextFile, settings: MobilitySettings, prefer_degrees: bool) -> Points:
    """`prefer_degrees` chooses between the two kinds of coordinate in a file that has both."""
    headings = Headings(_KINDS, "mobility.columns", settings.columns)
    table = open_table(file, headings, _NEEDED, settings.decimal, settings.sheet)
    is_sumo = _adopt_sumo_columns(table)
    points = Points(table.file, "SUMO's CSV" if is_sumo else "a table")
    places, times = Places(table, prefer_degrees), _Times(table, settings)
    identity, persons = Identity(table, is_sumo and "id" in table.columns), []
    lines: list[Ints] = []
    parts: list[Floats] = []
    located: list[Bools] = []
    for rows in table.batches():
        if is_sumo:
            persons.append(_move_persons(rows))
        has_place = places.are_given(rows)
        if not (is_sumo or has_place.all()):  # SUMO's empty rows tell of its timesteps
            points.skipped += int((~has_place).sum())
            rows, has_place = rows.only(np.flatnonzero(has_place).tolist()), has_place[has_place]
        if not rows.lines:
            continue
        times.learn(rows)
        placed = rows if has_place.all() else rows.only(np.flatnonzero(has_place).tolist())
        parts.append(places.read(placed))
        times.add(rows)
        identity.add(placed)
        lines.append(np.array(placed.lines, dtype=np.intc))
        located.append(has_place)
        if sum(map(len, lines)) > MAX_POINTS:
            points.refuse_more(MAX_POINTS + 1, rows.lines[-1])
    if not sum(map(len, lines)):
        raise table.file.error("holds no positions.")
    steps_s, is_point = times.seconds(), np.concatenate(located)
    time_s, xy, line = steps_s[is_point], np.concatenate(parts), np.concatenate(lines)

    user = identity.choose(time_s, xy)
    if user and user.overflowed:
        raise points.too_many_users(None)
    code, labels = (user.codes, list(user.labels)) if user else (np.zeros(len(xy), int), ["1"])
    if "" in labels:
        missing = line[np.argmax(code == labels.index(""))]
        raise table.file.error("the id is missing. Fill it in, or drop the row.", missing)
    if labels[code[-1]].lower() in SUMMARIES and (code == code[-1]).sum() == 1:
        raise table.file.error(f"{labels[code[-1]]} looks like a summary. Drop it.", line[-1])
    # In SUMO a person and a vehicle may have the same id.
    key = 2 * code + (np.concatenate(persons)[is_point] if is_sumo else 0)
    keys, first, track = np.unique(key, return_index=True, return_inverse=True)
    for each, row in zip(keys.tolist(), first.tolist(), strict=True):
        points.track(each, labels[each // 2], int(line[row]))
    if not is_sumo:
        time_s = times.without_jumps(ClockJumps(table.file, track, time_s, line))
    points.extend(track, line, np.column_stack([time_s, xy]))
    points.units, points.likely_degrees = places.units, places.likely_degrees
    points.dated = times.dated or (times.is_time_of_day and not is_sumo and time_s.min() >= 3600)
    points.logged = not is_sumo
    if is_sumo:
        points.split_at_absences(steps_s)

    used = {"id": user.heading if user else ""} | table.headings_of("date", "time", *places.names)
    table.file.remarks.insert(0, table.taken(used) + "; no id, so all is one user" * (not user))
    _note_alike(labels, table.file)
    return points


class _Times:
    """The time column, with the date's if there is one. Its first row tells how it is written."""

    def __init__(self, table: Table, settings: MobilitySettings) -> None:
        if "time" not in table.columns:
            table.columns["time"] = table.columns.pop("date")
        self._table, self._column = table, table.columns["time"]
        # Beside a column of dates, a start within the day is a time of day.
        self._starts_by_clock = "date" in table.columns and abs(settings.start_s or 0) < UNIX_S[0]
        matters = settings.start_s is not None and not self._starts_by_clock
        self._stamps = Stamps(table.file, settings.date_order, matters)
        self._form, self._are_digits, self._are_days = "", False, self._column.unit == "days"
        self._parts: list[Floats] = []
        self.dated = self.is_time_of_day = False

    def learn(self, rows: Rows) -> None:
        if not self._form:
            self._refuse_rounded(rows)
            self._are_digits = self._is_hhmmss(rows)
            self._form = self._form_of(self._texts(rows)[0], rows.text("date")[0])
            if self._form != "date and clock":
                self._table.columns.pop("date", None)
        if self._form == "number":
            self._table.numbers.learn(rows.text("time"), rows.lines)

    def add(self, rows: Rows) -> None:
        texts = self._texts(rows)
        if self._form == "number":
            self._parts.append(rows.numbers("time", -1e20, 1e20))
        elif self._form == "clock":
            if None in (times_s := list(map(clock_s, texts))):
                row = times_s.index(None)
                raise rows.error(row, f"the time is {texts[row]!r:.60}, and not like 13:05:00.")
            self._parts.append(np.array(times_s, dtype=np.float64))
        else:
            if "" in texts:
                raise rows.error(texts.index(""), "the time is missing. Drop the row.")
            if self._form == "date and clock":
                dates = (date.removesuffix(" 00:00:00") for date in rows.text("date"))
                texts = [f"{date} {text}" for date, text in zip(dates, texts, strict=True)]
            self._stamps.add(texts, rows.lines)

    def seconds(self) -> Floats:
        if self._form == "number":
            return self._from_numbers(np.concatenate(self._parts))
        if self._form == "clock":
            self.is_time_of_day = True
            return np.concatenate(self._parts)
        time_s = self._stamps.seconds()
        self.dated, self.is_time_of_day = self._stamps.has_dates, not self._stamps.has_dates
        if self._form == "date and clock" and self._starts_by_clock:
            time_s -= time_s.min() // DAY_S * DAY_S
        return time_s

    def without_jumps(self, jumps: ClockJumps) -> Floats:
        if self.is_time_of_day or not self.dated:
            jumps.pass_midnight(self.is_time_of_day)
        if (self._form != "number" or self._are_days) and self._stamps.are_local:
            jumps.refuse_half_days()
            if self.dated:  # a bare clock may as well be the time since the start
                jumps.pass_daylight_saving()
        jumps.note_falls()
        return jumps.seconds()

    def _texts(self, rows: Rows) -> list[str]:
        texts = rows.text("time")
        return [clock_of_digits(text) or text for text in texts] if self._are_digits else texts

    def _is_hhmmss(self, rows: Rows) -> bool:
        heading, texts = self._column.heading, rows.text("time")
        if self._column.unit or not all(map(clock_of_digits, texts)):
            return False
        is_dated = re.fullmatch(r"\d{6}(\d\d)?", rows.text("date")[0])
        is_padded = all(re.fullmatch(r"\d{6}([.,]\d+)?", text) for text in texts)
        if "hhmmss" in simplified(heading) or (is_dated and is_padded) or are_clock_digits(texts):
            self._table.file.remarks.append(
                f"{heading} is read as hhmmss. If it is seconds, add "
                f"{self._table.headings.setting('time_s', heading)}"
            )
            return True
        return False

    def _refuse_rounded(self, rows: Rows) -> None:
        texts = rows.text("time")
        if all(map(_ROUNDED.fullmatch, texts)) and 2 * len(set(texts)) < len(texts):
            raise rows.error(
                0,
                f"the time is {texts[0]}, which a spreadsheet has rounded. Use the log as it was "
                "first written, or save the column as whole numbers.",
            )

    def _form_of(self, text: str, date: str) -> str:
        is_clock = re.match(r"[012]?\d(:\d\d|\.\d\d\.\d\d(?!\d*[ .]\d+[:.]))", text)
        if is_clock and re.search(r"\d\D+\d|\d{6}|[^\W\d]{3}.*\d", date):
            return "date and clock"
        if is_stamp(text) and not self._column.unit:
            return "stamp"
        return "clock" if clock_s(text) is not None else "stamp" if ":" in text else "number"

    def _from_numbers(self, times: Floats) -> Floats:
        file, column, (low, high) = self._table.file, self._column, (times.min(), times.max())
        if not column.unit:
            # Steps that are under a TTI, and not even whole microseconds, are no seconds.
            if (
                _DAYS[0] < low < high < _DAYS[1]
                and np.median(np.diff(np.unique(times))) < 5e-4
                and (np.abs(times - np.round(times, 6)) > 1e-8).any()
            ):
                file.remarks.append(f"{column.heading} is read as a spreadsheet's day numbers")
                self.dated = self._are_days = True
                return np.round(times * DAY_S, 3)
            if _DAYS[0] < low < high < min(_DAYS[1], low + 0.5):
                setting = self._table.headings.setting
                raise file.error(
                    f"times look like a spreadsheet's day numbers. If they are, add "
                    f"{setting('time_days', column.heading)}. If they are seconds, add "
                    f"{setting('time_s', column.heading)}"
                )
            for name, per_s in ("milli", 1e3), ("micro", 1e6), ("nano", 1e9):
                if UNIX_S[0] * per_s < low <= high < UNIX_S[1] * per_s:
                    file.remarks.append(f"{column.heading} is read as Unix time in {name}seconds")
                    times = times / per_s
        self.dated = UNIX_S[0] < times.min() and times.max() < MAX_TIME_S
        if self.dated and times.max() > UNIX_S[1] and column.unit != "days":
            raise file.error(
                f"{column.heading} reaches {times.max():.15g} s, which is no Unix time. Give its "
                f"unit, as in {self._table.headings.setting('time_ms', column.heading)}"
            )
        return np.round(times, 3) if column.unit == "days" else times


def _adopt_sumo_columns(table: Table) -> bool:
    """Whether this is SUMO's CSV. In a file of persons alone, their columns become the usual."""
    columns = table.columns
    if columns.keys() >= {*_PERSON} and not columns.keys() & {"x", "lon", "geometry"}:
        columns |= {name.removeprefix("person_"): columns[name] for name in _PERSON}
    headed = {simplified(name) for name in table.names}
    is_sumo = "timesteptime" in headed or ("vehiclex" in headed and "vehicleid" in headed)
    if not (is_sumo and columns.keys() >= {*_PERSON, "id", "x", "y"}):
        for name in _PERSON:
            columns.pop(name, None)
    return is_sumo


def _move_persons(rows: Rows) -> Ints:
    """Copy persons' ids and places into the vehicles' columns. Returns which rows are persons'."""
    columns = rows.table.columns
    is_person = np.array([text.lower() not in BLANKS for text in rows.text("person_x")])
    for row in np.flatnonzero(is_person).tolist():
        fields = rows.fields[row]
        for name in _PERSON:
            to, source = columns[name.removeprefix("person_")].index, columns[name].index
            if to != source and fields[to].strip().lower() not in BLANKS:
                raise rows.error(row, "has both a vehicle and a person. Give each a row.")
            rows.put(row, to, fields[source])
    return is_person


def _note_alike(labels: list[str], file: TextFile) -> None:
    spelled: dict[str, str] = {}
    for label in labels:
        loosely = unicodedata.normalize("NFKC", label).casefold().strip(".")
        if (other := spelled.setdefault(loosely, label)) != label:
            file.remarks.append(f"the ids {other} and {label} are two users")
            return
