"""The read-only view of the network that a policy decides from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Array, Bools, Floats, Ints, read_only

_DERIVED: Any = None
"""The default of a field that, if it is left out, follows from the others."""
_View = TypeVar("_View", "Cells", "Observation")
_DB_PER_NEPER = 10 / math.log(10)
_OF_SLEEP = "asleep", "waking", "kept_asleep"
_OF_CONSUMPTION = "idle_w", "sending_w", "load_w", "sleep_w", "wake_j", "wake_s"


def _freeze(instance: object) -> None:
    for name, value in vars(instance).items():
        if isinstance(value, np.ndarray):
            vars(instance)[name] = read_only(value)


def revised(view: _View, arrays: dict[str, Array], **others: object) -> _View:
    """A copy with these fields replaced, at a fraction of the cost of `dataclasses.replace`.

    It is for the engine, which observes at every arrival. The arrays are made read-only in place.
    Nothing is derived anew, and the cached properties of `view` are kept.
    """
    for array in arrays.values():
        array.setflags(write=False)
    copy = object.__new__(type(view))
    object.__setattr__(copy, "__dict__", {**vars(view), **arrays, **others})
    return copy


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells:
    """The cells, one element each. A cell's id is its index."""

    tier: Array
    """"macro" or "pico"."""
    position_m: Floats
    """(cells, 2). NaN in a snapshot that has no places."""
    carrier: Ints
    """0, 1, ...: only cells on one carrier interfere."""
    bandwidth_hz: Floats
    """The width of the cell's band."""
    noise_dbm: Floats
    """A user's noise over the cell's band."""
    backhaul_bps: Floats
    """Infinite where there is no limit."""
    available: Bools
    """False while the cell has failed. A cell that sleeps is still available."""
    load: Floats
    """The share of its full power that the cell radiates now."""
    users: Ints
    """How many users the cell serves now."""
    active_users: Ints = _DERIVED
    """How many of those have data waiting: all of them, with full buffers."""
    load_limit: Floats = _DERIVED
    """The share of its band that the cell may use. 1 until a decision sets it."""
    subband_power: Floats = _DERIVED
    """(cells, subbands): the masks in force, as shares of full density. All 1 if there are none."""
    max_subband_power: Floats = _DERIVED
    """(cells, subbands): the most that the scenario's coordination scheme allows."""
    subband_load: Floats = _DERIVED
    """(cells, subbands): `load` on each subband, the power times the share of time it is used."""
    asleep: Bools = _DERIVED
    """True while the cell sleeps, for having been idle or by a decision."""
    waking: Bools = _DERIVED
    """True from the end of its sleep until it can serve."""
    kept_asleep: Bools = _DERIVED
    """The `Decision.asleep` in force. Any other sleeping cell wakes when it is given a user."""
    idle_w: Floats = _DERIVED
    """What the cell consumes while on and sending nothing. NaN in a snapshot, as are the rest."""
    sending_w: Floats = _DERIVED
    """Added to that in a TTI in which it sends at all."""
    load_w: Floats = _DERIVED
    """Added to both at full `load`, and in proportion at less."""
    sleep_w: Floats = _DERIVED
    """What it consumes while asleep."""
    wake_j: Floats = _DERIVED
    """The transition energy of one sleep."""
    wake_s: Floats = _DERIVED
    """The time that it takes to wake."""

    def __post_init__(self) -> None:
        for names, unset in (_OF_SLEEP, False), (_OF_CONSUMPTION, np.nan):
            for name in names:
                if vars(self)[name] is None:
                    vars(self)[name] = np.full(len(self), unset)
        if self.active_users is None:
            vars(self)["active_users"] = self.users
        if self.load_limit is None:
            vars(self)["load_limit"] = np.ones(len(self))
        if self.subband_power is None:
            vars(self)["subband_power"] = np.ones((len(self), 1))
        if self.max_subband_power is None:
            vars(self)["max_subband_power"] = self.subband_power
        if self.subband_load is None:
            vars(self)["subband_load"] = self.load[:, None] * self.subband_power
        _freeze(self)

    def __len__(self) -> int:
        return len(self.tier)

    @cached_property
    def can_serve(self) -> Bools:
        """Whether the cell works, is not kept asleep, and has some band, power and backhaul."""
        limited = (self.load_limit == 0) | (self.backhaul_bps == 0) | self.kept_asleep
        return read_only(self.available & ~limited & self.subband_power.any(axis=1))

    @cached_property
    def is_pico(self) -> Bools:
        """True where `tier` is "pico"."""
        return read_only(self.tier == "pico")


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """Users (one row each, by rising id) and their neighbour cells (columns, strongest first).

    Powers are slow, without fast fading, and as measured: they carry the scenario's measurement
    error and filtering. They are what a cell gives at full load, so silent and
    sleeping cells have them too.
    """

    time_s: float
    """The present simulated time."""
    cells: Cells
    """The network, as it is now."""
    user_id: Ints
    """(users,). Ids rise with arrival, and are never reused."""
    position_m: Floats
    """(users, 2). NaN in a snapshot that has no places."""
    serving: Ints
    """Each user's cell, or the one it is being handed to; -1 for none."""
    links: Ints
    """(users, flows): `serving`, then any further cells under multiflow, padded with -1."""
    backlog_bits: Floats
    """Bits waiting for each user; infinite with full buffers."""
    rate_bps: Floats
    """The scheduler's moving average of each user's rate."""
    neighbours: Ints
    """(users, neighbours): cell ids. Each tier's strongest few are always among them."""
    snr: Floats
    """(users, neighbours): linear power over noise. Zero from a failed cell."""
    far_snr: Floats
    """(users, carriers): interference over noise from all other cells, at their present loads."""
    efficiency: Callable[[Floats], Floats]
    """The scenario's map from linear SINR to bit/s/Hz."""
    period_s: float = math.inf
    """Time from one epoch to the next; infinite if there is only one."""
    interruption_s: float = 0.0
    """How long a handover stops a user's data."""
    delay_s: float = 0.0
    """Time from an epoch's measurements to the start of its handovers' interruption."""
    failure_sinr_db: float = -math.inf
    """A link that stays below this SINR fails; minus infinity if links never do."""
    is_snapshot: bool = False
    """True in `sysim solve`: there is one decision to make, and time to make it well."""
    has_fading: bool = False
    """Whether links have fast fading, from which a scheduler can gain."""
    subband_far_snr: Floats = _DERIVED
    """(users, carriers, subbands): `far_snr` on each subband."""
    epoch_delay_s: float = 0.0
    """The part of `delay_s` that only an epoch's decision waits: `association.delay_s`."""
    traffic: str = "full-buffer"
    """The scenario's `traffic.model`."""
    offered_bps: Floats = _DERIVED
    """(users,): the mean rate at which data comes over a user's stay; infinite with full buffers.

    It is the scenario's mean, as a network would learn it, and tells nothing of single arrivals.
    """
    measurement_error_db: float = 0.0
    """The standard deviation of the error that the filter leaves in each measured power."""
    link_offset_db: float = 0.0
    """Under link adaptation, the usual offset of the outer loop: what stale reports cost."""

    def __post_init__(self) -> None:
        if self.offered_bps is None:
            vars(self)["offered_bps"] = np.where(np.isinf(self.backlog_bits), np.inf, 0.0)
        if self.subband_far_snr is None:
            shape = *self.far_snr.shape, self.cells.subband_power.shape[1]
            vars(self)["subband_far_snr"] = np.broadcast_to(self.far_snr[:, :, None], shape)
        _freeze(self)

    def __len__(self) -> int:
        return len(self.user_id)

    @cached_property
    def rx_power_dbm(self) -> Floats:
        """(users, neighbours): received power at full load."""
        noise_dbm = self.cells.noise_dbm.astype(self.snr.dtype)
        with np.errstate(divide="ignore"):  # NumPy vectorises log on more processors than log10
            snr_db = np.log(self.snr) * _DB_PER_NEPER
        alike = self.snr.size > len(noise_dbm) and (noise_dbm == noise_dbm[0]).all()
        return read_only(snr_db + (noise_dbm[0] if alike else noise_dbm.take(self.neighbours)))

    @cached_property
    def sinr(self) -> Floats:
        """(users, neighbours): the linear SINR each neighbour would give at the present loads."""
        snr = self.snr.astype(np.float64)
        radiated = snr * self.cells.load.take(self.neighbours)
        if (carriers := self.far_snr.shape[1]) == 1:
            total = self.far_snr + radiated.sum(axis=1, keepdims=True)
        else:
            carrier = self.cells.carrier[self.neighbours]
            heard = [(radiated * (carrier == c)).sum(axis=1) for c in range(carriers)]
            total = np.take_along_axis(self.far_snr + np.transpose(heard), carrier, axis=1)
        return read_only(snr / (1.0 + np.maximum(total - radiated, 0.0)))

    @cached_property
    def subband_sinr(self) -> Floats:
        """(users, neighbours, subbands): `sinr` on each subband, under the masks in force."""
        snr, carrier = self.snr[:, :, None], self.cells.carrier[self.neighbours]
        radiated = snr * self.cells.subband_load[self.neighbours].astype(np.float64)
        on_carrier = carrier[:, None, :] == np.arange(self.far_snr.shape[1])[:, None]
        heard = self.subband_far_snr + on_carrier @ radiated
        total = heard[np.arange(len(self))[:, None], carrier]
        signal = snr * self.cells.subband_power[self.neighbours]
        return read_only(signal / (1 + np.maximum(total - radiated, 0)))

    def best(self, score: ArrayLike) -> Ints:
        """Each user's neighbour with the highest score, never a failed cell.

        Args:
            score: Shape (users, neighbours), in any units.

        Returns:
            Cell ids of shape (users,). -1 if all of a user's working neighbours score minus
            infinity.
        """
        scores = np.where(self.snr > 0, score, -np.inf)
        if np.count_nonzero(np.isnan(scores)):
            raise ValueError("the scores given to best() hold NaN")
        at = scores.argmax(axis=1) + np.arange(0, scores.size, scores.shape[1])
        return np.where(scores.take(at) > -np.inf, self.neighbours.take(at), -1)
