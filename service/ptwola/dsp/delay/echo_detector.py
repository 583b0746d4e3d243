"""Whether there can be an echo now. With a headset or a silent far end there cannot, and the microphone passes."""

from typing import NamedTuple

from ptwola.dsp.bank.far_history import LONGEST_LAG_S
from ptwola.dsp.delay.controller import is_sure, is_unstable
from ptwola.dsp.simd.jit import kernel, shared_kernel, stage
from ptwola.dsp.simd.math import ramp
from ptwola.dsp.simd.records import Record, Records, new_record, record_type

# An echo is absent once the far end has played this long with no sign of it, and its start has passed every lag.
_PATIENCE_S = 2.5
_PATIENCE_ONCE_FOUND_S = 20.0  # loud near speech can hide an echo, and a handset leaks only now and then
_LOUDER_FAR_END = 10.0  # what was heard of a far end this much weaker says nothing about its echo
_USUAL_PEAK_S = 2.0
_RING_OUT_S = 1.2  # a live room's echo outlasts the filter's tail
_LIKELY = 0.8  # enough where the waveforms have shown an echo before
_SURE_PROBABILITY = 0.9
_SURE_PROBABILITY_IF_ABSENT = 0.98
# A syllable that seems to be echo has the suppressor switched in for a moment. It takes more to keep it there.
_ALERT_S, _SURE_EVIDENCE_S, _EVIDENCE_MEMORY_S = 0.5, 0.2, 1.0
_FADE_S = 0.03
# An echo is expected less and less between these times: of playback with no hint of it, and of a silent far end.
_UNHINTED_S, _QUIET_S = (0.4, 1.0), (0.5, _RING_OUT_S)
# Short prompts take long to use up the patience, and each answer's start could be their echo. So once one prompt has
# passed every lag, the microphone passes unless an echo is likely. Hints of one soon end that, for the whole call.
_PROMPT_S = 0.3
_HINT_PROBABILITY, _MOST_HINTS_S = 0.2, 0.2

# `share` is that of the canceller in the output. `expected` is 1 while an echo that was found goes on, and fades slowly
# to 0 before the share does. `unheard_s` and `unhinted_s` count only while the far end plays.
# `waited_s` is the time since that count began, and `prompt_age_s` the time since it reached a prompt's length.
# `ruled_out` is for a file that was searched whole. Only a filter that finds the echo after all overrules it.
_STATE = record_type(
    numbers="share expected far_peak unheard_s unhinted_s waited_s prompt_age_s hints_s quiet_s evidence_s alert_s",
    flags="absent ruled_out",
)


class EchoDetector(NamedTuple):
    state: Records  # (1,)
    step_s: float


def new_detector(step_s: float) -> EchoDetector:
    return EchoDetector(new_record(_STATE, quiet_s=_RING_OUT_S), step_s)


@shared_kernel
def expect(detector: EchoDetector, echo: bool) -> None:
    """Start a file with what is known of it."""
    state = detector.state[0]
    state.unheard_s = state.waited_s = state.quiet_s = 0.0
    state.share, state.absent, state.ruled_out = echo, not echo, not echo


@stage
def detect_echo(
    detector: EchoDetector, controls: Record, far: Record, aligned_idle_s: float, probability: float, live: bool
) -> None:
    """`far` is the undelayed far end's activity, and `probability` the gain model's of an echo."""
    state, step_s, playing = detector.state[0], detector.step_s, far.idle_s == 0
    if state.ruled_out and not is_sure(controls):
        return
    if far.peak > _LOUDER_FAR_END * state.far_peak:
        state.far_peak, state.unheard_s, state.waited_s = far.peak, 0.0, 0.0
    elif playing:
        state.far_peak += min(step_s / _USUAL_PEAK_S, 1) * (far.peak - state.far_peak)
    state.unheard_s += step_s * (playing and live)
    state.waited_s += step_s * (state.unheard_s > 0)
    in_reach = far.idle_s < LONGEST_LAG_S + _RING_OUT_S
    unlikely = _is_unlikely(detector, controls, probability if in_reach else 0.0)
    needed = _SURE_PROBABILITY_IF_ABSENT if state.absent else _LIKELY if unlikely else _SURE_PROBABILITY
    heard = in_reach and probability > needed
    state.evidence_s = state.evidence_s * max(1 - step_s / _EVIDENCE_MEMORY_S, 0) + step_s * heard
    state.alert_s = _ALERT_S if heard else max(state.alert_s - step_s, 0.0)
    likely = controls.located and playing and probability > _LIKELY and not state.absent
    if likely or (heard and state.evidence_s > _SURE_EVIDENCE_S) or (is_sure(controls) and not controls.unheard_s):
        state.unheard_s = state.waited_s = 0.0
    patience_s = _PATIENCE_ONCE_FOUND_S if is_sure(controls) else _PATIENCE_S
    state.absent = state.unheard_s > patience_s and state.waited_s > LONGEST_LAG_S + _FADE_S

    # Where the delay is not known, the echo may be as late as the lags reach.
    known = controls.located and not is_unstable(controls)
    due = min(far.idle_s, aligned_idle_s) <= step_s or (not known and far.idle_s < LONGEST_LAG_S)
    state.quiet_s = 0.0 if due or (heard and state.quiet_s >= _RING_OUT_S) else state.quiet_s + step_s
    # In at once, since echo may be coming; out gently.
    possible = (state.alert_s > 0 or not (state.absent or unlikely)) and state.quiet_s < _RING_OUT_S
    state.share = 1.0 if possible else max(state.share - step_s / _FADE_S, 0.0)
    state.unhinted_s = 0.0 if probability > _HINT_PROBABILITY else state.unhinted_s + step_s * (aligned_idle_s == 0)
    gone = max(ramp(state.unhinted_s, *_UNHINTED_S), ramp(state.quiet_s, *_QUIET_S))
    state.expected = controls.located * state.share * (1 - gone)


@kernel
def _is_unlikely(detector: EchoDetector, controls: Record, probability: float) -> bool:
    """Takes in a step. Whether a prompt has passed every lag, with hardly a hint of an echo so far."""
    state = detector.state[0]
    state.prompt_age_s = state.prompt_age_s + detector.step_s if state.unheard_s > _PROMPT_S else 0.0
    state.hints_s += detector.step_s * (probability > _HINT_PROBABILITY)
    found = controls.located or is_sure(controls)
    return bool(state.prompt_age_s > LONGEST_LAG_S and state.hints_s <= _MOST_HINTS_S and not found)
