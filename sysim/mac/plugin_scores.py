"""Showing a scheduler plugin one TTI, and passing its priorities to the compiled loop."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sysim.core import Array, Floats, Ints
from sysim.mac.cells import CellState
from sysim.mac.plugin import Scheduler, Tti, ask_scheduler
from sysim.mac.serving import ServingLinks
from sysim.mac.tti.interference import burst_sinrs
from sysim.mac.tti.masks import subband_sinrs
from sysim.mac.tti.workspace import Workspace
from sysim.radio import RateMap
from sysim.users import Population

if TYPE_CHECKING:
    from sysim.mac.detailed.link import DetailedLink


@dataclass(frozen=True)
class PluginScoring:
    """Works out in NumPy the efficiencies that `tti.rates` gives the built-in schedulers.

    It is a part of the TTI loop, and so reads the records of cells and links directly.
    """

    rate_map: RateMap
    tti_s: float
    rules: Array
    fading: Floats
    """The table of power gains, (samples, stride)."""
    population: Population
    cells: CellState
    links: ServingLinks
    detailed: "DetailedLink | None"

    def score(
        self, plugin: Scheduler, tti: int, users: Array, offered: Floats, work: Workspace
    ) -> None:
        """Fill `work.scores` for one TTI. `users` and `offered` are those of `loop.run_ttis`."""
        rows = self.population.rows
        own = self.links.records[rows]
        user, flow = np.nonzero((own["cell"] >= 0) & (own["start"] <= tti))
        link, row = own[user, flow], rows[user]
        backlog = offered[0, row] - users["bits"][row] if len(offered) else np.inf
        if self.detailed and self.detailed.instant:
            sinr = self.detailed.reported_sinr(tti, row, flow, users, work)
        else:
            fades = self._reported_fades(link, users[row], tti)
            sinr = self._slow_sinr(row, flow, tti, work) * fades
        score = ask_scheduler(
            plugin,
            Tti(
                time_s=tti * self.tti_s,
                user_id=self.population.user_id[row],
                cell=link["cell"],
                efficiency=self.rate_map(sinr) * (sinr > 0),
                average_bps=self.links.average_bits(row) / self.tti_s,
                backlog_bits=np.zeros(len(row)) + backlog,
            ),
        )
        table = work.scores.reshape(*self.links.records.shape, self.fading.shape[1])
        table[row, flow, : score.shape[1]] = score

    def _slow_sinr(self, row: Ints, flow: Ints, tti: int, work: Workspace) -> Floats:
        """What these links' fades are multiplied by, (links, subbands or 1)."""
        rules, links, cells = self.rules[0], self.links.records, self.cells.records
        # The cells that each user hears: its listed neighbours, and their power over noise.
        heard = self.links.channel.neighbours, self.links.channel.snr
        if masks := self.links.masks:
            sinr = np.ones((len(row), self.fading.shape[1]), np.float32)
            flow = np.ascontiguousarray(flow)
            subband_sinrs(masks, rules["bursty"], tti, row, flow, links, cells, *heard, sinr)
            return sinr[:, : rules["subbands"]] * rules["margin"]
        wideband = links["sinr"][row, flow]
        if rules["bursty"]:
            burst_sinrs(row, links[row, flow], cells, *heard, work.last_load, wideband)
        return (wideband * rules["margin"])[:, None]

    def _reported_fades(self, link: Array, user: Array, tti: int) -> Floats:
        """(links, subbands): the fades as they were reported, given each link's user's record."""
        rules, cell = self.rules[0], self.cells.records[link["cell"]]
        ttis = tti - rules["report_delay"] - user["travelled_tti"]
        travelled_m = user["travelled_m"] + user["step_m"] * ttis
        place = link["fading_start"] + travelled_m * cell["samples_per_m"]
        sample = np.floor(place).astype(np.int64)
        here, ahead = (
            self.fading[cell["first_row"] + each % rules["trace_length"], : rules["subbands"]]
            for each in (sample, sample + 1)
        )
        return here + (rules["interpolated"] * (place - sample))[:, None] * (ahead - here)
