"""Where each variant of a comparison goes, and how it looks. All of its figures share this."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sysim.reporting._style import MUTED, ColumnFigure, legend, panel, series, short, wrapped
from sysim.reporting._words import Quantity, Wording
from sysim.study import NAMED

_MOST_SERIES, _MOST_CURVES, _MOST_ROWS = 16, 8, 40
_LETTERS_ACROSS, _LETTERS_IN_A_ROW = 48, 26


class Arrangement:
    """A number that was varied runs along the x axis, and each setting of the rest is a series.

    With no such number, the figure is a list of rows, whose names can be read: one for each world
    with a series for each choice, or else one for each variant, which is then its own series.

    Attributes:
        along: The quantity on the x axis, or None for rows.
        series: The variants of each series by its name, in the order of their places.
        place: Each variant's place along the axis, or its row.
        spot: What its place is called.
        note: A sentence on what had to be left out, or nothing.
    """

    def __init__(self, wording: Wording) -> None:
        settings, quantities = wording.settings, wording.quantities
        varied = [key for key in settings[0] if len(quantities[key].values) > 1 or key == NAMED]
        of_world = [key for key in varied if key in wording.worlds[0].settings]
        numeric = [
            quantities[key]
            for key in varied
            if quantities[key].is_numeric
            and len(settings) / len(quantities[key].values) <= _MOST_CURVES
        ]
        self.along = max(numeric, key=lambda q: (len(q.values), q.key in of_world), default=None)
        across = [self.along.key] if self.along else of_world
        within = [key for key in varied if key not in across]
        self._is_list = not across

        def named(keys: list[str]) -> list[str]:
            return [wording.phrase({key: own[key] for key in keys}) for own in settings]

        if self.along:
            self._ticks = _places(self.along)
            self.place = [self._ticks[own[self.along.key]] for own in settings]
            self.spot = [self.along.with_units(own[self.along.key]) for own in settings]
        else:
            self.spot = named(across or within or list(settings[0]))
            order = [variant for world in wording.worlds for variant in world.variants]
            self._ticks = {n: k for k, n in enumerate(dict.fromkeys(self.spot[v] for v in order))}
            self.place = [self._ticks[name] for name in self.spot]
        self._index: dict[int, int] = {}
        self.series: dict[str, list[int]] = {}
        names, most = named(within), _MOST_ROWS if self._is_list else _MOST_SERIES
        for variant in range(len(settings)):
            has_room = names[variant] in self.series or len(self.series) < most
            if has_room and (self.along or self.place[variant] < _MOST_ROWS):
                self.series.setdefault(names[variant], []).append(variant)
                self._index[variant] = list(self.series).index(names[variant])
        for variants in self.series.values():
            variants.sort(key=self.place.__getitem__)
        firsts = (min(self.place[v] for v in world.variants) for world in wording.worlds[1:])
        self._rules = [row - 0.5 for row in firsts] if self._is_list else []
        self.note = ""
        if len(self._index) < len(settings):
            self.note = f" It shows {len(self._index)} of the {len(settings)} variants."
        if not self.along:
            self._ticks = dict(list(self._ticks.items())[:_MOST_ROWS])
        self.is_number = [
            bool(self.along and own[self.along.key] in self.along.numbers) for own in settings
        ]

    def style(self, variant: int) -> dict[str, Any] | None:
        """A variant's colour, dashes and marker. None if it is left out."""
        return series(self._index[variant], marked=True) if variant in self._index else None

    def panel(self, label: str) -> tuple[ColumnFigure, Axes]:
        """Empty axes for values with this label."""
        if self.along:
            figure, axes = panel(self.along.heading, label)
            self._label_numbers(axes, self.along)
            return figure, axes
        names = [wrapped(name, _LETTERS_IN_A_ROW) for name in self._ticks]
        lines = max(name.count("\n") + 1 for name in names)
        row = max(0.09 + 0.12 * lines, 0 if self._is_list else 0.1 * len(self.series) + 0.1)
        figure, axes = panel("", "", min(0.75 + row * len(names), 9))
        longest = max(len(line) for name in names for line in name.split("\n"))
        axes.set_xlabel(wrapped(label, 54 - longest))
        axes.set_yticks(range(len(names)), names)
        for place in self._rules:  # between worlds
            axes.axhline(place, color=MUTED, linewidth=0.5)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.locator_params(axis="x", nbins=5)
        return figure, axes

    def offset(self, index: int) -> float:
        """How far a series is moved along, so that bars do not hide bars."""
        if self._is_list:
            return 0
        gap = min(np.diff(sorted(self._ticks.values())), default=1)
        step = 0.025 * max(len(self._ticks) - 1, 1) if self.along else 0.25
        return min(0.6 * gap, step * len(self.series)) * ((index + 0.5) / len(self.series) - 0.5)

    def add_legend(self, figure: ColumnFigure, handles: dict[str, Any]) -> None:
        if len(self.series) > 1 and not self._is_list:
            legend(figure, list(handles.values()), list(handles))

    def _label_numbers(self, axes: Axes, along: Quantity) -> None:
        ordered = sorted(self._ticks, key=self._ticks.__getitem__)
        low, high = self._ticks[ordered[0]], self._ticks[ordered[-1]]
        room = (max(len(short(along.bare(value), 12)) for value in ordered) + 1) / _LETTERS_ACROSS
        shown = ordered[:1]
        for value in ordered[1:]:
            if self._ticks[value] - self._ticks[shown[-1]] >= (high - low) * room:
                shown.append(value)
        axes.set_xticks([self._ticks[v] for v in shown], [short(along.bare(v), 12) for v in shown])
        margin = 0.1 * (high - low) or 0.5
        axes.set_xlim(low - margin, high + margin)


def _places(along: Quantity) -> dict[str, float]:
    """Places on the x axis, about 1 apart: to scale, or by logarithm if they range far."""
    numbers = along.numbers
    low, high = min(numbers.values()), max(numbers.values())
    if low == high:
        return {value: float(index) for index, value in enumerate(along.values)}
    scale = math.log if 0 < 25 * low <= high else float
    step = (scale(high) - scale(low)) / (len(numbers) - 1)
    places = {value: (scale(x) - scale(low)) / step for value, x in numbers.items()}
    return {value: places.get(value, (len(numbers) - 1) * 1.05 + 1) for value in along.values}
