"""The noise model's bands, sizes and weights. It is built like the gain model, but is wider and hears finer bands."""

from functools import cache

import numpy as np

from ptwola.dsp.bank.bands import BANDS, TOP_HZ
from ptwola.dsp.simd.layers import Weights, read_weights

# The layers that all bands share take them in two halves. The lower half has a band for each bin of the default bank.
HALVES = 2
NARROW_BANDS = HALVES * BANDS
NARROW_CENTRES_HZ = np.concatenate([np.linspace(0, 1550, BANDS), np.geomspace(1610, TOP_HZ, BANDS)])
FEATURES = 12  # for each band
ENCODED = 12  # values for each band
UNITS, DEPTH = 160, 2  # of the LSTM
CONTEXTS = 4  # values that the LSTM hands each band, besides its own say in the gain
BAND_UNITS = 16


@cache
def load_weights() -> Weights:
    return read_weights("ptwola.dsp.denoiser")
