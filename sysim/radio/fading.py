"""Rayleigh fading as a function of the distance travelled. The paper has no fast fading.

A link's power is multiplied by `|h|^2`, where h is complex, nearly Gaussian, and of unit mean
power. By Clarke's model of scattering from all directions, and for an exponential delay profile,

    correlation of h over a distance d         = J0(2 pi d / wavelength)
    correlation of h between subbands df apart = 1 / (1 + 2j pi df delay_spread)

Generating h for every link in every TTI would cost more than scheduling does. So one long periodic
trace is drawn per run, and each link reads it from a starting point of its own:

    sample = start(user, cell) + distance travelled * samples_per_m[cell]

Reading by distance gives every user the Doppler shift of its own speed, and a user who stands still
keeps its fade. The trace is up to 8,192 wavelengths long, so two links rarely read within a few
wavelengths of each other, and are otherwise nearly independent.
"""

from collections.abc import Iterator

import numpy as np

from sysim.core import (
    Array,
    Floats,
    Ints,
    generator,
    hashed,
    kernel,
    next_bits,
    next_uniform,
    stream_key,
)
from sysim.radio.link_settings import FadingSettings

LIGHT_MPS = 299_792_458.0
_WAVELENGTHS = 8192
_MOST_VALUES = 2**25
_INTERPOLATED_SAMPLES = 64


def rayleigh_trace(
    seed: int, wavelengths: int, samples: int, subband_hz: Floats, delay_spread_s: float | None
) -> Iterator[tuple[slice, Array]]:
    """A periodic trace of complex gains with unit mean power, in interleaved parts.

    Each spectral line gets its part of Clarke's Doppler spectrum and a random phase, and an inverse
    FFT sums them. There are only two lines for each wavelength, so one long transform would be of
    little but zeros. Instead a short one gives two samples of each wavelength, and is repeated with
    the lines turned on by one sample.

    Args:
        seed: The run's seed.
        wavelengths: The trace's period.
        samples: The samples per wavelength.
        subband_hz: Shape (subbands,). The subbands' frequencies; only differences matter.
        delay_spread_s: The RMS delay spread, which correlates the subbands. With None they are
            independent.

    Yields:
        Some of the `wavelengths * samples` places, and their gains, of shape (subbands, places).
    """
    lines = np.arange(-wavelengths, wavelengths + 1)
    edges = np.clip((np.append(lines, wavelengths + 1) - 0.5) / wavelengths, -1, 1)
    amplitude = np.sqrt(np.diff(np.arcsin(edges)) / np.pi)
    turns = generator(seed, "fading trace").random((len(subband_hz), len(lines)))
    weights = amplitude * _phasors(turns)
    if delay_spread_s is not None:
        apart_hz = np.subtract.outer(subband_hz, subband_hz)
        power, modes = np.linalg.eigh(1 / (1 + 2j * np.pi * apart_hz * delay_spread_s))
        weights = (modes * np.sqrt(np.maximum(power, 0))) @ modes.conj().T @ weights
    parts = 1 if samples % 2 else samples // 2
    length = wavelengths * samples // parts
    weights = (weights * (length / np.linalg.norm(weights, axis=1))[:, None]).astype(np.complex64)
    for part in range(parts):
        turned = weights * _phasors(lines * (part / (wavelengths * samples)))
        spectrum: Array = np.zeros((len(subband_hz), length), np.complex64)
        spectrum[:, :wavelengths] = turned[:, wavelengths:-1]
        spectrum[:, wavelengths % length] += turned[:, -1]
        spectrum[:, -wavelengths:] += turned[:, :wavelengths]
        # With another `norm`, NumPy would work in double precision.
        yield slice(part, None, parts), np.fft.ifft(spectrum, out=spectrum)


def _phasors(turns: Floats) -> Array:
    """`exp(2j pi turns)` in single precision, in which NumPy vectorises sines."""
    angle = (2 * np.pi * turns).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)


class Fading:
    """The traces that the scheduler reads, and where in them each link starts.

    There is one trace or, with a delay spread, one for each bandwidth. They are stacked in one
    table of shape (rows, subbands).

    Args:
        settings: The fading model and its resolution.
        seed: The run's seed.
        frequency_hz: Shape (cells,). The carrier frequencies.
        bandwidth_hz: Shape (cells,).

    Attributes:
        length: The samples in one trace; 1 without fading.
        samples_per_m: Shape (cells,). How far a link advances for each metre that its user moves.
        least_speed_mps: Slower users move through the trace at this speed.
        interpolated: Whether the scheduler interpolates between samples.
    """

    def __init__(
        self, settings: FadingSettings, seed: int, frequency_hz: Floats, bandwidth_hz: Floats
    ) -> None:
        self._settings, self._seed = settings, seed
        self._key = stream_key(seed, "fading start")
        self.subbands, self.least_speed_mps = settings.subbands, settings.min_speed_kmh / 3.6
        self.interpolated = settings.samples_per_wavelength == 0
        self._samples = settings.samples_per_wavelength or _INTERPOLATED_SAMPLES
        self._wavelengths = min(_WAVELENGTHS, _MOST_VALUES // (self._samples * self.subbands))
        fades = settings.model != "none"
        self.length = self._wavelengths * self._samples if fades else 1
        self.samples_per_m = fades * self._samples * frequency_hz.astype(np.float64) / LIGHT_MPS

        # Only a delay spread makes the trace depend on the bandwidth.
        spread = fades and settings.delay_spread_s is not None
        self._widths_hz, which = np.unique(spread * bandwidth_hz, return_inverse=True)
        self.first_row = which * self.length
        """Per cell: where its trace starts."""
        self.rows = len(self._widths_hz) * self.length
        self.identity = settings.model_dump_json(), seed, self._widths_hz.tobytes()
        """All that the traces depend on."""

    def write_power(self, out: Floats) -> None:
        """Fill `out`, of shape (rows, subbands), with the linear power gains of all the traces."""
        if self._settings.model == "none":
            out[:] = 1
            return
        for part, width_hz in zip(
            np.split(out, len(self._widths_hz)), self._widths_hz, strict=True
        ):
            subband_hz = width_hz * np.arange(self.subbands) / self.subbands
            trace = rayleigh_trace(
                self._seed,
                self._wavelengths,
                self._samples,
                subband_hz,
                self._settings.delay_spread_s,
            )
            for places, gains in trace:
                squares = np.square(gains.view(np.float32))
                part[places] = (squares[:, ::2] + squares[:, 1::2]).T

    def user_keys(self, user_id: Ints) -> Array:
        """The half of `start` that depends on the user, for compiled code to finish."""
        return hashed(self._key, user_id)

    def start(self, user_id: Ints, cell: Ints) -> Floats:
        """Each link's place in the trace, in samples, before its user has moved.

        `cell` has an element or a row for each user, and the result has its shape.
        """
        user_ids, cells = user_id.astype(np.int64).ravel(), cell.astype(np.int64).ravel()
        start = np.empty(len(cells))
        _draw_starts(np.uint64(self._key), user_ids, cells, self.length, start)
        return start.reshape(cell.shape)


@kernel(allocates=False)
def _draw_starts(key: np.uint64, user_id: Ints, cell: Ints, length: int, start: Floats) -> None:
    """`uniform(key, user_id, cell) * length`. NumPy is slow for the one link of an arrival."""
    for i in range(len(cell)):
        user_key = next_bits(key, user_id[i // (len(cell) // len(user_id))])
        start[i] = next_uniform(user_key, cell[i]) * length
