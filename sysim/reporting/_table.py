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
_MOST_DECIMALS = 6
_SHRINK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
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
            parts = ("low", "high", "seeds") * estimates
            head += [heading, *(f"{heading}: {part}" for part in parts)]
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
        # Long text is set as a paragraph, if it has spaces at which to break.
        broken = [
            count > _LONGEST_UNBROKEN
            and all(
                len(word) <= _LONGEST_UNBROKEN for row in shown for word in row[k].value.split()
            )
            for k, count in enumerate(letters)
        ]
        width = sum(
            2 + (_LONGEST_UNBROKEN if b else n) for b, n in zip(broken, letters, strict=True)
        )
        kind = "table" if width <= _LETTERS_IN_A_COLUMN else "table*"
        shrunk = width > _LETTERS_IN_A_PAGE
        aligned = "".join(
            "p{18em}" if is_broken else "l" if units is None else "r"
            for (_, units), is_broken in zip(self.columns, broken, strict=True)
        )
        lines = [r"% Needs \usepackage{booktabs" + ",graphicx" * shrunk + "}"]
        for first in range(0, max(len(shown), 1), _ROWS_IN_A_PAGE):
            caption = f"{self.title}, continued." if first else f"{self.title}. {self.caption}"
            lines += [rf"\begin{{{kind}}}", r"\centering", rf"\caption{{{latex_text(caption)}}}"]
            lines += [rf"\label{{tab:{self.name.replace('_', '-')}}}"] * (not first)
            lines += [r"\footnotesize", *[_SHRINK] * shrunk]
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
    return lines + textwrap.wrap(f"({column.units})" if column.units else "", 17)


def _places(column: Sequence[Cell]) -> int:
    """The decimals that give a column's typical spread two digits, and its typical mean three."""
    cells = [cell for cell in column if isinstance(cell, Estimate)]
    spreads = [cell.found.half_width for cell in cells if cell.found.half_width]
    means = [abs(c.found.mean) for c in cells if c.found.mean and not (c.is_difference and spreads)]
    needs = [
        _decimals(median(sizes), digits) for sizes, digits in ((spreads, 2), (means, 3)) if sizes
    ]
    return max(needs, default=0)


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size))


def _shown(cell: Cell, places: int) -> Shown:
    if isinstance(cell, str | int):
        return Shown(str(cell))
    if not isinstance(cell, Estimate):
        return Shown(number(cell))
    found, half = cell.found, cell.found.half_width
    # A cell that is far finer than the rest of its column keeps a digit of its own.
    places = (
        max(places, _decimals(finest, 1)) if (finest := half or abs(found.mean or 0)) else places
    )
    if found.mean is None or not finest or abs(places) > _MOST_DECIMALS:
        value = number(found.mean, cell.is_difference, 3)
        spread = "" if half is None else number(half, digits=2)
    else:
        form = f"z,.{max(places, 0)}f"
        value = format(round(found.mean, places), "+" * cell.is_difference + form)
        spread = "" if half is None else format(round(half, places), form)
    remark = f"(n = {found.seeds})" * (0 < found.seeds < cell.of_seeds)
    return Shown(value, spread, remark, cell.is_difference and found.excludes_zero)
