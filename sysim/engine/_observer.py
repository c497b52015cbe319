"""Building the observation that a policy reads."""

import math

import numpy as np

from sysim.core import TIERS, Array, Ints, filled, repeated
from sysim.engine._system import System
from sysim.mac import ASLEEP, WAKING
from sysim.policy import Cells, Observation, revised
from sysim.scenario import Scenario


class Observer:
    """Every arrival is observed, so what has not changed since the last time is used again."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._offered_bps = float(_mean_offered_bps(system.scenario))
        self._tier = np.array(TIERS)[system.network.tier]
        self._cells, self._cell_changes = self._all_of_cells(), system.cells.changes
        self._constants = _constants(system, self._cells)

    def __call__(self, tti: int, rows: Ints) -> Observation:
        system, scheduling = self._system, self._system.scheduling
        cells = self._present_cells()
        neighbours, snr = system.measurements.latest(rows)
        links, far_snr = system.handovers.destination(rows), system.links.far_snr(rows)
        if (subband_far_snr := system.links.subband_far_snr(rows)) is None:
            subband_far_snr = repeated(far_snr, cells.subband_power.shape[1])
        users = {
            "user_id": system.population.user_id[rows],
            "position_m": system.population.position_m(tti, rows),
            "serving": links[:, 0],
            "links": links,
            "backlog_bits": scheduling.backlog_bits(rows),
            "rate_bps": scheduling.average_bps(rows),
            "offered_bps": filled(len(rows), self._offered_bps),
            "neighbours": neighbours,
            "snr": snr,
            "far_snr": far_snr,
            "subband_far_snr": subband_far_snr,
        }
        offset_db = scheduling.usual_offset_db()
        return revised(
            self._constants,
            users,
            time_s=float(system.output.seconds(tti)),
            cells=cells,
            link_offset_db=offset_db,
            efficiency=scheduling.planning_map(offset_db),
        )

    def _present_cells(self) -> Cells:
        system, state = self._system, self._system.cells
        if self._cell_changes != state.changes:
            self._cells, self._cell_changes = self._all_of_cells(), state.changes
        new: dict[str, Array] = {
            "users": system.links.per_cell,
            "active_users": system.scheduling.active_users(),
        }
        if (subband_load := state.subband_load) is not None:
            new |= {"load": state.load, "subband_load": subband_load}
        elif self._cells.load is not state.load:
            alike = repeated(state.load, self._cells.subband_power.shape[1])
            new |= {"load": state.load, "subband_load": alike}
        self._cells = revised(self._cells, new)
        return self._cells

    def _all_of_cells(self) -> Cells:
        network, state = self._system.network, self._system.cells
        consumption = state.account.model
        return Cells(
            tier=self._tier,
            position_m=network.position_m,
            carrier=network.carrier,
            bandwidth_hz=network.bandwidth_hz,
            noise_dbm=network.noise_dbm,
            backhaul_bps=state.backhaul_bps,
            available=state.available,
            asleep=state.condition == ASLEEP,
            waking=state.condition == WAKING,
            kept_asleep=state.kept_asleep,
            idle_w=consumption.idle_w,
            sending_w=consumption.sending_w,
            load_w=consumption.load_w,
            sleep_w=consumption.sleep_w,
            wake_j=consumption.wake_j,
            wake_s=consumption.wake_s,
            load=state.load,
            users=self._system.links.per_cell,
            load_limit=state.load_limit,
            subband_power=state.subband_power,
            max_subband_power=state.max_subband_power,
        )


def _constants(system: System, cells: Cells) -> Observation:
    """An observation of nobody, which holds the fields that stay the same throughout a run."""
    scenario, nobody, no_links = system.scenario, np.zeros(0), np.zeros((0, 1))
    handover, period_s = scenario.handover, scenario.association.period_s
    return Observation(
        time_s=0.0,
        cells=cells,
        user_id=nobody.astype(int),
        position_m=no_links,
        serving=nobody.astype(int),
        links=no_links.astype(int),
        backlog_bits=nobody,
        rate_bps=nobody,
        neighbours=no_links.astype(int),
        snr=no_links,
        far_snr=no_links,
        efficiency=system.scheduling.planning_map(0.0),
        traffic=scenario.traffic.model,
        measurement_error_db=system.measurements.error_db,
        has_fading=scenario.fading.model != "none",
        period_s=math.inf if period_s == "never" else period_s,
        interruption_s=handover.interruption_s,
        delay_s=scenario.association.delay_s + handover.preparation_s,
        epoch_delay_s=scenario.association.delay_s,
        failure_sinr_db=handover.qout_db if handover.link_failure else -math.inf,
    )


def _mean_offered_bps(scenario: Scenario) -> float:
    """What a user is offered on average over its stay: the traffic that a network would expect.

    Under `ftp1` that is one file over the mean stay, or 0 where users do not keep arriving.
    """
    traffic, users = scenario.traffic, scenario.users
    match traffic.model:
        case "cbr":
            return traffic.rate_bps
        case "ftp3":
            return 8 * traffic.file_bytes * traffic.files_per_user_s
        case "ftp1":
            steady = users.arrivals == "poisson" and scenario.mobility.model != "trace"
            return 8 * traffic.file_bytes / users.mean_stay_s if steady else 0.0
    return math.inf
