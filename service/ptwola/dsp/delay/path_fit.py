"""Finding a known echo path again after its delay or its gain has jumped.

The far end is played through the remembered path, and the result is slid along the microphone. Unlike the spectral
match, this is sharp to a fraction of a sample and needs only a syllable, so the filter can be kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ptwola.dsp.arrays import Reals

_SILENCE = 1e-15
_WHITENING = 0.95
_LEAST_MATCH = 0.35
_ABOVE_RIVAL = 1.3
_PEAK_WIDTH_S = 0.001
_FRACTIONS = np.linspace(-0.5, 0.5, 11)
_FFT_SIZE_STEP = 1024
_SINC_REACH = 8
_OFFSETS = np.arange(-_SINC_REACH, _SINC_REACH + 1) - _FRACTIONS[:, None]
_INTERPOLATORS = np.sinc(_OFFSETS) * np.cos(np.pi * _OFFSETS / (2 * _SINC_REACH + 2)) ** 2


@dataclass(frozen=True)
class Match:
    delay: float
    """In samples, from the end of the far end given to the end of the microphone given."""
    gain: float
    residual: float
    """The share of the microphone's power that the path leaves unexplained."""


def _whiten(signal: Reals) -> Reals:
    """Speech is mostly low harmonics, which match at every pitch period. Tilting it up leaves one peak."""
    return signal[1:] - _WHITENING * signal[:-1]


def _dot(first: Reals, second: Reals) -> float:
    """Not by BLAS, whose threads would go on spinning on the other cores."""
    return float(np.einsum("i,i", first, second))


def _fft_size(length: int) -> int:
    """One of a few sizes, which are fast and whose tables scipy still has."""
    return _FFT_SIZE_STEP * fft.next_fast_len(-(-length // _FFT_SIZE_STEP), real=True)


def find_match(response: Reals, far: Reals, mic: Reals, sample_rate: int) -> Match | None:
    """Where the echo of `far` (channels, samples) through `response` (channels, samples) clearly holds `mic`."""
    size = _fft_size(far.shape[1])
    spectrum = (fft.rfft(far, size) * fft.rfft(response, size)).sum(axis=0)
    echo = fft.irfft(spectrum, size)[response.shape[1] : far.shape[1]]
    echo_peak, mic_peak = float(np.abs(echo).max()), float(np.abs(mic).max())
    if min(echo_peak, mic_peak) < _SILENCE:
        return None
    echo, mic = echo / echo_peak, mic / mic_peak
    white_echo, white_mic = _whiten(echo), _whiten(mic)
    places = len(white_echo) - len(white_mic) + 1
    size = _fft_size(len(white_echo))
    products = fft.irfft(fft.rfft(white_echo, size) * fft.rfft(white_mic, size).conj(), size)[:places]
    running = np.concatenate([[0], np.cumsum(white_echo**2, dtype=float)])
    energies = running[len(white_mic) :] - running[:places]
    matches = products / np.sqrt((energies + 1e-4 * energies.max()) * _dot(white_mic, white_mic))

    best, width = int(matches.argmax()), int(_PEAK_WIDTH_S * sample_rate)
    rival = max(matches[: max(best - width, 0)].max(initial=0), matches[best + width :].max(initial=0))
    if matches[best] < max(_LEAST_MATCH, _ABOVE_RIVAL * rival) or not _SINC_REACH <= best < places - _SINC_REACH:
        return None
    choice = int((_INTERPOLATORS @ matches[best - _SINC_REACH : best + _SINC_REACH + 1]).argmax())
    found = np.correlate(echo[best - _SINC_REACH : best + len(mic) + _SINC_REACH], _INTERPOLATORS[choice])
    shared = _dot(found, mic)
    gain = shared / _dot(found, found)
    residual = 1 - gain * shared / _dot(mic, mic)
    return Match(places - 1 - best - float(_FRACTIONS[choice]), gain * mic_peak / echo_peak, residual)
