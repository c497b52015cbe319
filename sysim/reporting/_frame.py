"""The map of a run that is going on, as a picture."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sysim.core import Array
from sysim.policy import Observation
from sysim.reporting._frames import STATES
from sysim.reporting._ground import Ground
from sysim.reporting._map import Moment, draw_map
from sysim.reporting._style import styled
from sysim.results import Result

_INCHES, _DPI = (4.5, 4), 160  # whatever the network's shape, since a video's frames have one size


def map_frame(network: Result, obs: Observation) -> Array:
    """The map at the moment of an observation.

    Args:
        network: Any result of the same scenario and seed, which gives the cells and the extent.
        obs: The users, their cells and the loads.

    Returns:
        Shape (height, width, 3): red, green and blue, from 0 to 255.
    """
    conditions = {"asleep": obs.cells.asleep, "waking": obs.cells.waking}
    conditions["failed"] = ~obs.cells.available
    state = np.select(list(conditions.values()), [STATES.index(name) for name in conditions])
    moment = Moment(obs.time_s, obs.position_m, obs.serving, None, obs.cells.load, state)
    with styled(column=True):
        figure = draw_map(Ground(network, with_radio_map=False), moment, states=state)
        figure.axes[0].set_title(f"{obs.time_s:g} s", loc="left")
        figure.set(size_inches=_INCHES, dpi=_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
