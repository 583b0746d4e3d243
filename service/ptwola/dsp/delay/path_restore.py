"""Putting the last weights that worked back, if they fit a microphone that the filter has lost."""

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.delay.path_change import MOST_LOOKS_AT_ONCE, KeptPath
from ptwola.dsp.delay.path_fit import find_match
from ptwola.dsp.linear.impulse_response import impulse_response
from ptwola.dsp.linear.kalman import Filters, complex_weights, restore
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.handle import handle

_USUAL_TICKS = 3
# What the kept path may leave, of what the filter does. Where the delay has not moved, the filter is the more recent.
_BETTER_ELSEWHERE = 0.8
_BETTER_IN_PLACE = 0.1
_SAME_DELAY_SAMPLES = 0.5
_GAIN_NOISE = 0.1
_SPARE_SAMPLES = 12  # so that a match at the shortest delay is not at the edge of the search


class PathRestorer:
    def __init__(self, plan: Plan, filters: Filters, kept: KeptPath, tick_samples: int) -> None:
        self._plan, self._filters, self._kept, self._tick_samples = plan, filters, kept, tick_samples
        self._handle = handle(filters)
        self._response: Reals = np.empty(0)
        self._response_version = -1

    def keep(self) -> None:
        """Keep the present weights, whatever the kernels think of them."""
        self._kept.weights[:], self._kept.traces[:] = self._filters.weights, self._filters.variance.sum(axis=1)
        self._kept.state[0].times_kept += 1
        self._kept.state[0].changed_ticks = 0

    def restore(self, far: Samples, mic: Samples, delay: float, delays: range) -> float | None:
        """Look for the kept path at `delays` before the signals' end. If it is there, restore it and say where."""
        plan, kept, state = self._plan, self._kept, self._kept.state[0]
        if not state.times_kept or not delays:
            return None
        if self._response_version != state.times_kept:
            self._response = impulse_response(plan, complex_weights(kept.weights, plan.far_channels, plan.bins))
            self._response_version = state.times_kept
        ticks = min(state.changed_ticks or _USUAL_TICKS, len(kept.recent))
        span = ticks * self._tick_samples + plan.fft_size
        # The response starts a frame before lag 0. Where that reaches into the future, silence stands in for it.
        stop = far.shape[1] - delays.start + plan.fft_size + _SPARE_SAMPLES
        start = far.shape[1] - delays.stop - span - self._response.shape[1] + plan.fft_size
        played = far[:, max(start, 0) : stop]
        if stop > far.shape[1]:
            played = np.hstack([played, np.zeros((len(far), stop - far.shape[1]), far.dtype)])
        match = find_match(self._response, played, mic[-span:], plan.sample_rate)
        error, heard = kept.recent.take(state.ticks - np.arange(ticks), axis=0, mode="wrap").sum(axis=0)
        if match is None:
            return None
        found = delays.start + match.delay - _SPARE_SAMPLES
        moved = abs(found - delay) > _SAME_DELAY_SAMPLES
        if match.residual * heard >= (_BETTER_ELSEWHERE if moved else _BETTER_IN_PLACE) * min(error, heard):
            return None
        gain = 1.0 if abs(match.gain - 1) < _GAIN_NOISE else match.gain
        restore(self._handle, kept.weights, gain, kept.traces)
        state.changed_ticks = state.good_ticks = 0
        state.looks_left = MOST_LOOKS_AT_ONCE
        return found
