"""One run of a study, and what comes of it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Job:
    """Plain data only: a job travels as JSON, and to other machines."""

    scenario: dict[str, Any]
    fingerprint: str
    sysim_version: str
    out: str
    inputs: dict[str, str]
    """The paths of the files that the scenario names, by dotted key."""


@dataclass(frozen=True)
class Outcome:
    """A summary, or else why there is none."""

    summary: dict[str, float | None] = field(default_factory=dict)
    error: str = ""
    warnings: list[str] = field(default_factory=list)
