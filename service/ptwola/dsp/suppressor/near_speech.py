"""When the near talker starts and stops, from the gain model's probability for each step."""

from typing import NamedTuple

from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.records import Records, new_record, record_type

_LIKELY = 0.5
_EVIDENCE_S = 0.08  # of certain speech, or longer of less certain
_HANGOVER_S = 0.4
_RING_OUT_S = 0.15
_AFTERTHOUGHT_S = 2.0  # so soon after speech, a sound is the talker's even if it is too short to start a turn

# `evidence_s` is for a start, `pause_s` for a stop. `since_s` is how long ago the change that they may show was.
# `quiet_s` is the time since the talker's last sound.
_STATE = record_type(numbers="evidence_s pause_s since_s quiet_s", flags="speaking")


class NearSpeech(NamedTuple):
    state: Records  # (1,)
    step_s: float


def new_near_speech(step_s: float) -> NearSpeech:
    return NearSpeech(new_record(_STATE, quiet_s=_AFTERTHOUGHT_S), step_s)


@kernel
def follow_speech(near: NearSpeech, probability: float) -> bool:
    """Returns whether `speaking` has changed."""
    state, was_speaking = near.state[0], near.state[0].speaking
    if was_speaking:
        state.since_s = state.pause_s = 0.0 if probability > _LIKELY else state.pause_s + near.step_s
        state.speaking, state.evidence_s = state.pause_s < _HANGOVER_S, 0.0
    else:
        state.evidence_s = max(state.evidence_s + near.step_s * (probability - _LIKELY) / (1 - _LIKELY), 0.0)
        state.since_s = state.since_s + near.step_s if state.evidence_s else 0.0
        state.speaking, state.pause_s = state.evidence_s >= _EVIDENCE_S, 0.0
    heard = probability > _LIKELY and (state.speaking or state.quiet_s < _AFTERTHOUGHT_S)
    state.quiet_s = 0.0 if heard else state.quiet_s + near.step_s
    return bool(state.speaking != was_speaking)


@kernel
def is_sounding(near: NearSpeech) -> bool:
    """Speaking, and not in a pause between words."""
    return bool(near.state[0].quiet_s < _RING_OUT_S)
