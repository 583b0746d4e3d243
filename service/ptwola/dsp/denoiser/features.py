"""What the noise model sees of each band: its level against its past and its neighbours, and its phase's course."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS, SETTLE_S, band_weights
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.bank.late_powers import measure_late_powers
from ptwola.dsp.denoiser.model import FEATURES, HALVES, NARROW_BANDS, NARROW_CENTRES_HZ
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, follow, log2, power
from ptwola.dsp.simd.matrices import Banded, banded, multiply_banded
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import (
    LANES,
    TINY_POWER,
    Pair,
    aligned,
    constant,
    load,
    smaller,
    splat,
    sqrt,
    store,
    total,
    zeros,
)

# Rows of `bins` and `bands`: the powers of this frame, the one before, this one's end and the two resonators, and the
# product of the two frames.
_NOW, _BEFORE, _LATE, _BELOW, _ABOVE, _TURN_RE, _TURN_IM, _ROWS = range(8)
_SMOOTH, _NOISE, _USUAL, _OCTAVES, _MEAN_ROWS = range(5)
# Two resonators in each bin, this far under and over its centre, resolve harmonics that a frame is too short for.
_TUNINGS_BINS = (-0.25, 0.25)
_RING_S = 0.02
_SMOOTH_S = 0.03
_NOISE_RISE_S = 0.7
_USUAL_S = 1.0
_PEAK_S = 4.0
_RANGE = 1e-8  # below the peak, all powers look alike
_MIDDLE_OCTAVES = 12.0  # above that
_PER_OCTAVE, _LIMIT = 0.25, 3.0

_STATE = record_type(numbers="peak heard_s")


class NoiseFeatures(NamedTuple):
    pooling: Banded
    turns: Samples  # (3, 2, width): what a hop does to a tone at each resonator's frequency, and at the bin's centre
    last: Samples  # (2, width): the last frame
    resonators: Samples  # (2, 2, width)
    bins: Samples  # (_ROWS, width)
    bands: Samples  # (_ROWS, NARROW_BANDS)
    means: Samples  # (_MEAN_ROWS, NARROW_BANDS + 16); the octaves start at 1, so that each has two neighbours
    state: Records  # (1,)
    values: Samples  # (HALVES, FEATURES, BANDS)
    ring: float
    step_s: float


@lru_cache(maxsize=8)
def _tables(fft_size: int, hop: int, sample_rate: int) -> tuple[Banded, Samples]:
    weights = band_weights(fft_size, sample_rate, NARROW_CENTRES_HZ)
    bins = np.arange(spectrum_width(2 * len(weights) - 2))
    turns = np.exp(2j * np.pi * hop / fft_size * (bins + np.array([*_TUNINGS_BINS, 0])[:, None]))
    return banded(weights / np.maximum(weights.sum(axis=0), 0.1)), constant(
        aligned(np.stack([turns.real, turns.imag], 1))
    )


def new_noise_features(plan: Plan, stride: int) -> NoiseFeatures:
    pooling, turns = _tables(plan.fft_size, plan.hop, plan.sample_rate)
    width = turns.shape[-1]
    return NoiseFeatures(
        pooling=pooling,
        turns=turns,
        last=zeros(2, width),
        resonators=zeros(2, 2, width),
        bins=zeros(_ROWS, width),
        bands=zeros(_ROWS, NARROW_BANDS),
        means=zeros(_MEAN_ROWS, NARROW_BANDS + LANES),
        state=new_record(_STATE),
        values=zeros(HALVES, FEATURES, BANDS),
        ring=1 - plan.smoothing(_RING_S),
        step_s=stride * plan.frame_s,
    )


@stage
def hear_frame(features: NoiseFeatures, spectrum: Samples) -> None:
    bins, turns, resonators, ring = features.bins, features.turns, features.resonators, features.ring
    for k in range(0, bins.shape[1] - LANES, LANES):
        re, im = load(spectrum, (0, k)), load(spectrum, (1, k))
        for n in range(2):
            old_re, old_im = _turned(resonators[n], turns[n], k)
            new_re, new_im = re + ring * (old_re - re), im + ring * (old_im - im)
            store(resonators, (n, 0, k), new_re)
            store(resonators, (n, 1, k), new_im)
            store(bins, (_BELOW + n, k), power(new_re, new_im))
        old_re, old_im = _turned(features.last, turns[2], k)
        store(bins, (_NOW, k), power(re, im))
        store(bins, (_BEFORE, k), power(old_re, old_im))
        store(bins, (_TURN_RE, k), re * old_re + im * old_im)
        store(bins, (_TURN_IM, k), im * old_re - re * old_im)
        store(features.last, (0, k), re)
        store(features.last, (1, k), im)


@kernel
def _turned(values: Samples, turns: Samples, k: int) -> Pair:
    re, im, cos, sin = load(values, (0, k)), load(values, (1, k)), load(turns, (0, k)), load(turns, (1, k))
    return re * cos - im * sin, re * sin + im * cos


@stage
def measure_step(features: NoiseFeatures, spectrum: Samples) -> None:
    """Fill `values`, for the frame that was heard last."""
    bands, means, state, step_s = features.bands, features.means, features.state[0], features.step_s
    measure_late_powers(spectrum, features.bins[_LATE])
    for row in range(_ROWS):
        multiply_banded(features.pooling, features.bins[row], bands[row])
    sums = splat(0)
    for band in range(0, NARROW_BANDS, LANES):
        sums += load(bands, (_NOW, band))
    state.peak = max(total(sums), state.peak * (1 - step_s / _PEAK_S))
    state.heard_s = state.heard_s + step_s if total(sums) > _RANGE * state.peak else 0
    least = _RANGE * state.peak + TINY_POWER
    for band in range(0, NARROW_BANDS, LANES):
        store(means, (_OCTAVES, band + 1), log2(load(bands, (_NOW, band)) + least))
    means[_OCTAVES, 0], means[_OCTAVES, NARROW_BANDS + 1] = means[_OCTAVES, 1], means[_OCTAVES, NARROW_BANDS]

    # The first steps are averaged with equal weights.
    usual_step = step_s / min(max(state.heard_s - SETTLE_S / 2, step_s), _USUAL_S)
    for band in range(0, NARROW_BANDS, LANES):
        now, before = load(bands, (_NOW, band)) + least, load(bands, (_BEFORE, band)) + least
        smooth = follow(means, (_SMOOTH, band), (now + before) / 2, step_s / _SMOOTH_S)
        risen = load(means, (_NOISE, band)) * (1 + step_s / _NOISE_RISE_S)
        noise = smooth if state.heard_s < SETTLE_S else smaller(risen, smooth)
        store(means, (_NOISE, band), noise)
        octaves, per_product = load(means, (_OCTAVES, band + 1)), 1 / (sqrt(now) * sqrt(before))
        usual = follow(means, (_USUAL, band), octaves, usual_step)
        values = (
            0.7 * (octaves - log2(splat(least)) - _MIDDLE_OCTAVES),
            octaves - log2(noise) - 3,
            octaves - usual,
            log2(smooth) - usual,
            2 * (octaves - log2(before)),
            2 * (octaves - log2(load(bands, (_LATE, band)) + least)),
            2 * (octaves - log2(load(bands, (_BELOW, band)) + least)) - 2,
            2 * (octaves - log2(load(bands, (_ABOVE, band)) + least)) - 2,
            1.5 * (octaves - load(means, (_OCTAVES, band))),
            1.5 * (octaves - load(means, (_OCTAVES, band + 2))),
            6 * load(bands, (_TURN_RE, band)) * per_product - 3,
            4 * load(bands, (_TURN_IM, band)) * per_product,
        )
        for index in range(FEATURES):
            value = clamp(_PER_OCTAVE * values[index], -_LIMIT, _LIMIT)
            store(features.values, (band // BANDS, index, band % BANDS), value)
