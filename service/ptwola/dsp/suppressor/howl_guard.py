"""Turning the microphone down while its own sound keeps coming back through the air.

With two devices of one call in one room, each microphone hears itself from the other's loudspeaker. That is no echo of
its far end, so no filter removes it, and it builds up to a howl. Two things give it away together: the far end holds
the near talker, and the microphone repeats itself at a steady lag.
"""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.far_history import FarHistory, audible_power
from ptwola.dsp.bank.fingerprint import match_ages
from ptwola.dsp.delay.spectral_match import SAME_LAG_STEPS, SpectralMatch, find_peak
from ptwola.dsp.delay.wiring import NOW, Wiring
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import follow
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, highest, larger, load, zeros

# The far end holds the near talker once its mean match with the microphone's past has peaked at one lag for so long.
_RETURN_MATCH, _RETURNED_S = 0.06, 0.2
_RETURN_MEAN_S, _RETURN_MEMORY_S = 1.0, 20.0
# A call's two directions take about as long, so a loop is longer than that lag by no more than a playback's delay.
_LONGEST_PLAYBACK_S = 0.3
_SHORTEST_LOOP_S = 0.1  # a vowel matches itself for this long
# One talker's vowels match each other over a spread of lags. A loop matches at its own lag, and not just before it.
_BEFORE_STEPS = 4
_MEAN_S = 2.0
_CHANCE_MATCH, _LARGEST_MATCH = 0.02, 0.2  # cosines
_SURE_S, _MOST_EVIDENCE_S = 0.04, 0.05  # of a perfect match
# A howl stays in one band, and its level runs away from the usual one. Once the guard is on, it need only hold.
_NARROW, _GROWING, _STEADY = 0.45, 2.0, 0.8
_LONGEST_VOWEL_S = 0.4
_FALL_DB_PER_S, _RISE_DB_PER_S, _LOWEST_DB = 20.0, 0.1, -12.0
_LOWEST_IN_HOWL_DB = -18.0  # a room's strongest resonance can outgrow the usual limit
# Rows of `scores`: the microphone against its own past, the mean of that, and the far end's mean against that past.
_NOW, _MEAN, _RETURN = range(3)

_STATE = record_type(numbers="gain_db evidence_s howling_s returned_s", counts="age return_age")


class HowlGuard(NamedTuple):
    state: Records  # (1,)
    scores: Samples  # (3, ages)
    step_s: float


def new_howl_guard(match: SpectralMatch) -> HowlGuard:
    return HowlGuard(new_record(_STATE), zeros(3, len(match.prints.rows)), match.step_s)


@stage
def guard(howl: HowlGuard, match: SpectralMatch, far: FarHistory, wiring: Wiring) -> None:
    state, prints, looping = howl.state[0], match.prints, False
    if not far.activity.state[0].idle_s:
        _follow_return(howl, wiring)
    if is_returned(howl):
        match_ages(prints, prints, howl.scores[_NOW])
        bands, usual = prints.band_rows[prints.newest[0]], match.state[0].usual_power
        level = audible_power(far, bands)
        narrow = highest(larger(load(bands, 0), load(bands, LANES))) > _NARROW * level
        howling = narrow and level > (_STEADY if state.gain_db < 0 else _GROWING) * usual
        state.howling_s = state.howling_s + howl.step_s if howling else 0.0
        looping = _repeats(howl) or state.howling_s > _LONGEST_VOWEL_S
    change_db = howl.step_s * (-_FALL_DB_PER_S if looping else _RISE_DB_PER_S)
    lowest_db = _LOWEST_IN_HOWL_DB if state.howling_s > _LONGEST_VOWEL_S else min(_LOWEST_DB, state.gain_db)
    state.gain_db = min(max(state.gain_db + change_db, lowest_db), 0.0)


@kernel
def is_returned(howl: HowlGuard) -> bool:
    """Whether the far end holds the near talker."""
    return bool(howl.state[0].returned_s > _RETURNED_S)


@kernel
def _follow_return(howl: HowlGuard, wiring: Wiring) -> None:
    for age in range(0, howl.scores.shape[1], LANES):
        follow(howl.scores, (_RETURN, age), load(wiring.scores, (NOW, age)), min(howl.step_s / _RETURN_MEAN_S, 1))
    state, (age, peak, _) = howl.state[0], find_peak(howl.scores[_RETURN])
    state.returned_s *= 1 - min(howl.step_s / _RETURN_MEMORY_S, 1)
    if peak > _RETURN_MATCH and age > SAME_LAG_STEPS:
        steady = abs(age - state.return_age) <= SAME_LAG_STEPS or is_returned(howl)
        state.returned_s, state.return_age = steady * state.returned_s + howl.step_s, age


@kernel
def _repeats(howl: HowlGuard) -> bool:
    state, scores, excess = howl.state[0], howl.scores, 0.0
    for age in range(int(_SHORTEST_LOOP_S / howl.step_s) + _BEFORE_STEPS, scores.shape[1]):
        contrast = min(max(scores[_NOW, age] - scores[_NOW, age - _BEFORE_STEPS], -_LARGEST_MATCH), _LARGEST_MATCH)
        scores[_MEAN, age] += howl.step_s / _MEAN_S * (contrast - scores[_MEAN, age])
        # That lag was chosen before this step, so one vowel that happened to come twice is no evidence for it.
        excess = contrast - _CHANCE_MATCH if age == state.age else excess
    state.evidence_s = min(max(state.evidence_s + howl.step_s * excess, 0.0), _MOST_EVIDENCE_S)
    state.age = find_peak(scores[_MEAN])[0]
    in_reach = (state.age - state.return_age) * howl.step_s < _LONGEST_PLAYBACK_S
    return bool(state.evidence_s > _SURE_S and excess > 0 and in_reach)
