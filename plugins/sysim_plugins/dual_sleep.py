"""The dual policies with an `energy_weight`: the utility less that weight times the watts consumed.

- At an epoch, `associate` chooses the cells to have on (`optim.solve_sleep`), and takes the others
  out of the problem. The policy's own solver does the rest, with each cell's load priced at the
  watts that it draws. The cells that are left empty are then put to sleep.
- Between epochs, `place` brings in one of those others for an arriving user who needs it, or who
  gains more by it than the cell costs in energy and interference. `keep_covered` does so for a user
  who has moved out of its coverage.

A link covers its user if its SNR reaches `coverage_snr_db`, or is about the best that the user has.
Users are given only such links, so no weight, however high, leaves one without coverage.

The functions' `kept` is the policy's state for this module: arrays with an element for each cell.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import sysim
from sysim import optim
from sysim_plugins.dual_placement import FAILURE_GUARD_DB, Floats, Ints

Bools = NDArray[np.bool_]

MACROS, PICOS = 6, 4
"""Each user's candidates while cells are chosen. Its usual few may all be asleep."""
NEARLY_BEST_DB = 3.0
COVERAGE_HYSTERESIS_DB = 2.0
"""A present link still covers its user this far below the threshold."""
LEAST_BACKHAUL_BPS = 1e5
"""A cell with less covers only the users who hear no other."""
MOST_LOAD_COST = 50.0
"""A cell that pays this for its load gives each user a fiftieth of its band, and never less."""
HORIZON_S = 5.0
"""How long a cell is taken to stay awake at least, and the time in which a backlog is to go."""
WAITING_COST = 0.5
"""The utility lost while a cell that is wanted has yet to wake."""
OPENING_LOADS = (1.0, 0.5, 0.25, 0.1, 1 / MOST_LOAD_COST)
"""The load limits among which a cell that is out of the plan is given the best for one user."""
MASKED_INTERFERENCE, MASKED_LOAD_COST = 0.1, 0.2
"""The shares of both that masks are taken to leave: neighbours make way for one another, and a
lower density loses far less rate than a smaller share of the band. Both are fitted to runs."""
LONGEST_WAIT_S = 0.5
"""An arrival whose cell takes longer to wake is served by a weaker one meanwhile."""


class Regime(NamedTuple):
    """How a policy's plans use the cells."""

    is_finite: bool
    """They are for finite traffic."""
    reduces_power: bool
    """A cell radiates only for what it sends."""
    has_masks: bool = False
    """The power on each subband is chosen too, of which the choice of cells knows nothing."""


def associate(
    obs: sysim.Observation,
    problem: optim.Problem,
    options: Any,
    regime: Regime,
    kept: dict[str, Any],
    *,
    columns_of: Callable[[Floats], Ints],
    decide: Callable[[sysim.Observation, optim.Problem, Ints | int], sysim.Decision],
    handover_charge: float,
    restart: bool,
    rng: np.random.Generator,
) -> sysim.Decision:
    """An epoch's decision. Without an `energy_weight` it is simply what `decide` makes.

    Args:
        obs: Every user.
        problem: The same as a problem, on all cells.
        options: The policy's.
        regime: How it plans.
        kept: Updated, for `place`.
        columns_of: Its candidates for some SNRs, as columns of `obs.neighbours` padded with -1.
        decide: Its solver, given an observation, a problem and a guess at users' cells.
        handover_charge: The gain in log rate that a handover must bring.
        restart: Whether cold starts are due.
        rng: The policy's.
    """
    if not options.energy_weight:
        return decide(obs, problem, -1)
    terms = {
        "handover_charge": handover_charge,
        "restart": restart or not options.warm_start,
        "seed": int(rng.integers(2**31)),
    }
    problem, plan = _narrow(obs, problem, options, regime, kept, columns_of, **terms)
    decision = decide(without(obs, ~plan.awake), problem, plan.cell)
    return _put_to_sleep(decision, obs, options, regime, kept)


def standby(load: Floats, kept: dict[str, Any]) -> Floats:
    """The loads, (cells,), or masks, (cells, subbands), at which empty cells await a newcomer.

    `load` is what the policy's prices give. Cells that were left out of the problem have no price,
    and take the load that is best for one user.
    """
    return np.where(kept["unplanned"], kept["load"], load.T).T if kept else load


def _narrow(
    obs: sysim.Observation,
    problem: optim.Problem,
    options: Any,
    regime: Regime,
    kept: dict[str, Any],
    columns_of: Callable[[Floats], Ints],
    **terms: Any,
) -> tuple[optim.Problem, optim.SleepSolution]:
    """The problem on the cells that are to be on, and the plan that chose them."""
    cells, weight = obs.cells, options.energy_weight
    if np.isnan(cells.idle_w).any():
        raise sysim.InputError(
            "energy_weight needs to know what cells consume, which a snapshot does not say. Use "
            "sysim run, or give the costs to sysim.optim.solve_sleep."
        )
    on_cost, load_cost = _costs(obs, weight, regime)
    waking_cost = (weight * cells.wake_j + WAITING_COST * cells.wake_s) / _stay_s(obs)
    unit = 1e6 ** (1 - problem.alpha)  # the weight is for a utility of rates in Mbit/s
    covers = _covers(obs, problem.snr, options)
    counts = (MACROS, PICOS) if cells.is_pico.any() else (MACROS + PICOS, 0)
    wide = optim.strongest(
        obs.neighbours, problem.snr * covers, cells.is_pico, *counts, carrier=cells.carrier
    )
    wide = _covering(wide, obs, obs.serving, covers)
    problem = replace(problem, candidates=wide, load_cost=problem.load_cost + unit * load_cost)
    plan = optim.solve_sleep(
        _as_under_masks(problem) if regime.has_masks else problem,
        unit * (on_cost + waking_cost * cells.asleep),
        power_reduction=regime.reduces_power,
        demand_bps=obs.offered_bps + obs.backlog_bits / HORIZON_S if regime.is_finite else None,
        is_pico=cells.is_pico,
        current=obs.serving,
        **terms,
    )
    limits_load = regime.reduces_power and not regime.is_finite
    loads = OPENING_LOADS if limits_load else (1.0,)
    kept.update(_value_openings(obs, problem, plan, loads, load_cost))
    snr = problem.snr * plan.awake[obs.neighbours]
    columns = _covering(columns_of(snr * covers), obs, plan.cell, covers)
    return replace(problem, snr=snr, candidates=columns), plan


def without(obs: sysim.Observation, asleep: Bools) -> sysim.Observation:
    """The observation as if these cells were not heard."""
    return replace(obs, snr=obs.snr * ~asleep[obs.neighbours]) if asleep.any() else obs


def unpriced_cells(obs: sysim.Observation, kept: dict[str, Any]) -> Bools:
    """The cells that were left out of the last problem and are still unused, or are kept asleep."""
    return obs.cells.kept_asleep | (kept.get("unplanned", False) & (obs.cells.users == 0))


def _put_to_sleep(
    decision: sysim.Decision,
    obs: sysim.Observation,
    options: Any,
    regime: Regime,
    kept: dict[str, Any],
) -> sysim.Decision:
    """The decision, with the cells asleep that it has no use for.

    A silent cell stays on until that has cost as much as one sleep does, in energy and in waiting.
    That is never worse than twice the best choice in hindsight, as in the ski-rental problem.
    """
    cells, cell = obs.cells, np.asarray(decision.cell)
    used = np.isin(np.arange(len(cells)), cell)
    if (used & _far_from_awake(obs)).any():  # Those that they replace must take arrivals till then.
        used |= (cells.users > 0) & ~cells.kept_asleep
    # At the start there is no past. Cells that wake quickly are given no benefit of the doubt.
    unknown_s = np.where(cells.wake_s > LONGEST_WAIT_S, obs.time_s, -np.inf)
    kept["used_s"] = np.where(used, obs.time_s, kept.get("used_s", unknown_s))
    if not (regime.reduces_power or options.silence_idle):
        return replace(decision, asleep=~used)
    saving_w = cells.idle_w - cells.sleep_w
    sleep_j = cells.wake_j + WAITING_COST * cells.wake_s / options.energy_weight
    idle_s = (obs.time_s - kept["used_s"] + obs.period_s / 2).clip(max=1e30)
    overdue = (saving_w > 0) & (saving_w * idle_s >= sleep_j)
    return replace(decision, asleep=~used & (overdue | cells.kept_asleep))


def place(
    obs: sysim.Observation,
    options: Any,
    regime: Regime,
    kept: dict[str, Any],
    choose: Callable[[sysim.Observation], Ints],
) -> sysim.Decision:
    """Cells for arrivals, and those woken for them. `choose` is the policy's rule at its prices."""
    near, asleep = obs.neighbours, obs.cells.kept_asleep.copy()
    unpriced, late = unpriced_cells(obs, kept), _far_from_awake(obs)
    covers, usual = _covers(obs, obs.snr, options), choose(without(obs, unpriced | late))
    worth = _joining_worth(obs, options.energy_weight, regime, kept)
    best = obs.best(np.where(covers, worth, -np.inf))
    is_covered = (covers & (near == usual[:, None])).any(axis=1)
    cell = np.where((is_covered & ~unpriced[best]) | (best < 0), usual, best)
    asleep[cell[cell >= 0]] = False
    meanwhile = obs.best(np.where((late | asleep)[near], -np.inf, worth))
    return sysim.Decision(np.where(late[cell] & (meanwhile >= 0), meanwhile, cell), asleep=asleep)


def keep_covered(
    obs: sysim.Observation, options: Any, regime: Regime, kept: dict[str, Any], cell: Ints
) -> tuple[Ints, Bools]:
    """These cells, with others for the users whom they do not cover, and the `asleep` for that."""
    covers, asleep = _covers(obs, obs.snr, options), obs.cells.kept_asleep.copy()
    lost = (obs.serving >= 0) & ~(covers & (obs.neighbours == cell[:, None])).any(axis=1)
    if lost.any():
        worth = _joining_worth(obs, options.energy_weight, regime, kept)
        cell = np.where(lost, obs.best(np.where(covers, worth, -np.inf)), cell)
        asleep[cell[lost & (cell >= 0)]] = False
    return cell, asleep


def _far_from_awake(obs: sysim.Observation) -> Bools:
    """The cells that are not on, and wake too slowly to be waited for."""
    return (obs.cells.asleep | obs.cells.waking) & (obs.cells.wake_s > LONGEST_WAIT_S)


def _joining_worth(
    obs: sysim.Observation, weight: float, regime: Regime, kept: dict[str, Any]
) -> Floats:
    """(users, neighbours): what a newcomer adds to the objective in each cell, in log rate."""
    cells, near, unpriced = obs.cells, obs.neighbours, unpriced_cells(obs, kept)
    on_cost, load_cost = _costs(obs, weight, regime)
    alone_bps = _efficiency(obs, obs.sinr) * cells.bandwidth_hz[near]
    others = cells.active_users if regime.is_finite else cells.users
    crowding = np.log(others + 1) + others * np.log1p(1 / np.maximum(others, 1))
    cost = crowding + cells.kept_asleep * (on_cost + cells.wake_s / LONGEST_WAIT_S)
    if regime.is_finite:
        load = np.minimum(obs.offered_bps[:, None] / alone_bps, 1) if regime.reduces_power else 1
        cost = cost[near] + load * (kept["harm"] * unpriced + load_cost)[near]
    else:
        load = cells.load_limit * cells.subband_power.mean(axis=1)
        alone_bps = alone_bps * load[near]
        cost = (cost + unpriced * (kept["harm"] + load_cost * load))[near]
    return np.log(np.minimum(alone_bps, cells.backhaul_bps[near]).clip(1e-9)) - cost


def _value_openings(
    obs: sysim.Observation,
    problem: optim.Problem,
    plan: optim.SleepSolution,
    loads: Sequence[float],
    load_cost: Floats,
) -> dict[str, Any]:
    """For the cells out of the plan: the best of these loads for one user, and its harm to others.

    The harm is in log rate, and found in full. A price would overstate it, as the first watt does
    most harm.
    """
    near, serving = obs.neighbours, plan.cell[:, None]
    signal = (problem.snr * (near == serving)).sum(axis=1, keepdims=True)
    received = np.take_along_axis(problem.received(plan.load), problem.carrier[serving], axis=1)
    noise = np.maximum(received - signal * plan.load[serving], 1)
    added = problem.snr * (problem.carrier[near] == problem.carrier[serving]) * (serving >= 0)
    before = _efficiency(obs, signal / noise)
    lost = (np.log(before / _efficiency(obs, signal / (noise + load * added))) for load in loads)
    harm = np.array([np.bincount(near.ravel(), each.ravel(), problem.cells) for each in lost])
    load = np.array(loads)[:, None]
    best = (np.log(load) - harm - load * load_cost).argmax(axis=0)
    return {"unplanned": ~plan.awake, "load": load[best, 0], "harm": np.choose(best, harm)}


def _as_under_masks(problem: optim.Problem) -> optim.Problem:
    """To weaken interference, all powers are scaled down, and the rate map restores the wanted."""
    share = MASKED_INTERFERENCE
    return replace(
        problem,
        snr=share * problem.snr,
        background=share * problem.background,
        efficiency=lambda sinr: problem.efficiency(sinr / share),
        min_sinr=share * problem.min_sinr,
        load_cost=MASKED_LOAD_COST * problem.load_cost,
    )


def _efficiency(obs: sysim.Observation, sinr: Floats) -> Floats:
    """Never 0, so that bad links can be told apart."""
    return np.maximum(obs.efficiency(sinr), 1e-3 * sinr.clip(1e-9, 1))


def _costs(obs: sysim.Observation, weight: float, regime: Regime) -> tuple[Floats, Floats]:
    """In utility: what each cell costs for being on and not asleep, and for a whole load.

    Bursts fill the TTIs in which they are sent, so under finite traffic `sending_w` goes with the
    load. With full buffers a cell that has users sends in every TTI.
    """
    cells = obs.cells
    on_w, load_w = cells.idle_w - cells.sleep_w, cells.load_w
    if not regime.reduces_power:
        on_w, load_w = on_w + cells.sending_w + load_w, 0 * load_w
    elif regime.is_finite:
        load_w = load_w + cells.sending_w
    else:
        on_w = on_w + cells.sending_w
    most = np.inf if regime.is_finite else MOST_LOAD_COST
    return weight * np.maximum(on_w, 0), np.minimum(weight * load_w, most)


def _stay_s(obs: sysim.Observation) -> Floats:
    return np.maximum(obs.cells.wake_s, max(obs.period_s, HORIZON_S))


def _covers(obs: sysim.Observation, snr: Floats, options: Any) -> Bools:
    """(users, neighbours): whether each link covers its user."""
    cells = obs.cells
    usable = (cells.backhaul_bps > 0) & cells.max_subband_power.any(axis=1)
    if getattr(options, "candidates", "strongest") == "strongest" and cells.is_pico.any():
        usable &= np.where(cells.is_pico, options.picos, options.macros) > 0
    snr = snr * usable[obs.neighbours]
    carries = snr * (cells.backhaul_bps >= LEAST_BACKHAUL_BPS)[obs.neighbours]
    snr = np.where(carries.any(axis=1, keepdims=True), carries, snr)
    least_db = max(options.coverage_snr_db, obs.failure_sinr_db + FAILURE_GUARD_DB)
    eased = snr * 10 ** (COVERAGE_HYSTERESIS_DB / 10 * (obs.neighbours == obs.serving[:, None]))
    # Some rate maps give nothing at an SNR that would otherwise do.
    good = (eased >= 10 ** (least_db / 10)) & (obs.efficiency(snr / 2) > 0)
    nearly_best = eased * 10 ** (NEARLY_BEST_DB / 10) >= snr.max(axis=1, keepdims=True)
    best = snr == snr.max(axis=1, keepdims=True)
    return (snr > 0) & (good | best | (nearly_best & (obs.efficiency(snr) > 0)))


def _covering(columns: Ints, obs: sysim.Observation, cell: Ints, covers: Bools) -> Ints:
    """These candidates and each user's `cell`, less those that do not cover it."""
    match = obs.neighbours == cell[:, None]
    column = np.where(match.any(axis=1), match.argmax(axis=1), -1)
    column[(columns == column[:, None]).any(axis=1)] = -1
    columns = np.column_stack([columns, column])
    return np.where(np.take_along_axis(covers, columns, axis=1), columns, -1)
