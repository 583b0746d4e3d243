"""The last weights that worked, and when to try them again."""

from collections import deque

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.kernels.kalman import Filters, complex_weights, restore
from ptwola.dsp.plan import Plan
from ptwola.dsp.readings import Readings
from ptwola.dsp.realign import find_match
from ptwola.dsp.response import impulse_response

_LOOK_BACK_S = 0.4
_KEEP_EVERY_TICKS = 5
_KEEP_BELOW_ERROR = 0.25  # of the microphone
_MATCH_RANGE = (0.6, 1.6)
_MATCH_COUNTS_FROM = 0.2  # of the microphone; under louder near speech the match is mostly noise
_WORTH_A_LOOK = 0.1
_USUAL_STEP = 0.05
_ALARM_LOG_LEAD = 0.7
_AUDIBLE_ECHO = 1e-3  # of its usual power
# Ticks of trouble at which to look. They thin out, since a room that really changed will never match.
_NEAR_LOOKS = (1, 2, 3, 6, 12)
_NEAR_S = 0.1
_WIDE_LOOKS = (4, 8, 16)
_ROUND_TICKS = 24
_ROUNDS_PER_WIDE_ROUND = 6  # a device that is being carried about is in trouble all the time
_BETTER_THAN_FILTER = 0.8
_GAIN_NOISE = 0.1
_SPARE_SAMPLES = 12  # so that a match at the shortest delay is not at the edge of the search


class PathMemory:
    """Keeps the main filter's weights while they cancel, and puts them back if they fit a microphone that it lost."""

    def __init__(self, plan: Plan, filters: Filters, tick_samples: int) -> None:
        self._plan, self._filters, self._tick_samples = plan, filters, tick_samples
        self._weights: Samples | None = None
        self._variance = np.empty(0, np.float32)
        self._response: Reals | None = None
        self._usual_echo = 0.0
        self._good_ticks = 0
        self._trouble_ticks = self._failed_rounds = 0
        self._recent: deque[Readings] = deque(maxlen=max(1, plan.samples(1000 * _LOOK_BACK_S) // tick_samples))

    @property
    def in_trouble(self) -> bool:
        return self._trouble_ticks > 0

    def watch(self, readings: Readings) -> bool:
        """Take in a tick. Returns whether to `recall` now."""
        self._recent.append(readings)
        if not readings.playing or not readings.mic:
            self._trouble_ticks = 0
            return False
        audible = max(readings.echo, readings.mic) > _AUDIBLE_ECHO * self._usual_echo
        fits = _MATCH_RANGE[0] < readings.echo_match < _MATCH_RANGE[1]
        lost = (not fits and readings.echo > _MATCH_COUNTS_FROM * readings.mic) or readings.log_lead > _ALARM_LOG_LEAD
        if self._trouble_ticks:
            self._trouble_ticks = (self._trouble_ticks + 1) % _ROUND_TICKS
            self._failed_rounds += not self._trouble_ticks
        elif lost and audible and self._weights is not None:
            self._trouble_ticks = 1
        elif readings.error < _KEEP_BELOW_ERROR * readings.mic and not lost:
            self._usual_echo += _USUAL_STEP * (readings.echo - self._usual_echo)
            self._good_ticks += 1
            if self._good_ticks % _KEEP_EVERY_TICKS == 0:
                self.keep()
                self._failed_rounds = 0
        wide = self._trouble_ticks in _WIDE_LOOKS and self._failed_rounds % _ROUNDS_PER_WIDE_ROUND == 0
        return (wide or self._trouble_ticks in _NEAR_LOOKS) and readings.error > _WORTH_A_LOOK * readings.mic

    def keep(self) -> None:
        self._weights, self._variance = self._filters.weights.copy(), self._filters.variance.copy()
        self._response, self._trouble_ticks = None, 0

    def recall(self, far: Samples, mic: Samples, delay: float, delays: range) -> float | None:
        """Look for the kept path at `delays` before the signals' end. If it is there, restore it and say where."""
        plan = self._plan
        assert self._weights is not None
        if self._response is None:
            self._response = impulse_response(plan, complex_weights(self._weights, plan.far_channels, plan.bins))
        if self._trouble_ticks in _NEAR_LOOKS:
            near = _NEAR_S * plan.sample_rate
            delays = range(max(int(delay - near), delays.start), min(int(delay + near), delays.stop))
        ticks = min(self._trouble_ticks, len(self._recent))
        span = ticks * self._tick_samples + plan.fft_size
        # The response starts a frame before lag 0. Where that reaches into the future, silence stands in for it.
        stop = far.shape[1] - delays.start + plan.fft_size + _SPARE_SAMPLES
        start = far.shape[1] - delays.stop - span - self._response.shape[1] + plan.fft_size
        played = np.pad(far[:, max(start, 0) : stop], ((0, 0), (0, max(stop - far.shape[1], 0))))
        match = find_match(self._response, played, mic[-span:], plan.sample_rate)
        recent = list(self._recent)[-ticks:]
        unexplained = min(sum(tick.error for tick in recent) / sum(tick.mic for tick in recent), 1)
        if match is None or match.residual > _BETTER_THAN_FILTER * unexplained:
            return None
        gain = 1.0 if abs(match.gain - 1) < _GAIN_NOISE else match.gain
        restore(self._filters, self._weights, gain, self._variance.sum(axis=1))
        self._trouble_ticks = self._good_ticks = 0
        return delays.start + match.delay - _SPARE_SAMPLES
