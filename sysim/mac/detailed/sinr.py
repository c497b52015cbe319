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
from sysim.core.lanes import WIDTH, if_greater, load, spread, store, total
from sysim.mac.detailed.blocks import size_of
from sysim.mac.detailed.fades import ask_for, fetch
from sysim.mac.detailed.records import REPORTED, TRUE, Air, Scene, int64
from sysim.mac.tti.interference import burst_sinr
from sysim.mac.tti.masks import phase_of, scale_by_sinr
from sysim.mac.tti.rates import fades_at, place_in_trace, prefetch_records, travelled_m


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
            n += (other != own) & may_radiate[other] & (cells[other].carrier == cells[own].carrier)
        air.heard[i] = n
        for heard in interferers[: min(n, options.fading_interferers)]:
            heard.fading_start = _fading_start(row, heard.cell, scene)


@inner
def _fading_start(row: int, cell: int, scene: Scene) -> float:
    """Where in the trace a user's link to a cell starts, as in `Fading.start`."""
    start = next_uniform(scene.receivers[row].fading_key, int64(cell))
    return float(start * scene.rule_row[0].trace_length)


@subroutine
def write_sinrs(out: Floats, listed: Array, view: int, tti: int, scene: Scene, air: Air) -> None:
    """Write the listed links' `REPORTED` or `TRUE` SINRs to `out`, (links, stride), flat."""
    rules, options, stride = scene.rule_row[0], scene.option_row[0], scene.fading.shape[1]
    then = tti - rules.report_delay if view == REPORTED else tti
    chooses_rate = view == REPORTED or not (options.adapts or rules.report_delay)
    margin = rules.margin if chooses_rate else 1.0
    slots = 1 + options.fading_interferers
    first_slot = len(air.heard) * slots if view == TRUE and rules.report_delay else 0
    if view == REPORTED or rules.report_delay:  # or else the report's fades serve
        _hold_fades(listed, first_slot, then, scene, air)
    if options.instant:
        _note_loads(view, tti, scene, air)
    for i in range(len(listed)):
        prefetch_records(listed, i, scene.links, scene.users)
        slot = first_slot + listed[i].number * slots
        _write_signal(out, i * stride, listed[i], air.held.fades[slot], margin, tti, scene)
        if options.instant:
            _interfere(out, i * stride, listed[i], slot + 1, tti, then, scene, air)


@inner
def _hold_fades(listed: Array, first_slot: int, then: int, scene: Scene, air: Air) -> None:
    """Put the fades of TTI `then` in `air.held`: each link's own, and its first interferers'."""
    rules, faded, stop = scene.rule_row[0], scene.option_row[0].fading_interferers, first_slot
    for i in range(len(listed)):
        prefetch_records(listed, i, scene.links, scene.users)
        entry, slot = listed[i], first_slot + listed[i].number * (1 + faded)
        user, cell, stop = scene.users[entry.row], scene.cells[entry.cell], slot + 1 + faded
        place = place_in_trace(scene.links[entry.row, entry.flow], user, cell, then)
        ask_for(air.held, np.uint64(slot), place, cell, scene.fading, rules)
        interferers, way_m = air.interferers[entry.number], travelled_m(user, then)
        for k in range(min(air.heard[entry.number], faded)):
            cell = scene.cells[interferers[k].cell]
            place = interferers[k].fading_start + way_m * cell.samples_per_m
            ask_for(air.held, np.uint64(slot + 1 + k), place, cell, scene.fading, rules)
    fetch(air.held, first_slot, stop, scene.fading, rules)


@inner
def _write_signal(
    out: Floats, at: int, entry: Any, fades: Floats, margin: float, tti: int, scene: Scene
) -> None:
    """Write a link's faded signal: over the noise if interference is instant, or else its SINR."""
    rules, options, row, flow = scene.rule_row[0], scene.option_row[0], entry.row, entry.flow
    cells, masks, neighbours, snr = scene.cells, scene.masks, scene.neighbours, scene.snr
    link, cell = scene.links[row, flow], cells[entry.cell]
    sinr = link.sinr
    if options.instant:
        sinr = np.float64(link.signal)
    elif options.masked:
        sinr = 1.0  # the fades alone, which are scaled below
    elif rules.bursty:
        sinr = burst_sinr(link, neighbours[row], snr[row], scene.last_load[cell.carrier])
    for b in range(0, len(fades), WIDTH):
        store(out, at + b, spread(sinr * margin) * load(fades, b))
    if options.masked and not options.instant:
        scale_by_sinr(out, at, masks, rules.bursty, tti, row, flow, link, cells, neighbours, snr)


@inner
def _interfere(
    out: Floats, at: int, entry: Any, slot: int, tti: int, then: int, scene: Scene, air: Air
) -> None:
    """Turn a link's faded signal into its SINR, with the fades of TTI `then`, held from `slot`."""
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
            heard = interferers[k]
            if int64(k) < options.fading_interferers:
                fades = load(air.held.fades, (slot + int64(k)) * stride + b)
            else:  # it takes the place of one that is silent
                cell, start = cells[heard.cell], _fading_start(entry.row, heard.cell, scene)
                place = start + way_m * cell.samples_per_m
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
