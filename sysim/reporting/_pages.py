"""Filling in the templates of the folder `pages`."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sysim._version import __version__
from sysim.reporting._description import description
from sysim.reporting._folder import Folder
from sysim.results import METRICS, number


def render(
    template: str,
    scenario: Mapping[str, Any],
    folder: Folder,
    content: Mapping[str, Any],
    varied: Collection[str] = (),
) -> str:
    return (
        _environment()
        .get_template(template)
        .render(
            content,
            name=scenario.get("name") or "Scenario",
            description=description(scenario, varied),
            folder=folder.path.name,
            metrics=METRICS,
            version=__version__,
        )
    )


@cache
def _environment() -> Environment:
    loader = PackageLoader("sysim.reporting", "pages")
    pages = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["number"] = number
    pages.globals["source"] = lambda name: loader.get_source(pages, name)[0]
    pages.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return pages
