"""The one owner of link state: which cells serve each user, and at what SINR."""

from collections.abc import Callable

import numpy as np

from sysim.core import Bools, Floats, Ints, State, grown, read_only, totals
from sysim.mac.pending import PendingTtis
from sysim.mac.records import LINK
from sysim.mac.subbands import SubbandSinr
from sysim.mac.tti.interference import update_slow_sinr
from sysim.mac.tti.masks import Masks
from sysim.radio import Channel, Fading
from sysim.users import Population

_NEVER = np.iinfo(np.int64).max

# A user's TTIs without a link that can carry data, counted up to the TTI `counted`.
_DETACHED = np.dtype([("ttis", np.int64), ("counted", np.int64)])


class ServingLinks:
    """The links of all users: a row for each user, and a column for each flow.

    Every setter first runs the pending TTIs of the cells that it touches, and leaves the SINRs up
    to date. No getter shows a stale value.
    """

    def __init__(
        self, channel: Channel, fading: Fading, population: Population, pending: PendingTtis
    ) -> None:
        self.channel, self._fading = channel, fading
        self._population, self._pending = population, pending
        self._carrier = channel.network.carrier.astype(np.int64)
        self._on_carrier = np.arange(channel.carriers)[:, None] == self._carrier
        self._detached = np.zeros(0, _DETACHED)
        self._per_cell = np.zeros(len(self._carrier), np.int64)
        self.on_change: list[Callable[[Ints], None]] = []
        """Called with the users whose links have just been given or ended."""
        self._subbands: SubbandSinr | None = None
        self._set_load(np.ones(len(self._carrier)))
        self.records = np.zeros((0, 1), LINK)
        """For the TTI loop alone."""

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
        return self._load

    @property
    def masks(self) -> Masks | None:
        """For the TTI loop alone."""
        return self._subbands.masks if self._subbands else None

    def cells(self, rows: Ints) -> Ints:
        """(rows, flows): the cells of each user's links, padded with -1."""
        return self.records["cell"][rows]

    def weights(self, rows: Ints) -> Floats:
        """(rows, flows): each link's weight under proportional fair."""
        return self.records["weight"][rows]

    def sinr(self, rows: Ints) -> Floats:
        """The linear SINR of each user's first link, without fast fading."""
        return self.records["sinr"][rows, 0]

    def subband_sinr(self, rows: Ints) -> Floats:
        """(rows, phases, subbands): the same on each subband; (rows, 1, 1) without masks."""
        return self._subbands.sinr(rows) if self._subbands else self.sinr(rows)[:, None, None]

    def monitored_sinr(self, rows: Ints) -> Floats:
        """The SINR on each user's best subband, as monitoring is restricted to protected ones."""
        if not self._subbands:
            return self.sinr(rows)
        return self._subbands.sinr(rows).max(axis=(1, 2)).astype(np.float64)

    def subband_far_snr(self, rows: Ints) -> Floats | None:
        """(rows, carriers, subbands): interference from unlisted cells. None without masks."""
        return self._subbands.far_snr(rows) if self._subbands else None

    def strongest_sinr(self, rows: Ints, available: Bools) -> Floats:
        """The SINR that each user would have from its strongest working cell."""
        cells, user = self.channel.neighbours[rows], np.arange(len(rows))
        snr = self.channel.snr[rows] * available[cells]
        strongest = snr.argmax(axis=1)
        carrier = self._carrier[cells[user, strongest]]
        heard = snr * self._load_by_carrier[carrier[:, None], cells]
        heard[user, strongest] = 0
        far = self.channel.far_snr(rows, self._load)[user, carrier]
        return snr[user, strongest] / (1 + far + heard.sum(axis=1))

    def average_bits(self, rows: Ints) -> Floats:
        """Each user's moving average of bits per TTI, over all its links."""
        self._pending.catch_up(cells := self.cells(rows))
        return (np.maximum(self.records["average"][rows], 0) * (cells >= 0)).sum(axis=1)

    def detached_ttis(self, rows: Ints) -> Ints:
        """How long each user has had no link that could carry data, since it arrived."""
        start = np.where(self.cells(rows) >= 0, self.records["start"][rows], _NEVER).min(axis=1)
        own = self._detached[rows]
        return own["ttis"] + np.maximum(np.minimum(start, self._pending.now) - own["counted"], 0)

    def resize(self, capacity: int) -> None:
        before = len(self.records)
        self.records, self._detached = (
            grown(self.records, capacity),
            grown(self._detached, capacity),
        )
        self.records["cell"][before:] = -1

    def add(self, rows: Ints) -> None:
        """Take in users who have just arrived, and have no link yet."""
        self._detached[rows] = (0, self._pending.now)
        if self._subbands:  # for the far field, which a policy sees before it gives a link
            self._subbands.update(rows, self.records)

    def assign(self, rows: Ints, cell: Ints, weight: Floats, start: int) -> None:
        """Give users these links, (rows, flows). New ones carry data from TTI `start` on.

        A link that a user already has runs on, with its average, in whichever column it lands.
        """
        self._widen(cell.shape[1])
        self._settle(rows, np.hstack([self.cells(rows), cell]))
        self._pending.break_at(start)
        old = self.records[rows]
        new = np.zeros(old.shape, LINK)
        new["cell"], new["start"], new["average"] = -1, start, -1
        given, user_id = new[:, : cell.shape[1]], self._population.user_id[rows]
        given["cell"] = cell
        given["fading_start"] = self._fading.start(user_id[:, None], np.maximum(cell, 0))
        user, flow, was = np.nonzero(new["cell"][:, :, None] == old["cell"][:, None, :])
        new[user, flow] = old[user, was]
        given["weight"] = weight
        self._count(old["cell"], -1)
        self._count(cell, +1)
        self.records[rows] = new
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
        self._settle(rows, cells := self.cells(rows))
        self._count(cells, -1)
        self.records["cell"][rows] = -1
        self._announce(rows)

    def move(self, time_s: float, position_m: Floats) -> None:
        """Take the present places of all users, and refresh the gains of those that are due."""
        self._pending.catch_up()
        self._update_sinr(self.channel.move(self._pending.now, time_s, self.rows, position_m))

    def meet_interference(self, load: Floats) -> None:
        """Let each cell interfere at this share of its full power, and as its masks now say."""
        if self._subbands.outdated() if self._subbands else (load != self._load).any():
            self._pending.catch_up()
            self._set_load(load)
            self._update_sinr(self.rows)

    def use_subbands(self, subbands: SubbandSinr) -> None:
        """From the next `meet_interference` on, keep an SINR for each subband."""
        self._pending.catch_up()
        self._subbands = subbands

    def state(self) -> State:
        self._pending.catch_up()
        return {
            "records": self.records,
            "detached": self._detached,
            "per_cell": self._per_cell,
            "load": self._load,
        }

    def restore(self, state: State) -> None:
        self.records, self._per_cell = state["records"].astype(LINK), state["per_cell"]
        self._detached = state["detached"].astype(_DETACHED)
        self._set_load(state["load"])
        for start in np.unique(self.records["start"][self.records["cell"] >= 0]).tolist():
            self._pending.break_at(start)

    def _settle(self, rows: Ints, cells: Ints) -> None:
        """Bring everything up to now that a change to these users' links would falsify."""
        self._pending.catch_up(cells)
        self._detached["ttis"][rows] = self.detached_ttis(rows)
        self._detached["counted"][rows] = self._pending.now

    def _announce(self, rows: Ints) -> None:
        for listener in self.on_change:
            listener(rows)

    def _set_load(self, load: Floats) -> None:
        if self._subbands:
            self._subbands.refresh()
        self._load = read_only(load)
        self._load_by_carrier = (self._on_carrier * load).astype(np.float32)

    def _update_sinr(self, rows: Ints) -> None:
        if not len(rows):
            return
        channel, records = self.channel, self.records
        far, load = channel.far_snr(rows, self._load), self._load_by_carrier
        if update_slow_sinr(
            rows, records, channel.neighbours, channel.snr, far, load, self._carrier
        ):
            user, flow = np.nonzero((records["signal"][rows] == 0) & (self.cells(rows) >= 0))
            at = rows[user], flow
            records["signal"][at] = signal = channel.link_snr(at[0], records["cell"][at])
            records["sinr"][at] = signal / (records["background"][at] + records["near"][at])
        if self._subbands:
            self._subbands.update(rows, records)

    def _count(self, cell: Ints, change: int) -> None:
        np.add.at(self._per_cell, cell[cell >= 0], change)

    def _widen(self, flows: int) -> None:
        if flows > self.flows:
            self._pending.catch_up()  # from here on, cells run together
            wider = np.zeros((len(self.records), flows), LINK)
            wider["cell"] = -1
            wider[:, : self.flows] = self.records
            self.records = wider
