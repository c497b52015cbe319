"""The link budget of one layer: power, antenna, path loss, shadowing and building loss.

A layer is the cells of one tier at one frequency. Unless a file gives frequencies, it is a tier.
"""

import warnings

import numpy as np

from sysim.core import (
    TIERS,
    Bools,
    Floats,
    InputError,
    Ints,
    ModelRangeWarning,
    PluginError,
    blame,
    load_class,
)
from sysim.radio import _models
from sysim.radio._antenna import column_gain_db, element_of
from sysim.radio._budget import CONSTANTS, evaluate
from sysim.radio._geometry import ground_distances
from sysim.radio._random_field import Field
from sysim.radio._sources import USER_LOSS, Sources, Users
from sysim.radio._tier_sources import TierSources
from sysim.radio.layout import Network
from sysim.radio.path_loss import LineOfSightPathLoss, Links, PathLoss
from sysim.radio.settings import RadioSettings, TierSettings

_NOT_GIVEN: Floats = np.empty((0, 0), dtype=np.float32)
_RANGED = ("frequency_hz", "distance_2d_m", "distance_3d_m", "cell_height_m", "user_height_m")


class Layer:
    """Evaluates batches of links. A link's value does not depend on the batch it is in."""

    def __init__(
        self,
        network: Network,
        number: int,
        tier: int,
        cells: Ints,
        radio: RadioSettings,
        settings: TierSettings,
        seed: int,
        model: PathLoss | None,
    ) -> None:
        self.tier, self._settings, self._region = tier, settings, network.region
        self._plugin = model is not None or settings.path_loss not in _models.NAMES
        name = settings.path_loss if model is None else type(model).__name__
        self._who = f"{TIERS[tier]}.path_loss = {name!r}"
        self.model = model = _load(settings.path_loss, tier, seed) if model is None else model
        self.groupable, self.uses_heights = model.groupable, model.uses_heights
        self._unwarned = dict(model.ranges)
        if unknown := set(self._unwarned) - set(_RANGED):
            raise PluginError(f"{self._who}: ranges has {unknown}. Use {', '.join(_RANGED)}.")
        self.sources = TierSources(network, tier, cells, settings.antenna, radio.user_height_m)
        self.carrier = int(network.carrier[self.sources.cells].max(initial=0))
        self.frequency_hz = (
            float(network.frequency_hz[cells[0]]) if len(cells) else radio.frequency_hz
        )
        self.penetration_loss_db = _given(settings.penetration_loss_db, model.penetration_loss_db)
        spread_db = _given(settings.shadowing_db, model.shadowing_db)
        self.is_shadowed = spread_db > 0
        """Whether `radio.shadowing` has anything to switch off."""
        self._spread_db = float(spread_db * radio.shadowing)
        fields = 1 + len(network), network.region
        distance_m = _given(settings.shadowing_distance_m, model.shadowing_distance_m)
        correlation = settings.shadowing_site_correlation
        self._shadowing = Field(seed, "shadowing", *fields, distance_m, correlation)
        if isinstance(model, LineOfSightPathLoss):
            self._sight = Field(seed, "line of sight", *fields, model.los_distance_m)
        # A plain law of distance, whose only range is of frequency, is left to the kernel. Any
        # other model is asked for each batch.
        law = model if isinstance(model, _models.LogDistance) else None
        has_sectors = not np.isnan(network.azimuth_deg[cells]).all()
        self._asks_model = law is None or (has_sectors and settings.antenna.elements > 1)
        constants = self._constants = np.zeros(1, CONSTANTS)
        constants["ground"] = (*self._region.period_m, max(settings.min_user_distance_m, 1))
        constants["element"] = element_of(settings.antenna)
        constants["spread_db"], constants["site_correlation"] = self._spread_db, correlation
        constants["user_loss"] = USER_LOSS + number
        if law:
            constants["loss_at_1_m_db"] = law.at_1_km_db - 3 * law.slope_db
            constants["loss_per_decade_db"] = law.slope_db

    def write_snr(
        self, users: Users, sources: Sources, tile: Ints, snr: Floats, first: int
    ) -> None:
        """Write each link's linear power over noise at full load.

        Args:
            users: A batch of users.
            sources: The cells and groups that they hear.
            tile: Shape (users,). Each user's row of `sources`.
            snr: Output, float32 and contiguous, with at least a row for each user.
            first: Its column from which to write. Zeros follow the sources, up to whole lanes.
        """
        if not sources.exact:
            return
        loss_db = spread_db = _NOT_GIVEN
        if "frequency_hz" in self._unwarned:
            self._check_range("frequency_hz", self.frequency_hz)
            self._unwarned.pop("frequency_hz", None)
        if self._asks_model:
            distance_m = ground_distances(users, sources, tile, self._constants["ground"][0])
            tier, region = TIERS[self.tier], self._region
            links = Links(tier, self.frequency_hz, distance_m, users, sources, tile, region)
            for name in list(self._unwarned):
                self._check_range(name, getattr(links, name))
            loss_db, spread_db = self._loss_and_spread_db(links)
            self._add_column_gain(links, loss_db)
        field = self._shadowing.corners(users), self._shadowing.pool
        given = loss_db, spread_db
        evaluate(self._constants, sources.packed, users.table, tile, *field, *given, snr, first)

    def in_sight(self, links: Links) -> Bools:
        """Line of sight holds where the place's normal field is below its chance's quantile."""
        assert isinstance(self.model, LineOfSightPathLoss)
        users = links._users
        outdoor_m = np.maximum(links.distance_2d_m - users.depth_m[:, None], 0)
        chance = self.model.los_probability(outdoor_m, users.height_m[:, None])
        z = self._sight.at(users, links._sources, links._tile)
        # A logistic form of the normal distribution function, within 1.5e-4 of it.
        return 1 / (1 + np.exp(z * (-1.5976 - 0.070566 * z * z))) <= chance

    def _loss_and_spread_db(self, links: Links) -> tuple[Floats, Floats]:
        """The path loss, in an array of its own, and shadowing's spread if that varies."""
        model = self.model
        if not isinstance(model, LineOfSightPathLoss):
            loss_db = self._plugin_loss_db(links) if self._plugin else model.loss_db(links)
            return loss_db, _NOT_GIVEN
        in_sight = self.in_sight(links)
        loss_db = np.where(in_sight, *model.both_db(links))
        if self._settings.shadowing_db is not None or not self._spread_db:
            return loss_db, _NOT_GIVEN
        spread_db = np.where(in_sight, model.los_shadowing_db(links), np.float32(self._spread_db))
        if model.indoor_shadowing_db is not None:
            spread_db[links._users.depth_m > 0] = model.indoor_shadowing_db
        return loss_db, spread_db

    def _add_column_gain(self, links: Links, loss_db: Floats) -> None:
        sources, tile, elements = links._sources, links._tile, self._settings.antenna.elements
        if elements > 1 and sources.packed.directional:
            slope = (links.cell_height_m - links.user_height_m) / links.distance_2d_m
            gain_db = column_gain_db(elements, slope, sources.tilt_deg[tile])
            loss_db -= gain_db * ~np.isnan(sources.azimuth_deg[tile])

    def _plugin_loss_db(self, links: Links) -> Floats:
        with blame(f"{self._who} failed"):
            loss_db = np.asarray(self.model.loss_db(links), dtype=np.float64)
        if loss_db.shape != (shape := links.distance_2d_m.shape):
            raise PluginError(f"{self._who}: loss_db returned shape {loss_db.shape}, not {shape}.")
        if not (valid := loss_db >= 0).all():
            raise PluginError(
                f"{self._who}: loss_db returned {loss_db[~valid][0]:g} at a distance of "
                f"{links.distance_2d_m[~valid][0]:g} m. A loss is 0 dB or more."
            )
        return np.minimum(loss_db, 1000).astype(np.float32, order="C")

    def _check_range(self, name: str, values: Floats | float) -> None:
        """Warn, once, if the model is used outside its range for this attribute of `Links`."""
        (low, high), least, most = self._unwarned[name], np.min(values), np.max(values)
        if least < low * (1 - 1e-6) or most > high * (1 + 1e-6):
            del self._unwarned[name]
            scale, unit = (1e9, "GHz") if name == "frequency_hz" else (1, "m")
            span = f"{low / scale:g}" + f" to {high / scale:g}" * (high > low)
            warnings.warn(
                f"{self._who} is stated for {name} of {span} {unit}, but is used at "
                f"{(least if least < low else most) / scale:g} {unit}.",
                ModelRangeWarning,
                stacklevel=1,
            )


def _given(value: float | None, default: float) -> float:
    return float(default if value is None else value)


def _load(spec: str, tier: int, seed: int) -> PathLoss:
    if spec in _models.NAMES:
        return _models.built_in(spec, tier, seed)
    key = f"{TIERS[tier]}.path_loss"
    kind = load_class(spec, PathLoss, "sysim.path_loss", key, _models.NAMES)  # type: ignore[type-abstract]
    if kind.__abstractmethods__:
        raise InputError(f"{key}: {kind.__name__} must define loss_db(self, links).")
    with blame(f"{key} = {spec!r} failed to start"):
        return kind()
