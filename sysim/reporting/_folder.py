"""The folder beside a page, which holds its figures and tables as files."""

import base64
import io
import re
from pathlib import Path
from typing import Any

from sysim.core import save, writing
from sysim.reporting._chart import Chart
from sysim.reporting._style import Plot
from sysim.reporting._table import Table
from sysim.results import METRICS

_OWN_NAMES = (
    *METRICS,
    *("map", "masks", "animation", r"user_\d+(_path)?", r"metric_\d+", "utility", "iterations"),
    *("prices", r"rate_cdf(_\d+)?", "sinr_cdf", "perceived_cdf", "delay_cdf", "rates", "users"),
    *("perceived_rates", "handovers", "throughput", "load", "power", "cell_states", "mcs"),
    *(
        "block_errors",
        "link_failures",
        "difference",
        "gain",
        "trade_off",
        "summary",
        "settings",
        "events",
    ),
    *("between_events", "notable_users", "means", "differences", r"other_metrics_\d+", "variants"),
)
_OWN_FILE = re.compile(rf"({'|'.join(_OWN_NAMES)})\.(png|pdf|gif|csv|tex)")
_MEDIA = {
    "png": "image/png",
    "pdf": "application/pdf",
    "csv": "text/csv;charset=utf-8",
    "tex": "application/x-tex;charset=utf-8",
}


class Folder:
    """Saves each figure and table, and gives what a page needs to show it and offer its files."""

    def __init__(self, page: Path) -> None:
        self.path = figures_folder(page)
        self._saved: set[str] = set()

    def plot(self, plot: Plot) -> dict[str, Any]:
        plot.figure.savefig(png := io.BytesIO(), format="png", dpi=300)
        plot.figure.keep_layout()
        plot.figure.savefig(
            pdf := io.BytesIO(), format="pdf", dpi=600, metadata={"CreationDate": None}
        )
        image = self.save(f"{plot.name}.png", png.getvalue())
        files = {"PDF": self.save(f"{plot.name}.pdf", pdf.getvalue())}
        about = {"name": plot.name, "title": plot.title, "caption": plot.caption}
        return about | {"image": image["address"], "files": files}

    def chart(self, chart: Chart) -> dict[str, Any]:
        shown = self.plot(chart.plot())
        shown |= {"image": None, "caption": chart.caption, "plotly": chart.for_plotly()}
        shown["files"]["CSV"] = self.save(f"{chart.name}.csv", chart.csv().encode(errors="replace"))
        return shown

    def table(self, table: Table) -> dict[str, Any]:
        texts = {"CSV": ("csv", table.csv()), "LaTeX": ("tex", table.latex())}
        files = {
            kind: self.save(f"{table.name}.{suffix}", text.encode(errors="replace"))
            for kind, (suffix, text) in texts.items()
        }
        return {"table": table, "files": files}

    def save(self, name: str, data: bytes) -> dict[str, str]:
        """Write a file, and return its name and an address that holds all of it."""
        save(self.path / name, data)
        self._saved.add(name)
        media = _MEDIA.get(name.rpartition(".")[2], "application/octet-stream")
        return {"name": name, "address": f"data:{media};base64,{base64.b64encode(data).decode()}"}

    def remove_stale(self) -> None:
        """An earlier report's file must not pass for one of this report's."""
        with writing(self.path):
            for file in self.path.glob("*"):
                if file.name not in self._saved and _OWN_FILE.fullmatch(file.name):
                    file.unlink()


def figures_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}_figures")
