"""The slow channel of every user: its strongest cells, and the sum of all the others.

The slow channel is all of a link but its fast fading. In decibels,

    snr = power + antenna gain - path loss - shadowing - building loss - noise

with the cell at full load. It is the paper's `H P / N` (Section III), and is held as a linear
ratio. With cells at loads u, the SINR from cell j is then

    snr[j] / (1 + sum over listed k != j on j's carrier of u[k] snr[k] + far_snr)

A radio map, if the network has one, gives the sum of all the gains and losses (`radio_map.py`).

A full matrix of users by cells would be too slow and too large for a big network, so:

- each user lists only its K strongest cells, and keeps the others compactly (`_lists.py`);
- far cells are evaluated in groups (`_far_field.py`);
- a user's links are evaluated again, or refreshed, only once it has moved a set distance, or on a
  set period.

A link's value depends only on the seed, the user's id and its place. Every policy therefore meets
the same channel, and a checkpoint need hold only where each user was last refreshed.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import TIERS, Array, Floats, InputError, Ints, blame, grown, kernel, suggest
from sysim.core.lanes import padded
from sysim.radio._layer import Layer
from sysim.radio._lists import LINKS_PER_BATCH, Lists
from sysim.radio._mapped import MappedLayer
from sysim.radio._neighbours import WEAKEST_SNR
from sysim.radio._sources import (
    USER_DEPTH,
    USER_HEIGHT,
    USER_ID,
    USER_LOSS,
    USER_X,
    USER_Y,
    Sources,
    Users,
)
from sysim.radio.layout import Network
from sysim.radio.path_loss import PathLoss
from sysim.radio.settings import (
    ALWAYS_LISTED,
    ChannelSettings,
    MacroSettings,
    PicoSettings,
    RadioSettings,
)

_FEWEST_EXACT = 128
_BYTES_PER_SOURCE = 100  # as `Sources`, as `Packed`, and in the working copies of a sum


class Channel:
    """The linear SNRs at full load of all users. Each user has a row, which the caller chooses.

    Args:
        network: The cells.
        radio: Settings that both tiers share.
        macro: The macro tier's settings.
        pico: The pico tier's settings.
        settings: How many cells are listed and evaluated singly, and when users are refreshed.
        seed: The run's seed.
        path_loss: Replaces the settings' model: one for both tiers, or a mapping from tier names.
    """

    neighbours: Ints
    """(rows, K) int32: each user's strongest cells, with the strongest four of each layer."""
    snr: Floats
    """(rows, K) float32: their power over their noise, falling along each row."""

    def __init__(
        self,
        network: Network,
        radio: RadioSettings,
        macro: MacroSettings,
        pico: PicoSettings,
        settings: ChannelSettings,
        seed: int,
        path_loss: PathLoss | Mapping[str, PathLoss] | None = None,
    ) -> None:
        self.network, self._settings = network, settings
        self.carriers = int(network.carrier.max()) + 1
        self.layers = tuple(_layers(network, radio, (macro, pico), seed, _models(path_loss)))
        """The link budget of each tier at each of its frequencies. An empty tier has one too."""
        self._layer_of = np.zeros(len(network), dtype=np.int64)
        listed = max(settings.neighbours or len(network), ALWAYS_LISTED * len(self.layers))
        listed = min(listed, len(network))
        for index, layer in enumerate(self.layers):
            self._layer_of[layer.sources.cells] = index
            if settings.exact_cells and layer.groupable and listed < len(network):
                share = settings.exact_cells * len(layer.sources.cells) // len(network)
                layer.sources.group_beyond(max(share, _FEWEST_EXACT, listed))
        self.links_per_user = sum(layer.sources.tiled.columns for layer in self.layers)
        """Cells and groups of cells that one refresh evaluates."""
        self._lists = Lists(self.layers, len(network), listed)
        self.neighbours, self.snr = self._lists.neighbours, self._lists.snr
        self._users = np.zeros((0, USER_LOSS + len(self.layers)))  # at their last refresh
        self._period = 0

    @property
    def row_bytes(self) -> int:
        """The memory that each row of capacity takes."""
        return self._lists.row_bytes + self._users.shape[1] * self._users.itemsize

    @property
    def tile_bytes(self) -> int:
        """About the memory that the tiles' sources take, however many users there are."""
        return _BYTES_PER_SOURCE * sum(layer.sources.tiled.index.size for layer in self.layers)

    def resize(self, capacity: int) -> None:
        """Make room for this many rows, keeping those there are. The arrays are replaced."""
        if capacity != (before := len(self._users)):
            self._lists.resize(capacity)
            self.neighbours, self.snr = self._lists.neighbours, self._lists.snr
            self._users = grown(self._users[:capacity], capacity)
            self._users[before:, USER_ID] = -1

    def add(self, rows: ArrayLike, user_id: ArrayLike, xy: ArrayLike) -> None:
        """Give rows to new users: draw their heights and buildings, and evaluate their links.

        Args:
            rows: Shape (n,). Rows within the capacity that `resize` set.
            user_id: Shape (n,). The users' ids, which key their random draws.
            xy: Shape (n, 2). Their wrapped positions, in metres.
        """
        rows = _for_kernel(rows)
        users = np.empty((len(rows), self._users.shape[1]))
        users[:, USER_ID], users[:, :USER_HEIGHT] = user_id, xy
        users[:, USER_HEIGHT], users[:, USER_DEPTH], loss_db = self.network.buildings.draw(
            np.asarray(user_id),
            [layer.frequency_hz for layer in self.layers],
            [layer.penetration_loss_db for layer in self.layers],
        )
        users[:, USER_LOSS:] = loss_db.T
        self._users[rows] = users
        self._lists.refresh(rows, self._users)

    def move(self, tti: int, time_s: float, rows: ArrayLike, xy: ArrayLike) -> Ints:
        """Take the users' present places, and refresh those that are due.

        Args:
            tti: The present TTI. It is not used.
            time_s: The present time, for refreshes on a period.
            rows: Shape (n,). The users' rows.
            xy: Shape (n, 2). Their wrapped positions, in metres.

        Returns:
            The rows that were refreshed.
        """
        rows, distance_m = _for_kernel(rows), float(self._settings.refresh_distance_m)
        if period_s := self._settings.refresh_period_s:
            period = math.floor(time_s / period_s + 1e-6)
            if period == self._period:
                return rows[:0]
            self._period, distance_m = period, 0.0
        due = np.empty_like(rows)
        due = due[: _take_moved(rows, _for_kernel(xy, np.float64), distance_m, self._users, due)]
        self._lists.refresh(due, self._users)
        return due

    def link_snr(self, rows: ArrayLike, cells: ArrayLike) -> Floats:
        """The linear SNR of chosen links, at the place of each user's last refresh.

        Args:
            rows: Shape (n,). The users' rows.
            cells: Shape (n,) or (n, any). A cell that is not listed is evaluated now, singly.

        Returns:
            Float32, in the shape of `cells`. Cell -1 gives 0.
        """
        rows, cells = _for_kernel(rows), np.asarray(cells)
        if not cells.size:
            return np.zeros(cells.shape, dtype=np.float32)
        wanted = _for_kernel(cells.reshape(len(rows), -1))
        snr = np.zeros(wanted.shape, dtype=np.float32)
        if _look_up(rows, wanted, self.neighbours, self.snr, snr):
            user, column = np.nonzero(snr < 0)
            for index, layer in enumerate(self.layers):
                own = self._layer_of[wanted[user, column]] == index
                if own.any():
                    at = user[own], column[own]
                    sources = layer.sources.chosen(wanted[at][:, None])
                    value = self._evaluate(layer, rows[at[0]], sources, np.arange(len(at[0])))
                    snr[at] = np.maximum(value[:, 0], WEAKEST_SNR)
        return snr.reshape(cells.shape)

    def far_snr(self, rows: ArrayLike, load: ArrayLike) -> Floats:
        """The interference over noise from all unlisted cells.

        Args:
            rows: Shape (n,). The users' rows.
            load: Shape (cells,). The share of full power that each cell radiates.

        Returns:
            Shape (n, carriers), linear.
        """
        rows, load = _for_kernel(rows), _for_kernel(load, np.float64)
        far_snr = np.empty((len(rows), self.carriers))
        self._lists.sum_far_snr(rows, load, np.arange(len(rows)), far_snr)
        return far_snr

    def write_far_snr(self, rows: Ints, load: Floats, far_snr: Floats) -> None:
        """Put what `far_snr` returns in these rows of an array of shape (capacity, carriers).

        It is for the engine's own arrays, which need no conversion.
        """
        self._lists.sum_far_snr(rows, load, rows, far_snr)

    def update_far_snr(self, rows: Ints, before: Floats, after: Floats, far_snr: Floats) -> None:
        """Bring `far_snr`, shape (capacity, carriers), from one set of loads to another.

        In a large network some cell gains its first user or loses its last at almost every update.
        Then only the terms that have changed are read, and not everybody's whole far field.
        """
        if not self._lists.shift_far_snr(rows, before, after, far_snr):
            self.write_far_snr(rows, after, far_snr)

    def all_snr(self, rows: ArrayLike) -> Floats:
        """The linear SNR of every link of these rows, none grouped: float32, shape (n, cells)."""
        rows = _for_kernel(rows)
        snr = np.empty((len(rows), len(self.network)), dtype=np.float32)
        for layer in self.layers:
            cells = layer.sources.cells
            sources = layer.sources.chosen(cells[None])
            for part in _batches(len(rows), len(cells)):
                batch = rows[part]
                snr[part, cells] = self._evaluate(layer, batch, sources, np.zeros_like(batch))
        return snr if self.network.radio_map else np.maximum(snr, WEAKEST_SNR, out=snr)

    def state(self) -> dict[str, Any]:
        """Who was last refreshed where. All else follows from that."""
        users = Users(self._users)
        return {"user_id": users.user_id, "xy": users.xy, "period": self._period}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Rebuild every row from what `state` returned."""
        self.resize(0)
        self.resize(len(state["user_id"]))
        self._period = int(state["period"])
        rows = np.flatnonzero(state["user_id"] >= 0)
        self.add(rows, state["user_id"][rows], state["xy"][rows])

    def _evaluate(
        self, layer: Layer | MappedLayer, rows: Ints, sources: Sources, tile: Ints
    ) -> Floats:
        """(rows, columns): the SNRs from chosen sources of one layer."""
        snr = np.empty((len(rows), padded(sources.columns)), np.float32)
        layer.write_snr(Users(self._users[rows]), sources, tile, snr, 0)
        return snr[:, : sources.columns]


def _layers(
    network: Network,
    radio: RadioSettings,
    tiers: tuple[MacroSettings, PicoSettings],
    seed: int,
    models: list[PathLoss | None],
) -> Iterator[Layer | MappedLayer]:
    if network.radio_map and any(models):
        raise InputError("layout.radio_map_file replaces path loss. Leave out one or the other.")
    number = count()
    for tier, (settings, model) in enumerate(zip(tiers, models, strict=True)):
        own = np.flatnonzero(network.tier == tier)
        frequency_hz = network.frequency_hz[own]
        for cells in [own[frequency_hz == hz] for hz in np.unique(frequency_hz)] or [own]:
            if network.radio_map:
                yield MappedLayer(network, tier, cells, network.radio_map)
            else:
                yield Layer(network, next(number), tier, cells, radio, settings, seed, model)


def _for_kernel(values: ArrayLike, dtype: type = np.int64) -> Array:
    """A contiguous, writable copy, since a kernel is compiled anew for any other kind of array."""
    return np.array(values, dtype, order="C", ndmin=1)


def _batches(users: int, links_per_user: int) -> Iterator[slice]:
    size = max(LINKS_PER_BATCH // max(links_per_user, 1), 1)
    return (slice(start, start + size) for start in range(0, users, size))


def _models(given: Any) -> list[PathLoss | None]:
    """The model passed from Python for each tier, if any. A class stands for an instance of it."""
    by_tier = given if isinstance(given, Mapping) else dict.fromkeys(TIERS, given)
    for name in set(by_tier) - set(TIERS):
        raise InputError(f"path_loss: {name!r} is not a tier. {suggest(str(name), TIERS)}")
    with blame("path_loss failed to start"):
        models = [m() if isinstance(m, type) else m for m in map(by_tier.get, TIERS)]
    if not all(model is None or isinstance(model, PathLoss) for model in models):
        raise InputError("path_loss must extend sysim.PathLoss, or map tier names to such models.")
    return models


@kernel(allocates=False)
def _take_moved(rows: Ints, xy: Floats, distance_m: float, users: Floats, due: Ints) -> int:
    """Move the rows that are `distance_m` from their places in `users`, list and count them."""
    moved, least_m = 0, distance_m * (1 - 1e-9)
    for user, row in enumerate(rows):
        dx, dy = xy[user, 0] - users[row, USER_X], xy[user, 1] - users[row, USER_Y]
        if dx * dx + dy * dy > least_m * least_m:
            users[row, USER_X], users[row, USER_Y] = xy[user, 0], xy[user, 1]
            due[moved] = row
            moved += 1
    return moved


@kernel()
def _look_up(rows: Ints, cells: Ints, neighbours: Ints, listed: Floats, snr: Floats) -> bool:
    """Copy listed links' SNRs, and mark the others -1. Returns whether there are any others."""
    missing = False
    for user, row in enumerate(rows):
        for column in range(cells.shape[1]):
            if cells[user, column] >= 0:
                snr[user, column] = -1
                for slot in range(neighbours.shape[1]):
                    if neighbours[row, slot] == cells[user, column]:
                        snr[user, column] = listed[row, slot]
                        break
                missing |= snr[user, column] < 0
    return missing
