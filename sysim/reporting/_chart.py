"""A plot of curves, described once: Matplotlib draws it for print, and Plotly in the page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sysim.core import Array
from sysim.reporting._events import Script
from sysim.reporting._style import MUTED, SHADE, Plot, legend, panel, series, short
from sysim.study import csv_text

_MARKED_UNDER = 40  # points
_PLOTLY_DASHES = ("solid", "6px,3px", "2px,2px", "dashdot", "longdashdot")


@dataclass(frozen=True)
class Chart:
    """Curves by name, each as its x and its y.

    With the shape "bins", x holds the edges and so has one value more than y. A "cdf" steps up at
    each x. A chart with a `script` runs over time.
    """

    name: str
    title: str
    caption: str
    y_label: str
    curves: Mapping[str, tuple[Array, Array]]
    shape: Literal["bins", "line", "cdf"] = "bins"
    script: Script | None = None
    x_label: str = "Time (s)"
    x_range: tuple[float, float] | None = None
    log_x: bool = False
    from_zero: bool = True

    def plot(self) -> Plot:
        figure, axes = panel(self.x_label, self.y_label)
        lines = []
        for index, (x, y) in enumerate(self._points()):
            style = series(index, self._is_marked(x))
            lines += axes.plot(x, y, drawstyle="steps-post" if self._steps else "default", **style)
        if self.log_x:
            log_axis(axes, *self._x_limits())
        axes.set_xlim(self._x_limits())
        if limits := self._y_limits():
            axes.set_ylim(limits)
        if self.script:
            mark_script(axes, self.script)
        if any(self.curves):
            legend(figure, lines, list(self.curves))
        return Plot(
            self.name,
            self.title,
            self.caption + (self.script.caption if self.script else ""),
            figure,
        )

    def for_plotly(self) -> dict[str, Any]:
        """Its traces, and what its layout does not share with the other charts."""
        traces = []
        for index, (name, (x, y)) in enumerate(zip(self.curves, self._points(), strict=True)):
            line = {"color": series(index)["color"], "dash": _PLOTLY_DASHES[index % 5]}
            line |= {"width": 1.8, "shape": "hv" if self._steps else "linear"}
            mode = "lines" + "+markers" * self._is_marked(x)
            trace = {"x": listed(x, 9), "y": listed(y), "mode": mode, "line": line}
            traces.append(trace | {"name": plain(short(name, 56))})
        x_limits = np.log10(self._x_limits()).tolist() if self.log_x else self._x_limits()
        x_axis = {"range": x_limits, "type": "log" if self.log_x else "linear"}
        if self.log_x:
            x_axis |= {"dtick": "D2" if np.ptp(x_limits) < 2.5 else 1, "tickformat": "~g"}
        return {
            "traces": traces,
            "overTime": self.script is not None,
            "showlegend": any(self.curves),
            "xaxis": x_axis | {"title": {"text": plain(self.x_label)}},
            "yaxis": {"title": {"text": plain(self.y_label)}, "range": self._y_limits()},
        }

    def csv(self) -> str:
        """A row for each point, or for each bin with its start and its end."""
        binned = self.shape == "bins"
        rows: list[Any] = [
            ["Curve", *(["From (s)", "To (s)"] if binned else [self.x_label]), self.y_label]
        ]
        for name, (x, y) in self.curves.items():
            places = (x[:-1], x[1:]) if binned else (x,)
            columns = (listed(column, 9) for column in (*places, y))
            rows += ([name or self.title, *point] for point in zip(*columns, strict=True))
        return csv_text(rows)

    @property
    def _steps(self) -> bool:
        return self.shape != "line"

    def _is_marked(self, x: Array) -> bool:
        return not self._steps and len(x) < _MARKED_UNDER

    def _points(self) -> list[tuple[Array, Array]]:
        """The curves, with the points that begin or end their steps."""
        if self.shape == "bins":
            return [closed_steps(x, y) for x, y in self.curves.values()]
        if self.shape == "cdf":
            return [(np.append(x[0], x), np.append(0, y)) for x, y in self.curves.values()]
        return list(self.curves.values())

    def _x_limits(self) -> tuple[float, float]:
        return time_limits(self.script) if self.script else self.x_range or (0, 1)

    def _y_limits(self) -> tuple[float, float] | None:
        if not self.from_zero:
            return None
        values = np.concatenate([y for _, y in self.curves.values()])
        top = float(values[np.isfinite(values)].max(initial=0)) or 1
        return (0, 1.01) if self.shape == "cdf" else (-0.02 * top, 1.08 * top)


def closed_steps(edges: Array, values: Array) -> tuple[Array, Array]:
    """The corners of steps, such that a bin before a gap, or at the end, has its whole width."""
    held = np.append(values, np.nan)
    last = np.flatnonzero(np.isfinite(values) & ~np.isfinite(held[1:]))
    x, y = np.insert(edges, last + 1, edges[last + 1]), np.insert(held, last + 1, values[last])
    return x[:-1], y[:-1]


def time_limits(script: Script) -> tuple[float, float]:
    return -0.015 * script.end_s, 1.015 * script.end_s


def mark_script(axes: Axes, script: Script, labelled: bool = True) -> None:
    """Shade the warm-up, and draw a line at each event."""
    if script.warmup_s:
        axes.axvspan(0, script.warmup_s, color=SHADE, linewidth=0, zorder=0)
    if labelled and script.warmup_s >= 0.05 * script.end_s:
        place: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "ha": "center",
            "va": "center",
        }
        axes.text(
            script.warmup_s / 2, 0.5, "warm-up", c=MUTED, size=8, rotation=90, zorder=1, **place
        )
    for mark in script.marks:
        axes.axvline(mark.time_s, color=MUTED, linewidth=0.7, linestyle=(0, (3, 2)), zorder=1)
        if labelled and mark.label:
            place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            axes.annotate(mark.label, (mark.time_s, 1), (0, 2), ha="center", size=8, **place)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10)))


def log_axis(axes: Axes, low: float, high: float) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def listed(values: Array, digits: int = 5) -> list[float | None]:
    """Numbers as JSON and CSV take them: short, and None where there is none."""
    finite = np.isfinite(values).tolist()
    pairs = zip(np.asarray(values, float).tolist(), finite, strict=True)
    return [float(f"{value:.{digits}g}") if is_finite else None for value, is_finite in pairs]


def plain(text: str) -> str:
    """Text that Plotly shows as it is. It would take tags and entities for markup."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
