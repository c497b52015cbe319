"""The owner of the detailed link's state. `Scheduling` holds it, and has run the pending TTIs."""

import numpy as np
from scipy.special import ndtri

from sysim.core import Array, Floats, Ints, State, grown, hashed, stream_key
from sysim.core.lanes import aligned_zeros
from sysim.mac.cells import CellState
from sysim.mac.detailed.fades import make_held_fades
from sysim.mac.detailed.loop import run_detailed_ttis
from sysim.mac.detailed.records import (
    BLOCK,
    GRANT,
    INTERFERER,
    OPTIONS,
    RECEIVER,
    SCHEME,
    Air,
    Scene,
    Schemes,
)
from sysim.mac.detailed.sinr import reported_sinrs
from sysim.mac.serving import ServingLinks
from sysim.mac.tti.masks import Masks
from sysim.mac.tti.workspace import LISTED, Workspace
from sysim.radio import (
    GRID_LOW_DB,
    GRID_STEP_DB,
    Fading,
    LinkSettings,
    Mcs,
    RadioSettings,
    RateMap,
)


class DetailedLink:
    """Holds each user's outer loop and open blocks, and what each cell sent in the last TTIs."""

    def __init__(
        self,
        radio: RadioSettings,
        link: LinkSettings,
        rate_map: RateMap,
        fading: Fading,
        seed: int,
        tti_s: float,
        rules: Array,
        trace: Floats,
        cells: CellState,
        links: ServingLinks,
    ) -> None:
        """`rules` is the TTI loop's record of them, and `trace` its table of fades."""
        self._fading, self._rules, self._trace = fading, rules, trace
        self._cells, self._links = cells, links
        self._decoding_key = stream_key(seed, "decoding")
        self._ranking_key = stream_key(seed, "subband ranking")
        self.instant, self.adapts = radio.interference == "instant", isinstance(rate_map, Mcs)
        self._schemes = _schemes(rate_map, link.bler_target)
        options = self._options = np.zeros(1, OPTIONS)
        options["instant"], options["adapts"] = self.instant, self.adapts
        faded = min(radio.fading_interferers, links.channel.snr.shape[1])
        options["fading_interferers"] = faded * (self.instant and fading.length > 1)
        options["round_trip"] = round(link.harq_round_trip_s / tti_s) * self.adapts
        options["tries"], options["step_up_db"] = link.harq_tries, link.outer_loop_step_db
        options["step_down_db"] = options["step_up_db"] * link.bler_target / (1 - link.bler_target)

        self.receivers = np.zeros(0, RECEIVER)
        self._blocks = np.zeros((0, 0), BLOCK)
        stride, depth = trace.shape[1], max(rules["report_delay"][0] * self.instant, 1)
        self._air = _make_air(aligned_zeros(depth, len(cells), stride), 0, 0, 0)
        power, nothing = aligned_zeros(len(cells), stride), aligned_zeros(0, 0, stride)
        power[:, : fading.subbands] = 1
        unused = np.zeros((0, stride)), np.zeros_like(power), np.zeros_like(power)
        self._no_masks = Masks(0.0, power, *unused, nothing, nothing)

    def usual_offset_db(self) -> float:
        """The median offset of the present users who have been sent blocks, if it is above 0."""
        rows = self._links.rows
        offset_db = self.receivers["offset_db"][rows[self.receivers["blocks"][rows] > 0]]
        return max(float(np.median(offset_db)), 0.0) if len(offset_db) else 0.0

    def resize(self, capacity: int) -> None:
        self.receivers, self._blocks = (
            grown(self.receivers, capacity),
            grown(self._blocks, capacity),
        )

    def add(self, rows: Ints, user_id: Ints) -> None:
        """Take in users who have just arrived. Their outer loops start where others' stand."""
        self.receivers[rows] = self._blocks[rows] = 0
        self.receivers["offset_db"][rows] = self.usual_offset_db()
        self.receivers["fading_key"][rows] = self._fading.user_keys(user_id)
        self.receivers["decoding_key"][rows] = hashed(self._decoding_key, user_id)
        self.receivers["ranking_key"][rows] = hashed(self._ranking_key, user_id)

    def give_up_blocks(self, rows: Ints) -> Floats:
        """Close these users' blocks. Returns each one's bits in those that were not decoded."""
        blocks = self._blocks[rows]
        lost = (blocks["tries"] > 0) & (blocks["missing_sinr"] > 0)
        self.receivers["lost_blocks"][rows] += lost.sum(axis=1)
        self.receivers["pending_bits"][rows] = self.receivers["open_blocks"][rows] = 0
        self._blocks[rows] = 0
        return np.asarray((blocks["bits"] * lost).sum(axis=1))

    def run(
        self,
        first: int,
        end: int,
        running: Array,
        sharing: Ints,
        users: Array,
        table: Floats,
        offered: Floats,
        delivered: Floats,
        work: Workspace,
    ) -> None:
        """Schedule all cells from `first` to `end`. The arguments are `tti.loop.run_ttis`'s."""
        scene = self._prepare(first, users, work)
        run_detailed_ttis(
            first,
            end,
            self._links.rows,
            running,
            sharing,
            table,
            offered,
            delivered,
            self._blocks,
            self._schemes,
            scene,
            self._air,
            work,
        )

    def reported_sinr(
        self, tti: int, rows: Ints, flows: Ints, users: Array, work: Workspace
    ) -> Floats:
        """For a plugin, under instant interference: (links, subbands), with fading."""
        sinr, listed = aligned_zeros(len(rows), self._trace.shape[1]), np.zeros(len(rows), LISTED)
        listed["row"], listed["flow"] = rows, flows
        listed["number"] = np.arange(len(rows))
        listed["cell"] = self._links.records["cell"][rows, flows]
        scene = self._prepare(tti, users, work)
        reported_sinrs(sinr.reshape(-1), listed, tti, scene, self._air)
        return sinr[:, : self._fading.subbands]

    def state(self) -> State:
        return {"receivers": self.receivers, "blocks": self._blocks, "history": self._air.history}

    def restore(self, state: State) -> None:
        self.receivers, self._blocks = (
            state["receivers"].astype(RECEIVER),
            state["blocks"].astype(BLOCK),
        )
        self._air.history[:] = state["history"]

    def _prepare(self, tti: int, users: Array, work: Workspace) -> Scene:
        """Follow any change to the number of users or flows, to the masks or to power reduction."""
        links, cells, options = self._links, self._cells, self._options
        if len(self._air.grants) != links.records.size:
            neighbours = links.channel.snr.shape[1] * self.instant
            views = 2 if self._rules["report_delay"][0] else 1
            held = views * (1 + options["fading_interferers"][0])
            self._air = _make_air(self._air.history, links.records.size, neighbours, held)
        if lacking := links.flows * options["round_trip"][0] - self._blocks.shape[1]:
            self._blocks = np.hstack([self._blocks, np.zeros((len(self._blocks), lacking), BLOCK)])
            self._blocks = self._blocks.astype(BLOCK)
        if tti == 0:  # there is no past, so the first reports are of the loads that cells open with
            self._air.history[:] = cells.load[:, None]
        masks = links.masks
        options["reduces_power"], options["masked"] = cells.reduces_power, masks is not None
        return Scene(
            links.records,
            users,
            cells.records,
            self._rules,
            self._trace,
            links.channel.neighbours,
            links.channel.snr,
            work.last_load,
            masks._replace(blank_share=float(masks.blank_share)) if masks else self._no_masks,
            options,
            self.receivers,
        )


def _schemes(rate_map: RateMap, bler_target: float) -> Schemes:
    if not isinstance(rate_map, Mcs):
        return Schemes(np.zeros(0, SCHEME), np.zeros((0, 0)))
    table = rate_map.table
    schemes = np.zeros(len(table.efficiency), SCHEME)
    for name in ("modulation", "efficiency", "midpoint_db", "spread_db"):
        schemes[name] = getattr(table, name)
    least_db = table.midpoint_db - ndtri(bler_target) * table.spread_db
    grid_db = GRID_LOW_DB + GRID_STEP_DB * np.arange(table.information.shape[1])
    schemes["least_information"] = [
        np.interp(level_db, grid_db, table.information[modulation])
        for level_db, modulation in zip(least_db, table.modulation, strict=True)
    ]
    return Schemes(schemes, table.information)


def _make_air(history: Floats, links: int, neighbours: int, held: int) -> Air:
    _, cells, stride = history.shape
    return Air(
        history=history,
        loads=aligned_zeros(cells, stride),
        radiates=np.zeros(cells, bool),
        use=aligned_zeros(cells, stride),
        grants=np.zeros(links, GRANT),
        sinr=aligned_zeros(links * stride),
        shares=aligned_zeros(links * stride),
        brackets=aligned_zeros(2, links, stride),
        senders=np.zeros(links, LISTED),
        interferers=np.zeros((links, neighbours), INTERFERER),
        heard=np.zeros(links, np.int64),
        held=make_held_fades(links * held, stride),
    )
