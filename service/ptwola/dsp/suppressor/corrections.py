"""From the gain model's log-odds to a band's gain, with corrections for where the model is known to err."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import clamp, ramp, sigmoid
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import Lanes, aligned, larger, load
from ptwola.dsp.suppressor.decision import ECHO, ECHO_ONSET, NEAR, NEW_ECHO, UNTRACKED, VOICE, WHOLE
from ptwola.dsp.suppressor.model import ONLY_SPEECH, WITHOUT_ECHO

# Where near speech meets echo, the model's gains swing too far: they cut the faint parts of words, and leave too much
# under the loud ones. So its log-odds are lowered there, and then shrunk by a share.
_SPEECH_BIAS, _SPEECH_SOFTENING = 3.5, 0.4
_DENOISED_SPEECH_SHARE = 0.5  # of that bias, since the denoiser also takes out echo under speech
# A file's revised gains are surer of the echo.
_HINDSIGHT_BIAS, _HINDSIGHT_SPEECH_BIAS, _HINDSIGHT_SPEECH_SOFTENING = 0.5, 4.0, 0.5
# A sigmoid never quite reaches 0 or 1. Stretching it lets a clean band through untouched, and leaves no faint copy
# of an echo, which a voice detector would hear in a silent background.
_STRETCH, _CLOSED_BELOW = 1.1, 0.015

# The gain model also takes bits of echo for speech. So the voice activity detector must confirm a turn, which it does
# by degrees between these probabilities. All that follows applies only outside such a turn, and not in a file.
_DOUBTFUL_VOICE, _SURE_VOICE = 0.5, 0.9
# Up to this share comes off a band's gain unless the model hears speech in it, or is sure of another near sound, such
# as a tone. The offsets are in log-odds.
_NON_SPEECH_CUT, _SPEECH_OFFSET, _NEAR_SOUND_OFFSET = 0.6, 2.0, -3.5
# This is added to the lowest band's log-odds and taken off the highest's. A voice detector then hears fewer of the
# echo's remains and more of a word's start.
_TILT = 0.5
# Where a half-open band is mostly echo, more stretch shuts it. Done everywhere, that would chop knocks into syllables.
_GATE_STRETCH = 2.0
# One such place is a hint of speech in a certain echo, of which the filter leaves this many times the background.
_LOUD_RESIDUAL = 100.0
_NO_HINT, _FULL_HINT = 0.1, 0.3
_LIKELY_ECHO, _CERTAIN_ECHO = 0.95, 1.0

# `confirmed` is for a turn, `doubt` is the probability of an echo outside one, and `gate` is the stretch that is added.
_STATE = record_type(numbers="confirmed doubt gate bias slope")


class Corrections(NamedTuple):
    state: Records  # (1,)
    tilt: Samples  # (BANDS,): in log-odds
    revised: bool  # by a file's look-ahead
    bias: float
    speech_bias: float
    speech_softening: float
    turn_hold: float


def new_corrections(bias: float, turn_hold: float, *, denoised: bool, revised: bool) -> Corrections:
    """`bias` is added to the log-odds, and `turn_hold` is what a step leaves of a turn's confirmation."""
    speech_bias = _HINDSIGHT_SPEECH_BIAS if revised else _SPEECH_BIAS
    return Corrections(
        state=new_record(_STATE),
        tilt=aligned(np.linspace(_TILT, -_TILT, BANDS)),
        revised=revised,
        bias=bias + _HINDSIGHT_BIAS * revised,
        speech_bias=speech_bias * (_DENOISED_SPEECH_SHARE if denoised else 1),
        speech_softening=_HINDSIGHT_SPEECH_SOFTENING if revised else _SPEECH_SOFTENING,
        turn_hold=turn_hold,
    )


@kernel
def update_corrections(c: Corrections, decision: Samples, echo: float, removed: float, background: float) -> None:
    """Take in a step. `echo` is the highest probability of late, and the powers are means over the bands."""
    state, whole = c.state[0], decision[WHOLE]
    near = whole[NEAR]
    state.bias = c.bias - c.speech_bias * near * near * echo
    state.slope = 1 - c.speech_softening * near * echo
    state.confirmed = max(ramp(whole[VOICE], _DOUBTFUL_VOICE, _SURE_VOICE), c.turn_hold * state.confirmed)
    state.doubt = 0.0 if c.revised else max(echo, whole[ECHO_ONSET]) * (1 - state.confirmed)
    misheard = ramp(near, _NO_HINT, _FULL_HINT) * ramp(whole[ECHO], _LIKELY_ECHO, _CERTAIN_ECHO)
    misheard *= removed > _LOUD_RESIDUAL * background
    state.gate = _GATE_STRETCH * state.doubt * max(whole[UNTRACKED], whole[NEW_ECHO], whole[ECHO_ONSET], misheard)


@kernel
def corrected_gain(c: Corrections, decision: Samples, band: int) -> Lanes:
    state = c.state[0]
    without_echo, only_speech = load(decision, (WITHOUT_ECHO, band)), load(decision, (ONLY_SPEECH, band))
    log_odds = state.slope * (without_echo + state.bias + state.doubt * load(c.tilt, band))
    gain = clamp((_STRETCH + state.gate) * sigmoid(log_odds) - (_CLOSED_BELOW + state.gate), 0, 1)
    wanted = sigmoid(larger(only_speech + _SPEECH_OFFSET, without_echo + _NEAR_SOUND_OFFSET))
    result: Lanes = gain * (1 - _NON_SPEECH_CUT * state.doubt * (1 - wanted))
    return result
