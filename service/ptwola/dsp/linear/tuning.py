"""The constants of the default preset's linear stage, which its kernels and its numpy reference share."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.plan import Plan
from ptwola.dsp.plan.grouping import BINS_PER_GROUP, BLOCK_TERMS

# Time constants of the running means: both signals' levels, the recent error, the noise, and the shadow's advantage.
_LEVELS_S = 1.0
_RECENT_S = 0.25
_NOISE_S = 0.02
_ADVANTAGE_S = 0.07
# This much of the noise estimate is the present error itself, which caps the step that a sudden sound can cause.
MAIN_SUDDEN_SHARE = 0.3
SHADOW_SUDDEN_SHARE = 0.1
# Overlapping frames repeat their noise, so each counts for less.
_NOISE_PER_OVERLAP = 0.5
# Above the voice's strongest harmonics a settled filter learns from half-overlapping frames only, at half the cost.
_EVERY_FRAME_BELOW_HZ = 1600
_HALF_OVERLAP_BELOW_HZ = 8000
HURRY_ADVANTAGE = 0.3
# Partial updates skip the frames that would teach a group next to nothing. For the main filter, the echo that it
# expects to miss is then below this share of the noise. It still takes one in so many turns, to measure that again.
TELLING_MISS = 0.04
RARE_TURNS = 4
# For the shadow, the far end is then below this share of its recent power.
TELLING_FAR = 0.08
# A far end often has a lower rate than its call. Treble with less than this share of its peak power is not filtered.
_TREBLE_FROM_HZ = 8000
EMPTY_TREBLE = 1e-8
DC_BINS = 2
# A microphone this far below the echo estimate is muted, or the loudspeaker is off. The filter is kept for later.
MUTED_BELOW = 0.003
UNMUTED_ABOVE = 0.02
_SHADOW_BLOCK_TERMS = 5
_SHADOW_SPAN_MS = 35
_SHADOW_BELOW_HZ = 8000
_SHADOW_COUPLED_BELOW_HZ = 1600  # above, a variance for each tap does as well
ALARM_ADVANTAGE = 1.5
OWN_ADVANTAGE_SHARE = 0.2  # the rest of a group's alarm is the mean over all groups
# A bin far weaker than its neighbours holds only their leakage, and says nothing about the echo path.
NEIGHBOUR_LEAKAGE = 1e-3
PAUSE_LEVEL = 0.01

_PROCESS_NOISE_EVERY_S = 0.02
# Variance gained per second: of a tap's own power, and along the prior of the filter's power, of the power ratio of
# microphone to far end (always, and in the first second), and of the ratio of error to far end (at full alarm).
_OWN_PER_S = 0.03
_SPREAD_PER_S = 0.002
_FLOOR_PER_S = 0.001
_START_PER_S = 0.2
_START_S = 1.0
LOUDER_FAR_END = 30.0  # than any so far; it starts that second anew
_ALARM_PER_S = 10.0
_SHADOW_PER_S = 30.0
_SHADOW_MEMORY_S = 0.5
# No echo path is louder than the microphone. Beyond these multiples of that, a filter was fitted to far-end noise.
VARIANCE_CEILING = 4.0
WEIGHT_CEILING = 8.0
SHADOW_CEILING = VARIANCE_CEILING * _SHADOW_PER_S * _SHADOW_MEMORY_S
_PRIOR_FLAT_MS = 20
_PRIOR_SLOPES = ((1.0, 40), (0.1, 150))  # (share, ms per 10 dB): a device near its microphone, and a live room
# An unwindowed tone also holds the leakage of every louder bin, and three of them share one frame's weight.
_TONE_PRIOR = 0.02


class Tuning(NamedTuple):
    """The constants above, in one plan's frames. The rates are per `interval`."""

    main_taps: Integers  # (groups,)
    shadow_taps: Integers  # (groups,)
    main_coupled: Integers  # (groups,): how many of the first taps are in blocks of the covariance
    shadow_coupled: Integers
    main_block: int
    shadow_block: int
    strides: Integers  # (groups,): frames between two updates of a settled main filter
    first_treble_group: int
    prior: Samples  # (taps,): each tap's expected share of the echo
    levels_step: float
    recent_step: float
    noise_step: float
    advantage_step: float
    main_noise: float
    shadow_noise: float
    interval: int  # frames between two additions of variance
    start_frames: int
    own: float
    spread: float
    floor: float
    start: float
    alarm: float
    shadow: float
    shadow_decay: float
    forgetting: float


@lru_cache(maxsize=8)
def tune(plan: Plan) -> Tuning:
    terms = plan.terms_per_bin[::BINS_PER_GROUP]
    group_hz = np.arange(len(terms)) * BINS_PER_GROUP * plan.sample_rate / plan.fft_size
    lags_ms = np.array([term.lag for term in plan.terms]) * 1000 / plan.sample_rate
    shadow_terms = np.where(group_hz < _SHADOW_BELOW_HZ, np.minimum(terms, np.sum(lags_ms <= _SHADOW_SPAN_MS)), 0)
    decayed_ms = np.maximum(lags_ms - _PRIOR_FLAT_MS, 0)
    prior = np.sum([share * 10 ** (-decayed_ms / slope_ms) for share, slope_ms in _PRIOR_SLOPES], axis=0)
    prior[[term.kind == "tone" for term in plan.terms]] = _TONE_PRIOR
    prior = np.repeat(prior, plan.far_channels)
    overlap, interval = plan.fft_size // plan.hop, plan.frames(_PROCESS_NOISE_EVERY_S)
    noise, seconds = max(1.0, _NOISE_PER_OVERLAP * overlap), interval * plan.frame_s
    below = [group_hz < _EVERY_FRAME_BELOW_HZ, group_hz < _HALF_OVERLAP_BELOW_HZ]
    strides = np.select(below, [1, max(1, overlap // 2)], overlap)
    return Tuning(
        main_taps=terms * plan.far_channels,
        shadow_taps=shadow_terms * plan.far_channels,
        main_coupled=plan.coupled_per_bin[::BINS_PER_GROUP] * plan.far_channels,
        shadow_coupled=np.where(group_hz < _SHADOW_COUPLED_BELOW_HZ, shadow_terms, 0) * plan.far_channels,
        main_block=BLOCK_TERMS * plan.far_channels,
        shadow_block=_SHADOW_BLOCK_TERMS * plan.far_channels,
        strides=strides,
        first_treble_group=int(np.sum(group_hz < _TREBLE_FROM_HZ)),
        prior=(prior / prior.sum()).astype(np.float32),
        levels_step=plan.smoothing(_LEVELS_S),
        recent_step=plan.smoothing(_RECENT_S),
        noise_step=plan.smoothing(_NOISE_S),
        advantage_step=plan.smoothing(_ADVANTAGE_S),
        main_noise=noise,
        shadow_noise=noise / 2,
        interval=interval,
        start_frames=plan.frames(_START_S),
        own=_OWN_PER_S * seconds,
        spread=_SPREAD_PER_S * seconds,
        floor=_FLOOR_PER_S * seconds,
        start=_START_PER_S * seconds,
        alarm=_ALARM_PER_S * seconds,
        shadow=_SHADOW_PER_S * seconds,
        shadow_decay=1 - plan.smoothing(_SHADOW_MEMORY_S, interval),
        forgetting=max(float(plan.forgetting) ** interval, 0.5),
    )
