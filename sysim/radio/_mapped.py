"""The link budget of cells whose gains a radio map gives."""

import numpy as np

from sysim.core import Floats, Ints, from_db
from sysim.radio._sources import Sources, Users
from sysim.radio._tier_sources import TierSources
from sysim.radio.layout import Network
from sysim.radio.radio_map import RadioMap
from sysim.radio.settings import AntennaSettings


class MappedLayer:
    """Stands in for a `Layer`. The map's gain is the whole of a link: nothing is added to it."""

    is_shadowed = groupable = uses_heights = False
    penetration_loss_db = 0.0

    def __init__(self, network: Network, tier: int, cells: Ints, radio_map: RadioMap) -> None:
        self.tier, self._map = tier, radio_map
        self.sources = TierSources(network, tier, cells, AntennaSettings(), 0)
        self.carrier = int(network.carrier[cells].max(initial=0))
        self.frequency_hz = float(network.frequency_hz[cells].max(initial=0))
        self._budget = from_db(network.power_dbm - network.noise_dbm).astype(np.float32)

    def write_snr(
        self, users: Users, sources: Sources, tile: Ints, snr: Floats, first: int
    ) -> None:
        """As `Layer.write_snr`, but the padding is left as it is."""
        cells = sources.index[tile]
        heard = self._map.gain_at(users.xy, cells) * self._budget[cells]
        snr[: len(tile), first : first + sources.columns] = heard
