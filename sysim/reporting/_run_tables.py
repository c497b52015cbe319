"""The tables of one run."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from sysim.core import Array, InputError
from sysim.reporting._events import Script
from sysim.reporting._frames import select
from sysim.reporting._run_charts import struck_users
from sysim.reporting._table import Cell, Column, Table
from sysim.results import COMPLETED, METRICS, Result, decode, has_finite_traffic, number
from sysim.study import dotted

_FULL_BUFFER = ("geomean_mbps", "mean_mbps", "p5_mbps", "outage_share")
_FINITE = ("perceived_mean_mbps", "perceived_p5_mbps", "delay_mean_s", "unfinished_share")
_MOST_SPANS = 6
_USERS_OF_A_KIND = 4


def headline(finite_traffic: bool) -> list[str]:
    """The keys of the summary that a reader looks at first."""
    return [*(_FINITE if finite_traffic else _FULL_BUFFER), "handovers_per_user_s"]


def summary_table(result: Result) -> Table:
    caption = (
        "Measured after the warm-up. Users weigh by their time in the network. One under "
        f"{number(result.scenario['output']['outage_bps'])} bit/s is in outage, and enters the "
        "geometric mean at that rate."
    )
    columns = [Column("Figure"), Column("Value", ""), Column("Units")]
    rows: list[list[Cell]] = [
        [METRICS[key].name, value, METRICS[key].units]
        for key, value in result.summary.items()
        if value is not None
    ]
    return Table("summary", "Summary", caption, columns, rows)


def settings_table(scenario: Mapping[str, Any], title: str) -> Table:
    rows = [
        [key, json.dumps(value, ensure_ascii=False)]
        for key, value in dotted(scenario)
        if value is not None
    ]
    return Table("settings", title, "", [Column("Key"), Column("Value")], rows)


def event_tables(result: Result, script: Script) -> Iterator[Table]:
    """The events, and if they are few the main figures of the times between them."""
    if not script.marks:
        return
    columns = [Column("Event", ""), Column("Time", "s"), Column("What happens")]
    events: list[list[Cell]] = [[k, m.time_s, m.text] for k, m in enumerate(script.marks, 1)]
    yield Table("events", "Scripted events", "", columns, events)

    # A span must end where the run was sampled. One before an event must hold none of its effects.
    interval_s = result.scenario["output"]["interval_s"]
    cuts = {
        mark.time_s: round(math.floor(mark.time_s / interval_s + 1e-9) * interval_s, 9)
        for mark in script.marks
    }
    within = sorted({cut for cut in cuts.values() if script.warmup_s < cut < result.time_s - 1e-9})
    if not 0 < len(within) < _MOST_SPANS:
        return
    try:
        spans = [result.summary_between(*span) for span in pairwise([None, *within, None])]
    except InputError:  # An interrupted run's samples may end before its last event.
        return
    keys = headline(has_finite_traffic(result.scenario))
    keys += ["link_failures_per_user_s", "mean_users", "throughput_mbps", "consumed_w"]
    columns = [Column("Figure"), *(Column(f"{s.start_s:g} to {s.end_s:g} s", "") for s in spans)]
    rows: list[list[Cell]] = [
        [METRICS[key].label, *(span[key] for span in spans)]
        for key in keys
        if any(span[key] is not None for span in spans)
    ]
    caption = "Each column is the summary of that time alone."
    if any(time_s != cut for time_s, cut in cuts.items() if time_s > script.warmup_s):
        caption += (
            f" The run was sampled every {interval_s:g} s, so a column starts at the last sample"
            " before its event."
        )
    yield Table("between_events", "Before and after each event", caption, columns, rows)


def notable_users(result: Result) -> Table:
    """The users that someone who debugs a policy looks at first. Its first column is their ids."""
    columns = "user_id", "label", "measured_s", "measured_bits", "backlogged_s", "detached_s"
    users = result.arrays("users", columns)
    users = select(users, np.argsort(users["user_id"]))

    def count(table: str, column: str = "", kinds: tuple[bytes, ...] = ()) -> Array:
        total = np.zeros(len(users["user_id"]), int)
        for rows in result.array_chunks(table):
            counts = rows["time_s"] > result.scenario["warmup_s"] - 1e-9
            counts &= np.isin(rows[column], kinds) if column else True
            at = np.searchsorted(users["user_id"], rows["user_id"][counts])
            total += np.bincount(at, minlength=len(total))[: len(total)]
        return total

    handovers, lost = count("handovers", "outcome", COMPLETED), count("link_failures")
    waited_s = users["backlogged_s"]
    rate_mbps = users["measured_bits"] / waited_s / 1e6
    # The rate of a user who has hardly been there says little.
    lasting = waited_s >= (np.median(waited_s[waited_s > 0]) / 4 if waited_s.any() else np.inf)
    slow = lasting & (rate_mbps <= (np.median(rate_mbps[lasting]) if lasting.any() else 0))
    struck = np.isin(users["user_id"], struck_users(result)) & (waited_s > 0)
    reasons = {
        "Its cell failed": (struck, rate_mbps),
        "Low rate": (slow, rate_mbps),
        "Many handovers": (handovers > 1, -handovers),
        "Lost links": ((lost > 0) & ~struck, -lost),
    }
    chosen: dict[int, str] = {}
    for reason, (eligible, order) in reasons.items():
        for row in np.flatnonzero(eligible)[np.argsort(order[eligible], kind="stable")][
            :_USERS_OF_A_KIND
        ]:
            chosen.setdefault(int(row), reason)
    figures: dict[Column, Array] = {
        Column("Rate", "Mbit/s"): rate_mbps,
        Column("Handovers", "count"): handovers,
        Column("Links lost", "count"): lost,
        Column("Without a cell", "s"): users["detached_s"],
        Column("Present", "s"): users["measured_s"],
    }
    labels = dict(zip(chosen, decode(users["label"][list(chosen)]), strict=True))
    named = any(labels.values())
    rows: list[list[Cell]] = []
    for row, reason in chosen.items():
        values = (
            column[row].item() if np.isfinite(column[row]) else None for column in figures.values()
        )
        rows.append([int(users["user_id"][row]), *[labels[row]] * named, reason, *values])
    caption = (
        f"Up to {_USERS_OF_A_KIND} for each reason, after the warm-up. A rate is over the time for "
        "which the user had data waiting."
    )
    head = [Column("User", ""), *[Column("Name")] * named, Column("Why"), *figures]
    return Table("notable_users", "Users who fared worst", caption, head, rows)
