"""When the near talker starts and stops, from the probabilities of speech at each step."""

from typing import NamedTuple

from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.records import Records, new_record, record_type

_LIKELY = 0.5
_EVIDENCE_S = 0.1  # of certain speech, or longer of less certain
_HANGOVER_S = 0.4
_RING_OUT_S = 0.15
_AFTERTHOUGHT_S = 2.0  # so soon after speech, a sound is the talker's even if it is too short to start a turn

# `evidence_s` is for a start, and `quiet_s`, the time since the talker's last sound, for a stop. `since_s` is how long
# ago the change that they may show was.
_STATE = record_type(numbers="evidence_s quiet_s since_s", flags="speaking")


class NearSpeech(NamedTuple):
    state: Records  # (1,)
    step_s: float


def new_near_speech(step_s: float) -> NearSpeech:
    return NearSpeech(new_record(_STATE, quiet_s=_AFTERTHOUGHT_S), step_s)


@kernel
def follow_speech(near: NearSpeech, voice: float, sound: float) -> bool:
    """Returns whether `speaking` has changed.

    Only the detector's probability, `voice`, starts a turn. The gain model's, `sound`, also keeps one going, since it
    hears more of a talker's faint and unvoiced sounds.
    """
    state, was_speaking = near.state[0], near.state[0].speaking
    if not was_speaking:
        state.evidence_s = max(state.evidence_s + near.step_s * (voice - _LIKELY) / (1 - _LIKELY), 0.0)
        state.since_s = state.since_s + near.step_s if state.evidence_s else 0.0
        state.speaking = state.evidence_s >= _EVIDENCE_S
    heard = max(voice, sound) > _LIKELY and (state.speaking or state.quiet_s < _AFTERTHOUGHT_S)
    state.quiet_s = 0.0 if heard else state.quiet_s + near.step_s
    if was_speaking:
        state.speaking, state.since_s, state.evidence_s = state.quiet_s < _HANGOVER_S, state.quiet_s, 0.0
    return bool(state.speaking != was_speaking)


@kernel
def is_sounding(near: NearSpeech) -> bool:
    """Whether the talker's last sound may still be in the room."""
    return bool(near.state[0].quiet_s < _RING_OUT_S)
