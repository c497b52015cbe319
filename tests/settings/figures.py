"""The figures of a trial that the cases watch."""

from unittest import mock

import numpy as np
from rigs import friis_db

import sysim
from sysim.optim import _refine


def rows(table):
    """How many rows a table has."""
    return lambda trial: len(trial[f"{table}.user_id"])


def mean(column):
    return lambda trial: trial[column].mean()


def total(column):
    return lambda trial: trial[column].sum()


def spread(column):
    return lambda trial: trial[column].std()


def first(column):
    return lambda trial: trial[column][0]


def summary(key):
    return lambda trial: trial.summary[key]


sinr_db, bits, handovers = mean("samples.sinr_db"), total("users.bits"), rows("handovers")
users, failures, handover_s = rows("users"), rows("link_failures"), first("handovers.time_s")


def mbps(trial):
    return bits(trial) / trial.scenario.duration_s / 1e6


def radiated_mw(trial):
    return 1e3 * trial["cell_samples.energy_j"].sum() / trial.scenario.duration_s


def planned_mbps(trial):
    """The geometric mean of the rates that the policy predicts."""
    return np.exp(np.nanmean(np.log(trial["samples.predicted_bps"]))) / 1e6


def cells(trial):
    return len(trial.network)


def cells_in_use(trial):
    return len(set(trial["samples.cell"]))


def strongest_dbm(trial):
    return trial.snapshot.rx_power_dbm.max(axis=1).mean()


def _apart_m(some, others):
    return np.linalg.norm(some[:, None] - others, axis=2)


def _picos_m(trial):
    return trial.snapshot.cell_position_m[trial.snapshot.tier == "pico"]


def nearest_pico_to_the_site_m(trial):
    return np.hypot(*_picos_m(trial).T).min()


def closest_picos_m(trial):
    return np.sort(_apart_m(_picos_m(trial), _picos_m(trial)), axis=1)[:, 1].min()


def user_to_pico_m(trial):
    return _apart_m(trial.snapshot.user_position_m, _picos_m(trial)).min(axis=1).mean()


def shadowing_db(trial):
    """(users, cells): what 0 dBm cells deliver beyond Friis's law."""
    snapshot = trial.snapshot
    distance_m = _apart_m(snapshot.user_position_m, snapshot.cell_position_m)
    return snapshot.rx_power_dbm + friis_db(distance_m)


def shadowing_spread_db(trial):
    return shadowing_db(trial).std()


def shadowing_step_db(trial):
    """The typical difference from one user to the next."""
    return np.diff(shadowing_db(trial), axis=0).std()


def shadowing_correlation(trial):
    return np.corrcoef(shadowing_db(trial).T)[0, 1]


def displacement_m(trial):
    """How far users end from where they began, on average."""
    end = sysim.snapshot(trial.scenario, time_s=trial.scenario.duration_s)
    return np.hypot(*(end.user_position_m - trial.snapshot.user_position_m).T).mean()


def distance_from(settings, column):
    """The mean difference of a column from what it is with these settings."""
    return lambda trial: np.abs(trial[column] - trial.changed(settings)[column]).mean()


def distinct_rates(trial):
    return len(set(trial["samples.rate_bps"].round(-1)))


def departures(trial):
    return trial["users.departed"].sum()


def stay_spread_s(trial):
    whole = trial["users.departed"] & (trial["users.arrival_s"] > 0)
    return (trial["users.departure_s"] - trial["users.arrival_s"])[whole].std()


def delay_s(trial):
    return (trial["transfers.end_s"] - trial["transfers.arrival_s"]).max()


def ping_pongs(trial):
    return np.count_nonzero(trial["handovers.outcome"].astype(str) == "ping-pong")


def saved_s(trial):
    """How much of the run a kill half-way through would leave."""
    with trial.simulation(stored=True) as simulation:
        simulation.step(trial.scenario.duration_s / 2)
        try:
            return sysim.load_result(trial.out).time_s
        except sysim.InputError:  # nothing is stored yet
            return 0


def first_users_share(trial):
    measured = trial["users.measured_bits"]
    return measured[trial["users.user_id"] == 0].sum() / measured.sum()


def utility(trial):
    """The sum of log rates on the snapshot."""
    return np.log(np.maximum(trial.solution.user_rate_bps, 1)).sum()


def over_drops(figure, drops):
    """The sum over several seeds, for a heuristic that need not show in every drop."""
    return lambda trial: sum(
        figure(trial.changed({"seed": drops * trial.scenario.seed + n})) for n in range(drops)
    )


def loads_apart_from(settings):
    """How far the cells' loads are from those that these settings give."""
    return lambda t: np.abs(t.solution.cell_load - t.changed(settings).solution.cell_load).sum()


def exact_links(trial):
    """The interfering links that the local search evaluates one by one, in its first sweep."""
    with mock.patch.object(_refine, "sweep", wraps=_refine.sweep) as sweep:
        assert trial.solution
    return sweep.call_args_list[0].args[0].victim_start.max()


def least_mbps(trial):
    return trial.solution.user_rate_bps.min() / 1e6


def users_on_picos(trial):
    return np.count_nonzero(trial.snapshot.tier[trial.solution.cell] == "pico")


def links(trial):
    return len(trial.solution.cell)


def rounds(trial):
    return trial.solution.summary["iterations"]


def later_rounds(trial):
    return trial["epochs.iterations"][1:].sum()
