"""What the shortcuts cost in accuracy: python benchmarks/shortcuts.py [SEEDS] [KEY=VALUE]...

Runs `hetnet` as shipped, with each shortcut off, and with all off, in the same worlds. Each figure
is the mean change over the seeds, with half of its 95% interval. Finished runs are kept in
outputs/shortcuts, and reused.
"""

import hashlib
import sys
from pathlib import Path

import numpy as np
from _measure import NO_SHORTCUTS
from scipy import stats

import sysim

FIGURES = ("mean_mbps", "geomean_mbps", "p5_mbps", "handovers_per_user_s")
SHORTCUTS = {
    "far field": ("channel.neighbours", "channel.exact_cells"),
    "refresh by distance": ("channel.refresh_distance_m",),
    "updates every 10 ms": ("channel.update_period_s",),
    "held fading": ("fading.samples_per_wavelength",),
    "all": tuple(NO_SHORTCUTS),
}


def figures(overrides: list[str], seeds: int) -> np.ndarray:
    """Shape (seeds, figures)."""
    name = hashlib.sha256(repr(overrides).encode()).hexdigest()[:12]
    rows = []
    for seed in range(seeds):
        out = Path("outputs", "shortcuts", f"{name}-seed{seed}.h5")
        summary = sysim.run("hetnet", out, overrides=overrides, seed=seed, resume=True).summary
        rows.append([summary[figure] for figure in FIGURES])
    return np.array(rows)


def main(seeds: str = "6", *overrides: str) -> None:
    shipped = figures([*overrides], int(seeds))
    print("| Shortcut | Mean rate | Geometric mean | 5% rate | Handover rate |")
    print("|---|---|---|---|---|")
    for name, keys in SHORTCUTS.items():
        without = figures([*overrides, *(f"{k}={NO_SHORTCUTS[k]}" for k in keys)], int(seeds))
        errors = shipped / without - 1
        halves = stats.sem(errors) * stats.t.ppf(0.975, len(errors) - 1)
        cells = [f"{e:+.2%} ± {half:.2%}" for e, half in zip(errors.mean(0), halves, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
