"""A table, described once and written as HTML by the page, as CSV and as LaTeX."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from sysim.results import number
from sysim.study import Interval, csv_text

_LETTERS_IN_A_COLUMN, _LETTERS_IN_A_PAGE = 56, 112
_LONGEST_UNBROKEN = 36  # letters in a cell of text
_ROWS_IN_A_PAGE = 40
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # After a row's end, LaTeX would take it, or a star, for an argument.
    "*": "{*}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{MINUS SIGN}": "$-$",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "→": r"$\rightarrow$",
    "∞": r"$\infty$",
}
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON)|(CAPITAL) LETTER "
    r"(?=GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|UPSILON|PHI|PSI|OMEGA))([A-Z]+)"
)


class Column(NamedTuple):
    name: str
    units: str | None = None
    """None for a column of text."""


class Estimate(NamedTuple):
    """A mean over seeds with its interval."""

    found: Interval
    of_seeds: int
    """The number of seeds that it should have. If it has fewer, it says so."""
    is_difference: bool = False


Cell = str | int | float | Estimate | None


class Shown(NamedTuple):
    """A cell as it is read: a value, then its spread and a remark in smaller type."""

    value: str
    spread: str = ""
    remark: str = ""
    bold: bool = False


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files' names. A rule is drawn above each row in `breaks`."""

    name: str
    title: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    breaks: Sequence[int] = ()

    @property
    def shown(self) -> list[list[Shown]]:
        places = [_places(column) for column in zip(*self.rows, strict=True)]
        return [list(map(_shown, row, places)) for row in self.rows]

    def csv(self) -> str:
        """At full precision. An estimate takes four columns: mean, low, high and seeds."""
        head: list[str] = []
        rows: list[list[object]] = [[] for _ in self.rows]
        for index, (name, units) in enumerate(self.columns):
            heading = f"{name} ({units})" if units else name
            cells = [row[index] for row in self.rows]
            estimates = any(isinstance(cell, Estimate) for cell in cells)
            head += [heading, *(f"{name}: {part}" for part in ("low", "high", "seeds") * estimates)]
            for row, cell in zip(rows, cells, strict=True):
                if isinstance(cell, Estimate):
                    row += [*cell.found[1:], cell.found.seeds]
                else:
                    row += [cell, *[None] * (3 * estimates)]
        return csv_text([head, *rows])

    def latex(self) -> str:
        """Floats for a paper: in one column if they fit, else across the page."""
        shown = self.shown
        letters = [
            max(
                [
                    *(len(word) for word in _heading(column)),
                    *(len(" ".join(r[k][:3])) for r in shown),
                ]
            )
            for k, column in enumerate(self.columns)
        ]
        width = sum(min(count, _LONGEST_UNBROKEN) + 2 for count in letters)
        kind = "table" if width <= _LETTERS_IN_A_COLUMN else "table*"
        shrunk = width > _LETTERS_IN_A_PAGE
        aligned = "".join(
            "r" if units is not None else "l" if count <= _LONGEST_UNBROKEN else "p{18em}"
            for (_, units), count in zip(self.columns, letters, strict=True)
        )
        lines = [r"% Needs \usepackage{booktabs" + ",graphicx" * shrunk + "}"]
        for first in range(0, max(len(shown), 1), _ROWS_IN_A_PAGE):
            caption = f"{self.title}, continued." if first else f"{self.title}. {self.caption}"
            lines += [rf"\begin{{{kind}}}", r"\centering", rf"\caption{{{latex_text(caption)}}}"]
            lines += [rf"\label{{tab:{self.name.replace('_', '-')}}}"] * (not first)
            lines += [r"\footnotesize", *[r"\resizebox{\linewidth}{!}{%"] * shrunk]
            lines += [rf"\begin{{tabular}}{{{aligned}}}", *self._latex_rows(shown, first)]
            lines += [r"\end{tabular}" + "}" * shrunk, rf"\end{{{kind}}}"]
        return "\n".join(lines) + "\n"

    def _latex_rows(self, shown: list[list[Shown]], first: int) -> Iterator[str]:
        headings = []
        for column in self.columns:
            stacked = r" \\ ".join(map(latex_text, _heading(column)))
            side = "l" if column.units is None else "r"
            headings.append(rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}")
        yield from (r"\toprule", " &\n".join(headings) + r" \\")
        for index, row in enumerate(shown[first : first + _ROWS_IN_A_PAGE], first):
            if index == first or index in self.breaks:
                yield r"\midrule"
            cells = (
                latex_text(cell.value) if isinstance(given, str) else _latex_number(cell)
                for cell, given in zip(row, self.rows[index], strict=True)
            )
            yield " & ".join(cells) + r" \\"
        yield r"\bottomrule"


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is, and in which it finds no command."""

    def letter(sign: str) -> str:
        if greek := _GREEK.fullmatch(unicodedata.name(sign, "")):
            name = greek[2].lower().replace("lamda", "lambda")
            return f"$\\{name.capitalize() if greek[1] else name}$"
        return _LATEX.get(sign, sign if sign.isprintable() else " ")

    return "".join(map(letter, text)).replace("--", "-{}-").replace("--", "-{}-")


def _latex_number(cell: Shown) -> str:
    def formula(text: str) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text.replace(",", "{,}"))

    if not cell.value[-1:].isdigit():
        return latex_text(cell.value)
    value = rf"\mathbf{{{formula(cell.value)}}}" if cell.bold else formula(cell.value)
    spread = rf" \pm {formula(cell.spread)}" if cell.spread else ""
    return f"${value}{spread}$ {latex_text(cell.remark)}".strip()


def _heading(column: Column) -> list[str]:
    """The lines of a heading, which is kept about as narrow as its figures."""
    lines = textwrap.wrap(column.name, 15, break_long_words=False)
    return lines + textwrap.wrap(f"({column.units})" if column.units else "", 15)


def _places(column: Sequence[Cell]) -> int | None:
    """The decimals that give a column's typical spread, or else its typical mean, its digits."""
    found = [cell.found for cell in column if isinstance(cell, Estimate)]
    sizes, digits = [item.half_width for item in found if item.half_width], 2
    if not sizes:
        sizes, digits = [abs(item.mean) for item in found if item.mean], 3
    places = digits - 1 - math.floor(math.log10(median(sizes))) if sizes else 0
    return places if abs(places) <= 6 else None


def _shown(cell: Cell, places: int | None) -> Shown:
    if isinstance(cell, str):
        return Shown(cell)
    if isinstance(cell, int):
        return Shown(str(cell))
    if not isinstance(cell, Estimate):
        return Shown(number(cell))
    found, half = cell.found, cell.found.half_width
    value, spread = (
        number(found.mean, cell.is_difference),
        "" if half is None else number(half, digits=2),
    )
    # One that would lose all its digits at the column's decimals keeps its own.
    size = max(abs(found.mean or 0), half or 0)
    if found.mean is not None and places is not None and (not size or round(size, places)):
        form = f"z,.{max(places, 0)}f"
        value = format(round(found.mean, places), "+" * (cell.is_difference and size > 0) + form)
        spread = format(round(half, places), form) if half and round(half, places) else spread
    remark = f"(n = {found.seeds})" * (0 < found.seeds < cell.of_seeds)
    return Shown(value, spread, remark, cell.is_difference and found.excludes_zero)
