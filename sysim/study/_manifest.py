"""`study.json`: the record of a comparison's variants and runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sysim.core import InputError, save
from sysim.results import METRICS, Result, load_result
from sysim.study._fairness import silences_idle

NAME = "study.json"
RUNS = "runs"
FORMAT_VERSION = 1
NAMED = "variant"
"""Among a study's keys, the one whose values are the names of variants."""


class Run(BaseModel):
    """One variant at one seed. `file` is its result's name in the folder `runs`."""

    model_config = ConfigDict(allow_inf_nan=False)

    variant: int
    seed: int
    file: str = Field(pattern=r"^[\w.+-]+\.h5$")
    status: Literal["missing", "complete", "failed"] = "missing"
    error: str = ""
    summary: dict[str, float | None] = {}
    silences_idle: bool | None = None
    """None if it is not known, or made no difference."""

    def finish(self, result: Result) -> None:
        """Take the figures of its complete result."""
        self.summary, self.silences_idle = result.summary, silences_idle(result)
        self.status, self.error = "complete", ""


class Manifest(BaseModel):
    """`variants` holds, for each variant, the value of each of `keys` as text.

    Named variants are the values of a first key, `NAMED`, which is crossed with the others. `named`
    holds what each name stands for: dotted keys, and their values as text. `differences` holds, for
    each variant, the values that it came to have of the keys in which the names differ.
    """

    format_version: int = FORMAT_VERSION
    sysim_version: str
    scenario: dict[str, Any]
    keys: list[str]
    variants: list[list[str]]
    named: dict[str, dict[str, str]] = {}
    differences: list[dict[str, str]] = []
    baseline: int
    metric: str
    runs: list[Run] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> "Manifest":
        used = {self.baseline, *(run.variant for run in self.runs)}
        if (
            self.metric not in METRICS
            or used != set(range(len(self.variants)))
            or any(len(values) != len(self.keys) for values in self.variants)
            or len(self.differences) not in (0, len(self.variants))
        ):
            raise ValueError("its parts do not agree")
        return self

    def catch_up(self, folder: Path) -> None:
        """Take in the results that have come since this was written, and what it did not record."""
        for run in self.runs:
            older = run.status == "complete" and "silences_idle" not in run.model_fields_set
            if run.status == "missing" or older:
                with suppress(InputError):
                    result = load_result(folder / RUNS / run.file)
                    if older:
                        run.silences_idle = silences_idle(result)
                    elif result.complete:
                        run.finish(result)

    def write(self, folder: Path) -> None:
        save(folder / NAME, json.dumps(self.model_dump(), indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / NAME
        if not path.is_file():
            raise InputError(
                f"{folder} holds no {NAME}. Name the --out of sysim compare, or a run's .h5 file."
            )
        try:
            stored = json.loads(path.read_bytes())
            if (version := int(stored["format_version"])) <= FORMAT_VERSION:
                return cls.model_validate(stored)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise InputError(
                f"{path} is damaged, or is not sysim's. Delete it, runs.csv, summary.csv and "
                "report.html, then repeat the sysim compare command, which reuses finished runs."
            ) from None
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this sysim "
            "reads. Upgrade sysim."
        )
