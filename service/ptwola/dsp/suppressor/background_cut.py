"""While an echo goes on, the room's background stays about as low in open bands as the comfort noise is in closed ones.

Otherwise the noise comes and goes with the gains, and hides a quiet word from a voice detector downstream. The
cut fades out in a confirmed turn, since a speech recogniser does better with the noise left in.
"""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.bank.bands import BAND_CENTRES_HZ, BANDS
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import sigmoid
from ptwola.dsp.simd.vector import LANES, TINY_POWER, Lanes, aligned, larger, load, smaller, store, zeros
from ptwola.dsp.suppressor.decision import ECHO_EXPECTED, LEVELS, WHOLE
from ptwola.dsp.suppressor.model import ONLY_SPEECH

_MINIMUM_OVER_MEAN = 0.3  # of a steady noise's power
_TURN_FADE_S = 0.3
_MOST_NOISE = 20.0  # times its minimum; what a band holds beyond that is never cut
_PEAK_BANDS = 3  # a minimum that is above those this far to both sides is a steady tone's
_RISE_DB_PER_S = 0.3  # so slow that near music is not taken for background
# Added to the log-odds of speech between these frequencies. A word under the noise shows first in its low harmonics.
_SPEECH_OFFSET_HZ, _SPEECH_OFFSET = (400, 2000), (2.5, 0.0)


class BackgroundCut(NamedTuple):
    speech_offset: Samples  # (BANDS,)
    minimum: Samples  # (LANES + BANDS + LANES,): of the background's power, with zeros beyond the bands
    turn: Reals  # (1,): a running mean of a turn's confirmation
    turn_step: float
    rise: float
    floor: float


def new_background_cut(comfort: float, step_s: float) -> BackgroundCut:
    """`comfort` is the comfort noise's power against the background's minimum."""
    return BackgroundCut(
        speech_offset=aligned(np.interp(BAND_CENTRES_HZ, _SPEECH_OFFSET_HZ, _SPEECH_OFFSET)),
        minimum=zeros(BANDS + 2 * LANES),
        turn=np.zeros(1),
        turn_step=min(step_s / _TURN_FADE_S, 1),
        rise=10 ** (_RISE_DB_PER_S * step_s / 10),
        floor=math.sqrt(_MINIMUM_OVER_MEAN * comfort),
    )


@kernel
def cut_depth(cut: BackgroundCut, decision: Samples, confirmed: float) -> float:
    """Take in a step, and return the share of the cut that applies. `confirmed` is for a turn."""
    cut.turn[0] += cut.turn_step * (confirmed - cut.turn[0])
    return float(decision[WHOLE, ECHO_EXPECTED] * (1 - cut.turn[0]))


@kernel
def band_cut(cut: BackgroundCut, decision: Samples, band: int, background: Lanes, settled: bool) -> Lanes:
    """Take in a step, and return what comes off a gain of 1. Until it has `settled`, the `background` rises freely."""
    at = LANES + band
    minimum = smaller(cut.rise * load(cut.minimum, at), background) if settled else background
    store(cut.minimum, at, minimum)
    beside = larger(load(cut.minimum, at - _PEAK_BANDS), load(cut.minimum, at + _PEAK_BANDS))
    other_sound = 1 - _MOST_NOISE * smaller(minimum, beside) / (load(decision, (LEVELS, band)) + TINY_POWER)
    speech = sigmoid(load(decision, (ONLY_SPEECH, band)) + load(cut.speech_offset, band))
    result: Lanes = 1 - larger(larger(speech, other_sound), cut.floor)
    return result
