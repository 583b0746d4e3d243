"""The linear stage: the main filter and its shadow filter on one frame. `reference.subtractor` is the readable twin.

Each bin's error is weighted by its own recent power, so near speech slows adaptation with no double-talk switch.
"""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.bank.far_terms import FarTerms, is_silent, newest_group_power, read_input
from ptwola.dsp.linear import tuning as t
from ptwola.dsp.linear.kalman import Filters, adapt, new_filters, predict
from ptwola.dsp.linear.process_noise import add_main_noise, add_shadow_noise
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, follow, get_pair, power, prefetch_pair, put_pair
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, TINY_POWER, Lanes, load, splat, sqrt, store, total, zeros

# Rows of `powers`: this frame's power in each bin, for the stages that follow.
MIC, LINEAR, ECHO, MAIN_ERROR, SHADOW_ERROR, MISSED, FAR, ECHO_BOUND, POWER_ROWS = range(9)
# Rows of `means`.
_FAR_SQUARED, _FAR_TIMES_MIC, MAIN_NOISE, _SHADOW_NOISE, _RECENT_FAR, _RECENT_ERROR, _MEAN_ROWS = range(7)
# Rows of `spectra`.
MAIN_RE, MAIN_IM, SHADOW_RE, SHADOW_IM = range(4)
# Columns of `counts`: until the far end's last sound has left a group, and how long the group has learnt.
_FRAMES_LEFT, _ADAPTED_FRAMES = range(2)

_MAX_GAIN = 1e12  # keeps float32 finite where the far end holds next to nothing

# `advantage` is ln(main error / shadow error), averaged over the groups. `mic` and `echo` are running means of power.
_STATE = record_type(numbers="advantage mic echo echo_peak far_peak", counts="adapted_frames", flags="muted")


class Subtractor(NamedTuple):
    main: Filters
    shadow: Filters
    tuning: t.Tuning
    state: Records  # (1,)
    errors: Samples  # (groups, 3): recent main error, recent shadow error, and the log of their ratio
    counts: Integers  # (groups, 2)
    means: Samples  # (_MEAN_ROWS, width)
    powers: Samples  # (POWER_ROWS, width)
    spectra: Samples  # (4, width): both filters' errors
    inputs: Samples  # (taps, 32): scratch


def new_subtractor(plan: Plan) -> Subtractor:
    tuning, width = t.tune(plan), spectrum_width(plan.fft_size)
    return Subtractor(
        main=new_filters(tuning.main_taps, tuning.main_coupled, tuning.main_block),
        shadow=new_filters(tuning.shadow_taps, tuning.shadow_coupled, tuning.shadow_block),
        tuning=tuning,
        state=new_record(_STATE),
        errors=zeros(len(tuning.main_taps), 3),
        counts=np.zeros((len(tuning.main_taps), 2), np.int64),
        means=zeros(_MEAN_ROWS, width),
        powers=zeros(POWER_ROWS, width),
        spectra=zeros(4, width),
        inputs=zeros(len(tuning.prior), 2 * LANES),
    )


def forget(echo: Subtractor) -> None:
    """Back to knowing nothing of the room."""
    for filters in (echo.main, echo.shadow):
        for array in (filters.covariance, filters.variance, filters.weights):
            array.fill(0)
    for array in (echo.state, echo.errors, echo.means):
        array.fill(0)
    echo.counts[:, _ADAPTED_FRAMES] = 0


@stage
def subtract(echo: Subtractor, far: FarTerms, mic: Samples, adapting: bool) -> None:
    """Fill `spectra` and `powers` for the microphone's spectrum, then adapt."""
    state, shadowed, advantages = echo.state[0], 0, 0.0
    learning = adapting and not state.muted
    if learning:
        _restart_if_louder(echo, far.activity.state[0].peak)
    for group in range(len(echo.main.taps)):
        if _is_excited(echo, far, group):
            _filter_group(echo, far, mic, group, learning)
        else:
            _pass_group(echo, mic, group)
        if echo.shadow.taps[group]:
            shadowed, advantages = shadowed + 1, advantages + echo.errors[group, 2]
    state.advantage = advantages / shadowed if learning else 0
    state.adapted_frames += learning
    if adapting:
        state.mic += echo.tuning.noise_step * (_sum_above_dc(echo.powers[MIC]) - state.mic)
        state.echo += echo.tuning.noise_step * (_sum_above_dc(echo.powers[ECHO]) - state.echo)
        state.echo_peak = max(state.echo, state.echo_peak * (1 - echo.tuning.levels_step))
        state.muted = state.mic < (t.UNMUTED_ABOVE * state.echo_peak if state.muted else t.MUTED_BELOW * state.echo)


@kernel
def _restart_if_louder(echo: Subtractor, far_peak: float) -> None:
    """Calls open with line noise, which must not use up the quick start that the first speech needs."""
    state = echo.state[0]
    if far_peak > t.LOUDER_FAR_END * state.far_peak:
        state.far_peak, state.adapted_frames = far_peak, 0
    state.far_peak += echo.tuning.levels_step * max(far_peak - state.far_peak, 0)


@kernel
def _sum_above_dc(powers: Samples) -> float:
    found = splat(0)
    for k in range(t.DC_BINS, len(powers) - LANES, LANES):
        found += load(powers, k)
    return float(total(found))


@kernel
def _is_excited(echo: Subtractor, far: FarTerms, group: int) -> bool:
    """Whether the far end has sounded in a group within the filter's reach. Only the treble is checked."""
    if group < echo.tuning.first_treble_group:
        return True
    if newest_group_power(far, group) > t.EMPTY_TREBLE * far.activity.state[0].peak:
        echo.counts[group, _FRAMES_LEFT] = far.ring_frames + 1
    echo.counts[group, _FRAMES_LEFT] -= 1
    return bool(echo.counts[group, _FRAMES_LEFT] > 0)


@kernel
def _pass_group(echo: Subtractor, mic: Samples, group: int) -> None:
    k = group * LANES
    for part in range(2):
        store(echo.spectra, (MAIN_RE + part, k), load(mic, (part, k)))
        store(echo.spectra, (SHADOW_RE + part, k), load(mic, (part, k)))
    for row in (MIC, MAIN_ERROR, SHADOW_ERROR):
        store(echo.powers, (row, k), power(load(mic, (0, k)), load(mic, (1, k))))
    for row in (ECHO, MISSED, FAR, ECHO_BOUND):
        store(echo.powers, (row, k), 0)


@kernel
def _is_starting(echo: Subtractor, group: int) -> bool:
    return bool(min(echo.state[0].adapted_frames, echo.counts[group, _ADAPTED_FRAMES]) < echo.tuning.start_frames)


@kernel
def _filter_group(echo: Subtractor, far: FarTerms, mic: Samples, group: int, adapting: bool) -> None:
    k, inputs, means = group * LANES, echo.inputs, echo.means
    main_taps, shadow_taps = echo.main.taps[group], echo.shadow.taps[group]
    if is_silent(far) and not adapting:  # zeros predict nothing, and only an update would read them
        main_taps = shadow_taps = 0
    far_power, echo_re, echo_im = _gather_and_predict(echo, far, group, main_taps)
    mic_re, mic_im = load(mic, (0, k)), load(mic, (1, k))
    main_re, main_im = mic_re - echo_re, mic_im - echo_im
    rest_re, rest_im = predict(echo.shadow.weights[group], shadow_taps, inputs)
    shadow_re, shadow_im = main_re - rest_re, main_im - rest_im
    mic_power, main_power, shadow_power = power(mic_re, mic_im), power(main_re, main_im), power(shadow_re, shadow_im)

    noise = follow(means, (MAIN_NOISE, k), main_power + TINY_POWER, echo.tuning.noise_step)
    shadow_noise = follow(means, (_SHADOW_NOISE, k), shadow_power + TINY_POWER, echo.tuning.noise_step)
    missed = splat(0)
    if adapting:
        # Without an update to measure it, the echo that is missed moves with the far end.
        missed = load(echo.powers, (MISSED, k)) / (load(echo.powers, (FAR, k)) + TINY_POWER) * far_power
        _follow_levels(echo, group, far_power, mic_power, main_power, shadow_power)
        tuning, state = echo.tuning, echo.state[0]
        hurried = state.advantage > t.HURRY_ADVANTAGE or _is_starting(echo, group)
        turn, stride = state.adapted_frames + group, 1 if hurried else tuning.strides[group]
        telling = hurried or total(missed / noise) > LANES * t.TELLING_MISS
        if turn % (stride if telling else t.RARE_TURNS * stride) == 0:
            noise += t.MAIN_SUDDEN_SHARE * (main_power - noise)
            missed = adapt(echo.main, group, inputs, main_re, main_im, tuning.main_noise / stride * noise)
        if shadow_taps and total(far_power / load(means, (_RECENT_FAR, k))) > LANES * t.TELLING_FAR:
            shadow_noise += t.SHADOW_SUDDEN_SHARE * (shadow_power - shadow_noise)
            adapt(echo.shadow, group, inputs, shadow_re, shadow_im, tuning.shadow_noise * shadow_noise)
        if turn % tuning.interval == 0:
            _add_process_noise(echo, group)
        echo.counts[group, _ADAPTED_FRAMES] += 1

    store(echo.spectra, (MAIN_RE, k), main_re)
    store(echo.spectra, (MAIN_IM, k), main_im)
    store(echo.spectra, (SHADOW_RE, k), shadow_re)
    store(echo.spectra, (SHADOW_IM, k), shadow_im)
    store(echo.powers, (MIC, k), mic_power)
    store(echo.powers, (ECHO, k), power(echo_re, echo_im))
    store(echo.powers, (MAIN_ERROR, k), main_power)
    store(echo.powers, (SHADOW_ERROR, k), shadow_power)
    store(echo.powers, (MISSED, k), missed)
    store(echo.powers, (FAR, k), far_power)
    store(echo.powers, (ECHO_BOUND, k), far_power * _path_gain(means, k))


@kernel
def _gather_and_predict(echo: Subtractor, far: FarTerms, group: int, taps: int) -> tuple[Lanes, Lanes, Lanes]:
    """Fill `inputs`. Returns their power along the prior, and the main filter's estimate."""
    weights = echo.main.weights[group]
    far_power = rr = ii = ri = ir = splat(0)
    for tap in range(taps):
        x_re, x_im = read_input(far, group, tap)
        put_pair(echo.inputs, tap, (x_re, x_im))
        prefetch_pair(weights, len(weights) + tap)  # the next group's
        w_re, w_im = get_pair(weights, tap)
        rr, ii, ri, ir = rr + w_re * x_re, ii + w_im * x_im, ri + w_re * x_im, ir + w_im * x_re
        far_power += echo.tuning.prior[tap] * power(x_re, x_im)
    return far_power, rr - ii, ri + ir


@kernel
def _follow_levels(echo: Subtractor, group: int, far: Lanes, mic: Lanes, main: Lanes, shadow: Lanes) -> None:
    k, errors = group * LANES, echo.errors
    follow(echo.means, (_FAR_SQUARED, k), far * far + TINY_POWER, echo.tuning.levels_step)
    follow(echo.means, (_FAR_TIMES_MIC, k), far * mic, echo.tuning.levels_step)
    follow(echo.means, (_RECENT_FAR, k), far + TINY_POWER, echo.tuning.recent_step)
    follow(echo.means, (_RECENT_ERROR, k), main + TINY_POWER, echo.tuning.recent_step)
    if echo.shadow.taps[group]:
        errors[group, 0] += echo.tuning.advantage_step * (total(main) + TINY_POWER - errors[group, 0])
        errors[group, 1] += echo.tuning.advantage_step * (total(shadow) + TINY_POWER - errors[group, 1])
        errors[group, 2] = math.log(errors[group, 0] / errors[group, 1])


@kernel
def _path_gain(means: Samples, k: int) -> Lanes:
    """Microphone over far-end power, weighted towards the far end's loud moments: the most that the echo can be."""
    squared = load(means, (_FAR_SQUARED, k))
    leakage = t.NEIGHBOUR_LEAKAGE**2 * total(squared) / LANES
    return load(means, (_FAR_TIMES_MIC, k)) / (squared + leakage + TINY_POWER)


@kernel
def _add_process_noise(echo: Subtractor, group: int) -> None:
    k, tuning, state = group * LANES, echo.tuning, echo.state[0]
    far = load(echo.means, (_RECENT_FAR, k))
    far += t.PAUSE_LEVEL * sqrt(load(echo.means, (_FAR_SQUARED, k))) + t.NEIGHBOUR_LEAKAGE * total(far) / LANES
    path_gain = clamp(_path_gain(echo.means, k), 0, _MAX_GAIN)
    error_gain = clamp(load(echo.means, (_RECENT_ERROR, k)) / far, 0, _MAX_GAIN)
    advantage = state.advantage
    if echo.shadow.taps[group]:
        advantage += t.OWN_ADVANTAGE_SHARE * (echo.errors[group, 2] - advantage)
        add_shadow_noise(tuning, echo.shadow, group, error_gain)
    extra = tuning.alarm * min(max(math.exp(advantage) / t.ALARM_ADVANTAGE - 1, 0), 1) * error_gain
    if _is_starting(echo, group):
        extra += tuning.start * path_gain
    add_main_noise(tuning, echo.main, group, path_gain, extra)
