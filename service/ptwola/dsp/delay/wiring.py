"""Sounds that the microphone had before the far end. They are no echo, and tell how the signals were wired.

If they are most of the far end, it is late, or the two are swapped. Otherwise it holds the near talker's own voice.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.far_history import FarHistory, audible_power
from ptwola.dsp.bank.fingerprint import match_ages
from ptwola.dsp.delay.spectral_match import SpectralMatch, find_peak
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.math import follow
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, TINY_POWER, load, zeros

# Rows of `scores`, by the age of the microphone's step. The last is weighted by the far end's power.
NOW, _QUICK, _WEIGHTED = range(3)
_MEMORY_S = 20.0
_CLEAR_MATCH = 0.2
_MOST_OF_FAR_END = 0.15
_SURE_S = 0.7
_SKEW_SPAN_S = (0.02, 0.1)
_SKEW = 0.03  # of the peak

# `lead` is the quick mean's peak. `returned_s` is how long the microphone has clearly led.
_STATE = record_type(numbers="far_power lead returned_s", flags="mic_leads")


class Wiring(NamedTuple):
    state: Records  # (1,)
    scores: Samples  # (3, ages)
    step_s: float


def new_wiring(match: SpectralMatch) -> Wiring:
    return Wiring(new_record(_STATE), zeros(3, len(match.prints.rows)), match.step_s)


@stage
def watch_wiring(wiring: Wiring, match: SpectralMatch, far: FarHistory) -> None:
    """Take in the step that `match` has just taken in."""
    state, scores = wiring.state[0], wiring.scores
    if far.activity.state[0].idle_s:
        state.lead, state.mic_leads = state.lead * (1 - match.quick_step), False
        return
    match_ages(far.prints, match.prints, scores[NOW])
    level, step = audible_power(far, far.prints.band_rows[far.prints.newest[0]]), min(wiring.step_s / _MEMORY_S, 1)
    state.far_power += step * (level + TINY_POWER - state.far_power)
    for age in range(0, scores.shape[1], LANES):
        follow(scores, (_QUICK, age), load(scores, (NOW, age)), match.quick_step)
        follow(scores, (_WEIGHTED, age), load(scores, (NOW, age)), step * level / state.far_power)
    age, peak, _ = find_peak(scores[_QUICK])
    state.lead = peak if age else 0
    state.mic_leads = state.lead > max(_CLEAR_MATCH, match.state[0].quick_peak)
    state.returned_s = (1 - step) * state.returned_s + state.mic_leads * wiring.step_s


def diagnose(wiring: Wiring) -> str | None:
    """The warning that is due, if the microphone has led."""
    if wiring.state["returned_s"][0] < _SURE_S:
        return None
    scores = wiring.scores[_WEIGHTED] - np.median(wiring.scores[_WEIGHTED])
    age = int(scores.argmax())
    if scores[age] < _MOST_OF_FAR_END or not age:
        return "near_in_far"
    # Reverberation follows a sound. If it is in the far end, that has been through the room.
    near, far = (max(1, round(seconds / wiring.step_s)) for seconds in _SKEW_SPAN_S)
    before, after = scores[max(age - far, 0) : max(age - near + 1, 0)], scores[age + near : age + far + 1]
    skew = (after[: len(before)].sum() - before[::-1][: len(after)].sum()) / max(min(len(before), len(after)), 1)
    return "inputs_swapped" if skew > _SKEW * scores[age] else "far_late"
