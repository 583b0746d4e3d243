"""Checking a lag that the spectral match proposes against the waveforms, which tell it to within a millisecond.

Two voices at one pitch can match for a syllable, but their waveforms do not stay in phase.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ptwola.dsp.arrays import Complexes, Reals, Samples
from ptwola.dsp.bank.far_history import NEXT_CHANNEL_WEIGHT

LEAST_CLARITY = 6.5  # of a peak that is not chance

_RATE_HZ = 8000  # at least
_BAND_HZ = (120, 3600)
_FADE_S = 0.01
_EVEN_S = 0.02
_EVEN_BEYOND_S = 1.0  # a shorter signal holds one syllable, and evening would only raise the noise around it
_EVEN_FROM = 0.2  # of the mean level
_EMPTY_BIN = 0.05  # of the mean amplitude
_MEDIAN_OF_NORMAL = 0.6745  # the median magnitude of a standard normal variable
_LEAST_NORMAL = float(np.finfo(np.float32).tiny)
_EARLY_S = 0.06  # the direct sound comes at most this long before the strongest
_ONSET_SHARE = 0.5
_LEAST_ONSET_CLARITY = 5.0
_DRIFT_FRAME_S = 0.128
_DRIFT_APART_FRAMES = 6
_DRIFT_UPSAMPLING = 8


class Peak(NamedTuple):
    """Lags are in samples."""

    lag: int
    onset: int
    height: float
    clarity: float
    """The height in standard deviations of the correlation."""


def strongest_echo(far: Samples, mic: Samples, lags: range, sample_rate: int) -> Peak:
    """The peak of the phase transform's correlation among `lags`. Both signals end at the same instant.

    `far` has shape (channels, samples), and reaches back before `mic` by the longest lag.
    """
    factor = max(1, sample_rate // _RATE_HZ)
    rate, count = sample_rate / factor, len(lags) // factor
    heard = _thinned(mic, factor)
    heard = _faded(_evened(heard, rate) if len(heard) > _EVEN_BEYOND_S * rate else heard, rate)
    played = _faded(_thinned(_mono(far, (len(heard) + count) * factor, lags.start), factor), rate)
    size = fft.next_fast_len(len(played), real=True)
    cross = _whitened(fft.rfft(played, size), size, rate) * _whitened(fft.rfft(heard, size), size, rate).conj()
    products = np.abs(fft.irfft(cross, size)[count::-1])
    top, spread = int(products.argmax()), float(np.median(products)) / _MEDIAN_OF_NORMAL
    first = max(top - int(_EARLY_S * rate), 0)
    first += int(
        np.argmax(
            products[first:] >= min(max(_ONSET_SHARE * products[top], _LEAST_ONSET_CLARITY * spread), products[top])
        )
    )
    height = float(products[top])
    return Peak(lags.start + top * factor, lags.start + first * factor, height, height / spread if spread else 0.0)


def measure_drift(far: Samples, mic: Samples, lag: int, most: float, sample_rate: int) -> tuple[float, float]:
    """How fast the delay grows, up to `most` either way, and that figure's clarity. The signals are as above.

    The cross-spectra of two frames differ by the phase of the delay between them, whatever the room.
    """
    factor = max(1, sample_rate // _RATE_HZ)
    rate, heard = sample_rate / factor, _thinned(mic, factor)
    size = fft.next_fast_len(int(_DRIFT_FRAME_S * rate), real=True)
    frames = sliding_window_view(np.stack([heard, _thinned(_mono(far, len(heard) * factor, lag), factor)]), size, 1)
    spectra = fft.rfft(frames[:, :: size // 2] * np.hanning(size).astype(np.float32))
    cross = _whitened(spectra[0], size, rate) * _whitened(spectra[1], size, rate).conj()
    turns = (cross[_DRIFT_APART_FRAMES:] * cross[:-_DRIFT_APART_FRAMES].conj()).sum(axis=0)
    products, apart = fft.irfft(turns, _DRIFT_UPSAMPLING * size), _DRIFT_UPSAMPLING * _DRIFT_APART_FRAMES * size // 2
    shifts = np.arange(-int(most * apart), int(most * apart) + 1)
    best, spread = shifts[products[shifts].argmax()], float(products.std())
    return float(best / apart), float(products[best]) / spread if spread else 0.0


def _mono(far: Samples, length: int, lag: int) -> Reals:
    """The `length` samples that end `lag` before the end. Silence stands in for what is not there."""
    stop = far.shape[1] - lag
    part, mono = far[:, max(stop - length, 0) : max(stop, 0)], np.zeros(length, np.float32)
    weights = NEXT_CHANNEL_WEIGHT ** np.arange(len(far), dtype=np.float32)
    mono[max(length - stop, 0) :][: part.shape[1]] = np.einsum("c,cn", weights, part)  # `@` would wake BLAS's threads
    return mono


def _thinned(signal: Reals, factor: int) -> Reals:
    """At a lower rate, with its peak near 1. Speech has so little treble that sums are filter enough."""
    signal = signal[len(signal) % factor :]
    thinned: Reals = np.add.reduce([signal[phase::factor] for phase in range(factor)])
    octaves = math.frexp(max(np.abs(thinned).max(), _LEAST_NORMAL))[1]
    scaled: Reals = thinned * 2.0**-octaves  # numpy's `ldexp` is not vectorised
    return scaled


def _evened(signal: Reals, rate: float) -> Reals:
    """Loud syllables of the near talker would drown the echo in the pauses between them."""
    size = int(_EVEN_S * rate)
    signal = signal[len(signal) % size :]
    levels = np.abs(np.diff(signal.reshape(-1, size))).mean(axis=1)
    gains = 1 / (levels + np.float32(_EVEN_FROM * levels.mean() + 1e-12))
    evened: Reals = signal * np.interp(np.arange(len(signal)) / size - 0.5, np.arange(len(gains)), gains).astype(
        np.float32
    )
    return evened


def _faded(signal: Reals, rate: float) -> Reals:
    """Whitening would make a click of a cut."""
    fade = np.linspace(0, 1, min(int(_FADE_S * rate), len(signal) // 2), dtype=np.float32)
    faded: Reals = signal - signal.mean()
    faded[: len(fade)] *= fade
    faded[len(faded) - len(fade) :] *= fade[::-1]
    return faded


def _whitened(spectra: Complexes, size: int, rate: float) -> Complexes:
    low, high = (int(hz * size / rate) for hz in _BAND_HZ)
    spectra = spectra[..., :high]
    amplitudes = np.abs(spectra)
    whitened: Complexes = spectra * (1 / (amplitudes + np.float32(_EMPTY_BIN * amplitudes.mean() + 1e-12)))
    whitened[..., :low] = 0
    return whitened
