"""Finding the bulk delay among the coherence scores of all lags."""

from dataclasses import dataclass

import numpy as np

from ptwola.dsp.arrays import Samples

_ABOVE_TYPICAL = 2.5
_LEAST_TYPICAL = 0.8
# A moving device keeps the coherence low, but at one lag. What lasts adds to a score, too little to be a peak alone.
_LASTING_S = 3.0
_MOST_LASTING = 1.2
# A rival peak this high means a periodic far end, such as a tone or a beat, which has no one delay.
_RIVAL_SHARE = 0.6
_EARLY_S = 0.06  # the direct sound comes at most this long before the strongest
_REVERBERATION_S = 0.2
_ONSET_SHARE = 0.4
_AGREEING_LOOKS = 3
_AGREEMENT_S = 0.025
_SKEW_SPAN_S = (0.03, 0.1)
_SKEW_RATIO = 2.0
_SKEW_SHARE = 0.02


@dataclass(frozen=True)
class Peak:
    lag_s: float
    """Of the strongest echo. Negative if the far end comes after it."""
    onset_s: float
    """Of the first strong echo."""
    backwards: bool
    """The reverberation comes before the peak: the far end is the echo of the microphone."""
    margin: float
    """How far the peak is above the least that counts, in typical scores."""


class PeakFinder:
    """Score i belongs to the lag (i − zero) · step_s. A peak counts once it has stood for a few looks."""

    def __init__(self, lags: int, zero: int, step_s: float, look_s: float) -> None:
        self._zero, self._step_s = zero, step_s
        self._lasting, self._lasting_step = np.zeros(lags, np.float32), min(look_s / _LASTING_S, 1)
        self._last_lag_s = 0.0
        self._looks = 0

    def look(self, scores: Samples) -> Peak | None:
        typical = max(float(np.partition(scores, len(scores) // 2)[len(scores) // 2]), _LEAST_TYPICAL)
        heights = scores / typical
        self._lasting += self._lasting_step * (np.clip(heights - 1, 0, _MOST_LASTING) - self._lasting)
        peak = self._find(heights + self._lasting)
        agrees = peak is not None and abs(peak.lag_s - self._last_lag_s) <= _AGREEMENT_S
        self._looks = self._looks + 1 if agrees else int(peak is not None)
        self._last_lag_s = peak.lag_s if peak else 0.0
        return peak if self._looks >= _AGREEING_LOOKS else None

    def share_at(self, scores: Samples, lag_s: float) -> float:
        """The score around a lag, against the highest."""
        index = min(max(self._zero + round(lag_s / self._step_s), 1), len(scores) - 1)
        return float(scores[index - 1 : index + 2].max() / scores.max())

    def _steps(self, seconds: float) -> int:
        return max(1, round(seconds / self._step_s))

    def _find(self, heights: Samples) -> Peak | None:
        top = int(heights.argmax())
        if heights[top] < _ABOVE_TYPICAL:
            return None
        excess = (heights - 1) / (heights[top] - 1)
        first = max(top - self._steps(_EARLY_S), 0)
        rivals = np.concatenate([excess[:first], excess[top + self._steps(_REVERBERATION_S) :], [0]])
        if rivals.max() > _RIVAL_SHARE:
            return None

        before, after = excess[max(top - 1, 0)], excess[min(top + 1, len(excess) - 1)]
        lag = top + float(after - before) / float(1 + max(before, 0) + max(after, 0))
        # Frames overlap, so even a single sharp echo spills into the lag before it.
        onset = min(lag, first + int(np.argmax(excess[first : top + 1] > _ONSET_SHARE)) + 0.5)
        near, far = (self._steps(seconds) for seconds in _SKEW_SPAN_S)
        early, late = excess[max(top - far, 0) : max(top - near + 1, 0)], excess[top + near : top + far + 1]
        backwards = len(early) == len(late) > 0 and early.mean() > _SKEW_RATIO * max(late.mean(), _SKEW_SHARE)
        lag_s, onset_s = (lag - self._zero) * self._step_s, (onset - self._zero) * self._step_s
        return Peak(lag_s, onset_s, bool(backwards), float(heights[top]) - _ABOVE_TYPICAL)
