"""The compiled link budget: from a user's place to its linear SNR from every source of a layer.

All steps are taken for one user before the next user is begun, so that the values in between stay
in the processor's nearest cache.

Most links are plain: they have a law of distance and no antenna pattern, and their cells come in
the order of their sites, as picos do. Their shadowing and path loss are found in one loop, since
the first waits for the cache and the second for arithmetic. The values are the same either way.
"""

import math
from typing import Any

import numpy as np

from sysim.core import Array, Floats, Ints, inner, kernel, lanes_from_db, lanes_log
from sysim.core.lanes import WIDTH, load, multiply_add, spread, store
from sysim.radio._antenna import ELEMENT, add_element_loss
from sysim.radio._geometry import GROUND, measure
from sysim.radio._random_field import field_from, fill_field, mixture
from sysim.radio._sources import (
    BUDGET,
    EAST,
    LEVEL,
    LOSS,
    NORTH,
    SPREAD,
    SQUARED,
    USER_HEIGHT,
    Packed,
)

_NEPERS_PER_DB = math.log(10) / 10

CONSTANTS = np.dtype(
    [
        ("ground", GROUND),
        ("element", ELEMENT),
        ("spread_db", float),  # shadowing's standard deviation, unless each link has its own
        ("site_correlation", float),
        ("loss_at_1_m_db", float),  # with the next, the path loss, unless each link's is given
        ("loss_per_decade_db", float),
        ("user_loss", np.int64),  # the column of `Users.table` with this layer's building loss
    ]
)
"""What all links of a layer share. A record reaches a kernel much sooner than nested tuples do."""


@kernel(allocates=False)
def evaluate(
    constants: Array,
    sources: Packed,
    users: Floats,
    tile: Ints,
    corners: Array,
    pool: Floats,
    given_loss_db: Floats,
    given_spread_db: Floats,
    snr: Floats,
    first: int,
) -> None:
    """Write the linear SNRs of a batch of links.

    Args:
        constants: The layer's one record of `CONSTANTS`.
        sources: Its cells and groups.
        users: `Users.table`.
        tile: Shape (users,). Each user's row of `sources`.
        corners: The shadowing's `Field.corners`.
        pool: Its `Field.pool`.
        given_loss_db: Shape (users, columns), or no rows. Each link's path loss.
        given_spread_db: The same, for its shadowing's standard deviation.
        snr: Output, with a row for each user.
        first: Its column from which to write the sources, and their padding.
    """
    layer, work, shadow = constants[0], sources.work, sources.shadow
    step_m = work[EAST : NORTH + 1 if sources.directional else EAST]
    squared_m2, loss_db, spread_db, level_db = work[SQUARED], work[LOSS], work[SPREAD], work[LEVEL]
    for at in range(0, len(spread_db), WIDTH):
        store(spread_db, at, spread(layer.spread_db))
    is_plain = not (len(given_loss_db) or sources.directional or sources.place.shape[1])
    plain = sources.first_site.shape[1] if is_plain and layer.spread_db else 0
    law = spread(layer.loss_at_1_m_db), spread(layer.loss_per_decade_db / (2 * math.log(10)))
    for index in range(len(users)):
        user, own_corners, own_tile = users[index], corners[index], tile[index]
        cells, mix = sources.table[own_tile], mixture(own_corners, pool, layer.site_correlation)
        if sources.directional or not len(given_loss_db):
            measure(user, cells, layer.ground, squared_m2, step_m)
        building_db, usual_db = spread(user[layer.user_loss]), spread(layer.spread_db)
        for stretch in range(plain):
            field = field_from(sources.first_site[own_tile, stretch], own_corners, pool, mix)
            at = stretch * WIDTH
            lost_db = multiply_add(usual_db, field, _path_loss_db(law, load(squared_m2, at)))
            store(level_db, at, load(cells[BUDGET], at) - lost_db - building_db)
        if len(given_loss_db):
            _copy(given_loss_db[index], loss_db)
        else:
            for at in range(plain * WIDTH, len(loss_db), WIDTH):
                store(loss_db, at, _path_loss_db(law, load(squared_m2, at)))
        if len(given_spread_db):
            _copy(given_spread_db[index], spread_db)
        if layer.spread_db:
            fill_field(own_corners, sources, own_tile, pool, mix, plain, shadow)
            _take_groups_means(sources.exact, layer.site_correlation, spread_db, shadow)
        if sources.directional:
            add_element_loss(user[USER_HEIGHT], cells, layer.element, squared_m2, step_m, loss_db)
        for at in range(plain * WIDTH, len(loss_db), WIDTH):
            lost_db = multiply_add(load(spread_db, at), load(shadow, at), load(loss_db, at))
            store(level_db, at, load(cells[BUDGET], at) - lost_db - building_db)
        for at in range(0, len(level_db), WIDTH):  # the processor overlaps short loops better
            store(snr, index * snr.shape[1] + first + at, lanes_from_db(load(level_db, at)))


@inner
def _copy(values: Floats, to: Floats) -> None:
    for column in range(len(values)):
        to[column] = values[column]


@inner
def _path_loss_db(law: tuple[Any, Any], squared_m2: Any) -> Any:
    """`law` is the loss at 1 m, and that for each neper of the squared distance."""
    return multiply_add(lanes_log(squared_m2), law[1], law[0])


@inner
def _take_groups_means(exact: int, correlation: float, spread_db: Floats, shadow: Floats) -> None:
    """A group has the common part of the field, and the lognormal's mean of its cells' own."""
    per_db = spread(-(1 - correlation) * _NEPERS_PER_DB / 2)
    for at in range(-(-exact // WIDTH) * WIDTH, len(spread_db), WIDTH):
        store(shadow, at, multiply_add(load(spread_db, at), per_db, load(shadow, at)))
