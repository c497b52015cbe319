"""The one owner of link state: which cells serve each user, and at what SINR."""

from collections.abc import Callable

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, State, grown, read_only, totals
from sysim.core.lanes import aligned_copy, aligned_zeros
from sysim.mac.pending import PendingTtis
from sysim.mac.records import LINK
from sysim.mac.relinking import DETACHED, count_detached, end_links, give_links, sum_averages
from sysim.mac.subbands import SubbandSinr
from sysim.mac.tti.interference import update_slow_sinr
from sysim.mac.tti.masks import Masks
from sysim.radio import Channel, Fading
from sysim.users import Population


class ServingLinks:
    """The links of all users: a row for each user, and a column for each flow.

    Every setter first runs the pending TTIs of the cells that it touches. No getter shows a stale
    value.

    Under `finite` traffic loads change at every update, while few users have data. So a user's SINR
    then follows the loads only once it is needed. It is summed afresh, and therefore does not
    depend on when that is.
    """

    def __init__(
        self,
        channel: Channel,
        fading: Fading,
        population: Population,
        pending: PendingTtis,
        finite: bool,
    ) -> None:
        self.channel, self._fading, self._defers = channel, fading, finite
        self._outdated: Bools = np.zeros(0, bool)  # for each row: its SINR is for earlier loads
        self._population, self._pending = population, pending
        self._carrier = channel.network.carrier.astype(np.int64)
        self._on_carrier = np.arange(channel.carriers)[:, None] == self._carrier
        self._detached = np.zeros(0, DETACHED)
        self._far_snr = np.zeros((0, channel.carriers))
        self._per_cell = np.zeros(len(self._carrier), np.int64)
        self.on_change: list[Callable[[Ints], None]] = []
        """Called with the users whose links have just been given or ended."""
        self._subbands: SubbandSinr | None = None
        self._set_load(np.ones(len(self._carrier)))
        self.records = np.zeros((0, 1), LINK)
        """For the TTI loop alone, which must first call `follow_loads` for the users it reads."""

    @property
    def rows(self) -> Ints:
        """The users who are present, by rising id."""
        return self._population.rows

    @property
    def flows(self) -> int:
        """The most links that any decision has given one user."""
        return int(self.records.shape[1])

    @property
    def per_cell(self) -> Ints:
        """(cells,): how many links each cell has."""
        return self._per_cell.copy()

    @property
    def load(self) -> Floats:
        """(cells,): the loads that the SINRs are for. A change replaces the array."""
        return self._shown_load

    @property
    def masks(self) -> Masks | None:
        """For the TTI loop alone."""
        return self._subbands.masks if self._subbands else None

    def cells(self, rows: Ints) -> Ints:
        """(rows, flows): the cells of each user's links, padded with -1."""
        return _rows_of(self.records["cell"], rows)

    def weights(self, rows: Ints) -> Floats:
        """(rows, flows): each link's weight under proportional fair."""
        return _rows_of(self.records["weight"], rows)

    def sinr(self, rows: Ints) -> Floats:
        """The linear SINR of each user's first link, without fast fading."""
        self.follow_loads(rows)
        return self.records["sinr"][:, 0][rows]

    def subband_sinr(self, rows: Ints) -> Floats:
        """(rows, phases, subbands): the same on each subband; (rows, 1, 1) without masks."""
        return self._subbands.sinr(rows) if self._subbands else self.sinr(rows)[:, None, None]

    def monitored_sinr(self, rows: Ints) -> Floats:
        """The SINR on each user's best subband, as monitoring is restricted to protected ones."""
        if not self._subbands:
            return self.sinr(rows)
        return self._subbands.sinr(rows).max(axis=(1, 2)).astype(np.float64)

    def far_snr(self, rows: Ints) -> Floats:
        """(rows, carriers): interference from unlisted cells."""
        self.follow_loads(rows)
        return self._far_snr.take(rows, axis=0)

    def subband_far_snr(self, rows: Ints) -> Floats | None:
        """(rows, carriers, subbands): interference from unlisted cells. None without masks."""
        return self._subbands.far_snr(rows) if self._subbands else None

    def strongest_sinr(self, rows: Ints, available: Bools) -> Floats:
        """The SINR that each user would have from its strongest working cell."""
        self.follow_loads(rows)
        cells, user = self.channel.neighbours[rows], np.arange(len(rows))
        snr = self.channel.snr[rows] * available[cells]
        strongest = snr.argmax(axis=1)
        carrier = self._carrier[cells[user, strongest]]
        heard = snr * self._load_by_carrier[carrier[:, None], cells]
        heard[user, strongest] = 0
        far = self._far_snr[rows, carrier]
        return snr[user, strongest] / (1 + far + heard.sum(axis=1))

    def average_bits(self, rows: Ints) -> Floats:
        """Each user's moving average of bits per TTI, over all its links."""
        self.catch_up(rows)
        average = np.zeros(len(rows))
        sum_averages(rows, self.records, average)
        return average

    def detached_ttis(self, rows: Ints) -> Ints:
        """How long each user has had no link that could carry data, since it arrived."""
        ttis = np.empty(len(rows), np.int64)
        count_detached(rows, self.records, self._detached, self._pending.now, ttis)
        return ttis

    def catch_up(self, rows: Ints) -> None:
        """Run the pending TTIs of these users' cells, or of all cells if those may be most."""
        if self._pending.lags:
            self._pending.catch_up(self.cells(rows) if 4 * len(rows) < len(self._load) else None)

    def resize(self, capacity: int) -> None:
        before = len(self.records)
        self.records = aligned_copy(self.records, capacity)
        self._detached = grown(self._detached, capacity)
        self.records["cell"][before:] = -1
        self._far_snr = grown(self._far_snr, capacity)
        self._outdated = grown(self._outdated, capacity)

    def add(self, rows: Ints) -> None:
        """Take in users who have just arrived, and have no link yet."""
        self._detached["ttis"][rows], self._detached["counted"][rows] = 0, self._pending.now
        # A policy sees the far field before it gives a link.
        self.channel.write_far_snr(rows, self._load, self._far_snr)
        if self._subbands:
            self._subbands.update(rows, self.records)

    def assign(self, rows: Ints, cell: Ints, weight: Floats, start: int) -> None:
        """Give users these links, (rows, flows). New ones carry data from TTI `start` on.

        A link that a user already has runs on, with its average, in whichever column it lands.
        """
        self._widen(cell.shape[1])
        cell, weight = cell.astype(np.int64, order="C"), weight.astype(np.float64, order="C")
        self._pending.catch_up(np.concatenate([self.cells(rows), cell], axis=1))
        self._pending.break_at(start)
        fading_start = self._fading.start(self._population.user_id[rows], cell)
        links, old = self.records, self.records.take(rows, axis=0)
        end_links(rows, links, self._detached, self._pending.now, self._per_cell)
        give_links(rows, cell, weight, fading_start, start, old, links, self._per_cell)
        self._announce(rows)
        self._update_sinr(rows)

    def raise_to_equal_share(self, rows: Ints) -> None:
        """Raise the weights of these users' links to the mean of the other links of their cells."""
        self._pending.catch_up(cell := self.cells(rows))
        weight, linked = self.weights(rows), self.records["cell"] >= 0
        total = totals(
            self.records["cell"][linked], self.records["weight"][linked], len(self._load)
        )
        others = np.maximum(self._per_cell[cell] - 1, 1)
        self.records["weight"][rows] = np.maximum(weight, (total[cell] - weight) / others).clip(
            min=1
        )

    def drop(self, rows: Ints) -> None:
        """End all links of these users."""
        self.catch_up(rows)
        end_links(rows, self.records, self._detached, self._pending.now, self._per_cell)
        self._announce(rows)

    def move(self, time_s: float, rows: Ints, position_m: Floats) -> Ints:
        """Take users' present places, refresh the gains of those that are due, and return those."""
        self.catch_up(rows)
        if len(moved := self.channel.move(self._pending.now, time_s, rows, position_m)):
            self._sum_afresh(moved)
        return moved

    def meet_interference(self, load: Floats) -> None:
        """Let each cell interfere at this share of its full power, and as its masks now say."""
        if self._subbands.outdated() if self._subbands else np.count_nonzero(load != self._load):
            self._pending.catch_up()
            before = self._load
            self._set_load(load)
            if self._defers:
                self._outdated[:] = True
            else:
                self.channel.update_far_snr(self.rows, before, self._load, self._far_snr)
                self._update_sinr(self.rows)

    def follow_loads(self, rows: Ints) -> None:
        """Bring these users' SINRs up to date, if they are for earlier loads."""
        if self._defers and len(rows := rows[self._outdated[rows]]):
            self._sum_afresh(rows.astype(np.int64, copy=False))

    def use_subbands(self, subbands: SubbandSinr) -> None:
        """From the next `meet_interference` on, keep an SINR for each subband."""
        self._pending.catch_up()
        self.follow_loads(self.rows)
        self._subbands, self._defers = subbands, False

    def state(self) -> State:
        self._pending.catch_up()
        self.follow_loads(self.rows)
        return {
            "records": self.records,
            "detached": self._detached,
            "per_cell": self._per_cell,
            "load": self._load,
            "far_snr": self._far_snr,
        }

    def restore(self, state: State) -> None:
        self.records = aligned_copy(state["records"].astype(LINK))
        self._per_cell = state["per_cell"]
        self._detached = state["detached"].astype(DETACHED)
        self._set_load(state["load"])
        self._far_snr, self._outdated = state["far_snr"], np.zeros(len(self.records), bool)
        for start in np.unique(self.records["start"][self.records["cell"] >= 0]).tolist():
            self._pending.break_at(start)

    def _announce(self, rows: Ints) -> None:
        for listener in self.on_change:
            listener(rows)

    def _set_load(self, load: Floats) -> None:
        if self._subbands:
            self._subbands.refresh()
        self._load = load.astype(np.float64)  # writable, or kernels would be compiled twice
        self._shown_load = read_only(self._load)
        self._load_by_carrier = (self._on_carrier * load).astype(np.float32)

    def _sum_afresh(self, rows: Ints) -> None:
        self.channel.write_far_snr(rows, self._load, self._far_snr)
        self._update_sinr(rows)
        if self._defers:
            self._outdated[rows] = False

    def _update_sinr(self, rows: Ints) -> None:
        if not len(rows):
            return
        channel, records = self.channel, self.records
        far, load = self._far_snr, self._load_by_carrier
        if update_slow_sinr(
            rows, records, channel.neighbours, channel.snr, far, load, self._carrier
        ):
            user, flow = np.nonzero((records["signal"][rows] == 0) & (self.cells(rows) >= 0))
            at = rows[user], flow
            records["signal"][at] = signal = channel.link_snr(at[0], records["cell"][at])
            records["sinr"][at] = signal / (records["background"][at] + records["near"][at])
        if self._subbands:
            self._subbands.update(rows, records)

    def _widen(self, flows: int) -> None:
        if flows > self.flows:
            self._pending.catch_up()  # from here on, cells run together
            wider = aligned_zeros(len(self.records), flows, dtype=LINK)
            wider["cell"] = -1
            wider[:, : self.flows] = self.records
            self.records = wider


def _rows_of(field: Array, rows: Ints) -> Array:
    """`field[rows]`. NumPy gathers from one axis several times as fast as from two."""
    return field[:, 0][rows][:, None] if field.shape[1] == 1 else field[rows]
