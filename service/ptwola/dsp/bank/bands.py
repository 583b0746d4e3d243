"""The 32 overlapping bands in which the suppressor hears, and the rate at which it does."""

from functools import lru_cache

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.matrices import Banded, banded
from ptwola.dsp.simd.vector import LANES, load, splat, total

BANDS = 32
STEP_S = 0.01
# Running means start from zero and a sound fades in with the window, so a noise floor waits this long.
SETTLE_S = 0.1
TOP_HZ = 8000
_TOP_BANDS = 1 / 8  # of all: their mean gain serves the frequencies above TOP_HZ
BAND_CENTRES_HZ = np.concatenate([np.linspace(0, 1100, 12), np.geomspace(1200, TOP_HZ, BANDS - 12)])


def band_weights(fft_size: int, sample_rate: int, centres_hz: Reals = BAND_CENTRES_HZ) -> Reals:
    """Triangles of shape (bins up to TOP_HZ, bands). Each bin's weights add up to 1."""
    hz = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    return np.stack([np.interp(hz[hz <= TOP_HZ], centres_hz, band) for band in np.eye(len(centres_hz))], axis=1)


def spreading(fft_size: int, sample_rate: int, centres_hz: Reals = BAND_CENTRES_HZ) -> Banded:
    """From the bands' gains to the bins'."""
    weights, top = band_weights(fft_size, sample_rate, centres_hz), round(_TOP_BANDS * len(centres_hz))
    above = np.zeros((fft_size // 2 + 1 - len(weights), len(centres_hz)))
    above[:, -top:] = 1 / top
    return banded(np.concatenate([weights, above]).T)


@lru_cache(maxsize=8)
def pooling(fft_size: int, sample_rate: int) -> Banded:
    """From the bins' powers to the bands'."""
    return banded(band_weights(fft_size, sample_rate))


@kernel
def band_mean(powers: Samples) -> float:
    powers_sum = splat(0)
    for band in range(0, BANDS, LANES):
        powers_sum += load(powers, band)
    return float(total(powers_sum)) / BANDS
