"""The linear stage: the main filter and its scout on one frame.

Each bin's error is weighted by its own recent power, so near speech slows adaptation with no double-talk switch.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.kernels.far_end import FarEnd, gather
from ptwola.dsp.kernels.jit import kernel
from ptwola.dsp.kernels.kalman import Filters, adapt, new_filters, predict
from ptwola.dsp.kernels.lanes import IM, LANES, RE, TINY_POWER, Lanes, load, splat, sqrt, store, total, zeros
from ptwola.dsp.kernels.transform import spectrum_width
from ptwola.dsp.kernels.uncertainty import Uncertainty, loosen_main, loosen_scout, new_uncertainty
from ptwola.dsp.kernels.vectormath import clamp, follow, power
from ptwola.dsp.plan import Plan

# Rows of `powers`: this frame's power in each bin, for the stages that follow.
MIC, LINEAR, ECHO, MAIN_ERROR, SCOUT_ERROR, MISSED, FAR, ECHO_BOUND, POWER_ROWS = range(9)
# Rows of `means`.
_FAR_SQUARED, _FAR_TIMES_MIC, MAIN_NOISE, _SCOUT_NOISE, _RECENT_FAR, _RECENT_ERROR, _MEAN_ROWS = range(7)
# Rows of `spectra`.
MAIN_RE, MAIN_IM, SCOUT_RE, SCOUT_IM = range(4)

_LEVELS_S = 1.0
_RECENT_S = 0.25
_NOISE_S = 0.02
_LEAD_S = 0.07
# This much of the noise estimate is the present error itself, which caps the step that a sudden sound can cause.
_MAIN_SUDDEN_SHARE = 0.3
_SCOUT_SUDDEN_SHARE = 0.1
# Overlapping frames repeat their noise, so each counts for less.
_NOISE_PER_OVERLAP = 0.5
# Above the voice's strongest harmonics a settled filter learns from half-overlapping frames only, at half the cost.
_EVERY_FRAME_BELOW_HZ = 1600
_HURRY_LOG_LEAD = 0.3
_SCOUT_SPAN_MS = 35
_SCOUT_BELOW_HZ = 8000
_ALARM_LEAD = 1.5
_OWN_LEAD_SHARE = 0.2
# A bin far weaker than its neighbours holds only their leakage, and says nothing about the echo path.
_NEIGHBOUR_LEAKAGE = 1e-3
_PAUSE_LEVEL = 0.01
_MAX_GAIN = 1e12  # keeps float32 finite where the far end holds next to nothing

_STATE = np.dtype([("adapted_frames", "i8"), ("log_lead", "f8")])


class EchoFilter(NamedTuple):
    main: Filters
    scout: Filters
    rates: Uncertainty
    state: Any  # (1,) of _STATE; `log_lead` is ln(main error / scout error), averaged over the groups
    strides: Integers  # (groups,): frames between two updates of the main filter
    leads: Samples  # (groups, 3): recent main error, recent scout error, and the log of their ratio
    means: Samples  # (_MEAN_ROWS, width)
    powers: Samples  # (POWER_ROWS, width)
    spectra: Samples  # (4, width): both filters' errors
    inputs: Samples  # (taps, 32): scratch
    levels_step: float
    recent_step: float
    noise_step: float
    lead_step: float
    main_noise: float
    scout_noise: float


def new_echo_filter(plan: Plan) -> EchoFilter:
    terms = plan.terms_per_bin[::LANES]
    early_terms = sum(term.lag <= plan.samples(_SCOUT_SPAN_MS) for term in plan.terms)
    group_hz = np.arange(len(terms)) * LANES * plan.sample_rate / plan.fft_size
    scout_terms = np.where(group_hz < _SCOUT_BELOW_HZ, np.minimum(terms, early_terms), 0)
    width, noise = spectrum_width(plan.fft_size), max(1.0, _NOISE_PER_OVERLAP * plan.fft_size / plan.hop)
    return EchoFilter(
        main=new_filters(terms * plan.far_channels),
        scout=new_filters(scout_terms * plan.far_channels),
        rates=new_uncertainty(plan),
        state=np.zeros(1, _STATE),
        strides=np.where(group_hz < _EVERY_FRAME_BELOW_HZ, 1, max(1, plan.fft_size // plan.hop // 2)),
        leads=zeros(len(terms), 3),
        means=zeros(_MEAN_ROWS, width),
        powers=zeros(POWER_ROWS, width),
        spectra=zeros(4, width),
        inputs=zeros(len(plan.terms) * plan.far_channels, 2 * LANES),
        levels_step=plan.smoothing(_LEVELS_S),
        recent_step=plan.smoothing(_RECENT_S),
        noise_step=plan.smoothing(_NOISE_S),
        lead_step=plan.smoothing(_LEAD_S),
        main_noise=noise,
        scout_noise=noise / 2,
    )


def forget(echo: EchoFilter) -> None:
    """Back to knowing nothing of the room."""
    for filters in (echo.main, echo.scout):
        for array in (filters.covariance, filters.variance, filters.weights, filters.update):
            array.fill(0)
    for array in (echo.state, echo.leads, echo.means):
        array.fill(0)


@kernel
def filter_frame(echo: EchoFilter, far: FarEnd, mic: Samples, adapting: bool) -> None:
    """Fill `spectra` and `powers` for the microphone's spectrum, then adapt."""
    scouted, log_leads = 0, 0.0
    for group in range(len(echo.main.taps)):
        _filter_group(echo, far, mic, group, adapting)
        if echo.scout.taps[group]:
            scouted, log_leads = scouted + 1, log_leads + echo.leads[group, 2]
    echo.state[0].log_lead = log_leads / scouted if adapting else 0
    echo.state[0].adapted_frames += adapting


@kernel
def _filter_group(echo: EchoFilter, far: FarEnd, mic: Samples, group: int, adapting: bool) -> None:
    k, inputs, means = group * LANES, echo.inputs, echo.means
    taps, scout_taps = echo.main.taps[group], echo.scout.taps[group]
    gather(far, group, taps, inputs)
    far_power = splat(0)
    for tap in range(taps):
        far_power += echo.rates.prior[tap] * power(load(inputs, (tap, RE)), load(inputs, (tap, IM)))
    mic_re, mic_im = load(mic, (0, k)), load(mic, (1, k))
    echo_re, echo_im = predict(echo.main.weights, group, taps, inputs)
    main_re, main_im = mic_re - echo_re, mic_im - echo_im
    rest_re, rest_im = predict(echo.scout.weights, group, scout_taps, inputs)
    scout_re, scout_im = main_re - rest_re, main_im - rest_im
    mic_power, main_power, scout_power = power(mic_re, mic_im), power(main_re, main_im), power(scout_re, scout_im)

    noise = follow(means, (MAIN_NOISE, k), main_power + TINY_POWER, echo.noise_step)
    scout_noise = follow(means, (_SCOUT_NOISE, k), scout_power + TINY_POWER, echo.noise_step)
    missed = load(echo.powers, (MISSED, k)) if adapting else splat(0)
    if adapting:
        _follow_levels(echo, group, far_power, mic_power, main_power, scout_power)
        state = echo.state[0]
        hurried = state.log_lead > _HURRY_LOG_LEAD or state.adapted_frames < echo.rates.start_frames
        turn, stride = state.adapted_frames + group, 1 if hurried else echo.strides[group]
        if turn % stride == 0:
            noise += _MAIN_SUDDEN_SHARE * (main_power - noise)
            missed = adapt(echo.main, group, inputs, main_re, main_im, echo.main_noise / stride * noise)
        if scout_taps:
            scout_noise += _SCOUT_SUDDEN_SHARE * (scout_power - scout_noise)
            adapt(echo.scout, group, inputs, scout_re, scout_im, echo.scout_noise * scout_noise)
        if turn % echo.rates.interval == 0:
            _loosen(echo, group)

    store(echo.spectra, (MAIN_RE, k), main_re)
    store(echo.spectra, (MAIN_IM, k), main_im)
    store(echo.spectra, (SCOUT_RE, k), scout_re)
    store(echo.spectra, (SCOUT_IM, k), scout_im)
    store(echo.powers, (MIC, k), mic_power)
    store(echo.powers, (ECHO, k), power(echo_re, echo_im))
    store(echo.powers, (MAIN_ERROR, k), main_power)
    store(echo.powers, (SCOUT_ERROR, k), scout_power)
    store(echo.powers, (MISSED, k), missed)
    store(echo.powers, (FAR, k), far_power)
    store(echo.powers, (ECHO_BOUND, k), far_power * _path_gain(means, k))


@kernel
def _follow_levels(echo: EchoFilter, group: int, far: Lanes, mic: Lanes, main: Lanes, scout: Lanes) -> None:
    k, leads = group * LANES, echo.leads
    follow(echo.means, (_FAR_SQUARED, k), far * far + TINY_POWER, echo.levels_step)
    follow(echo.means, (_FAR_TIMES_MIC, k), far * mic, echo.levels_step)
    follow(echo.means, (_RECENT_FAR, k), far + TINY_POWER, echo.recent_step)
    follow(echo.means, (_RECENT_ERROR, k), main + TINY_POWER, echo.recent_step)
    if echo.scout.taps[group]:
        leads[group, 0] += echo.lead_step * (total(main) + TINY_POWER - leads[group, 0])
        leads[group, 1] += echo.lead_step * (total(scout) + TINY_POWER - leads[group, 1])
        leads[group, 2] = math.log(leads[group, 0] / leads[group, 1])


@kernel
def _path_gain(means: Samples, k: int) -> Lanes:
    """Microphone over far-end power, weighted towards the far end's loud moments: the most that the echo can be."""
    squared = load(means, (_FAR_SQUARED, k))
    leakage = _NEIGHBOUR_LEAKAGE**2 * total(squared) / LANES
    return load(means, (_FAR_TIMES_MIC, k)) / (squared + leakage + TINY_POWER)


@kernel
def _loosen(echo: EchoFilter, group: int) -> None:
    k, rates, state = group * LANES, echo.rates, echo.state[0]
    far = load(echo.means, (_RECENT_FAR, k))
    far += _PAUSE_LEVEL * sqrt(load(echo.means, (_FAR_SQUARED, k))) + _NEIGHBOUR_LEAKAGE * total(far) / LANES
    path_gain = clamp(_path_gain(echo.means, k), 0, _MAX_GAIN)
    error_gain = clamp(load(echo.means, (_RECENT_ERROR, k)) / far, 0, _MAX_GAIN)
    log_lead = state.log_lead
    if echo.scout.taps[group]:
        log_lead += _OWN_LEAD_SHARE * (echo.leads[group, 2] - log_lead)
        loosen_scout(rates, echo.scout, group, error_gain)
    extra = rates.alarm * min(max(math.exp(log_lead) / _ALARM_LEAD - 1, 0), 1) * error_gain
    if state.adapted_frames < rates.start_frames:
        extra += rates.start * path_gain
    loosen_main(rates, echo.main, group, path_gain, extra)
