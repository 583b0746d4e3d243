"""The filters' inputs, from the far end at a fractional delay. `ptwola.dsp.wola.regressors` is the readable twin.

Every term is a row of one table, so gathering a group's inputs is the same for all structures. With a Hann or
rectangular window, PT-WOLA takes one unwindowed transform a frame: its tail's windowed terms are sums of three tones.
"""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.bank.analysis import has_sound
from ptwola.dsp.bank.dft import Transform, forward_windowed, spectrum_width
from ptwola.dsp.bank.far_activity import Activity, new_activity, observe
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.vector import LANES, Pair, aligned, load, padded, prefetch, splat, store, total, zeros

_ECHO_HOLD_S = 0.15  # after the far end stops, its echo still teaches the tail
# What a term is read from. A hop's windowed term comes from the ring of past frames; any other needs a transform.
_PAST_FRAME, _TONE, _SHIFTED_FRAME, _DIFFERENCE = range(4)
_THREE_TONE_WINDOWS: dict[object, tuple[float, float]] = {"rectangular": (1.0, 0.0), "hann": (0.5, -0.25)}


class FarTerms(NamedTuple):
    transform: Transform
    activity: Activity  # at the filter's delay
    terms: Integers  # (terms, 3): kind, frames back or bin offset or lag, and the row that holds it
    rows: Samples  # (channels, rows, 2, margin + width + margin): the ring of past frames, the tones, the rest
    ring_frames: int
    margin: int
    own_tone: float  # the window as a sum of tones; 0 where it is none
    next_tone: float
    window: Samples
    unwindowed: Samples
    ramp: Samples  # (2, 16): scratch
    spectrum: Samples  # (2, width): scratch
    starts: Integers  # (terms × channels,): where in `rows` each input's bin 0 is, this frame
    newest: Integers  # (1,): the ring's newest row
    silent_frames: Integers  # (1,): since the last one with a sample other than zero


def new_far_terms(plan: Plan, transform: Transform) -> FarTerms:
    ring_frames = plan.terms[-1].lag // plan.hop + 1
    terms, rows = [], ring_frames + 1
    for term in plan.terms:
        if term.kind == "tone":
            terms.append((_TONE, term.offset, ring_frames))
        elif term.kind == "windowed" and term.lag % plan.hop == 0:
            terms.append((_PAST_FRAME, term.lag // plan.hop, 0))
        else:
            terms.append((_SHIFTED_FRAME if term.kind == "windowed" else _DIFFERENCE, term.lag, rows))
            rows += 1
    margin, width = padded(plan.cross_terms + 1), spectrum_width(plan.fft_size)
    own_tone, next_tone = _THREE_TONE_WINDOWS.get(plan.analysis_window, (0.0, 0.0))
    return FarTerms(
        transform=transform,
        activity=new_activity(plan),
        terms=np.array(terms),
        rows=zeros(plan.far_channels, rows, 2, width + 2 * margin),
        ring_frames=ring_frames,
        margin=margin,
        own_tone=own_tone,
        next_tone=next_tone,
        window=aligned(plan.windows[0]),
        unwindowed=aligned(np.ones(plan.fft_size)),
        ramp=zeros(2, LANES),
        spectrum=zeros(2, width),
        starts=np.zeros(len(terms) * plan.far_channels, np.int64),
        newest=np.zeros(1, np.int64),
        silent_frames=np.zeros(1, np.int64),
    )


@stage
def advance(far: FarTerms, buffer: Samples, end: int, delay: float) -> None:
    """Take in the frame of `buffer` (channels, samples) that ends `delay` samples before index `end`."""
    transform, whole = far.transform, max(0, int(delay + 0.5))
    end, fraction = end - whole, delay - whole
    channels, row_count, _, row_length = far.rows.shape
    far.silent_frames[0] += 1
    for channel in range(channels):
        if has_sound(buffer[channel], end - transform.size, transform.size):
            far.silent_frames[0] = 0
    if is_silent(far):
        return
    newest = far.newest[0] = (far.newest[0] + 1) % far.ring_frames
    for channel in range(channels):
        signal, rows = buffer[channel], far.rows[channel]
        tones = rows[far.ring_frames]
        _delayed_spectrum(far, transform, signal, end, far.unwindowed, fraction, tones)
        _wrap(tones, far.margin, transform.size // 2)
        if far.own_tone:
            _window_from_tones(far, transform, tones, rows[newest])
        else:
            _delayed_spectrum(far, transform, signal, end, far.window, fraction, rows[newest])
        for index in range(len(far.terms)):
            kind, step, row = far.terms[index, 0], far.terms[index, 1], far.terms[index, 2]
            if kind == _PAST_FRAME:
                row = newest - step + (far.ring_frames if step > newest else 0)
            elif kind == _SHIFTED_FRAME:
                _delayed_spectrum(far, transform, signal, end - step, far.window, fraction, rows[row])
            elif kind == _DIFFERENCE:
                difference = signal[end - 1 - step] - signal[end - 1 - step - transform.size]
                for k in range(0, transform.size // 2 + 1, LANES):
                    store(rows, (row, 0, far.margin + k), difference * load(transform.mask, k))
            start = (channel * row_count + row) * 2 * row_length + far.margin
            far.starts[index * channels + channel] = start + (step if kind == _TONE else 0)


@kernel
def is_silent(far: FarTerms) -> bool:
    """Whether every row is zero and stays so, as between a bot's replies. A term can lie a hop beyond the ring."""
    return bool(far.silent_frames[0] > far.ring_frames + 1)


@kernel
def read_input(far: FarTerms, group: int, tap: int) -> Pair:
    """The rows lie too far apart for the CPU to foresee them, so the next group's are asked for on the way."""
    start = far.starts[tap] + group * LANES
    prefetch(far.rows, (0, 0, 0, start + LANES))
    prefetch(far.rows, (0, 0, 1, start + LANES))
    return load(far.rows, (0, 0, 0, start)), load(far.rows, (0, 0, 1, start))


@stage
def _delayed_spectrum(
    far: FarTerms, transform: Transform, signal: Samples, end: int, window: Samples, fraction: float, row: Samples
) -> None:
    """A fraction of a sample's delay is a phase ramp: unlike interpolation, it needs no samples from the future."""
    forward_windowed(transform, signal, end, window, far.spectrum)
    angle = -2 * math.pi * fraction / transform.size
    turn, phase = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    for lane in range(LANES):
        far.ramp[0, lane], far.ramp[1, lane] = phase.real, phase.imag
        phase *= turn
    r_re, r_im = load(far.ramp, 0), load(far.ramp, 1)
    for k in range(0, transform.size // 2 + 1, LANES):
        re, im = load(far.spectrum, (0, k)), load(far.spectrum, (1, k))
        store(row, (0, far.margin + k), re * r_re - im * r_im)
        store(row, (1, far.margin + k), re * r_im + im * r_re)
        r_re, r_im = r_re * phase.real - r_im * phase.imag, r_re * phase.imag + r_im * phase.real


@kernel
def _wrap(tones: Samples, margin: int, nyquist: int) -> None:
    """Past DC and Nyquist, a real signal's spectrum is its own mirror image, conjugated."""
    for step in range(1, min(margin, nyquist) + 1):
        for edge, outwards in ((margin, -step), (margin + nyquist, step)):
            tones[0, edge + outwards] = tones[0, edge - outwards]
            tones[1, edge + outwards] = -tones[1, edge - outwards]


@kernel
def _window_from_tones(far: FarTerms, transform: Transform, tones: Samples, row: Samples) -> None:
    for part in range(2):
        for k in range(0, transform.size // 2 + 1, LANES):
            at = far.margin + k
            sides = load(tones, (part, at - 1)) + load(tones, (part, at + 1))
            windowed = far.own_tone * load(tones, (part, at)) + far.next_tone * sides
            store(row, (part, at), windowed * load(transform.mask, k))


@kernel
def is_playing(far: FarTerms) -> bool:
    """Takes in the newest frame, and says whether its echo could be heard now."""
    observe(far.activity, _newest_power(far))
    return bool(far.activity.state[0].idle_s <= _ECHO_HOLD_S)


@kernel
def newest_group_power(far: FarTerms, group: int) -> float:
    """In the newest windowed frame."""
    found = splat(0)
    for channel in range(len(far.rows)):
        for part in range(2):
            value = load(far.rows, (channel, far.newest[0], part, far.margin + group * LANES))
            found += value * value
    return float(total(found))


@kernel
def _newest_power(far: FarTerms) -> float:
    """The power of the newest windowed frame, without the two bins that a DC offset fills."""
    found = splat(0)
    for channel in range(len(far.rows)):
        for part in range(2):
            for k in range(far.margin + 2, far.rows.shape[3] - far.margin - LANES, LANES):
                value = load(far.rows, (channel, far.newest[0], part, k))
                found += value * value
    return float(total(found))
