"""What is kept of each user's links: its listed neighbours, and the terms of its far field."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from sysim.core import Floats, Ints, grown
from sysim.core.lanes import aligned_zeros, padded
from sysim.radio._full_order import mend_order, ranked
from sysim.radio._layer import Layer
from sysim.radio._mapped import MappedLayer
from sysim.radio._neighbours import SPAN, select_neighbours, selection_space
from sysim.radio._sources import Users
from sysim.radio._unlisted import shift_unlisted, sum_unlisted

LINKS_PER_BATCH = 1 << 17  # enough to hide the cost of a call, few enough to stay in the cache
_SOURCES_PER_TERM = 128  # to read one term by itself takes about as long as to sum this many


class Lists:
    """A row for each user. In it the layers' sources lie side by side, each in whole lanes."""

    def __init__(self, layers: Sequence[Layer | MappedLayer], cells: int, listed: int) -> None:
        self._layers, self._lists_all = layers, listed == cells
        tiled = [layer.sources.tiled for layer in layers]
        *self._firsts, width = accumulate([padded(s.columns) for s in tiled], initial=0)
        ids = list(_padded_ids(layers, cells))
        first_ids = accumulate([own.size for own in ids], initial=0)
        spans = [
            (first, layer.sources.tiled.exact, *own.shape[::-1], layer.carrier, first_id)
            for first, layer, own, first_id in zip(
                self._firsts, layers, ids, first_ids, strict=False
            )
        ]
        self._spans, self._ids = np.array(spans, SPAN), np.concatenate(ids, axis=None)
        self._has_groups = any(layer.sources.groups for layer in layers)
        self._loads: Floats = np.zeros(0)
        self._weight = aligned_zeros(len(self._ids))
        self._changed = np.zeros(1 + max(map(len, ids)), np.int64), np.zeros_like(self._ids)
        self._cells = np.concatenate([layer.sources.cells for layer in layers])
        self._column = np.zeros(cells, np.uint32)  # each cell's, if all are listed
        if self._lists_all:
            for first, sources in zip(self._firsts, tiled, strict=True):
                self._column[sources.index[0]] = first + np.arange(sources.columns)
        self._heard = aligned_zeros(max(LINKS_PER_BATCH // width, 1), width)
        self._zeros = np.zeros(len(self._heard), np.int64)
        self._space = selection_space(width)
        self.neighbours = np.zeros((0, listed), dtype=np.int32)
        self.snr = np.zeros((0, listed), dtype=np.float32)
        self._unlisted = np.zeros((0, 0 if self._lists_all else width), np.uint16)
        self._tile = np.zeros((0, len(layers)), dtype=np.int64)

    @property
    def row_bytes(self) -> int:
        arrays = self.neighbours, self.snr, self._unlisted, self._tile
        return sum(array.shape[1] * array.itemsize for array in arrays)

    def resize(self, capacity: int) -> None:
        before, arrays = len(self.snr), (self.neighbours, self.snr, self._unlisted, self._tile)
        self.neighbours, self.snr, self._unlisted, self._tile = (
            grown(array[:capacity], capacity) for array in arrays
        )
        if self._lists_all:
            self.neighbours[before:] = self._cells  # some order, for `mend_order` to start from

    def refresh(self, rows: Ints, all_users: Floats) -> None:
        """Evaluate and list these rows' links anew. `all_users` is the whole `Users.table`."""
        heard = self._heard
        for start in range(0, len(rows), len(heard)):
            batch = rows[start : start + len(heard)]
            users, only_tile = Users(all_users.take(batch, axis=0)), self._zeros[: len(batch)]
            for number, layer in enumerate(self._layers):
                if layer.sources.has_tiles:
                    self._tile[batch, number] = tile = layer.sources.tile_of(users)
                else:
                    tile = only_tile
                layer.write_snr(users, layer.sources.tiled, tile, heard, self._firsts[number])
            if self._lists_all:
                self._list_all(batch)
            else:
                found = self.neighbours, self.snr, self._unlisted, *self._space
                select_neighbours(heard, self._spans, self._ids, batch, self._tile, *found)

    def sum_far_snr(self, rows: Ints, load: Floats, places: Ints, far_snr: Floats) -> None:
        """Write the sum of these rows' unlisted links at these loads to `far_snr[places]`."""
        if self._lists_all:
            far_snr[places] = 0
        else:
            held = self._unlisted, self._spans, self._ids, rows, self._tile
            sum_unlisted(*held, self._with_groups(load), self._weight, places, far_snr)

    def shift_far_snr(self, rows: Ints, before: Floats, after: Floats, far_snr: Floats) -> bool:
        """Do `Channel.update_far_snr` term by term, if few loads differ. Returns whether it did."""
        if self._lists_all:
            return True
        if np.count_nonzero(before != after) > max(self._heard.shape[1] // _SOURCES_PER_TERM, 2):
            return False
        held = self._unlisted, self._spans, self._ids, rows, self._tile
        old, new = (self._with_groups(load).astype(np.float32) for load in (before, after))
        shift_unlisted(*held, new - old.astype(np.float64), *self._changed, far_snr)
        return True

    def _with_groups(self, load: Floats) -> Floats:
        """The cells' loads, followed by those of each layer's groups."""
        if not self._has_groups:
            return load
        if not np.array_equal(load, self._loads[: len(load)]):  # it is asked at every arrival
            groups = [layer.sources.group_loads(load) for layer in self._layers]
            self._loads = np.concatenate([load, *groups])
        return self._loads

    def _list_all(self, batch: Ints) -> None:
        """Order all cells for these users, by what `refresh` has just heard."""
        failed, found = np.empty_like(batch), (self.neighbours, self.snr)
        failed = failed[: mend_order(self._heard, self._column, batch, *found, failed)]
        if len(failed):
            order, self.snr[batch[failed]] = ranked(
                self._heard[failed][:, self._column[self._cells]]
            )
            self.neighbours[batch[failed]] = self._cells.take(order)


def _padded_ids(layers: Sequence[Layer | MappedLayer], cells: int) -> Iterator[Ints]:
    """Each layer's `Sources.index` in whole lanes, with its groups numbered on from the last's."""
    earlier_groups = 0
    for layer in layers:
        index = layer.sources.tiled.index
        ids = np.zeros((len(index), padded(index.shape[1])), np.uint32)
        ids[:, : index.shape[1]] = np.where(index < cells, index, index + earlier_groups)
        earlier_groups += layer.sources.groups
        yield ids
