"""What the linear stage is expected to leave in each band, judged from the loudness of its recent echo estimates.

Distortion follows the estimate at once, and a room's late tail follows it at a distance. Neither can be cancelled, but
their power can be estimated, and near speech is what stands above it.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.bank.bands import BANDS, band_mean
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import clamp, exp2, log2
from ptwola.dsp.simd.vector import LANES, Lanes, load, splat, store, total, where_positive, zeros

# Each cause of residual is the estimate's mean power between two of these ages. The last cause is that of all bands.
_AGES_S = (0, 0.03, 0.11, 0.21, 0.35, 0.63)
_LATE_CAUSE = 3
_ACROSS_BANDS = 0.03  # distortion spreads little from loud bands to quiet ones
_FIRST_WEIGHT = 0.03
_WEIGHT_RANGE = (1e-4, 4.0)
_LEARNING_PER_S = 6.0
# In octaves of power. Only near speech pushes the residual up, so a rise is believed less than a fall.
_MISS_RANGE = (-4.0, 1.5)
_SUSPECT_MISS = 1.5


class Residual(NamedTuple):
    past: Samples  # (steps, BANDS): a ring of the estimate's powers
    newest: Integers  # (1,)
    ages: Integers  # (causes,): in steps
    causes: Samples  # (causes, BANDS)
    weights: Samples  # (causes, BANDS)
    expected: Samples  # (BANDS,)
    learning_step: float


def new_residual(step_s: float) -> Residual:
    ages = np.maximum(np.round(np.array(_AGES_S) / step_s).astype(np.int64), np.arange(len(_AGES_S)))
    weights = zeros(len(ages), BANDS)
    weights.fill(_FIRST_WEIGHT)
    return Residual(
        past=zeros(ages[-1], BANDS),
        newest=np.zeros(1, np.int64),
        ages=ages,
        causes=zeros(len(ages), BANDS),
        weights=weights,
        expected=zeros(BANDS),
        learning_step=min(_LEARNING_PER_S * step_s, 0.5),
    )


@kernel
def estimate(residual: Residual, echo: Samples, noise: Samples) -> None:
    """Take in this step's band powers of the echo estimate and the background, and fill `expected`."""
    past, ages, last = residual.past, residual.ages, len(residual.ages) - 1
    newest = residual.newest[0] = (residual.newest[0] + 1) % len(past)
    for band in range(0, BANDS, LANES):
        store(past, (newest, band), load(echo, band))
        for cause in range(last):
            power = splat(0)
            for age in range(ages[cause], ages[cause + 1]):
                power += load(past, (newest - age + (len(past) if age > newest else 0), band))
            store(residual.causes, (cause, band), power / (ages[cause + 1] - ages[cause]))
    all_bands = band_mean(residual.causes[0])
    for band in range(0, BANDS, LANES):
        store(residual.causes, (last, band), _ACROSS_BANDS * all_bands)
        expected = load(noise, band)
        for cause in range(last + 1):
            expected += load(residual.weights, (cause, band)) * load(residual.causes, (cause, band))
        store(residual.expected, band, expected)


@kernel
def learn(residual: Residual, left: Samples) -> None:
    """Move each cause's weight towards the band powers really `left`, by its share of what was expected."""
    misses = _miss(residual, left, 0) + _miss(residual, left, LANES)
    suspicion = max(total(misses) / BANDS, 0) / _SUSPECT_MISS
    for band in range(0, BANDS, LANES):
        miss = clamp(_miss(residual, left, band), _MISS_RANGE[0], _MISS_RANGE[1])
        miss = where_positive(miss, miss / (1 + 4 * suspicion * suspicion), miss)
        step = residual.learning_step * miss / load(residual.expected, band)
        for cause in range(len(residual.weights)):
            weight = load(residual.weights, (cause, band))
            weight *= exp2(step * weight * load(residual.causes, (cause, band)))
            store(residual.weights, (cause, band), clamp(weight, _WEIGHT_RANGE[0], _WEIGHT_RANGE[1]))


@kernel
def late_echo(residual: Residual, band: int) -> Lanes:
    """The estimate's power as long ago as the filter's tail reaches."""
    return load(residual.causes, (_LATE_CAUSE, band))


@kernel
def _miss(residual: Residual, left: Samples, band: int) -> Lanes:
    return log2(load(left, band) / load(residual.expected, band))
