"""Rayleigh fading as a function of the distance travelled.

One long periodic trace is drawn per run, and each link reads it from a starting point of its
own. Reading by distance gives every user the Doppler shift of its own speed.
"""

import numpy as np

from sysim._random import generator, stream_key, uniform
from sysim._types import Array, Floats, Ints
from sysim.radio.link_settings import FadingSettings

LIGHT_MPS = 299_792_458.0
_WAVELENGTHS = 8192
_MOST_VALUES = 2**25
_INTERPOLATED_SAMPLES = 64


def rayleigh_trace(
    seed: int, wavelengths: int, samples: int, subband_hz: Floats, delay_spread_s: float | None
) -> Array:
    """Complex gains of unit mean power, (wavelengths * samples, subbands).

    Spectral lines of Clarke's spectrum with random phases give the autocorrelation
    J0(2 pi d / wavelength). An exponential delay profile correlates subbands that lie df apart
    by 1 / (1 + 2j pi df delay_spread).
    """
    lines = np.arange(-wavelengths, wavelengths + 1)
    edges = np.clip((np.append(lines, wavelengths + 1) - 0.5) / wavelengths, -1, 1)
    amplitude = np.sqrt(np.diff(np.arcsin(edges)) / np.pi)
    turns = generator(seed, "fading trace").random((len(subband_hz), len(lines)))
    weights = amplitude * np.exp(2j * np.pi * turns)
    if delay_spread_s is not None:
        apart_hz = np.subtract.outer(subband_hz, subband_hz)
        power, modes = np.linalg.eigh(1 / (1 + 2j * np.pi * apart_hz * delay_spread_s))
        weights = (modes * np.sqrt(np.maximum(power, 0))) @ modes.conj().T @ weights
    length = wavelengths * samples
    trace = np.empty((length, len(subband_hz)), np.complex64)
    for subband, row in enumerate(weights):
        spectrum = np.zeros(length, np.complex128)
        np.add.at(spectrum, lines % length, row / np.linalg.norm(row))
        trace[:, subband] = np.fft.ifft(spectrum, norm="forward")
    return trace


class Fading:
    """The power gains that the scheduler reads, and where in them each link starts."""

    def __init__(
        self, settings: FadingSettings, seed: int, frequency_hz: Floats, bandwidth_hz: Floats
    ) -> None:
        subbands = settings.subbands
        self._key = stream_key(seed, "fading start")
        self.interpolated = settings.samples_per_wavelength == 0
        self.first_row = np.zeros(len(frequency_hz), np.int64)
        """Per cell: where the trace for its bandwidth starts in `power`."""
        if settings.model == "none":
            self.length, self.samples_per_m = 1, np.zeros(len(frequency_hz))
            self.power = np.ones((1, subbands), np.float32)
            return

        samples = settings.samples_per_wavelength or _INTERPOLATED_SAMPLES
        wavelengths = min(_WAVELENGTHS, _MOST_VALUES // (samples * subbands))
        self.length = wavelengths * samples
        self.samples_per_m = samples * np.asarray(frequency_hz, np.float64) / LIGHT_MPS
        widths_hz = bandwidth_hz[:1]
        if settings.delay_spread_s is not None:
            widths_hz, which = np.unique(bandwidth_hz, return_inverse=True)
            self.first_row = which * self.length
        spacing = np.arange(subbands) / subbands
        traces = (
            rayleigh_trace(seed, wavelengths, samples, width * spacing, settings.delay_spread_s)
            for width in widths_hz
        )
        self.power = np.concatenate([np.abs(trace) ** 2 for trace in traces])

    def start(self, user_id: Ints, cell: Ints) -> Floats:
        """Each link's place in the trace, in samples, before its user has moved."""
        return uniform(self._key, user_id, cell) * self.length
