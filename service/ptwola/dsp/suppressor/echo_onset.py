"""When a sudden sound is probably an echo, which the gain model needs some 40 ms to tell."""

from typing import NamedTuple

from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.records import Records, new_record, record_type

_FIRST_SOUND_S = 0.2  # of the far end in a call; most echoes come by then
# In power, over the quietest step so far. A talker who speaks from the call's start makes no such rise.
_SUDDEN_RISE = 300.0
_FADE_IN_S = 0.035  # of a microphone's level, through the window and the smoothing
_AFTER_MUTE_S = 0.05

# `played_s` is the far end's playing time, and `unmuted_s` the time since the microphone was last muted.
_STATE = record_type(numbers="played_s unmuted_s quietest", flags="likely")


class EchoOnset(NamedTuple):
    state: Records  # (1,)
    step_s: float


def new_echo_onset(step_s: float) -> EchoOnset:
    return EchoOnset(new_record(_STATE, unmuted_s=_AFTER_MUTE_S), step_s)


@kernel
def follow_onset(onset: EchoOnset, level: float, heard_s: float, playing: bool, muted: bool) -> None:
    """Take in a step. `level` is the linear output's power, and `heard_s` how long the microphone has been live."""
    state = onset.state[0]
    state.played_s += onset.step_s * playing
    state.unmuted_s = 0.0 if muted else state.unmuted_s + onset.step_s
    state.quietest = level if heard_s < _FADE_IN_S else min(level, state.quietest)
    first = 0 < state.played_s < _FIRST_SOUND_S and level > _SUDDEN_RISE * state.quietest
    state.likely = first or state.unmuted_s < _AFTER_MUTE_S
