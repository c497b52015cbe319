"""The rows of each output interval: the tables `samples` and `cell_samples`, after `cells`."""

import numpy as np

from sysim.core import TIERS, Array, Floats, Ints, State, filled, grown, to_db
from sysim.engine._association import Association
from sysim.engine._block_sampler import COLUMNS, BlockSampler
from sysim.engine._system import System
from sysim.mac import CONDITIONS, CellTotals, UserTotals
from sysim.radio import FILE_COLUMNS

_LEAST_SINR = 1e-30  # keeps decibels finite when no cell is heard

# When a user was last sampled, or else arrived, and its running total of bits then.
_MARK = np.dtype([("tti", np.int64), ("bits", np.float64)])


class Sampler:
    """Only reads the system, so that what is recorded cannot change what happens.

    A user who leaves inside an interval is sampled as it goes, and its row is held until the
    interval ends. So each interval's rows add up to what the cells delivered in it.
    """

    def __init__(self, system: System, association: Association) -> None:
        self._system, self._association, self._emit = system, association, system.output.emit
        self._marks = np.zeros(0, _MARK)
        self._leavers: list[dict[str, Array]] = []
        self._sampled = 0
        self._blocks = BlockSampler(system.scheduling) if system.scheduling.adapts else None
        self._cell_marks: Floats = system.cells.totals()

    def add(self, tti: int, rows: Ints) -> None:
        self._marks = grown(self._marks, self._system.population.capacity)
        self._marks["tti"][rows], self._marks["bits"][rows] = tti, 0
        if self._blocks:
            self._blocks.add(rows, len(self._marks))

    def see_off(self, tti: int, rows: Ints, totals: UserTotals) -> None:
        """Take the last part of an interval from users who are about to leave."""
        if tti > self._sampled:
            self._leavers.append(self._read_users(tti, rows, totals, departed=True))

    def open(self) -> None:
        """Record the cells, and where everybody is at time 0."""
        network = self._system.network
        self._emit(
            "cells",
            cell=np.arange(len(network)),
            x_m=network.position_m[:, 0],
            y_m=network.position_m[:, 1],
            tier=[TIERS[tier] for tier in network.tier],
            **{
                name: getattr(network, name) for name in (*FILE_COLUMNS, "site", "carrier", "label")
            },
        )
        self._sample_users(0, 1.0)

    def sample(self, tti: int) -> None:
        """Close the output interval that ends at `tti`."""
        system, ttis = self._system, tti - self._sampled
        if not ttis:
            return
        tti_s, totals = system.scenario.tti_s, system.cells.totals()
        self._sample_users(tti, ttis * tti_s)
        interval = CellTotals(*(totals - self._cell_marks))
        radiated, used, bits = interval.radiated, interval.used, interval.bits
        consumed_j = system.cells.account.consumed_j(interval)
        self._emit(
            "cell_samples",
            time_s=tti,
            cell=np.arange(len(system.cells)),
            load=radiated / ttis,
            used=used / ttis,
            users=system.links.per_cell,
            rate_bps=bits / (ttis * tti_s),
            energy_j=system.cells.account.radiated_j(radiated),
            bits=bits,
            state=CONDITIONS[system.cells.condition],
            consumed_j=consumed_j,
            consumed_w=consumed_j / (ttis * tti_s),
        )
        self._cell_marks, self._sampled = totals, tti

    def state(self) -> State:
        return {
            "marks": self._marks,
            "leavers": _joined(self._leavers),
            "sampled": self._sampled,
            "cell_marks": self._cell_marks,
            "block_marks": self._blocks.marks if self._blocks else None,
        }

    def restore(self, state: State) -> None:
        self._marks, self._cell_marks = state["marks"].astype(_MARK), state["cell_marks"]
        self._leavers = [state["leavers"]] if state["leavers"] else []
        self._sampled = state["sampled"]
        if self._blocks:
            self._blocks.marks = state["block_marks"]

    def _sample_users(self, tti: int, interval_s: float) -> None:
        parts, self._leavers = self._leavers, []
        if len(rows := self._system.rows):
            totals = self._system.scheduling.totals(rows)
            parts.append(self._read_users(tti, rows, totals, departed=False))
        if parts:
            columns = _joined(parts)
            if self._blocks:
                of_blocks = {name: columns.pop(name) for name in COLUMNS}
                self._emit("link_samples", time_s=tti, user_id=columns["user_id"], **of_blocks)
            columns["sinr_db"] = to_db(np.maximum(columns.pop("sinr"), _LEAST_SINR))
            self._emit("samples", time_s=tti, rate_bps=columns["bits"] / interval_s, **columns)
        if self._system.scenario.output.subbands and len(rows):
            self._sample_subbands(tti, rows)

    def _sample_subbands(self, tti: int, rows: Ints) -> None:
        """A row for each subband on which a user's cell may send."""
        system = self._system
        rows = rows[system.links.cells(rows)[:, 0] >= 0]
        sinr = system.links.subband_sinr(rows) * np.ones(system.scenario.fading.subbands)
        user, phase, subband = np.nonzero(sinr)
        self._emit(
            "subband_samples",
            time_s=tti,
            user_id=system.population.user_id[rows[user]],
            subband=subband,
            blank=phase == 1,
            sinr_db=to_db(sinr[user, phase, subband]),
        )

    def _read_users(
        self, tti: int, rows: Ints, totals: UserTotals, departed: bool
    ) -> dict[str, Array]:
        """The columns of users' samples that do not depend on the interval's end, in TTIs."""
        system, marks = self._system, self._marks.take(rows)
        cell, sinr = system.links.cells(rows)[:, 0], system.links.sinr(rows)
        if np.count_nonzero(unattached := cell < 0):
            sinr[unattached] = system.links.strongest_sinr(rows[unattached], system.cells.on)
        bits, position_m = totals.bits, system.population.position_m(tti, rows)
        self._marks["tti"][rows], self._marks["bits"][rows] = tti, bits
        return {
            "user_id": system.population.user_id[rows],
            "x_m": position_m[:, 0],
            "y_m": position_m[:, 1],
            "cell": cell,
            "sinr": sinr,
            "predicted_bps": self._association.predicted_bps[rows],
            "bits": bits - marks["bits"],
            "present_s": tti - marks["tti"],
            "departed": filled(len(rows), departed),
            **(self._blocks.read(rows, totals.lost_bits) if self._blocks else {}),
        }


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """Several users' rows as one set of columns, by rising id."""
    if len(parts) < 2:
        return parts[0] if parts else {}
    order = np.argsort(np.concatenate([part["user_id"] for part in parts]), kind="stable")
    return {name: np.concatenate([part[name] for part in parts]).take(order) for name in parts[0]}
