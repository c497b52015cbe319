"""The look of figures. Series differ in dashes and markers too, so they read in greyscale."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, MUTED, SHADE, ALARM = "#1c2430", "#6b7480", "#eceef2", "#c8102e"
_COLOURS = ("#14375e", "#d9711a", "#2a8c7a", "#8b2f62", "#6b7480", "#b39200", "#3f8fd2")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv<>P"
COLUMN = (3.5, 2.45)
"""Inches. A column of an IEEE journal is 3.5 wide, and most others are within 5% of that."""

_SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # users' names are text, dollar signs and all
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e6ea",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "figure.constrained_layout.use": True,
}
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}  # publishers refuse Type 3
_IN_A_COLUMN: dict[str, Any] = {
    # Matplotlib's own Times matches most journals, and is twice as quick to embed as its default.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "axes.titlesize": 9,
    "legend.fontsize": 8.5,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


class ColumnFigure(Figure):
    """A figure as wide as a journal's column, whose fonts stay TrueType whoever saves it."""

    def __init__(self, height: float = COLUMN[1]) -> None:
        super().__init__(figsize=(COLUMN[0], height))

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(_TRUETYPE):
            super().savefig(*args, **kwargs)

    def keep_layout(self) -> None:
        """Stop laying it out anew whenever it is saved, which is half of the cost."""
        with matplotlib.rc_context({"figure.constrained_layout.use": False}):
            self.set_layout_engine(None)


class Plot(NamedTuple):
    """A figure, the stem of its files' names, and its heading and caption in the page."""

    name: str
    title: str
    caption: str
    figure: ColumnFigure

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """For Jupyter: twice the pixels of its width on the page, to be sharp on any screen."""
        with styled(column=True):
            self.figure.savefig(png := io.BytesIO(), format="png", dpi=300)
        return png.getvalue(), {"width": round(150 * self.figure.get_figwidth())}


@contextmanager
def styled(column: bool = False) -> Iterator[None]:
    """Draw in sysim's look: with `column`, in the sizes of a `ColumnFigure`."""
    with (
        matplotlib.style.context(["default", _SETTINGS, _TRUETYPE, _IN_A_COLUMN if column else {}]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def series(index: int, marked: bool = False) -> dict[str, Any]:
    """The line style of a figure's nth series."""
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    return style | {"marker": _MARKERS[index % len(_MARKERS)]} if marked else style


def panel(x_label: str, y_label: str, height: float = COLUMN[1]) -> tuple[ColumnFigure, Axes]:
    figure = ColumnFigure(height)
    return figure, figure.add_subplot(xlabel=wrapped(x_label, 50), ylabel=wrapped(y_label, 36))


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
    """A legend above the axes, which keep their height."""
    style = matplotlib.rcParams
    em, inches = style["font.size"] / 72, figure.get_figwidth()
    letter = em * (0.44 if isinstance(figure, ColumnFigure) else 0.55)
    handle, letters = em * (style["legend.handlelength"] + 1.3), int(0.85 * inches / letter) - 7
    names = [wrapped(name, letters) for name in names]
    widths = [handle + letter * max(map(len, name.split("\n"))) for name in names]
    # Names fill one column after another, and each column is as wide as its longest.
    columns = len(names)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > inches:
        columns -= 1
    rows = -(-len(names) // columns)
    lines = rows + bool(title) + sum(name.count("\n") for name in names)
    figure.set_figheight(figure.get_figheight() + 1.4 * em * (lines - 1))
    shown = figure.legend(
        handles,
        ["?"] * len(names),
        loc="outside upper center",
        ncols=columns,
        title=short(title, letters) or None,
        columnspacing=1,
        handletextpad=0.4,
        borderpad=0,
    )
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(name)  # Matplotlib would hide a name that starts with an underscore.


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(short(text, 4 * width), width, break_on_hyphens=False))


def short(text: str, width: int) -> str:
    """Text on one line, with its middle left out if it is too long."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= width else f"{text[: width // 3]}…{text[-(2 * width // 3) :]}"
