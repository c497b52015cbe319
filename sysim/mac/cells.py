"""The one owner of cell state: whether each cell is on, what it may use, and what it radiates."""

from collections.abc import Callable

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, State, kernel, read_only
from sysim.mac.coordination import Scheme
from sysim.mac.energy import PowerModel
from sysim.mac.energy_account import EnergyAccount, Regime
from sysim.mac.pending import PendingTtis
from sysim.mac.records import CELL
from sysim.mac.serving import ServingLinks
from sysim.mac.subbands import SubbandSinr, SubbandUse
from sysim.radio import Fading, Network

ON, ASLEEP, WAKING, FAILED = range(4)
CONDITIONS = np.array(["on", "asleep", "waking", "failed"])
"""What the tables call them."""
_NEVER = np.iinfo(np.int64).max


class CellState:
    """Every change to a cell goes through this object, and no getter shows a stale value.

    A setter first runs the cells' pending TTIs and books their energy, then makes the change, and
    then updates what follows from it: the links, and the interference.

    A cell that is on radiates its full power, or with power reduction the share of its band that it
    allocates. Energy is booked from that, TTI by TTI. The `load` that other cells' users meet is
    the same share over the last update of the channel, since it has to be known beforehand.
    With masks, all of that holds for each subband, times the cell's power on it. A cell that is
    asleep, waking or failed neither serves nor radiates. `Sleep` says when one falls asleep.
    """

    def __init__(
        self,
        network: Network,
        fading: Fading,
        tti_s: float,
        reduces_power: bool,
        scheme: Scheme,
        power_model: PowerModel,
        links: ServingLinks,
        pending: PendingTtis,
        emit: Callable[..., None],
    ) -> None:
        """`emit(table, **columns)` takes the rows of `masks` and `cell_states`, timed in TTIs."""
        self._scheme, self._emit = scheme, emit
        self._subband_power: Floats = np.ones(scheme.max_power.shape)
        self._subbands: SubbandUse | None = None
        self._tti_s, self._links, self._pending = tti_s, links, pending
        self.account = EnergyAccount(power_model, network.power_dbm, tti_s)
        self._reduces_power = reduces_power
        self._set_condition(np.full(len(network), ON))
        self.changes = 0
        """Counts the changes to anything but loads, for those who keep what follows from it."""
        self._kept_asleep, self._has_slept = np.zeros(len(network), bool), False
        self._wake_ttis = np.rint(power_model.wake_s / tti_s).astype(np.int64)
        self._awake_tti = np.zeros(len(network), np.int64)  # when each last woke, or will
        self._load_limit: Floats = np.ones(len(network))
        self._backhaul_bps = network.backhaul_bps.astype(np.float64)
        self._followed = 0  # the TTI of the last `follow_use`
        self.on_change: list[Callable[[int], None]] = []
        """Called with the TTI when a cell's condition has changed, or which are kept asleep."""
        self.on_failure: list[Callable[[int], None]] = []
        """Called with the TTI when cells have failed, to end the links to them."""

        self.records = np.zeros(len(network), CELL)
        """For the TTI loop alone."""
        self.records["band"] = network.bandwidth_hz * tti_s
        self.records["carrier"] = network.carrier
        self.records["samples_per_m"] = fading.samples_per_m
        self.records["first_row"] = fading.first_row
        self._publish()

    def __len__(self) -> int:
        return len(self.records)

    @property
    def condition(self) -> Ints:
        """`ON`, `ASLEEP`, `WAKING` or `FAILED`. A change replaces this and the arrays below."""
        return self._condition

    @property
    def available(self) -> Bools:
        """False while a cell has failed. One that sleeps can still be measured, and woken."""
        return self._available

    @property
    def all_available(self) -> bool:
        return self._all_available

    @property
    def on(self) -> Bools:
        """Whether each cell serves and radiates."""
        return self._on

    @property
    def kept_asleep(self) -> Bools:
        """The cells that the decision in force has asleep. They take no new links."""
        return read_only(self._kept_asleep)

    @property
    def has_slept(self) -> bool:
        """Whether any cell has yet slept, or been told to."""
        return self._has_slept

    @property
    def can_serve(self) -> Bools:
        """Whether each cell is on or may be woken, and has some band, power and backhaul."""
        has_room = (self._load_limit > 0) & (self._backhaul_bps > 0)
        return self._available & ~self._kept_asleep & has_room & self._subband_power.any(axis=1)

    @property
    def backhaul_bps(self) -> Floats:
        return read_only(self._backhaul_bps)

    @property
    def limits_backhaul(self) -> bool:
        """Whether any cell's backhaul is limited."""
        return self._limits_backhaul

    @property
    def load_limit(self) -> Floats:
        return read_only(self._load_limit)

    @property
    def load(self) -> Floats:
        """The share of its full power at which each cell interferes."""
        return self._links.load

    @property
    def reduces_power(self) -> bool:
        """Whether cells radiate only for the band that they allocate."""
        return self._reduces_power

    @property
    def blank_share(self) -> float:
        """The share of TTIs that the coordination scheme blanks."""
        return self._scheme.blank_share

    @property
    def max_subband_power(self) -> Floats:
        """(cells, subbands): the most that the coordination scheme allows."""
        return read_only(self._scheme.max_power)

    @property
    def subband_power(self) -> Floats:
        """(cells, subbands): each cell's share of its full density. A change replaces the array."""
        return read_only(self._subband_power)

    @property
    def subband_load(self) -> Floats | None:
        """(cells, subbands): `load` on each subband, as a mean over time. None without masks."""
        use = self._subbands
        return use.phase_shares @ use.load[:, :, : use.subbands] if use else None

    def totals(self) -> Floats:
        """(fields of `CellTotals`, cells): the running totals. `account` gives their energy."""
        self._pending.catch_up()
        return self.account.totals(self._pending.now, self._regime())

    def limit_load(self, load_limit: Floats) -> None:
        """Set the share of its band that each cell may use. This turns power reduction on."""
        self._book()
        if not (self._reduces_power or self._subbands):  # `follow_use` starts to count from here
            self._followed, self.records["recently_used"] = self._pending.now, 0.0
        self._reduces_power, self._load_limit = True, load_limit
        self._publish()

    def set_subband_power(self, power: Floats) -> None:
        """Set each cell's share of its full density on each subband, within the scheme's."""
        power = np.minimum(power, self._scheme.max_power)
        changed = power != self._subband_power
        if not (changed.any() or (self.blank_share and not self._subbands)):
            return
        self.follow_use()
        self._book()
        if not self._subbands:
            self._keep_subbands()
            changed[:] = True  # the table starts with every subband, and goes on with the changes
        self._subband_power = power
        self._publish()
        self._interfere(self.load)
        cell, subband = np.nonzero(changed)
        self._emit(
            "masks", time_s=self._pending.now, cell=cell, subband=subband, power=power[changed]
        )

    def limit_backhaul(self, cells: Ints, backhaul_bps: float) -> None:
        self._book()
        self._backhaul_bps = self._backhaul_bps.copy()
        self._backhaul_bps[cells] = backhaul_bps
        self._publish()

    def switch(self, cells: Ints, on: bool) -> None:
        """Fail these cells, or restore those of them that have failed. They return awake."""
        self._enter(cells[~self._available[cells]] if on else cells, ON if on else FAILED)
        if not on:
            for listener in self.on_failure:
                listener(self._pending.now)

    def keep_asleep(self, asleep: Bools) -> bool:
        """Set the cells that are to sleep, and wake those that no longer are. True if any."""
        if (asleep == self._kept_asleep).all():
            return False
        freed = np.flatnonzero(self._kept_asleep & ~asleep)
        self._kept_asleep, self._has_slept = asleep, True
        self.changes += 1
        self.wake(freed)
        self._announce()
        return len(freed) > 0

    def fall_asleep(self, cells: Ints) -> None:
        """Put these cells to sleep. They must have no links."""
        self._has_slept = True
        self._enter(cells, ASLEEP)

    def wake(self, cells: Ints) -> Ints:
        """Wake those of these cells that sleep and may. Returns when each is on: now or later."""
        now = self._pending.now
        asleep = np.unique(cells[(self._condition[cells] == ASLEEP) & ~self._kept_asleep[cells]])
        if len(asleep):
            self._awake_tti[asleep] = now + self._wake_ttis[asleep]
            self._enter(asleep, np.where(self._wake_ttis[asleep] > 0, WAKING, ON))
            self.account.count_wakes(asleep)
        return np.where(self._condition[cells] == WAKING, self._awake_tti[cells], now)

    def next_awake_tti(self) -> int:
        """When `finish_waking` next has work to do. The largest integer, if no cell is waking."""
        return int(self._awake_tti[self._condition == WAKING].min(initial=_NEVER))

    def finish_waking(self) -> None:
        due = (self._condition == WAKING) & (self._awake_tti <= self._pending.now)
        if due.any():
            self._enter(np.flatnonzero(due), ON)

    def open(self, full_buffers: bool) -> None:
        """At time 0 there is no past to follow: cells with data to send start at their limits."""
        if self._reduces_power:
            load = self._load_limit * (self._links.per_cell > 0) * full_buffers
            if self._subbands:
                self._subbands.set_activity(load)
            self._interfere(load)

    def follow_use(self) -> None:
        """Let each cell interfere at the share of its band that it used since the last call."""
        if not (self._reduces_power or self._subbands):  # so no cell need cut its batch short
            self._followed = self._pending.now
            return
        self._pending.catch_up()
        ttis, load = self._pending.now - self._followed, np.empty(len(self))
        if self._subbands:
            self._subbands.follow(self._followed, self._pending.now, self._reduces_power)
        self._followed = self._pending.now
        differs = _take_use(self.records, ttis, self._on, self.load, load)
        if self._reduces_power and ttis > 0 and (differs or self._subbands):
            self._interfere(load)

    def state(self) -> State:
        self._pending.catch_up()
        subbands = self._subbands.state() if self._subbands else None
        parts = {"subbands": subbands, "account": self.account.state()}
        return {name: getattr(self, name) for name in _STATE} | parts

    def restore(self, state: State) -> None:
        for name in _STATE:
            setattr(self, name, state[name])
        self.records = self.records.astype(CELL)
        self.account.restore(state["account"])
        self._set_condition(self._condition)
        self.changes += 1
        if state["subbands"]:
            self._keep_subbands().restore(state["subbands"])
            self._interfere(self.load)

    def _keep_subbands(self) -> SubbandUse:
        """Start to keep state for each subband."""
        load = self.load if self._reduces_power else np.ones(len(self))
        max_power, blanks, blank_share = self._scheme
        use = self._subbands = SubbandUse(load, max_power.shape[1], blanks, blank_share)
        self._links.use_subbands(SubbandSinr(use, self._links.channel, self.records))
        return use

    def _enter(self, cells: Ints, condition: int | Ints) -> None:
        """Change these cells' condition, and record it."""
        self._book()
        before, after = self._condition, self._condition.copy()
        after[cells] = condition
        self._set_condition(after)
        self._publish()
        self.records["last_used"] *= self._on
        self._interfere(self.load if self._reduces_power else np.ones(len(self)))
        if len(changed := np.flatnonzero(self._condition != before)):
            state = CONDITIONS[self._condition[changed]]
            self._emit("cell_states", time_s=self._pending.now, cell=changed, state=state)
        self._announce()

    def _set_condition(self, condition: Ints) -> None:
        self._condition, self._on = read_only(condition), read_only(condition == ON)
        self._available = read_only(condition != FAILED)
        self._conditions = 1.0 * (condition == np.array([[ON], [ASLEEP], [WAKING]]))
        self._all_available = bool(self._available.all())

    def _announce(self) -> None:
        for listener in self.on_change:
            listener(self._pending.now)

    def _book(self) -> None:
        """Close the energy account under the state that is about to change."""
        self._pending.catch_up()
        self.account.book(self._pending.now, self._regime())

    def _regime(self) -> Regime:
        return Regime(self.records, self._conditions, self._reduces_power, self._subbands)

    def _publish(self) -> None:
        self.changes += 1
        self.records["limit"] = self._load_limit * self._on
        self.records["backhaul"] = self._backhaul_bps * self._tti_s
        self._limits_backhaul = bool(np.isfinite(self._backhaul_bps).any())
        if self._subbands:
            self._subbands.set_power(self._subband_power * self._on[:, None])

    def _interfere(self, load: Floats) -> None:
        """Pass on the cells' loads. With masks, those of their subbands replace `load`."""
        if (subband_load := self.subband_load) is not None:
            load = subband_load.mean(axis=1)
        self._links.meet_interference(load * self._on)


@kernel(allocates=False)
def _take_use(cells: Array, ttis: int, on: Bools, before: Floats, load: Floats) -> bool:
    """Move the cells' recent use to `load`, as a mean, and say whether it differs from `before`."""
    differs = False
    for c in range(len(cells)):
        used, cells[c].recently_used = cells[c].recently_used / ttis, 0.0
        load[c] = (used if used < 1 else 1.0) * on[c]
        differs |= load[c] != before[c]
    return differs


_STATE = (
    "records",
    "_reduces_power",
    "_condition",
    "_kept_asleep",
    "_has_slept",
    "_awake_tti",
    "_load_limit",
    "_subband_power",
    "_backhaul_bps",
    "_limits_backhaul",
    "_followed",
)
