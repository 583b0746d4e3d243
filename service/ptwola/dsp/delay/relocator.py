"""The delay controller's rare steps, which need FFTs: moving the filter to an echo, and catching a large drift."""

import math
from collections.abc import Callable

from ptwola.dsp.arrays import Samples
from ptwola.dsp.delay import controller as control
from ptwola.dsp.delay.clock_drift import MAX_DRIFT, restart_clock
from ptwola.dsp.delay.controller import DelayController
from ptwola.dsp.delay.cross_correlation import LEAST_CLARITY, Peak, measure_drift, strongest_echo
from ptwola.dsp.delay.path_restore import PathRestorer
from ptwola.dsp.delay.spectral_match import SpectralMatch
from ptwola.dsp.linear.subtractor import Subtractor, forget
from ptwola.dsp.plan import HEADROOM_S, Plan

LONGEST_LOOK_BACK_S = 1.6
_NEAR_S = 0.03
_RESTORE_SPAN_S = (-0.06, 0.01)  # of the filter's delay, around a candidate
_SEARCH_SPAN_S = (-0.08, 0.04)
_FRESH_WINDOW_S = 0.4
_FIRST_REPLAY_S = 0.8
# A device that is carried about matches clearly, though its waveform never stays in phase.
_SURE_SLOW_PEAK = 0.14
_SURE_QUICK_PEAK, _SURE_STEADY_S = 0.18, 0.4
_DOUBT_AFTER_S, _SYLLABLE_S = 1.0, 0.25
_STUCK_ECHO = 0.03  # of the microphone
_TOLERANCE_S = 0.006
_STRONGER = 1.5
_SAME_ECHO_S = 0.08
_LEAST_DRIFT_CLARITY = 6.0
_LARGE_DRIFT = 700e-6  # beyond what the phase-locked loop catches by itself
_DRIFT_AGREEMENT = 0.15

Replay = Callable[[int], None]
"""Has the filter reread the far end at its delay, and learn from that many of the frames just past."""


class Relocator:
    """`far` (channels, samples) and `mic` (samples,) always end at the present."""

    def __init__(self, plan: Plan, controller: DelayController, subtractor: Subtractor, match: SpectralMatch) -> None:
        self._plan, self._rate = plan, plan.sample_rate
        self._controller, self._subtractor, self._match = controller, subtractor, match
        self.restorer = PathRestorer(plan, subtractor.main, controller.kept, plan.frames(controller.tick_s) * plan.hop)
        self._last_drift, self._unconfirmed = 0.0, (-math.inf, 0.0)

    def take_steps(self, far: Samples, mic: Samples, replay: Replay) -> None:
        controls = self._controller.controls[0]
        steps, controls.steps = controls.steps, 0
        if steps & control.RESTORE and self._restore(far, mic, controls.delay, (-_NEAR_S, _NEAR_S), replay):
            return
        if steps & control.RELOCATE:
            # A path that has worked is worth a second try, on more audio, before it is given up.
            patient = self._controller.kept.state[0].times_kept and controls.located and controls.tries == 1
            if controls.lasting or not (
                self._restore(far, mic, controls.candidate, _RESTORE_SPAN_S, replay) or patient
            ):
                self._relocate(far, mic, replay)
        elif steps & control.MEASURE_DRIFT and self._is_stuck():
            self._start_over(controls.delay, _FIRST_REPLAY_S, replay)
        elif steps & control.MEASURE_DRIFT:
            self._catch_drift(far, mic, replay)

    def _around(self, lag: float, span_s: tuple[float, float]) -> range:
        return range(int(lag + span_s[0] * self._rate), int(lag + span_s[1] * self._rate))

    def _restore(self, far: Samples, mic: Samples, lag: float, span_s: tuple[float, float], replay: Replay) -> bool:
        controls, around = self._controller.controls[0], self._around(lag, span_s)
        if not (controls.located and control.is_sure(controls)):
            return False
        delay = self.restorer.restore(
            far, mic, controls.delay, range(max(around.start, 0), min(around.stop, controls.longest))
        )
        if delay is not None:
            self._subtractor.shadow.weights.fill(0)
            self._move(delay)
            replay(0)
        return delay is not None

    def _relocate(self, far: Samples, mic: Samples, replay: Replay) -> None:
        controls = self._controller.controls[0]
        heard = mic[-int((LONGEST_LOOK_BACK_S if controls.lasting else _FRESH_WINDOW_S) * self._rate) :]
        peak = strongest_echo(far, heard, self._around(controls.candidate, _SEARCH_SPAN_S), self._rate)
        if peak.clarity < LEAST_CLARITY:
            if not self._matches_surely() or self._filter_fits():
                return
            peak = peak._replace(lag=int(controls.candidate), onset=int(controls.candidate - HEADROOM_S * self._rate))
        elif not self._is_confirmed(peak) or (controls.located and not self._beats_present_echo(peak, far, heard)):
            return
        if peak.lag < -HEADROOM_S / 2 * self._rate:
            return
        wanted = max(peak.onset - HEADROOM_S * self._rate, 0)
        if abs(wanted - controls.delay) <= _TOLERANCE_S * self._rate:
            self._move(controls.delay)
        else:
            self._start_over(wanted, _FRESH_WINDOW_S if controls.located else _FIRST_REPLAY_S, replay)

    def _is_confirmed(self, peak: Peak) -> bool:
        """Once the far end has played for a while with no echo, one syllable may be chance. A second must agree."""
        controls = self._controller.controls[0]
        if controls.lasting or control.is_sure(controls) or controls.unheard_s < _DOUBT_AFTER_S:
            return True
        lag, time_s = self._unconfirmed
        if abs(peak.lag - lag) > _TOLERANCE_S * self._rate or controls.placed_s < time_s:
            self._unconfirmed = peak.lag, controls.placed_s
        return bool(controls.placed_s - self._unconfirmed[1] > _SYLLABLE_S)

    def _is_stuck(self) -> bool:
        """The echo is where the filter is, and far louder than the filter thinks possible."""
        controls = self._controller.controls[0]
        return bool(controls.unheard_s < 1 and self._matches_for_long() and controls.echo < _STUCK_ECHO * controls.mic)

    def _matches_for_long(self) -> bool:
        return bool(self._match.state[0].slow_peak >= _SURE_SLOW_PEAK)

    def _matches_surely(self) -> bool:
        controls, match = self._controller.controls[0], self._match.state[0]
        if controls.lasting:
            return self._matches_for_long()
        return bool(not controls.located and match.quick_peak >= _SURE_QUICK_PEAK and match.steady_s >= _SURE_STEADY_S)

    def _filter_fits(self) -> bool:
        controls = self._controller.controls[0]
        return bool(controls.located and controls.found > 0.5 * controls.echo > 0.05 * controls.mic)

    def _beats_present_echo(self, peak: Peak, far: Samples, mic: Samples) -> bool:
        """It is stronger, or it is the direct sound of which the filter has only the reflections."""
        controls = self._controller.controls[0]
        close = abs(controls.delay - peak.lag) < _SAME_ECHO_S * self._rate
        # Two loudspeakers take turns to be the stronger, syllable by syllable.
        if not (close or controls.lasting) and self._filter_fits():
            return False
        present = strongest_echo(far, mic, self._around(controls.delay, (0, 2.5 * HEADROOM_S)), self._rate)
        return peak.height > present.height * (1 / _STRONGER if close and peak.lag < controls.delay else _STRONGER)

    def _catch_drift(self, far: Samples, mic: Samples, replay: Replay) -> None:
        """A moving device looks like a drift too, but not like the same one twice."""
        controls, heard = self._controller.controls[0], mic[-int(LONGEST_LOOK_BACK_S * self._rate) :]
        drift, clarity = measure_drift(far, heard, int(controls.delay + HEADROOM_S * self._rate), MAX_DRIFT, self._rate)
        if clarity < _LEAST_DRIFT_CLARITY or abs(drift - controls.drift) < _LARGE_DRIFT:
            return
        last, self._last_drift = self._last_drift, drift
        controls.drift_retry_s = LONGEST_LOOK_BACK_S
        if abs(drift - last) < _DRIFT_AGREEMENT * abs(drift - controls.drift):
            restart_clock(self._controller.clock, (drift + last) / 2)
            now = strongest_echo(
                far, heard[-len(heard) // 8 :], self._around(controls.delay, (-0.02, 0.05)), self._rate
            )
            onset = now.onset if now.clarity >= LEAST_CLARITY else controls.delay + HEADROOM_S * self._rate
            self._start_over(max(onset - HEADROOM_S * self._rate, 0), _FIRST_REPLAY_S, replay)

    def _start_over(self, delay: float, replay_s: float, replay: Replay) -> None:
        """Learn the echo at a new delay from the audio just past, so that finding it late costs no convergence."""
        frames = self._plan.frames(replay_s)
        forget(self._subtractor)
        self._move(delay)
        control.place(self._controller, delay - frames * self._plan.hop * self._controller.clock[0].drift)
        replay(frames)

    def _move(self, delay: float) -> None:
        controls = self._controller.controls[0]
        distance = abs(delay - controls.delay) if controls.located else 0
        controls.jumps += distance > 1
        control.count_move(controls, distance / self._rate)
        controls.located, controls.unheard_s, controls.uncancelled_s = True, 0, 0
        controls.tries = controls.wait_s = 0
        control.place(self._controller, delay)
