"""The denoiser put together: the noise model's verdict on each band, blended with the gain model's, gives its gain."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BAND_CENTRES_HZ, BANDS, spreading
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.denoiser.features import NoiseFeatures, hear_frame, measure_step, new_noise_features
from ptwola.dsp.denoiser.model import NARROW_BANDS, NARROW_CENTRES_HZ
from ptwola.dsp.denoiser.network import NoiseNetwork, infer_noise, new_noise_network
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, sigmoid
from ptwola.dsp.simd.matrices import Banded, banded, multiply_banded
from ptwola.dsp.simd.vector import LANES, aligned, larger, load, store, zeros

# By level: what is added to the log-odds, and the lowest gain in dB.
_LEVELS = {"off": (0.0, 0.0), "low": (1.0, -12.0), "moderate": (0.0, -50.0), "high": (-1.0, -60.0)}
# The noise model hears more detail, but only the gain model knows the far end.
_NOISE_MODEL_SHARE = 0.7
# Added to the log-odds between these frequencies: most noise is low, and consonants are faint and high.
_TILT_HZ, _TILT = (400, 1500), (-1.4, 1.8)
_RELEASE_S = 0.04  # a gain that falls faster chops the ends off syllables, and makes a voice rough
# A sigmoid never quite reaches 0 or 1. Stretched, it leaves a clean band untouched, and closes one without speech.
_STRETCH, _CLOSED_BELOW = 1.1, 0.03


class Denoiser(NamedTuple):
    features: NoiseFeatures
    network: NoiseNetwork
    narrow: Banded  # from the gain model's bands to the noise model's
    spread: Banded  # from those to the bins
    bias: Samples  # (NARROW_BANDS,)
    log_odds: Samples  # (NARROW_BANDS,): the gain model's
    band_gains: Samples  # (NARROW_BANDS,)
    gains: Samples  # (width,)
    share: float  # of the noise model
    floor: float  # 1 if it is off
    release: float


def new_denoiser(plan: Plan, stride: int) -> Denoiser:
    return _off(plan, stride) if plan.noise_reduction == "off" else _new(plan, stride)


def _new(plan: Plan, stride: int) -> Denoiser:
    (bias, floor_db), share = _LEVELS[plan.noise_reduction], _NOISE_MODEL_SHARE * plan.denoised
    return Denoiser(
        new_noise_features(plan, stride),
        new_noise_network(loaded=plan.denoised),
        *_tables(plan.fft_size, plan.sample_rate),
        bias=aligned(bias + np.interp(NARROW_CENTRES_HZ, _TILT_HZ, _TILT)),
        log_odds=zeros(NARROW_BANDS),
        band_gains=zeros(NARROW_BANDS),
        gains=zeros(spectrum_width(plan.fft_size)),
        share=share,
        floor=10 ** (floor_db / 20),
        release=1 - plan.smoothing(_RELEASE_S, stride),
    )


# One that is off never changes, so calls share it.
_off = lru_cache(maxsize=8)(_new)


@lru_cache(maxsize=8)
def _tables(fft_size: int, sample_rate: int) -> tuple[Banded, Banded]:
    narrow = np.array([np.interp(NARROW_CENTRES_HZ, BAND_CENTRES_HZ, band) for band in np.eye(BANDS)])
    return banded(narrow), spreading(fft_size, sample_rate, NARROW_CENTRES_HZ)


@kernel
def listen_for_noise(d: Denoiser, spectrum: Samples, step: bool) -> None:
    """Hear a frame, and at a `step` run the noise model."""
    if d.share:
        hear_frame(d.features, spectrum)
        if step:
            measure_step(d.features, spectrum)
            infer_noise(d.network, d.features.values)


@stage
def lower_gains(d: Denoiser, log_odds: Samples, gains: Samples) -> None:
    """Multiply the bins' `gains` by those that leave only speech. `log_odds` are the gain model's."""
    multiply_banded(d.narrow, log_odds, d.log_odds)
    for band in range(0, NARROW_BANDS, LANES):
        blend = d.share * load(d.network.log_odds, band) + (1 - d.share) * load(d.log_odds, band)
        gain = clamp(_STRETCH * sigmoid(blend + load(d.bias, band)) - _CLOSED_BELOW, d.floor, 1)
        store(d.band_gains, band, larger(gain, d.release * load(d.band_gains, band)))
    multiply_banded(d.spread, d.band_gains, d.gains)
    for k in range(0, len(gains) - LANES, LANES):
        store(gains, k, load(gains, k) * load(d.gains, k))
