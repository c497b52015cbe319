"""What a run's script made happen, in words, to be marked on whatever is drawn over time."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from sysim.results import number

_MOST_CELLS_NAMED = 6
_MOST_WORDS, _MOST_NUMBERS = 4, 12
_ROOM_FOR_WORDS, _ROOM_FOR_A_NUMBER = 0.24, 0.07  # of the time axis


class Mark(NamedTuple):
    """All that happens at one time."""

    time_s: float
    label: str
    """What fits above a plot: a word or two, or else its number, or else nothing."""
    text: str


class Script(NamedTuple):
    end_s: float
    warmup_s: float
    marks: list[Mark]

    @property
    def caption(self) -> str:
        """What a figure's shading and lines mean, where they do not say so themselves."""
        said = " The warm-up is shaded." * bool(self.warmup_s)
        if not all(mark.label.islower() for mark in self.marks):
            said += " Dashed lines mark the scripted events."
        return said


def script_of(scenario: Mapping[str, Any], end_s: float) -> Script:
    """The warm-up, and the events that came before `end_s`."""
    at: dict[float, list[tuple[str, str]]] = {}
    for event in scenario.get("events") or ():
        for time_s, word, text in _happenings(event):
            if time_s < end_s:
                at.setdefault(round(time_s, 9), []).append((word, text))
    times = sorted(at)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    roomy = len(times) <= _MOST_WORDS and min(gaps, default=end_s) >= _ROOM_FOR_WORDS * end_s
    marks: list[Mark] = []
    for count, time_s in enumerate(times, 1):
        words = {word for word, _ in at[time_s]}
        label = str(count) * (len(times) <= _MOST_NUMBERS)
        if roomy:
            label = words.pop() if len(words) == 1 else "events"
        elif label and marks and time_s - marks[-1].time_s < _ROOM_FOR_A_NUMBER * end_s:
            # Numbers that would touch share one label, such as "2-4", above the last of them.
            label = marks[-1].label.partition("-")[0] + f"-{count}"
            marks[-1] = marks[-1]._replace(label="")
        marks.append(Mark(time_s, label, ". ".join(text for _, text in at[time_s])))
    return Script(end_s or 1, min(scenario["warmup_s"], end_s), marks)


def _happenings(event: Mapping[str, Any]) -> Iterator[tuple[float, str, str]]:
    time_s, cells = event["time_s"], event.get("cells") or []
    named = f"{len(cells):,} cells"
    if len(cells) <= _MOST_CELLS_NAMED:
        named = f"cell{'s' * (len(cells) > 1)} {', '.join(map(str, cells))}"
    ending = "s" * (len(cells) == 1)
    match event["kind"]:
        case "cell-failure":
            yield time_s, "failure", f"{named.capitalize()} fail{ending}"
        case "cell-recovery":
            yield time_s, "recovery", f"{named.capitalize()} recover{ending}"
        case "backhaul":
            limit_bps = event.get("backhaul_bps")
            limit = f"limited to {number(limit_bps / 1e6)} Mbit/s" if limit_bps else "freed"
            yield time_s, "backhaul", f"The backhaul of {named} is {limit}"
        case "crowd":
            place = f"({event['x_m']:g}, {event['y_m']:g}) m"
            yield time_s, "crowd", f"A crowd of {event['users']:,} arrives at {place}"
            if event.get("stay_s"):
                yield time_s + event["stay_s"], "crowd leaves", f"The crowd at {place} leaves"
