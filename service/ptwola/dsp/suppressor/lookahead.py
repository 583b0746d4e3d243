"""Look-ahead for files: frames wait until the gains that follow them are known, and their own are then revised.

`reference.gain_model.look_ahead` is the readable twin.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, sigmoid
from ptwola.dsp.simd.matrices import mix_rows
from ptwola.dsp.simd.vector import LANES, aligned, larger, load, splat, store, total, zeros
from ptwola.dsp.suppressor.decision import DECISION_ROWS
from ptwola.dsp.suppressor.model import (
    BAND_FEATURES,
    GAINS,
    LOOKAHEAD_EDGES,
    LOOKAHEAD_INPUTS,
    LOOKAHEAD_UNITS,
    SURE_LOG_ODDS,
    WITHOUT_ECHO,
)
from ptwola.dsp.suppressor.network import Layers

WAIT_STEPS = LOOKAHEAD_EDGES[-1] - 1
_SPANS = len(LOOKAHEAD_EDGES) - 1
_KEPT_STEPS = LOOKAHEAD_EDGES[-1] - LOOKAHEAD_EDGES[0]


class Lookahead(NamedTuple):
    """Its rings are empty in a live call, where nothing may wait."""

    steps: Samples  # (WAIT_STEPS + 1, BAND_FEATURES + DECISION_ROWS, BANDS)
    trail: Samples  # (_KEPT_STEPS, 2, BANDS): each step's log-odds, and its gain over all bands
    contrasts: Samples  # (WAIT_STEPS, 1, width)
    frames: Samples  # (frames, 2, width)
    dc_levels: Samples  # (frames,)
    counts: Integers  # (2,): of steps and of frames
    inputs: Samples  # (LOOKAHEAD_INPUTS, BANDS): scratch, as is the next
    hidden: Samples


def new_lookahead(fft_size: int, stride: int, *, waiting: bool) -> Lookahead:
    frames = WAIT_STEPS * stride * waiting
    return Lookahead(
        steps=zeros((WAIT_STEPS + 1) * waiting, BAND_FEATURES + DECISION_ROWS, BANDS),
        trail=zeros(_KEPT_STEPS * waiting, 2, BANDS),
        contrasts=aligned(np.ones((WAIT_STEPS * waiting, 1, spectrum_width(fft_size)))),
        frames=zeros(frames, 2, spectrum_width(fft_size)),
        dc_levels=zeros(frames),
        counts=np.zeros(2, np.int64),
        inputs=zeros(LOOKAHEAD_INPUTS * waiting, BANDS),
        hidden=zeros(LOOKAHEAD_UNITS * waiting, BANDS),
    )


@kernel
def exchange_frame(ahead: Lookahead, spectrum: Samples, dc_level: float) -> float:
    """Swap a frame and its DC level for those that have waited long enough."""
    at = ahead.counts[1] = (ahead.counts[1] + 1) % len(ahead.frames)
    _swap(ahead.frames[at], spectrum)
    waited_level = float(ahead.dc_levels[at])
    ahead.dc_levels[at] = dc_level
    return waited_level


@kernel
def exchange_contrast(ahead: Lookahead, contrast: Samples) -> None:
    """The same for the echo's contrast, once a step. Gains hold until the next step, whose contrast counts half."""
    _swap(ahead.contrasts[ahead.counts[0] % WAIT_STEPS], contrast)
    following = ahead.contrasts[(ahead.counts[0] + 1) % WAIT_STEPS]
    for k in range(0, contrast.size, LANES):
        store(contrast, (0, k), 0.5 * (load(contrast, (0, k)) + load(following, (0, k))))


@kernel
def _swap(first: Samples, second: Samples) -> None:
    for n in range(0, first.size, LANES):
        kept = load(first, (0, n))
        store(first, (0, n), load(second, (0, n)))
        store(second, (0, n), kept)


@stage
def exchange_step(ahead: Lookahead, layers: Layers, features: Samples, decision: Samples) -> None:
    """Swap a step's `decision` for the revised one of the step that has waited long enough."""
    count = ahead.counts[0] = ahead.counts[0] + 1
    at, due = count % len(ahead.steps), (count + 1) % len(ahead.steps)
    openness = splat(0)
    for band in range(0, BANDS, LANES):
        log_odds = clamp(load(decision, (WITHOUT_ECHO, band)), -SURE_LOG_ODDS, SURE_LOG_ODDS)
        store(ahead.trail, (count % _KEPT_STEPS, 0, band), log_odds * (1 / SURE_LOG_ODDS))
        openness += sigmoid(log_odds)
    for band in range(0, BANDS, LANES):
        store(ahead.trail, (count % _KEPT_STEPS, 1, band), total(openness) / BANDS)
    for n in range(0, BAND_FEATURES * BANDS, LANES):
        store(ahead.steps, (at, 0, n), load(features, (0, n)))
        store(ahead.inputs, (0, n), load(ahead.steps, (due, 0, n)))
    for n in range(0, DECISION_ROWS * BANDS, LANES):
        store(ahead.steps, (at, BAND_FEATURES, n), load(decision, (0, n)))
        store(decision, (0, n), load(ahead.steps, (due, BAND_FEATURES, n)))

    _average_spans(ahead, count - WAIT_STEPS)
    mix_rows(layers.lookahead, ahead.inputs, ahead.hidden)
    for n in range(0, ahead.hidden.size, LANES):
        store(ahead.hidden, (0, n), larger(load(ahead.hidden, (0, n)), 0))
    mix_rows(layers.revision, ahead.hidden, ahead.inputs)
    for n in range(0, GAINS * BANDS, LANES):
        store(decision, (0, n), load(decision, (0, n)) + load(ahead.inputs, (0, n)))


@kernel
def _average_spans(ahead: Lookahead, step: int) -> None:
    for span in range(_SPANS):
        first, stop = LOOKAHEAD_EDGES[span], LOOKAHEAD_EDGES[span + 1]
        for band in range(0, BANDS, LANES):
            own = shared = splat(0)
            for offset in range(first, stop):
                at = (step + offset) % _KEPT_STEPS
                own, shared = own + load(ahead.trail, (at, 0, band)), shared + load(ahead.trail, (at, 1, band))
            store(ahead.inputs, (BAND_FEATURES + span, band), own / (stop - first))
            store(ahead.inputs, (BAND_FEATURES + _SPANS + span, band), shared / (stop - first))
