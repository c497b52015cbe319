"""What each cell has radiated and consumed so far."""

from typing import NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, State, from_db
from sysim.mac.energy import PowerModel
from sysim.mac.subbands import SubbandUse


class CellTotals(NamedTuple):
    """Running totals since the start of the run, one element for each cell."""

    radiated: Floats
    """The share of full power radiated, summed over TTIs."""
    used: Floats
    """The share of the band allocated, summed over TTIs."""
    bits: Floats
    sending_ttis: Floats
    """TTIs in which the cell radiated at all."""
    on_ttis: Floats
    asleep_ttis: Floats
    waking_ttis: Floats
    wakes: Floats


_RADIATED, _USED, _BITS, _SENDING, _ON, _ASLEEP, _WAKING, _WAKES = range(len(CellTotals._fields))


class Regime(NamedTuple):
    """How the cells have run since the account was last booked."""

    records: Array
    """The TTI loop's `CELL` records, up to date."""
    conditions: Floats
    """(3, cells): 1 where the cell is on, asleep and waking, in that order."""
    reduces_power: bool
    subbands: SubbandUse | None


class EnergyAccount:
    """The totals are booked before each change of `Regime`, and follow from it until the next.

    `CellState` owns it, and runs the pending TTIs before it asks.
    """

    def __init__(self, model: PowerModel, power_dbm: Floats, tti_s: float) -> None:
        self.model, self._tti_s = model, tti_s
        self._power_w = from_db(power_dbm.astype(np.float64) - 30)
        # The totals at the TTI of the last change, and the TTI loop's `sending_ttis` then.
        self._booked_tti = 0
        self._booked: Floats = np.zeros((len(CellTotals._fields), len(power_dbm)))
        self._booked_sending = np.zeros(len(power_dbm), np.int64)

    def totals(self, now: int, regime: Regime) -> Floats:
        """The fields of `CellTotals`, as the rows of one array."""
        records, subbands, first = regime.records, regime.subbands, self._booked_tti
        in_condition = regime.conditions * float(now - first)
        radiated = sending = in_condition[0]
        if regime.reduces_power:
            radiated = records["used"] - self._booked[_USED]
            sending = records["sending_ttis"] - self._booked_sending
        elif subbands:
            sending = subbands.open_ttis(first, now)
        if subbands:
            radiated = subbands.radiated(first, now, regime.reduces_power)
        totals = self._booked.copy()
        totals[_USED], totals[_BITS] = records["used"], records["bits"]
        totals[_RADIATED] += radiated
        totals[_SENDING] += sending
        totals[_ON : _WAKING + 1] += in_condition
        return totals

    def book(self, now: int, regime: Regime) -> None:
        """Close the account under the regime that is about to change."""
        self._booked, self._booked_tti = self.totals(now, regime), now
        self._booked_sending = regime.records["sending_ttis"].copy()
        if regime.subbands:
            regime.subbands.book()

    def count_wakes(self, cells: Ints) -> None:
        self._booked[_WAKES, cells] += 1

    def radiated_j(self, radiated: Floats) -> Floats:
        """The energy of a total in `CellTotals.radiated`, or of the difference of two."""
        return radiated * self._tti_s * self._power_w

    def consumed_j(self, totals: CellTotals) -> Floats:
        """The energy that the cells drew for these totals, or for the difference of two."""
        model = self.model
        on = model.idle_w * totals.on_ttis + model.sending_w * totals.sending_ttis
        off = model.sleep_w * totals.asleep_ttis + model.waking_w * totals.waking_ttis
        watt_ttis = on + model.load_w * totals.radiated + off
        return watt_ttis * self._tti_s + model.wake_j * totals.wakes

    def state(self) -> State:
        return {"tti": self._booked_tti, "totals": self._booked, "sending": self._booked_sending}

    def restore(self, state: State) -> None:
        self._booked_tti, self._booked = state["tti"], state["totals"]
        self._booked_sending = state["sending"]
