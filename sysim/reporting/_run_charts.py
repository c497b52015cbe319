"""The charts of one run: over time, of its policy, and of distributions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sysim.core import Array, from_db, to_db
from sysim.reporting._chart import Chart
from sysim.reporting._events import Script, script_of
from sysim.reporting._frames import STATES, select, state_numbers, user_frames
from sysim.reporting._reduce import (
    Distribution,
    Timeline,
    percentile_by_bin,
    price_changes,
    recorded,
    shown_range_db,
    thinned,
)
from sysim.reporting._style import short
from sysim.results import COMPLETED, FAILED, Result, has_finite_traffic, transfers, user_rates

_EVENT_BINS, _FAILURE_BINS = 40, 100
_MOST_TRANSFERS = 2_000_000
_CDF_POINTS = 600


def charts_over_time(result: Result) -> Iterator[Chart]:
    """Those of the network for which the run has data."""
    if not result.rows["cell_samples"]:
        return
    timeline, script = Timeline(result), script_of(result.scenario, result.time_s)
    if has_finite_traffic(result.scenario):
        yield from _perceived_rates(result, script)
    yield from _users(result, timeline, script)
    yield _handovers(result, script)
    if result.rows["link_failures"]:
        coarse = Timeline(result, _FAILURE_BINS, result.scenario["output"]["interval_s"])
        caption = f"In the whole network, over each {coarse.step_s:g} s."
        heading = "link_failures", "Lost links", caption, "Link failures (per s)"
        yield _binned(coarse, script, heading, {"": coarse.events_per_s("link_failures")})
    yield from _cells(result, timeline, script)
    if result.rows["link_samples"]:
        yield from _blocks(result, timeline, script)


def policy_charts(result: Result) -> Iterator[Chart]:
    """What the policy recorded, and its solver's progress."""
    line = partial(Chart, shape="line", script=script_of(result.scenario, result.time_s))
    metrics, more = recorded(result)
    for index, ((name, units), (time_s, value, averaged_s)) in enumerate(metrics.items(), 1):
        curve = time_s, value
        caption = "Recorded by the policy." + " It has no finite value." * (not len(value))
        if averaged_s:
            caption += f" Where {averaged_s:g} s holds several values, their mean is drawn."
        if more and index == len(metrics):
            caption += f" The table metrics also holds {short(', '.join(more), 300)}."
        y_label = f"{short(name, 44)} ({'no units' if units in ('1', '') else short(units, 16)})"
        yield line(f"metric_{index}", name, caption, y_label, {"": curve}, from_zero=False)
    if not result.rows["epochs"]:
        return
    epochs = thinned(result, "epochs")
    caption = "At each re-association. It also moves with the number of users."
    utility = {"": (epochs["time_s"], epochs["utility"])}
    yield line("utility", "Utility", caption, "Utility (sum over users)", utility, from_zero=False)
    if epochs["iterations"].any():
        caption = "Rounds until the solver stopped. The first epoch starts cold."
        rounds = {"": (epochs["time_s"], epochs["iterations"])}
        yield line("iterations", "Solver effort", caption, "Solver iterations (per epoch)", rounds)
    if changes := price_changes(result):
        caption = "The size of each cell's change of price, summed, over the sum of the prices."
        curves = {name: (time_s, 100 * change) for name, (time_s, change) in changes.items()}
        yield line("prices", "Price convergence", caption, "Change since last epoch (%)", curves)


def distribution_charts(result: Result) -> Iterator[Chart]:
    """Of transfers, users' rates and SINRs, after the warm-up."""
    rate, delay = Distribution(), Distribution()
    for rate_bps, delay_s, _ in transfers(result, result.scenario["warmup_s"]):
        rate.add_db(to_db(rate_bps / 1e6))
        delay.add_db(to_db(delay_s))
    caption = "Bits delivered over the time since they were queued, unfinished ones included."
    heading = "perceived_cdf", "User-perceived throughput", caption
    yield from _cdf(heading, "Perceived rate (Mbit/s)", "transfers", {"": rate})
    heading = "delay_cdf", "Delay", "An unfinished transfer counts with its age."
    yield from _cdf(heading, "Delay (s)", "transfers", {"": delay})

    rates = {"Over a user's stay": Distribution()}
    for rate_bps, time_s in user_rates(result):
        rates["Over a user's stay"].add_db(to_db(rate_bps / 1e6), time_s)
    if result.rows["windows"]:
        rates[f"Over {result.scenario['output']['window_s']:g} s"] = per_window = Distribution()
        for rows in result.array_chunks("windows", ("rate_bps", "backlogged_s")):
            per_window.add_db(to_db(rows["rate_bps"][rows["backlogged_s"] > 0] / 1e6))
    caption = "After the warm-up. A curve that starts above 0 includes rates of zero."
    heading = "rate_cdf", "Distribution of users' rates", caption
    yield from _cdf(heading, "Delivered rate (Mbit/s)", "user time", rates)

    on = {f"On {tier.lower()}": cells for tier, cells in _tiers(result).items()}
    sinr = {name: Distribution() for name in ("All", *on)}
    for rows in result.array_chunks("samples", ("time_s", "cell", "sinr_db", "departed")):
        measured = (rows["time_s"] > result.scenario["warmup_s"] + 1e-9) & ~rows["departed"]
        sinr["All"].add_db(rows["sinr_db"][measured])
        for name, cells in on.items():
            sinr[name].add_db(rows["sinr_db"][measured & np.isin(rows["cell"], cells)])
    caption = "Over the cell's subbands and without fading, after the warm-up."
    heading = "sinr_cdf", "Distribution of SINR", caption
    yield from _cdf(heading, "SINR (dB)", "samples", sinr, log=False)


def _cdf(
    heading: tuple[str, str, str],
    x_label: str,
    of: str,
    levels: dict[str, Distribution],
    log: bool = True,
) -> Iterator[Chart]:
    """CDFs of levels in dB, or on a `log` axis of the ratios that they stand for, if any."""
    if not (found := {n: cdf for n, curve in levels.items() if len((cdf := curve.cdf())[0])}):
        return
    low, high = shown_range_db(found.values())
    x_range = (10 ** (min(low, high - 10) / 10), 10 ** (high / 10)) if log else (low, high)
    curves = {}
    for name, (level_db, share) in found.items():
        kept = np.unique(np.searchsorted(share, np.linspace(0, share[-1], _CDF_POINTS)))
        curves[name] = (from_db(level_db[kept]) if log else level_db[kept]), share[kept]
    y_label = f"Cumulative share of {of}"
    yield Chart(*heading, y_label, curves, "cdf", x_label=x_label, x_range=x_range, log_x=log)


def _binned(
    timeline: Timeline, script: Script, heading: tuple[str, str, str, str], curves: dict[str, Array]
) -> Chart:
    """`heading` holds the name, the title, the caption and the label of the y axis."""
    edged = {name: (timeline.edges_s, values) for name, values in curves.items()}
    return Chart(*heading, edged, script=script)


def _tiers(result: Result) -> dict[str, Array]:
    """The cells of each tier, if there are two."""
    is_macro = result.arrays("cells", ("tier",))["tier"] == b"macro"
    tiers = {"Macros": np.flatnonzero(is_macro), "Picos": np.flatnonzero(~is_macro)}
    return tiers if all(map(len, tiers.values())) else {}


def struck_users(result: Result) -> Array:
    """The ids of the users who were on a cell when it failed."""
    rows = result.arrays("link_failures", ("user_id", "cause"))
    return np.unique(rows["user_id"][rows["cause"] == b"cell-failure"])


def _users(result: Result, timeline: Timeline, script: Script) -> Iterator[Chart]:
    struck, count = struck_users(result), len(timeline)
    sums, p5_bps = np.zeros((6, count)), np.full(count, np.nan)
    for rows in user_frames(result, timeline, ("cell", "departed")):
        rows = select(rows, rows["present_s"] > 0)
        frame, bits, present_s = rows["frame"], rows["bits"], rows["present_s"]
        hit = np.isin(rows["user_id"], struck)
        stays = ~rows["departed"] & (rows["time_s"] > timeline.edges_s[frame + 1] - 1e-9)
        weights = bits, present_s, bits * hit, present_s * hit, stays, stays & (rows["cell"] < 0)
        sums += [np.bincount(frame, weight, count) for weight in weights]
        p5_bps = np.fmin(p5_bps, percentile_by_bin(frame, bits / present_s, present_s, count, 0.05))
    bits, present_s, struck_bits, struck_s, present, unserved = sums
    if present_s.any():
        curves = {"Mean": bits / present_s / 1e6, "5%": p5_bps / 1e6}
        caption = f"Each user's rate is taken over {timeline.step_s:g} s."
        if has_finite_traffic(result.scenario):
            del curves["5%"]
            caption += " With finite traffic this mostly reflects what was offered."
        else:
            caption += " Over so short a time the 5% rate is usually lower than the summary's."
        if len(struck):
            curves["Mean of those hit"] = struck_bits / struck_s / 1e6
            caption += f" Those hit were on a cell when it failed: {len(struck):,} of the users."
        yield _binned(timeline, script, ("rates", "Users' rates", caption, "Rate (Mbit/s)"), curves)
    caption = f"Counted at the end of each {timeline.step_s:g} s."
    curves = {"Present": present, "Without a cell": unserved}
    yield _binned(timeline, script, ("users", "Users", caption, "Users (count)"), curves)


def _perceived_rates(result: Result, script: Script) -> Iterator[Chart]:
    rows = thinned(result, "transfers", _MOST_TRANSFERS)
    rows = select(rows, rows["end_s"] > rows["arrival_s"] + 1e-9)
    if not len(rows["end_s"]):
        return
    rate_mbps = rows["delivered_bits"] / (rows["end_s"] - rows["arrival_s"]) / 1e6
    timeline = Timeline(result, int(np.clip(len(rate_mbps) // 20, 5, _EVENT_BINS)))
    if is_cut := 0 < len(script.marks) <= len(timeline):
        timeline.cut_at(mark.time_s for mark in script.marks)
    bins, count = timeline.index(rows["arrival_s"]), len(timeline)
    curves = {
        "Mean": np.bincount(bins, rate_mbps, count) / np.bincount(bins, minlength=count),
        "5%": percentile_by_bin(bins, rate_mbps, np.ones(len(bins)), count, 0.05),
    }
    caption = f"Of the transfers that begin in each {timeline.step_s:g} s."
    caption += " An event splits its step in two." * is_cut
    caption += " Those still under way, the slow ones, are missing." * (not result.complete)
    heading = "perceived_rates", "Perceived rates", caption, "Perceived rate (Mbit/s)"
    yield _binned(timeline, script, heading, curves)


def _handovers(result: Result, script: Script) -> Chart:
    # Handovers come in bursts, one an epoch: bins of whole periods hold equally many bursts.
    unit_s = np.diff(result.arrays("epochs", ("time_s",), slice(2))["time_s"]).sum()
    if not 0 < unit_s <= result.time_s / 4:
        unit_s = result.scenario["output"]["interval_s"]
    timeline = Timeline(result, _EVENT_BINS, unit_s)
    kinds = {"Completed": COMPLETED, "Ping-pong": (b"ping-pong",), "Failed": FAILED}
    rates = {name: timeline.events_per_s("handovers", "outcome", k) for name, k in kinds.items()}
    rates = {name: per_s for name, per_s in rates.items() if name == "Completed" or per_s.any()}
    caption = f"In the whole network, by the time of the decision, over each {timeline.step_s:g} s."
    caption += " Ping-pongs are among the completed." * ("Ping-pong" in rates)
    heading = "handovers", "Handovers", caption, "Handovers (per s)"
    return _binned(timeline, script, heading, rates)


def _cells(result: Result, timeline: Timeline, script: Script) -> Iterator[Chart]:
    binned, count = partial(_binned, timeline, script), result.rows["cells"]
    total = {"": timeline.cell_means("rate_bps") * count / 1e6}
    caption = "Delivered by all cells together."
    yield binned(("throughput", "Throughput", caption, "Network throughput (Mbit/s)"), total)

    tiers = _tiers(result)
    groups = tiers or {"": np.arange(count)}
    loads = {tier: timeline.cell_means("load", cells) for tier, cells in groups.items()}
    used = {tier: timeline.cell_means("used", cells) for tier, cells in groups.items()}
    caption = "The mean over cells of the share of full power that they radiate"
    if np.allclose([*loads.values()], [*used.values()], atol=0.005, equal_nan=True):
        caption += ", which is also the share of the band that they use."
    else:
        caption += ", and of the band that they use."
        loads = {
            f"{tier}: {kind}" if tier else kind.capitalize(): shares[tier]
            for kind, shares in (("power", loads), ("band", used))
            for tier in groups
        }
    yield binned(("load", "Load", caption, "Load (share)"), loads)

    if np.isfinite(power_w := timeline.cell_means("consumed_w") * count).any():
        by_tier = {t: timeline.cell_means("consumed_w", c) * len(c) for t, c in tiers.items()}
        curves = {"All cells" * bool(tiers): power_w} | by_tier
        caption = f"What the cells draw, by the energy model {result.scenario['energy']['model']}."
        yield binned(("power", "Consumed power", caption, "Consumed power (W)"), curves)

    if curves := _not_on(result, timeline):
        caption = f"The mean number in each {timeline.step_s:g} s, of {count:,} cells."
        yield binned(("cell_states", "Cells that are not on", caption, "Cells (count)"), curves)


def _not_on(result: Result, timeline: Timeline) -> dict[str, Array]:
    """How many cells were in each state but on, for the states that occur."""
    rows = result.arrays("cell_states")
    if result.format_version == 1:  # which has only what its samples can tell from the script
        failed, samples = np.zeros((2, len(timeline)))
        for part in result.array_chunks("cell_samples", ("time_s", "state")):
            failed += timeline.count(part["time_s"], part["state"] == b"failed", ending=True)
            samples += timeline.count(part["time_s"], ending=True)
        return {"Failed": failed / samples * result.rows["cells"]} if failed.any() else {}
    rows = select(rows, np.argsort(rows["cell"], kind="stable"))
    state = state_numbers(rows["state"])
    before = np.where(np.diff(rows["cell"], prepend=-1) == 0, np.roll(state, 1), 0)
    return {
        name.capitalize(): timeline.mean_level(rows["time_s"], 1.0 * (state == k) - (before == k))
        for k, name in enumerate(STATES)
        if k and (state == k).any()
    }


def _blocks(result: Result, timeline: Timeline, script: Script) -> Iterator[Chart]:
    sums = np.zeros((4, len(timeline)))
    columns = "time_s", "blocks", "first_errors", "lost_blocks", "mean_mcs"
    for rows in result.array_chunks("link_samples", columns):
        time_s, blocks, errors, lost, mcs = rows.values()
        weights = blocks, errors, lost, blocks * np.nan_to_num(mcs)
        sums += [timeline.count(time_s, weight, ending=True) for weight in weights]
    errors, lost, mcs = sums[1:] / sums[0]
    caption = f"The target for first tries is {result.scenario['link']['bler_target']:g}."
    heading = "block_errors", "Block errors", caption, "Blocks (share of those sent)"
    yield _binned(timeline, script, heading, {"First try failed": errors, "Given up": lost})
    caption = f"The mean over blocks, in table {result.scenario['link']['mcs_table']} of TS 38.214."
    heading = "mcs", "Modulation and coding", caption, "Mean MCS (index)"
    yield _binned(timeline, script, heading, {"": mcs})
