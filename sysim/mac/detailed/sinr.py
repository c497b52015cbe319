"""A link's SINR on each subband, with fast fading: as its cell hears of it, and as it truly is.

With instant interference, and with S, p and a as in `tti.masks`, user i of cell j has

    sinr[i,b] = p[j,b] S[i,j] h[i,j,b]
                / (1 + far field + sum over k != j of a[k,b] p[k,b] S[i,k] h[i,k,b])

where a is the share of subband b that the listed neighbour k allocates in this very TTI, and h is
the link's fade. A link has the same fade whether it serves or interferes. Only the strongest
neighbours that send at all have a fade; for the others h is 1, and the far field keeps its mean.

A report has h and a of `report_delay` TTIs ago, with today's powers. No cell can know what the
others are about to allocate, so a is always at least one TTI old.

With mean interference, the slow SINR is that of `tti.interference`, and only the signal fades.
"""

from typing import Any

import numpy as np

from sysim.core import Array, Floats, inner, kernel, next_uniform, subroutine
from sysim.core.lanes import WIDTH, if_greater, load, prefetch, spread, store, total
from sysim.mac.detailed.blocks import size_of
from sysim.mac.detailed.records import REPORTED, TRUE, Air, Scene, int64
from sysim.mac.tti.interference import burst_sinr
from sysim.mac.tti.masks import phase_of, scale_by_sinr
from sysim.mac.tti.rates import fades_at, place_in_trace, trace_row, travelled_m, write_faded

_PREFETCH_LINKS = 3  # how far ahead in the list a link's fades are asked for


@inner
def list_interferers(running: Array, scene: Scene, air: Air) -> None:
    """For each link of a batch, list the neighbours on its carrier that may radiate in any view."""
    cells, may_radiate, options = scene.cells, air.radiates, scene.option_row[0]
    for c in range(len(cells)):
        used = 0.0
        for past in range(len(air.history)):
            used += size_of(air.history[past, c])
        may_radiate[c] = used > 0 or not options.reduces_power
    for entry in running:
        may_radiate[entry.cell] = True
    for i in range(len(running)):
        row, own, interferers, n = running[i].row, running[i].cell, air.interferers[i], 0
        for k in range(len(interferers)):
            other, heard = np.uint32(scene.neighbours[row, k]), interferers[n]
            heard.cell, heard.power = other, scene.snr[row, k]
            start = next_uniform(scene.receivers[row].fading_key, int64(other))
            heard.fading_start = start * scene.rule_row[0].trace_length
            n += (other != own) & may_radiate[other] & (cells[other].carrier == cells[own].carrier)
        air.heard[i] = n


@subroutine
def write_sinrs(out: Floats, listed: Array, view: int, tti: int, scene: Scene, air: Air) -> None:
    """Write the listed links' `REPORTED` or `TRUE` SINRs to `out`, (links, stride), flat."""
    rules, options, stride = scene.rule_row[0], scene.option_row[0], scene.fading.shape[1]
    then = tti - rules.report_delay if view == REPORTED else tti
    chooses_rate = view == REPORTED or not (options.adapts or rules.report_delay)
    margin = rules.margin if chooses_rate else 1.0
    if options.instant:
        _note_loads(view, tti, scene, air)
    for i in range(len(listed)):
        _prefetch(listed[min(i + _PREFETCH_LINKS, len(listed) - 1)], then, scene, air)
        _write_signal(out, i * stride, listed[i], margin, tti, then, scene)
        if options.instant:
            _interfere(out, i * stride, listed[i], tti, then, scene, air)


@inner
def _prefetch(entry: Any, then: int, scene: Scene, air: Air) -> None:
    """Ask for a link's fades in TTI `then`. Each lies elsewhere in a trace that fits no cache."""
    length, stride = scene.rule_row[0].trace_length, scene.fading.shape[1]
    cell, way_m = scene.cells[entry.cell], travelled_m(scene.users[entry.row], then)
    way, start = way_m * cell.samples_per_m, scene.links[entry.row, entry.flow].fading_start
    prefetch(scene.fading, (cell.first_row + trace_row(start + way, length)) * stride)
    interferers = air.interferers[entry.number]
    for k in range(min(air.heard[entry.number], scene.option_row[0].fading_interferers)):
        row = trace_row(interferers[k].fading_start + way, length)  # if it shares the link's band
        prefetch(scene.fading, (cell.first_row + row) * stride)


@inner
def _write_signal(
    out: Floats, at: int, entry: Any, margin: float, tti: int, then: int, scene: Scene
) -> None:
    """Write a link's faded signal: over the noise if interference is instant, or else its SINR."""
    rules, options, row, flow = scene.rule_row[0], scene.option_row[0], entry.row, entry.flow
    cells, masks, neighbours, snr = scene.cells, scene.masks, scene.neighbours, scene.snr
    link, cell = scene.links[row, flow], cells[entry.cell]
    sinr = link.sinr
    if options.instant:
        sinr = link.signal
    elif options.masked:
        sinr = 1.0  # the fades alone, which are scaled below
    elif rules.bursty:
        sinr = burst_sinr(link, neighbours[row], snr[row], scene.last_load[cell.carrier])
    place = place_in_trace(link, scene.users[row], cell, then)
    write_faded(out, at, sinr * margin, place, cell, scene.fading, rules)
    if options.masked and not options.instant:
        scale_by_sinr(out, at, masks, rules.bursty, tti, row, flow, link, cells, neighbours, snr)


@inner
def _interfere(
    out: Floats, at: int, entry: Any, tti: int, then: int, scene: Scene, air: Air
) -> None:
    """Turn a link's faded signal into its SINR, with the fades of TTI `then`."""
    rules, options, masks, cells = scene.rule_row[0], scene.option_row[0], scene.masks, scene.cells
    interferers, count = air.interferers[entry.number], np.uint64(air.heard[entry.number])
    stride, way_m = scene.fading.shape[1], travelled_m(scene.users[entry.row], then)
    phase_at = phase_of(masks, tti) * stride
    for b in range(0, stride, WIDTH):
        noise = spread(scene.links[entry.row, entry.flow].background)
        if options.masked:
            noise = load(masks.background[entry.row, cells[entry.cell].carrier], phase_at + b)
        k, fades_left = np.uint64(0), options.fading_interferers
        while fades_left and k < count:
            heard, cell = interferers[k], cells[interferers[k].cell]
            place = heard.fading_start + way_m * cell.samples_per_m
            fades = fades_at(place, cell.first_row, b, scene.fading, rules)
            noise = noise + spread(heard.power) * fades * load(air.loads, heard.cell * stride + b)
            k, fades_left = k + np.uint64(1), fades_left - air.radiates[heard.cell]
        for heard in interferers[k:count]:
            noise = noise + spread(heard.power) * load(air.loads, heard.cell * stride + b)
        signal = load(out, at + b) * load(masks.power[entry.cell], phase_at + b)
        store(out, at + b, signal / noise)


@inner
def _note_loads(view: int, tti: int, scene: Scene, air: Air) -> None:
    """Fill `air.loads` and `air.radiates` for a view: from the history, or from `air.use`."""
    cells, masks, stride = scene.cells, scene.masks, air.use.shape[1]
    past, phase_at = air.history[tti % len(air.history)], phase_of(masks, tti) * stride
    for c in range(len(cells)):
        radiated = 0.0
        for b in range(0, stride, WIDTH):
            use = spread(cells[c].limit > 0)
            if scene.option_row[0].reduces_power:
                present = spread(cells[c].limit) * load(air.use[c], b)
                use = present if view == TRUE else use * load(past[c], b)
            use = use * load(masks.power[c], phase_at + b)
            store(air.loads[c], b, use)
            radiated += total(use)
        air.radiates[c] = radiated > 0


@inner
def remember_use(tti: int, scene: Scene, air: Air) -> None:
    """Put this TTI's use in the history.

    A subband on which a cell may not send keeps its last use. A report is then for the TTIs of its
    own kind, as with LTE's two sets of measurements under almost-blank subframes.
    """
    stride, depth = air.use.shape[1], len(air.history)
    before, now = air.history[(tti + depth - 1) % depth], air.history[tti % depth]
    phase_at = phase_of(scene.masks, tti) * stride
    for c in range(len(scene.cells)):
        for b in range(0, stride, WIDTH):
            use = spread(scene.cells[c].limit)
            if scene.option_row[0].reduces_power:
                use = use * load(air.use[c], b)
            power = load(scene.masks.power[c], phase_at + b)
            store(now[c], b, if_greater(power, spread(0), use, load(before[c], b)))


@kernel(allocates=False)
def reported_sinrs(out: Floats, listed: Array, tti: int, scene: Scene, air: Air) -> None:
    """Write these links' reports to `out`, for a plugin."""
    list_interferers(listed, scene, air)
    write_sinrs(out, listed, int64(REPORTED), tti, scene, air)
