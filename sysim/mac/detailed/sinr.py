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

import numpy as np

from sysim.core import Floats, Ints, inner, kernel, next_uniform
from sysim.core.lanes import WIDTH, if_greater, load, spread, store, total
from sysim.mac.detailed.records import REPORTED, TRUE, Air, Scene, int64
from sysim.mac.tti.interference import burst_sinr
from sysim.mac.tti.masks import phase_of, scale_by_sinr
from sysim.mac.tti.rates import travelled_m, write_faded


@inner
def write_sinr(
    out: Floats, at: int, view: int, tti: int, row: int, flow: int, scene: Scene, air: Air
) -> None:
    """Write a link's `REPORTED` or `TRUE` SINR on each subband to `out`, from `at` on."""
    rules, options, link = scene.rule_row[0], scene.option_row[0], scene.links[row, flow]
    cells, masks, neighbours, snr = scene.cells, scene.masks, scene.neighbours, scene.snr
    cell, stride, sinr = cells[link.cell], scene.fading.shape[1], link.sinr
    if options.instant:
        sinr = link.signal
    elif options.masked:
        sinr = 1.0  # the fades alone, which are scaled below
    elif rules.bursty:
        sinr = burst_sinr(link, neighbours[row], snr[row], scene.last_load[cell.carrier])
    if view == REPORTED or not (options.adapts or rules.report_delay):  # a rate is chosen from it
        sinr *= rules.margin
    way_m = travelled_m(scene.users[row], tti - rules.report_delay if view == REPORTED else tti)
    place = link.fading_start + way_m * cell.samples_per_m
    write_faded(out, at, sinr, place, cell, scene.fading, rules)
    if not options.instant:
        if options.masked:
            bursty = rules.bursty
            scale_by_sinr(out, at, masks, bursty, tti, row, flow, link, cells, neighbours, snr)
        return

    noise, heard, phase_at = air.scratch[0], air.scratch[1], phase_of(masks, tti) * stride
    for b in range(0, stride, WIDTH):
        if options.masked:
            store(noise, b, load(masks.background[row, cell.carrier], phase_at + b))
        else:
            store(noise, b, spread(link.background))
    fades_left, key = options.fading_interferers, scene.receivers[row].fading_key
    for k in range(neighbours.shape[1]):
        other, mean = neighbours[row, k], np.float64(snr[row, k])
        if other == link.cell or air.carriers[view, other] != cell.carrier:
            continue
        if fades_left > 0:
            start = next_uniform(key, int64(other)) * rules.trace_length
            place = start + way_m * cells[other].samples_per_m
            write_faded(heard, int64(0), mean, place, cells[other], scene.fading, rules)
        for b in range(0, stride, WIDTH):
            power = load(heard, b) if fades_left > 0 else spread(mean)
            store(noise, b, load(noise, b) + power * load(air.loads[view, other], b))
        fades_left -= 1
    for b in range(0, stride, WIDTH):
        signal = load(out, at + b) * load(masks.power[link.cell], phase_at + b)
        store(out, at + b, signal / load(noise, b))


@inner
def note_loads(view: int, tti: int, scene: Scene, air: Air) -> None:
    """Fill one view of `air.loads` and `air.carriers`: from the history, or from `air.use`."""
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
            store(air.loads[view, c], b, use)
            radiated += total(use)
        air.carriers[view, c] = cells[c].carrier if radiated > 0 else -1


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
def reported_sinrs(out: Floats, tti: int, rows: Ints, flows: Ints, scene: Scene, air: Air) -> None:
    """Fill `out`, (links, stride), with these links' reports under instant interference."""
    view = int64(REPORTED)
    note_loads(view, tti, scene, air)
    for i in range(len(rows)):
        write_sinr(out[i], int64(0), view, tti, rows[i], flows[i], scene, air)
