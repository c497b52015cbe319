"""The cellular problem of the paper's Section III, on plain arrays.

The paper gives each link a bandwidth x in hertz. Here a cell's load u is the sum of its links' x
over its bandwidth, so (14) reads `u <= 1`. In (15) the interference is a power, while the SINR's
numerator is a density. `Problem` uses the consistent form, in which a cell at load u radiates u
times its full power, spread over its band.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sysim.core import Array, Bools, Floats, InputError, Ints, from_db, kernel

ALPHA_RANGE = (0.1, 10.0)


def shannon(sinr: Floats) -> Floats:
    """The paper's rate map (Table I): 3 dB from Shannon's rate, capped at 4.8 bit/s/Hz.

    Args:
        sinr: Linear SINRs, of any shape.

    Returns:
        Spectral efficiencies in bit/s/Hz, of the same shape.
    """
    return np.minimum(np.log2(1 + sinr / 10**0.3), 4.8)


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """A network and a utility: the cellular problem of the paper's Section III.

    Maximise `sum_i weight[i] U(rate[i])` (13) over links, bandwidths and, optionally, loads. `U(r)`
    is `log r` at `alpha = 1` and `r^(1 - alpha) / (1 - alpha)` otherwise, with r in bit/s. At loads
    `u`, user i's link to cell j has, by (15) and (16),

        sinr = snr[i, j] / (1 + background[i] + sum over k != j on j's carrier of u[k] snr[i, k])
        rate = the link's bandwidth * efficiency(sinr)

    A cell's links share its band (14), and their rates share its backhaul (5).

    Every argument is a keyword. All but `is_pico` become the attribute of the same name, and are
    broadcast to its shape and copied. `from_power` is the short way from a full matrix of powers.

    Args:
        neighbours: Shape (users, K). The distinct cells that each user hears.
        snr: Shape (users, K). Their linear power over noise, at full load.
        bandwidth_hz: Shape (cells,). Its length gives the number of cells.
        is_pico: Shape (cells,). Used only to choose the default candidates.
        carrier: Shape (cells,). Each cell's carrier, numbered from 0.
        background: Shape (users, carriers). Fixed interference over noise.
        backhaul_bps: Shape (cells,). Each cell's own limit; infinite for none.
        group: Shape (cells,). The shared backhaul that each cell is behind, or -1.
        group_backhaul_bps: Shape (groups,). The limit of each shared backhaul.
        weight: Shape (users,). Positive weights in the utility.
        alpha: The utility's fairness, from 0.1 to 10.
        efficiency: The map from linear SINR to bit/s/Hz.
        min_sinr: The linear SINR below which links fail.
        candidates: Shape (users, M). Columns of `neighbours`, padded with -1. By default each
            user's strongest macro and two strongest picos, as in Section V-A; without `is_pico`,
            its three strongest cells.
        load_cost: Shape (cells,). The utility that it costs a cell to radiate in full.

    Raises:
        InputError: An argument has the wrong shape, type or range.
    """

    neighbours: Ints
    """(users, K): the distinct cells that each user hears."""
    snr: Floats
    """(users, K): their linear power over noise at full load. Zero: the cell cannot serve."""
    bandwidth_hz: Floats
    """(cells,): the width of each cell's band."""
    carrier: Ints
    """(cells,): 0, 1, ...; only cells on one carrier interfere."""
    background: Floats
    """(users, carriers): fixed interference over noise, from cells that are not listed."""
    backhaul_bps: Floats
    """(cells,): each cell's own limit; infinite for none."""
    group: Ints
    """(cells,): the shared backhaul that each cell is also behind, or -1."""
    group_backhaul_bps: Floats
    """(groups,): the limit on each group's total rate."""
    weight: Floats
    """(users,): each user's weight in the utility."""
    alpha: float
    """The utility's fairness. 1 is proportional fairness, and more favours the weak."""
    efficiency: Callable[[Floats], Floats]
    """Bit/s/Hz at a linear SINR: any non-decreasing map, steps included."""
    min_sinr: float
    """Links fail below this linear SINR. `solve` steers clear of it where it can."""
    candidates: Ints
    """(users, M): the columns of `neighbours` that may serve each user, padded with -1.

    Links with no signal or no backhaul become -1.
    """
    load_cost: Floats
    """(cells,): the utility that it costs a cell to radiate in full, such as for its energy.

    Solvers that choose loads or powers take it off the objective, and count it in their
    interference prices. `utility` and `upper_bound` leave it out.
    """

    def __init__(
        self,
        *,
        neighbours: ArrayLike,
        snr: ArrayLike,
        bandwidth_hz: ArrayLike,
        is_pico: ArrayLike | None = None,
        carrier: ArrayLike = 0,
        background: ArrayLike = 0.0,
        backhaul_bps: ArrayLike = np.inf,
        group: ArrayLike = -1,
        group_backhaul_bps: ArrayLike = (),
        weight: ArrayLike = 1.0,
        alpha: float = 1.0,
        efficiency: Callable[[Floats], Floats] = shannon,
        min_sinr: float = 0.0,
        candidates: ArrayLike | None = None,
        load_cost: ArrayLike = 0.0,
    ) -> None:
        if np.ndim(snr) != 2 or np.ndim(bandwidth_hz) != 1 or not np.size(bandwidth_hz):
            raise InputError("snr must be (users, neighbours), and bandwidth_hz (cells,).")
        if not ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]:
            raise InputError(f"alpha = {alpha} must lie from {ALPHA_RANGE[0]} to {ALPHA_RANGE[1]}.")
        links, cells, groups = np.shape(snr), np.size(bandwidth_hz), np.size(group_backhaul_bps)
        tiny, huge = sys.float_info.min, sys.float_info.max

        def keep(name: str, value: ArrayLike, *form: Any) -> None:
            vars(self)[name] = checked(name, value, *form)

        keep("neighbours", neighbours, links, np.int32, 0, cells - 1)
        keep("snr", snr, links, float, 0, huge)
        keep("bandwidth_hz", bandwidth_hz, (cells,), float, tiny, huge)
        keep("carrier", carrier, (cells,), np.int32, 0, 1000)
        carriers = max(self.carrier.max() + 1, np.atleast_2d(background).shape[-1])
        keep("background", background, (links[0], carriers), float, 0, huge)
        keep("backhaul_bps", backhaul_bps, (cells,), float, 0, np.inf)
        keep("group", group, (cells,), np.int32, -1, groups - 1)
        keep("group_backhaul_bps", group_backhaul_bps, (groups,), float, 0, np.inf)
        keep("weight", weight, links[:1], float, tiny, huge)
        keep("load_cost", load_cost, (cells,), float, 0, huge)
        vars(self).update(alpha=float(alpha), efficiency=efficiency, min_sinr=float(min_sinr))

        usable = has_backhaul(self)
        if candidates is None:
            tiers = checked("is_pico", True if is_pico is None else is_pico, (cells,), bool, 0, 1)
            counts = (0, 3) if is_pico is None else (1, 2)
            candidates = strongest(self.neighbours, self.snr, tiers, *counts, usable=usable)
        width = np.atleast_2d(candidates).shape[-1]
        keep("candidates", candidates, (links[0], width), np.int32, -1, links[1] - 1)
        if not (width and links[1]):
            raise InputError("snr and candidates need at least one column each.")
        if not (usable.all() and self.snr.min(initial=1) > 0):
            self.candidates[(self.candidate_snr == 0) | ~usable.take(self.candidate_cells)] = -1

    @classmethod
    def from_power(
        cls, rx_power_dbm: ArrayLike, noise_dbm: ArrayLike, bandwidth_hz: ArrayLike, **more: Any
    ) -> Self:
        """The problem in which every user hears every cell.

        Args:
            rx_power_dbm: Shape (users, cells). Received power at full load; `-inf` for no path.
            noise_dbm: One value, or shape (cells,). The noise power over the cell's band.
            bandwidth_hz: One value, or shape (cells,).
            **more: Any other argument of `Problem`, such as `is_pico` or `backhaul_bps`.
        """
        power_dbm = np.asarray(rx_power_dbm, dtype=float)
        if power_dbm.ndim != 2:
            raise InputError(f"rx_power_dbm must be (users, cells), not {power_dbm.shape}.")
        cells = power_dbm.shape[1:]
        return cls(
            neighbours=np.arange(cells[0]),
            snr=from_db(power_dbm - checked("noise_dbm", noise_dbm, cells, float, -1e3, 1e3)),
            bandwidth_hz=checked("bandwidth_hz", bandwidth_hz, cells, float, 0, np.inf),
            **more,
        )

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.snr)

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.bandwidth_hz)

    @property
    def candidate_cells(self) -> Ints:
        """(users, M): the candidates as cell ids, padded with -1."""
        return np.where(self.candidates >= 0, in_columns(self.neighbours, self.candidates), -1)

    @property
    def candidate_snr(self) -> Floats:
        """(users, M): the candidates' SNR, padded with 0."""
        return in_columns(self.snr, self.candidates) * (self.candidates >= 0)

    def received(self, load: Floats) -> Floats:
        """All that each user receives, noise and its own cell included, over the noise.

        Args:
            load: Shape (cells,). The share of full power that each cell radiates.

        Returns:
            Shape (users, carriers), at least 1.
        """
        total, radiated = 1 + self.background, np.array(load, dtype=float)
        for carrier in range(carriers := total.shape[1]):
            on_carrier = radiated * (self.carrier == carrier) if carriers > 1 else radiated
            _add_received(self.neighbours, self.snr, on_carrier, carrier, total)
        return total

    def sinr(self, load: ArrayLike = 1.0, columns: Ints | None = None) -> Floats:
        """The linear SINR of links at given loads.

        Args:
            load: One value, or shape (cells,), from 0 to 1.
            columns: Shape (users, any). Columns of `neighbours`, padded with -1. By default the
                candidates.

        Returns:
            The shape of `columns`, with 0 at padding.
        """
        loads = checked("load", load, (self.cells,), float, 0, 1)
        columns = self.candidates if columns is None else columns
        columns = checked("columns", columns, np.shape(columns), np.intp, -1, self.snr.shape[1] - 1)
        cells = in_columns(self.neighbours, columns)
        signal = in_columns(self.snr, columns) * (columns >= 0)
        total = in_columns(self.received(loads), self.carrier.take(cells))
        return signal / np.maximum(total - signal * loads.take(cells), 1)

    def utility(self, rate_bps: Floats) -> float:
        """The objective (13) at the users' total rates.

        Args:
            rate_bps: Shape (users,). Users with no rate are left out of the sum, so compare
                utilities only between allocations that serve the same users.
        """
        weight, rate = self.weight, rate_bps
        if not (served := rate_bps > 0).all():
            weight, rate = weight[served], rate[served]
        each = np.log(rate) if self.alpha == 1 else rate ** (1 - self.alpha) / (1 - self.alpha)
        return float((weight * each).sum())


def strongest(
    neighbours: Ints,
    snr: Floats,
    is_pico: Bools,
    macros: int,
    picos: int,
    usable: Bools | None = None,
    carrier: Ints | None = None,
) -> Ints:
    """Choose as candidates each user's strongest cells of each tier, as Section V-A does.

    Args:
        neighbours: Shape (users, K). The cells that each user hears.
        snr: Shape (users, K). Their linear power over noise. Zero is never chosen.
        is_pico: Shape (cells,). Each cell's tier.
        macros: The number of macro cells to choose.
        picos: The number of pico cells to choose.
        usable: Shape (cells,). False for cells that must not be chosen.
        carrier: Shape (cells,). If given, a tier has that many chosen on each of its carriers.
            By power alone the lowest band would be everybody's only candidate.

    Returns:
        Shape (users, macros + picos): columns of `neighbours`. The macros come first. Each tier is
        in falling order of power, and padded with -1. A tier on several carriers has such a
        block of columns for each.
    """
    usable = np.ones(len(is_pico), bool) if usable is None else usable
    if carrier is not None and np.count_nonzero(carrier):
        blocks = [
            strongest(neighbours, snr, is_pico, *counts, usable & (carrier == on))
            for counts, tier in (((macros, 0), ~is_pico), ((0, picos), is_pico))
            for on in np.unique(carrier[tier]).tolist() or [0]
        ]
        return np.hstack(blocks)
    columns = np.empty((len(snr), macros + picos), dtype=np.int32)
    # Copies of one type, so that `_rank` is compiled once, whatever is given.
    ids, power = np.array(neighbours, np.int32, order="C"), np.array(snr, float, order="C")
    _rank(ids, power, np.array(is_pico, bool), np.array(usable, bool), macros, columns)
    return columns


def in_columns(values: Array, columns: Ints) -> Array:
    """Each row's values in that row's columns, and any value where a column is -1."""
    return values.take(columns + values.shape[1] * np.arange(len(values))[:, None])


def of_group(problem: Problem, values: Floats) -> Floats:
    """Shape (cells,): the value, from (groups,), of each cell's shared backhaul, or 0 for none."""
    return np.append(values, 0.0)[problem.group] if len(values) else np.zeros(problem.cells)


def has_backhaul(problem: Problem) -> Bools:
    """Shape (cells,): whether neither the cell's own nor its shared backhaul is limited to 0."""
    return (problem.backhaul_bps > 0) & (of_group(problem, problem.group_backhaul_bps == 0) == 0)


def checked(
    name: str, value: ArrayLike, shape: tuple[int, ...], kind: DTypeLike, low: float, high: float
) -> Array:
    """A copy of `value` broadcast to `shape`, or an error that names it."""
    given = np.asarray(value)
    if given.size and given.dtype.kind not in ("biuf" if kind is float else "biu"):
        raise InputError(f"{name} must hold {np.dtype(kind).name} values, not {given.dtype}.")
    # On a small array, `argmin` takes a quarter of the time of `min`. It too finds any NaN.
    if given.size and not low <= given.item(given.argmin()) <= given.item(given.argmax()) <= high:
        wrong = given[~((given >= low) & (given <= high))].flat[0]
        raise InputError(f"{name} holds {wrong}; it must lie from {low:.3g} to {high:.3g}.")
    if given.shape == shape:
        return given.astype(kind, order="C")
    copy = np.empty(shape, dtype=kind)
    with suppress(ValueError):
        if given.ndim <= len(shape):
            copy[...] = given
            return copy
    raise InputError(f"{name} must have shape {shape}, not {given.shape}.")


@kernel(allocates=False, fastmath={"reassoc"})
def _add_received(neighbours: Ints, snr: Floats, load: Floats, carrier: int, total: Floats) -> None:
    """Add to one carrier's column of `total`. Cells on other carriers must have a load of 0."""
    for user in range(len(snr)):
        power = 0.0
        for column in range(snr.shape[1]):
            power += snr[user, column] * load[np.uint32(neighbours[user, column])]
        total[user, carrier] += power


@kernel(allocates=False)
def _rank(
    neighbours: Ints, snr: Floats, is_pico: Bools, usable: Bools, macros: int, columns: Ints
) -> None:
    """Insertion sort of each user's neighbours into its macro slots and its pico slots."""
    for user in range(len(snr)):
        for slot in range(columns.shape[1]):
            columns[user, slot] = -1
        for column in range(snr.shape[1]):
            cell, power = np.uint32(neighbours[user, column]), snr[user, column]
            if not usable[cell] or power <= 0:
                continue
            first, end = (macros, columns.shape[1]) if is_pico[cell] else (0, macros)
            for slot in range(end - 1, first - 1, -1):
                held = columns[user, slot]
                if held >= 0 and snr[user, held] >= power:
                    break
                if slot + 1 < end:
                    columns[user, slot + 1] = held
                columns[user, slot] = column
