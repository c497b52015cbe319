"""The owner of users' queues and totals, and the calls into the compiled TTI loop.

`rows` are users' slots in the arrays of state. A user keeps its row while it is present, and a
later arrival reuses it, so a row is not an id. `records` explains the fields of the rules, such as
`blanks` (some TTIs are almost blank) and `bursty` (interference follows the last TTI's traffic).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sysim.core import Array, Floats, Ints, State, blame, filled, from_db, kernel, load_class
from sysim.core.lanes import aligned_copy, aligned_zeros, padded
from sysim.mac.cells import CellState
from sysim.mac.pending import PendingTtis
from sysim.mac.plugin import GROUP, Scheduler
from sysim.mac.plugin_scores import PluginScoring
from sysim.mac.records import RULES, USER
from sysim.mac.serving import ServingLinks
from sysim.mac.settings import SchedulerSettings
from sysim.mac.tti.fast_path import make_chunk, qualifies, run_fast_ttis
from sysim.mac.tti.loop import run_ttis
from sysim.mac.tti.priorities import BUILT_IN, PLUGIN
from sysim.mac.tti.rates import travelled_m
from sysim.mac.tti.roster import Roster
from sysim.mac.tti.workspace import make_workspace
from sysim.radio import (
    TABLE_LOW_DB,
    TABLE_STEP_DB,
    Fading,
    LinkSettings,
    Mcs,
    RadioSettings,
    RateMap,
    Shannon,
    tabulate,
)
from sysim.users import DRAINED_BITS, Population, Traffic

if TYPE_CHECKING:
    from sysim.mac.detailed.link import DetailedLink

LONGEST_BATCH = 40
FAST_PATH = True
"""False sends every cell through the general allocation, for a test or a benchmark."""
_FULL_BUFFERS = np.zeros((0, 0))
_last_fades: dict[object, Floats] = {}


class UserTotals(NamedTuple):
    """Running totals since each user arrived, one element for each user."""

    bits: Floats
    lost_bits: Floats
    backlogged_ttis: Floats
    """TTIs in which it had data waiting: all of them, with full buffers."""
    detached_ttis: Floats
    """TTIs in which it had no link that could carry data."""
    blocks: Floats
    """First tries, under link adaptation."""
    first_errors: Floats


def scheduler_plugin(settings: SchedulerSettings) -> Scheduler | None:
    """The scheduler that a scenario names, unless it is built in."""
    if settings.name in BUILT_IN:
        return None
    kind = load_class(settings.name, Scheduler, GROUP, "scheduler.name", tuple(BUILT_IN))
    with blame(f"scheduler {kind.__name__} failed to start"):
        return kind()


def _fade_table(fading: Fading, stride: int) -> Floats:
    """(samples, stride) power gains. The last table is kept, as runs often share a seed."""
    if (table := _last_fades.get(fading.identity)) is None:
        table = aligned_zeros(fading.rows, stride)
        fading.write_power(table[:, : fading.subbands])
        if fading.length > 1:
            _last_fades.clear()
            _last_fades[fading.identity] = table
    return table


@kernel(allocates=False)
def _set_steps(
    users: Array, rows: Ints, speed_mps: Floats, least_mps: float, tti_s: float, now: int
) -> None:
    """Let these users move through their fading at these speeds, or at the least, from `now` on."""
    for i in range(len(rows)):
        user, step_m = (
            users[rows[i]],
            (speed_mps[i] if speed_mps[i] > least_mps else least_mps) * tti_s,
        )
        if user.step_m != step_m:
            user.travelled_m, user.travelled_tti, user.step_m = travelled_m(user, now), now, step_m


class Scheduling:
    """Shares every cell's band in every TTI, and counts the bits.

    As with cells and links, setters first run the pending TTIs, and no getter is stale.
    """

    def __init__(
        self,
        settings: SchedulerSettings,
        plugin: Scheduler | None,
        radio: RadioSettings,
        link: LinkSettings,
        rate_map: RateMap,
        fading: Fading,
        seed: int,
        tti_s: float,
        population: Population,
        traffic: Traffic | None,
        cells: CellState,
        links: ServingLinks,
        pending: PendingTtis,
    ) -> None:
        """`traffic` is None with full buffers."""
        self.plugin, self._rate_map, self._tti_s = plugin, rate_map, tti_s
        self._population, self._traffic = population, traffic
        self._cells, self._links, self._pending = cells, links, pending
        pending.runner = self
        self._users, self._newcomer = np.zeros(0, USER), np.zeros(1, USER)
        self._least_speed_mps = fading.least_speed_mps
        self._subbands = fading.subbands
        self._stride = padded(fading.subbands)
        self._fading = _fade_table(fading, self._stride)
        self._make_room()
        links.on_change.append(self._follow_links)

        rules = self._rules = np.zeros(1, RULES)
        rules["scheduler"] = PLUGIN if plugin else BUILT_IN[settings.name]
        rules["subbands"] = fading.subbands
        rules["forgetting"] = min(tti_s / settings.window_s, 1)
        rules["blanks"] = cells.blank_share > 0
        rules["pooled"] = True
        rules["trace_length"], rules["interpolated"] = fading.length, fading.interpolated
        rules["report_delay"] = round(link.report_delay_s / tti_s)
        rules["margin"] = from_db(-link.margin_db)
        if type(rate_map) is Shannon:
            self._table: Floats = np.zeros(0, np.float32)
            rules["gap"], rules["ceiling"] = from_db(rate_map.gap_db), rate_map.ceiling
        else:
            self._table = tabulate(rate_map)
            rules["table_scale"] = 10 * math.log10(2) / TABLE_STEP_DB
            rules["table_shift"] = -TABLE_LOW_DB / TABLE_STEP_DB
        self._qualifies = FAST_PATH and qualifies(rules[0], finite=traffic is not None)

        self._detailed: DetailedLink | None = None
        if radio.interference == "instant" or self.adapts:
            from sysim.mac.detailed import link as detailed  # only the runs that use it wait for it

            self._detailed = detailed.DetailedLink(
                radio, link, rate_map, fading, seed, tti_s, rules, self._fading, cells, links
            )
        self._scoring = PluginScoring(
            rate_map, tti_s, rules, self._fading, population, cells, links, self._detailed
        )

    @property
    def longest_batch(self) -> int:
        """How many TTIs one call of `run` may cover."""
        return 1 if self.plugin else LONGEST_BATCH

    @property
    def together(self) -> bool:
        """Whether a cell's TTI depends on other cells' TTIs, so that none may lag."""
        return bool(self._traffic or self._detailed or self._links.flows > 1)

    @property
    def adapts(self) -> bool:
        """Whether blocks are sent with link adaptation and HARQ."""
        return isinstance(self._rate_map, Mcs)

    def totals(self, rows: Ints) -> UserTotals:
        self._links.catch_up(rows)
        users = self._users.take(rows)
        present = self._pending.now - users["arrival_tti"]
        backlogged = users["backlogged_ttis"] if self._traffic else present
        detached = self._links.detached_ttis(rows)
        blocks = errors = np.zeros(len(rows))
        if self._detailed and self.adapts:
            receivers = self._detailed.receivers.take(rows)
            blocks, errors = 1.0 * receivers["blocks"], 1.0 * receivers["first_errors"]
        return UserTotals(
            users["bits"], users["lost_bits"], 1.0 * backlogged, 1.0 * detached, blocks, errors
        )

    def usual_offset_db(self) -> float:
        """The outer loop's offset, at the median user. 0 without link adaptation."""
        return self._detailed.usual_offset_db() if self._detailed else 0.0

    def planning_map(self, offset_db: float) -> Callable[[Floats], Floats]:
        """The rate map for policies. Under link adaptation it backs off by `usual_offset_db`."""
        if isinstance(self._rate_map, Mcs):
            return partial(self._rate_map.backed_off, offset_db=offset_db)
        return self._rate_map

    def block_totals(self, rows: Ints) -> Array:
        """These users' `RECEIVER` records of `detailed.records`. Only if the link `adapts`."""
        assert self._detailed
        self._links.catch_up(rows)
        return self._detailed.receivers.take(rows)

    def backlog_bits(self, rows: Ints) -> Floats:
        """What waits in each user's queue; infinite with full buffers."""
        if not self._traffic:
            return filled(len(rows), np.inf)
        waiting = self._traffic.offered_bits(rows) - self._users["bits"][rows]
        return np.where(waiting > DRAINED_BITS, waiting, 0)

    def active_users(self) -> Ints:
        """(cells,): how many of each cell's links have data waiting."""
        if not self._traffic:
            return self._links.per_cell
        rows = self._population.rows
        cell = self._links.cells(rows[self.backlog_bits(rows) > 0])
        return np.bincount(cell[cell >= 0], minlength=len(self._cells))

    def average_bps(self, rows: Ints) -> Floats:
        """Each user's moving average rate, over all its links."""
        return self._links.average_bits(rows) / self._tti_s

    def resize(self, capacity: int) -> None:
        self._users = aligned_copy(self._users, capacity)
        if self._detailed:
            self._detailed.resize(capacity)

    def add(self, rows: Ints, speed_mps: Floats) -> None:
        """Take in users who have just arrived, and fade as they would at these speeds."""
        self._newcomer["arrival_tti"] = self._newcomer["travelled_tti"] = self._pending.now
        self._users.put(rows, self._newcomer)
        self._set_speed(rows, speed_mps)
        if self._detailed:
            self._detailed.add(rows, self._population.user_id[rows])

    def give_up_blocks(self, rows: Ints) -> None:
        """Count what HARQ still holds for these users, who are about to leave, as lost."""
        if self._detailed:
            self._pending.catch_up()
            self._users["lost_bits"][rows] += self._detailed.give_up_blocks(rows)

    def remove(self, rows: Ints) -> None:
        """Record the transfers that these users leave unfinished."""
        if self._traffic:
            self._traffic.remove(self._pending.now, rows, self._users["bits"])

    def set_speed(self, rows: Ints, speed_mps: Floats) -> None:
        """From now on, these users move through their fading at this speed."""
        self._links.catch_up(rows)
        self._set_speed(rows, speed_mps)

    def pool_flows(self, pooled: bool) -> None:
        """Set whether fairness is on a multiflow user's total rate, or on each link's own."""
        self._pending.catch_up()
        self._rules["pooled"] = pooled

    def run(self, since: Ints, end: int) -> None:
        """Schedule each cell from its own TTI in `since` up to `end`. `PendingTtis` calls this."""
        if not len(self._users):
            return
        if self._shape != self._links.records.shape:
            self._make_room()
        if self._qualifies and not self.together:
            if not self._cells.limits_backhaul:
                self._run_fast(since, end)
                return
            if (unlimited := self._cells.records["backhaul"] == np.inf).any():
                self._run_fast(np.where(unlimited, since, end), end)
                since = np.where(unlimited, end, since)
        self._run_in_general(since, end)

    def state(self) -> State:
        self._pending.catch_up()
        detailed = self._detailed.state() if self._detailed else None
        return {"users": self._users, "pooled": bool(self._rules["pooled"][0]), "link": detailed}

    def restore(self, state: State) -> None:
        self._users = aligned_copy(state["users"].astype(USER))
        self._rules["pooled"] = state["pooled"]
        if self._detailed:
            self._detailed.restore(state["link"])
        self._make_room()

    def _set_speed(self, rows: Ints, speed_mps: Floats) -> None:
        now = self._pending.now
        _set_steps(self._users, rows, speed_mps, self._least_speed_mps, self._tti_s, now)

    def _make_room(self) -> None:
        """Make the roster and the working arrays, for as many users and flows as there can be."""
        links, cells = self._links.records, len(self._cells)
        self._shape, self._roster = links.shape, Roster(cells, links, self._population.user_id)
        carriers = self._links.channel.carriers
        work = self._work = make_workspace(links.size, cells, carriers, self._stride, LONGEST_BATCH)
        self._chunk = make_chunk(links.size, cells, self._subbands, work.offsets, work.reported)

    def _follow_links(self, rows: Ints) -> None:
        if self._shape != self._links.records.shape:
            self._make_room()
        else:
            self._roster.update(rows, self._links.records, self._population.user_id)

    def _run_fast(self, since: Ints, end: int) -> None:
        links, users, roster = self._links.records, self._users, self._roster
        run_fast_ttis(
            since,
            end,
            roster.running(since, end, users, _FULL_BUFFERS),
            roster.sharing,
            links,
            users,
            self._cells.records,
            self._rules,
            self._fading,
            self._table,
            self._links.masks,
            self._chunk,
        )

    def _run_in_general(self, since: Ints, end: int) -> None:
        rows, traffic, first = self._population.rows, self._traffic, int(since[0])
        links, users, sharing = self._links.records, self._users, self._roster.sharing
        self._rules["bursty"] = traffic is not None and self._cells.reduces_power
        offered = traffic.offer(first, end - first, rows) if traffic else _FULL_BUFFERS
        delivered = np.zeros(offered.shape)
        running = self._roster.running(since, end, users, offered)
        self._links.follow_loads(rows if self.plugin or self._detailed else running["row"])
        if self.plugin and len(rows):
            self._scoring.score(self.plugin, first, users, offered, self._work)
        if self._detailed:
            self._detailed.run(
                first, end, running, sharing, users, self._table, offered, delivered, self._work
            )
        else:
            run_ttis(
                since,
                end,
                self.together,
                rows,
                running,
                sharing,
                links,
                users,
                self._cells.records,
                self._rules,
                self._fading,
                self._table,
                self._links.channel.neighbours,
                self._links.channel.snr,
                offered,
                delivered,
                self._links.masks,
                self._work,
            )
        if traffic:
            traffic.collect(first, rows, delivered, users["bits"])
