"""How well the linear output matches the far end at every lag from 0 to 3 s.

It needs no converged filter and survives distortion. What the filter cancels no longer matches, so a peak is echo that
is still there: at the call's start, after a jump of the delay, or from a second loudspeaker.
"""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.far_history import LONGEST_LAG_S, FarHistory, audible_power
from ptwola.dsp.bank.fingerprint import Fingerprints, add_fingerprint, match_ages, new_fingerprints
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import follow
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, TINY_POWER, highest, larger, load, padded, splat, store, total, zeros

# Rows of `scores`: this step's cosines, and their running means.
NOW, FAST, QUICK, SLOW = range(4)
_FAST_S, _QUICK_S, _SLOW_S = 0.035, 0.15, 1.5
_QUIET = 0.02  # of the usual power; pauses leave the slow mean as it is
_USUAL_S = 2.0
SAME_LAG_STEPS = 2
_OWN_PAST_S = 1.1
_KEEP_NORMAL = 1e-15  # means that decay to denormal numbers are slow on some CPUs

# A peak is the highest score less the mean over all lags, which a steady tone raises everywhere. `confirmed` is this
# step's cosine at the lag that was best before it, which the choice among many lags has not flattered.
_STATE = record_type(
    numbers="usual_power mean now_peak fast_peak quick_peak slow_peak confirmed steady_s", counts="quick_lag slow_lag"
)


class SpectralMatch(NamedTuple):
    state: Records  # (1,)
    prints: Fingerprints  # of the linear output
    scores: Samples  # (4, lags)
    step_s: float
    fast_step: float
    quick_step: float
    slow_step: float
    usual_step: float


def new_spectral_match(plan: Plan, far: FarHistory) -> SpectralMatch:
    stride = far.step_samples // plan.hop
    return SpectralMatch(
        new_record(_STATE),
        new_fingerprints(plan, stride, padded(plan.frames(_OWN_PAST_S / stride))),
        zeros(4, len(far.prints.rows)),
        stride * plan.frame_s,
        *(plan.smoothing(seconds, stride) for seconds in (_FAST_S, _QUICK_S, _SLOW_S, _USUAL_S)),
    )


@stage
def match_far_end(match: SpectralMatch, far: FarHistory, spectrum: Samples) -> None:
    """Take in one step of the linear output."""
    state, scores = match.state[0], match.scores
    add_fingerprint(match.prints, spectrum)
    if far.activity.state[0].idle_s < LONGEST_LAG_S:
        match_ages(match.prints, far.prints, scores[NOW])
    else:
        for lag in range(0, scores.shape[1], LANES):
            store(scores, (NOW, lag), 0)
    level = audible_power(far, match.prints.band_rows[match.prints.newest[0]])
    state.usual_power += match.usual_step * (level - state.usual_power)
    slow_step = match.slow_step * level / (level + _QUIET * state.usual_power + TINY_POWER)
    for lag in range(0, scores.shape[1], LANES):
        now = load(scores, (NOW, lag)) + _KEEP_NORMAL
        follow(scores, (FAST, lag), now, match.fast_step)
        follow(scores, (QUICK, lag), now, match.quick_step)
        follow(scores, (SLOW, lag), now, slow_step)

    last_lag, state.confirmed = state.quick_lag, scores[NOW, state.quick_lag]
    _, state.now_peak, state.mean = find_peak(scores[NOW])
    fast_lag, state.fast_peak, _ = find_peak(scores[FAST])
    quick_lag, state.quick_peak, _ = find_peak(scores[QUICK])
    state.slow_lag, state.slow_peak, _ = find_peak(scores[SLOW])
    # The fast mean notices a new lag first, and the quick one is surer.
    fast_sum, quick_sum = (
        scores[FAST, fast_lag] + 2 * scores[QUICK, fast_lag],
        scores[FAST, quick_lag] + 2 * scores[QUICK, quick_lag],
    )
    state.quick_lag = fast_lag if fast_sum > quick_sum else quick_lag
    state.steady_s = state.steady_s + match.step_s if abs(state.quick_lag - last_lag) <= SAME_LAG_STEPS else 0


@stage
def find_peak(scores: Samples) -> tuple[int, float, float]:
    """The first lag with the highest score, that score less the mean, and the mean."""
    sums, tops = splat(0), load(scores, 0)
    for lag in range(0, len(scores), LANES):
        sums, tops = sums + load(scores, lag), larger(load(scores, lag), tops)
    top, mean, best = highest(tops), total(sums) / len(scores), 0
    while best + LANES < len(scores) and highest(load(scores, best)) < top:
        best += LANES
    while best + 1 < len(scores) and scores[best] < top:
        best += 1
    return best, float(top - mean), float(mean)


@kernel
def score_near(match: SpectralMatch, row: int, lag: int) -> float:
    """The highest score at a lag and the two after it, or 0 beyond the lags."""
    if not 0 <= lag < match.scores.shape[1] - 2:
        return 0.0
    return float(max(match.scores[row, lag], match.scores[row, lag + 1], match.scores[row, lag + 2]))
