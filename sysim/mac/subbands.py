"""The state that masks add to cells and to links. `tti.masks` has the model.

`CellState` owns a `SubbandUse`, and `ServingLinks` a `SubbandSinr`, from the first mask on. A run
that never has one keeps neither, and pays nothing for them.
"""

import numpy as np

from sysim.core import Array, Bools, Floats, Ints, State, grown
from sysim.core.lanes import padded
from sysim.mac.tti.masks import Masks, blank_ttis, update_subband_sinr
from sysim.radio import Channel


class SubbandUse:
    """What each cell may send on each subband, and how much of it it uses.

    Arrays are (cells, phases, stride). Phase 1, if there is one, holds in the blank TTIs.
    """

    def __init__(self, load: Floats, subbands: int, blanks: Bools, blank_share: float) -> None:
        """Until their use is known, cells count as using each subband at their `load`."""
        self.subbands, self.blank_share, self._blanks = subbands, blank_share, blanks
        shape = len(load), 2 if blank_share else 1, padded(subbands)
        self.phase_shares = np.array([1 - blank_share, blank_share])[: shape[1]]
        self.power = np.zeros(shape, np.float32)
        self.used = np.zeros(shape)
        self.last_used = np.zeros(shape[::2], np.float32)
        self._activity = np.zeros(shape, np.float32) + load[:, None, None].astype(np.float32)
        self._followed, self._booked = np.zeros(shape), np.zeros(shape)  # `used` at those times

    @property
    def load(self) -> Floats:
        """The share of its full density at which each cell interferes on each subband."""
        return self._activity * self.power

    def set_power(self, power: Floats) -> None:
        """Take the (cells, subbands) powers of the ordinary TTIs.

        A subband that opens has no past to follow. It counts as busy as its cell's busiest, since
        it would otherwise be spared its neighbours' interference until the next update.
        """
        was_open, before = self.power > 0, self._activity
        self.power[:, :, : self.subbands] = power[:, None]
        self.power[self._blanks, 1:] = 0
        busiest = before.max(axis=(1, 2), keepdims=True)
        self._activity = np.where(was_open, before, busiest)

    def set_activity(self, activity: Floats) -> None:
        """Let each cell count as using this share, (cells,), of every subband."""
        self._activity[:] = activity[:, None, None]

    def follow(self, first: int, end: int, reduces_power: bool) -> None:
        """Take the activity from the TTIs `first` to `end`, in each phase that they include."""
        for phase, ttis in enumerate(self._ttis(first, end)):
            if reduces_power and ttis:
                self._activity[:, phase] = np.minimum(
                    (self.used - self._followed)[:, phase] / ttis, 1
                )
        self._followed = self.used.copy()

    def radiated(self, first: int, end: int, reduces_power: bool) -> Floats:
        """(cells,): the share of full power, summed over the TTIs since `book` was called."""
        use = self.used - self._booked if reduces_power else self._ttis(first, end)[:, None]
        return (self.power * use).sum(axis=(1, 2)) / self.subbands

    def open_ttis(self, first: int, end: int) -> Floats:
        """(cells,): in how many of these TTIs the cell has some power on any subband."""
        return self.power.any(axis=2) @ self._ttis(first, end)

    def book(self) -> None:
        self._booked = self.used.copy()

    def state(self) -> State:
        return {name: getattr(self, name) for name in _USE_STATE}

    def restore(self, state: State) -> None:
        for name in _USE_STATE:
            setattr(self, name, state[name])

    def _ttis(self, first: int, end: int) -> Floats:
        """How many of these TTIs fall in each phase."""
        blank = blank_ttis(self.blank_share, end) - blank_ttis(self.blank_share, first)
        return np.array([end - first - blank, blank], float)[: len(self.phase_shares)]


_USE_STATE = ("power", "used", "last_used", "_activity", "_followed", "_booked")


class SubbandSinr:
    """Each link's SINR on each subband. It follows from gains and loads, so nothing is saved."""

    def __init__(self, use: SubbandUse, channel: Channel, cells: Array) -> None:
        self._use, self._channel, self._cells = use, channel, cells
        self._width = width = use.power[0].size
        self._background = np.zeros((0, channel.carriers, width), np.float32)
        self._sinr = np.zeros((0, 1, width), np.float32)
        self._last_load = np.zeros_like(use.last_used)
        self._time_share = np.repeat(use.phase_shares, use.power.shape[2])
        self._power: Floats = np.zeros(0)
        self._load: Floats = np.zeros(0)

    @property
    def masks(self) -> Masks:
        """For the TTI loop."""
        use = self._use
        used = use.used.reshape(self._power.shape)
        arrays = self._power, used, use.last_used, self._last_load, self._background, self._sinr
        return Masks(use.blank_share, *arrays)

    def outdated(self) -> bool:
        """Whether the cells' powers or loads have changed since `refresh`."""
        power, load = (
            array.reshape(-1, self._width) for array in (self._use.power, self._use.load)
        )
        return not (np.array_equal(load, self._load) and np.array_equal(power, self._power))

    def refresh(self) -> None:
        """Take the cells' present powers and loads. SINRs follow at `update`."""
        self._power = self._use.power.reshape(-1, self._width).copy()
        self._load = self._use.load.reshape(-1, self._width)
        # Subbands that every cell loads alike share one sum over the far field.
        distinct: dict[bytes, int] = {}
        self._far_load_of = np.full(self._width, -1)  # which of them; -1 where no cell sends
        for at in np.flatnonzero(self._load.any(axis=0)).tolist():
            key = self._load[:, at].astype(np.float64).tobytes()
            self._far_load_of[at] = distinct.setdefault(key, len(distinct))
        self._far_loads = [np.frombuffer(key).copy() for key in distinct]

    def update(self, rows: Ints, links: Array) -> None:
        """Recompute these users' SINRs, once their links' records hold the signal."""
        self._background = grown(self._background, len(links))
        if self._sinr.shape[:2] != links.shape:
            kept, self._sinr = self._sinr, np.zeros((*links.shape, self._width), np.float32)
            self._sinr[: len(kept), : kept.shape[1]] = kept
        channel = self._channel
        far_snr = np.zeros((len(rows), channel.carriers, len(self._far_loads) + 1))
        for number, load in enumerate(self._far_loads):
            far_snr[:, :, number] = channel.far_snr(rows, load)
        self._background[rows] = (1 + far_snr).astype(np.float32).take(self._far_load_of, axis=2)
        heard = channel.neighbours, channel.snr, self._load
        update_subband_sinr(rows, links, self._cells, *heard, self._time_share, self.masks)

    def sinr(self, rows: Ints) -> Floats:
        """(rows, phases, subbands): the SINR of each user's first link."""
        return self._by_phase(self._sinr[rows, 0])

    def far_snr(self, rows: Ints) -> Floats:
        """(rows, carriers, subbands): interference from unlisted cells, as a mean over time."""
        return self._use.phase_shares @ (self._by_phase(self._background[rows]) - 1)

    def _by_phase(self, values: Floats) -> Floats:
        shape = *values.shape[:-1], *self._use.power.shape[1:]
        return values.reshape(shape)[..., : self._use.subbands]
