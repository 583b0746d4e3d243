"""The gain model's band gains on the linear output, and comfort noise in what the echo's gains remove."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Reals, Samples
from ptwola.dsp.bank.bands import BANDS, SETTLE_S, band_mean, band_weights, spreading
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import follow, power
from ptwola.dsp.simd.matrices import Banded, banded, multiply_banded
from ptwola.dsp.simd.vector import (
    LANES,
    TINY_POWER,
    aligned,
    constant,
    larger,
    load,
    smaller,
    splat,
    sqrt,
    store,
    total,
    where_positive,
    zeros,
)
from ptwola.dsp.suppressor.background_cut import BackgroundCut, band_cut, cut_depth, new_background_cut
from ptwola.dsp.suppressor.corrections import Corrections, corrected_gain, new_corrections, update_corrections
from ptwola.dsp.suppressor.decision import DECISION_ROWS, ECHO, HEARD_S, LEVELS, NEAR, SHARE, WHOLE
from ptwola.dsp.suppressor.fine_structure import with_contrast

# By level: what is added to the model's log-odds, and the comfort noise's power against the background's minimum.
_SUPPRESSION = {"off": (0.0, 0.0), "low": (2.9, 1.0), "moderate": (1.5, 0.2), "high": (0.1, 0.1)}
_TURN_HOLD_S = 1.0
# In a silent room, this share of the power removed stands in for the background, to mask the echo's faint remains. It
# is the mean over all bands, since those remains also stand out where the echo itself is weak.
_LEAST_BACKGROUND, _REMOVED_S = 2e-4, 2.0
_BACKGROUND_RISE_S = 1.0
_PLAIN_BACKGROUND = 6.0  # times its minimum
_ECHO_HOLD_S = 0.5
_NEPERS_PER_DB = math.log(10) / 20
_ALWAYS = 2
CLOSED_S = 0.05  # a microphone may open in the middle of an echo, and the model needs a few steps to tell
_OPEN_GAIN = 0.7
_FIRST_PAUSE_S = 1.5  # until a pause has shown the background, speech may be taken for it
_NOISE_TABLE_SIZE = 1 << 14
_RANDOM_MULTIPLIER, _RANDOM_MODULUS = 48271, 2**31 - 1  # Park and Miller's generator


class Gains(NamedTuple):
    spread: Banded  # band gains to bin gains
    noise_spread: Banded  # band powers to bin powers
    noise_table: Samples
    corrections: Corrections
    cut: BackgroundCut
    decision: Samples  # (DECISION_ROWS, BANDS): what the gains are chosen from
    contrast: Samples  # (1, width): the echo's fine structure at that step
    background: Samples  # (BANDS,): the room's noise, measured where no echo is being removed
    removed: Samples  # (BANDS,): the mean power that the gains take out
    longest_heard_s: Reals  # (1,): without a mute
    bands: Samples  # (2, BANDS): scratch
    gains: Samples  # (width,)
    fill: Samples  # (width,): the comfort noise's amplitude
    active: Integers  # (1,): 0 while it is bypassed, and _ALWAYS while it has work even without an echo
    closed_s: Reals  # (1,): for how long after its start the microphone is taken for echo
    recent_echo: Reals  # (1,): the highest probability of an echo of late
    recent_near: Reals  # (1,): the same for near speech
    random: Integers  # (1,)
    suppressing: bool
    noise_floor: float
    turn_hold: float
    echo_hold: float
    comfort: float
    independence: float
    background_rise: float
    removed_step: float


@lru_cache(maxsize=8)
def _tables(fft_size: int, sample_rate: int) -> tuple[Banded, Banded, Samples]:
    weights = band_weights(fft_size, sample_rate)
    above = np.zeros((fft_size // 2 + 1 - len(weights), BANDS))
    noise_spread = np.concatenate([weights / np.maximum(weights.sum(axis=0), 1), above])
    noise = np.random.default_rng(0).standard_normal(_NOISE_TABLE_SIZE + 2 * spectrum_width(fft_size)) / np.sqrt(2)
    return spreading(fft_size, sample_rate), banded(noise_spread.T), constant(aligned(noise))


def new_gains(plan: Plan, stride: int, channel: int, noise_floor: float, *, lookahead: bool) -> Gains:
    """`noise_floor` is the denoiser's lowest gain."""
    bias, comfort = _SUPPRESSION[plan.suppression]
    turn_hold = 1 - plan.smoothing(_TURN_HOLD_S, stride)
    analysis, synthesis = plan.windows
    # Frames of independent noise add up in power, where frames of one signal add up in amplitude.
    independence = plan.fft_size * plan.hop / (np.sum(analysis**2) * np.sum(synthesis**2))
    width = spectrum_width(plan.fft_size)
    return Gains(
        *_tables(plan.fft_size, plan.sample_rate),
        corrections=new_corrections(bias, turn_hold, denoised=noise_floor < 1, revised=lookahead),
        cut=new_background_cut(comfort, stride * plan.frame_s),
        decision=zeros(DECISION_ROWS, BANDS),
        contrast=aligned(np.ones((1, width))),
        background=zeros(BANDS),
        removed=zeros(BANDS),
        longest_heard_s=np.zeros(1),
        bands=zeros(2, BANDS),
        gains=aligned(np.ones(width)),
        fill=zeros(width),
        closed_s=np.array([CLOSED_S]),
        recent_echo=np.zeros(1),
        recent_near=np.zeros(1),
        active=np.zeros(1, np.int64),
        # Each microphone starts elsewhere in the generator's cycle, or their noises would add up like one source.
        random=np.array([pow(_RANDOM_MULTIPLIER, channel << 24, _RANDOM_MODULUS)]),
        suppressing=plan.suppression != "off",
        noise_floor=noise_floor,
        turn_hold=turn_hold,
        echo_hold=1 - plan.smoothing(_ECHO_HOLD_S, stride),
        comfort=float(comfort * independence),
        independence=float(independence),
        background_rise=1 + plan.smoothing(_BACKGROUND_RISE_S, stride),
        removed_step=plan.smoothing(_REMOVED_S, stride),
    )


@kernel
def output_share(gains: Gains) -> float:
    """Of the frames in the output. The rest is the microphone as it came."""
    return 1.0 if gains.noise_floor < 1 or gains.active[0] == _ALWAYS else float(gains.decision[WHOLE, SHARE])


@kernel
def hears_echo(gains: Gains) -> bool:
    return bool(gains.decision[WHOLE, ECHO] * gains.decision[WHOLE, SHARE] > 0.5)


@stage
def choose_gains(gains: Gains, volume_db: float) -> None:
    """Set the bins' gains and comfort noise for the coming frames, from `decision`."""
    decision, share = gains.decision, gains.decision[WHOLE, SHARE] * gains.suppressing
    heard_s = decision[WHOLE, HEARD_S]
    opened = 1.0 if heard_s > gains.closed_s[0] else 0.0
    # The background outlasts a mute: a noise gate reopens on an echo, and comfort noise would imitate that.
    known_s = gains.longest_heard_s[0] = max(heard_s, gains.longest_heard_s[0])
    near, settled = decision[WHOLE, NEAR], min(known_s / _FIRST_PAUSE_S, 1) ** 4
    echo = gains.recent_echo[0] = max(decision[WHOLE, ECHO], gains.echo_hold * gains.recent_echo[0])
    turn = gains.recent_near[0] = max(near, gains.turn_hold * gains.recent_near[0])
    # A talker's turn hides the holes in the background, and noise would only blur the words.
    comfort = gains.comfort * gains.noise_floor**2 * settled * (1 - turn)
    removed = band_mean(gains.removed)
    update_corrections(gains.corrections, decision, echo, removed, band_mean(gains.background))
    # While no echo is heard, a band that holds only the background is left alone.
    background_gain = settled * (1 - echo) ** 2
    volume = math.exp(volume_db * _NEPERS_PER_DB) if gains.suppressing else 1.0
    gains.active[0] = _ALWAYS if gains.noise_floor < 1 or volume < 1 else int(share > 0)
    depth = cut_depth(gains.cut, decision, gains.corrections.state[0].confirmed)
    depth *= gains.suppressing and gains.noise_floor == 1  # a denoiser does that better
    for band in range(0, BANDS, LANES):
        level, background = load(decision, (LEVELS, band)), load(gains.background, band)
        plain = smaller(_PLAIN_BACKGROUND * background / (level + TINY_POWER), 1)
        gain = corrected_gain(gains.corrections, decision, band)
        gain = 1 - share * (1 - opened * larger(gain, background_gain * plain * plain))
        highest = 1 - depth * band_cut(gains.cut, decision, band, background, settled == 1)
        store(gains.bands, (0, band), smaller(gain, highest))
        if heard_s >= SETTLE_S:
            risen = where_positive(gain - _OPEN_GAIN, background * gains.background_rise, background)
            background = smaller(risen, level)
        elif known_s < SETTLE_S:
            background = level
        store(gains.background, band, background)
        closed = (1 - gain) * (1 - gain)
        follow(gains.removed, band, closed * level + TINY_POWER, gains.removed_step)
        store(gains.bands, (1, band), comfort * closed * larger(background, _LEAST_BACKGROUND * removed))
    if gains.active[0]:
        multiply_banded(gains.spread, gains.bands[0], gains.gains)
        multiply_banded(gains.noise_spread, gains.bands[1], gains.fill)
        for k in range(0, len(gains.fill) - LANES, LANES):
            store(gains.gains, k, volume * with_contrast(load(gains.gains, k), load(gains.contrast, (0, k))))
            store(gains.fill, k, sqrt(larger(load(gains.fill, k), 0)))


@stage
def apply_gains(gains: Gains, spectrum: Samples) -> None:
    if not gains.active[0]:
        return
    gains.random[0] = gains.random[0] * _RANDOM_MULTIPLIER % _RANDOM_MODULUS
    start, width = gains.random[0] % _NOISE_TABLE_SIZE, len(gains.gains)
    # A background that stops is forgotten only with a lag. Until then, no more is filled in than is removed.
    removed = filled = splat(TINY_POWER)
    for k in range(0, width - LANES, LANES):
        gain, fill = load(gains.gains, k), load(gains.fill, k)
        removed += larger(1 - gain * gain, 0) * power(load(spectrum, (0, k)), load(spectrum, (1, k)))
        filled += fill * fill
    share = math.sqrt(min(gains.independence * total(removed) / total(filled), 1))
    for part in range(2):
        for k in range(0, width - LANES, LANES):
            noise = share * load(gains.noise_table, start + part * width + k) * load(gains.fill, k)
            store(spectrum, (part, k), load(spectrum, (part, k)) * load(gains.gains, k) + noise)
