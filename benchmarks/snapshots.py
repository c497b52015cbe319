"""How near the optimizer comes to the best known, on other networks: python benchmarks/snapshots.py

Each row is the worst of two drops. `dual-pr` has no exact answer, so it is set beside a search
ten times as long, and beside its bound.
"""

import numpy as np
from _measure import pin_to_one_core

import sysim

LONG_SEARCH = {"anneal_sweeps": 1000}
FLAT_PATTERN = {"macro.antenna.max_elevation_attenuation_db": 0}
CASES = {
    "`paper`": ("paper", {}),
    "25 users per macro": ("paper", {"users.per_macro": 25}),
    "50 users and 4 picos per macro": (
        "paper",
        {"users.per_macro": 50, "layout.picos_per_macro": 4},
    ),
    "3 users and 20 picos per macro": (
        "paper",
        {"users.per_macro": 3, "layout.picos_per_macro": 20},
    ),
    "No vertical pattern": ("paper", FLAT_PATTERN),
    "Omnidirectional macros": ("paper", {"layout.sectors": 1, "users.per_macro": 30}),
    "`3gpp-hetnet-1`": ("3gpp-hetnet-1", {}),
    "`3gpp-hetnet-4b`": ("3gpp-hetnet-4b", {}),
}


def figures(drop: sysim.Snapshot) -> list[float]:
    def summary(policy: str, bound: str = "none", **options: object) -> dict:
        return sysim.solve(drop, policy, options=options, bound=bound).summary

    full, reduced = summary("dual"), summary("dual-pr", "policy")
    return [
        full["geomean_mbps"] / summary("exact")["geomean_mbps"],
        reduced["geomean_mbps"] / summary("dual-pr", **LONG_SEARCH)["geomean_mbps"],
        reduced["geomean_mbps"] / reduced["geomean_bound_mbps"],
        max(full["wall_s"], reduced["wall_s"]),
    ]


def main() -> None:
    pin_to_one_core()
    sysim.solve(sysim.snapshot("small"))  # loads the compiled code
    print(
        "| Network | `dual` of `exact` | `dual-pr` of a long search | Of its bound | Cold solve |"
    )
    print("|---|---|---|---|---|")
    for name, (scenario, settings) in CASES.items():
        found = [figures(sysim.snapshot(scenario, overrides=settings, seed=s)) for s in (7, 8)]
        shares = " | ".join(f"{share:.2%}" for share in np.min(found, axis=0)[:3])
        print(f"| {name} | {shares} | {np.max(found, axis=0)[3]:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
