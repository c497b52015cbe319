"""Comparisons with made-up figures, which no run produced."""

from pathlib import Path

from sysim.study._comparison import Comparison
from sysim.study._manifest import Manifest, Run


def compared(rates, keys=("association.policy",), metric="geomean_mbps", also=None, **fields):
    """`rates` holds each variant's figure at each seed; None is a failed run.

    A variant is given as its values, in a tuple or between spaces. `also` goes into each summary.
    """
    runs = [
        Run(variant=variant, seed=seed, file="x.h5", status="failed", error="it broke")
        if value is None
        else Run(
            variant=variant,
            seed=seed,
            file="x.h5",
            status="complete",
            summary={metric: value} | (also or {}),
        )
        for variant, values in enumerate(rates.values())
        for seed, value in enumerate(values)
    ]
    variants = [name.split() if isinstance(name, str) else list(name) for name in rates]
    fields = {"sysim_version": "0", "scenario": {}, "baseline": 0} | fields
    manifest = Manifest(keys=list(keys), variants=variants, metric=metric, runs=runs, **fields)
    return Comparison(Path("nowhere"), manifest)
