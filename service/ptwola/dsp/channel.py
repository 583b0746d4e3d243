"""One microphone under the default preset: the compiled frame loop, and the decisions made between its ticks."""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.delay import Peak, PeakFinder
from ptwola.dsp.drift import DriftLoop
from ptwola.dsp.kernels import echo_filter, pipeline
from ptwola.dsp.kernels.coherence import LONGEST_LAG_S, score_lags
from ptwola.dsp.kernels.kalman import complex_weights
from ptwola.dsp.path_memory import PathMemory
from ptwola.dsp.plan import HEADROOM_S, Plan
from ptwola.dsp.presence import Presence
from ptwola.dsp.readings import Readings
from ptwola.dsp.response import impulse_response
from ptwola.dsp.tape import Tape

_FIRST_TOLERANCE_S = 0.006
_EARLY_TOLERANCE_S = 0.010
_LATE_TOLERANCE_S = 0.025
_RIVAL_SHARE = 0.6
_REPLAY_S = 0.8
_LONGEST_DELAY_S = 90.0
_LEAST_DELAY_SAMPLES = -2.0
# Once drift has carried the delay this far into the search's range, the range moves along.
_SEARCH_PLACES_S = (0.2, 0.5, 1.02)
_STRONGEST_WITHIN_S = 0.05
_STRONGEST_EVERY_S = 2.0
_NO_OUTPUT = np.empty(0, np.float32)


class Channel:
    """`delay` is in samples. Of it, `lead` samples are there only because a file's far end is fed early."""

    def __init__(self, plan: Plan, lead: int = 0, delay: int | None = None, *, hindsight: bool = False) -> None:
        self._plan, self._rate = plan, plan.sample_rate
        self.pipeline = pipe = pipeline.new_pipeline(plan, hindsight=hindsight)
        self.wait = len(pipe.review.frames) * plan.hop
        """Samples by which hindsight holds the output back."""
        self._handle = pipeline.new_handle(pipe)
        self._controls = pipe.controls[0]
        self._tick_s = pipe.tick_frames * plan.frame_s
        self._scores = np.zeros(len(pipe.search.cross), np.float32)
        self._finder = PeakFinder(len(self._scores), pipe.search.late_lags, pipe.stride * plan.frame_s, self._tick_s)
        self.memory = PathMemory(plan, pipe.echo.main, pipe.tick_frames * plan.hop)
        self.presence = Presence(self._tick_s)
        self.clock = DriftLoop(self._tick_s)
        self.peak: Peak | None = None
        self.lead = lead
        self.jumps = 0
        self._strongest, self._strongest_age_s = 0, np.inf
        self._reach = plan.terms[-1].lag + 2 * plan.fft_size + plan.hop + max(round(_REPLAY_S * self._rate), self.wait)
        self._free = plan.delay_ms == "auto"
        self._tell_kernels(searching=True)
        if delay is None:
            delay = 0 if plan.delay_ms == "auto" else plan.samples(plan.delay_ms)
        self.place(max(delay - plan.samples(1000 * HEADROOM_S), 0))

    @property
    def delay(self) -> float:
        return float(self._controls["delay"])

    @property
    def history_needed(self) -> int:
        """Samples of the past: the delay, a jump as far as the search reaches, and a replay from there."""
        return int(self.delay + LONGEST_LAG_S * self._rate) + self._reach

    @property
    def echo_delay(self) -> float | None:
        """Samples from the far end to the strongest echo, once that is known."""
        if not self.presence.sure:
            return None
        if self._strongest_age_s > _STRONGEST_EVERY_S:
            plan = self._plan
            early = sum(term.lag <= _STRONGEST_WITHIN_S * self._rate for term in plan.terms) * plan.far_channels
            weights = complex_weights(self.pipeline.echo.main.weights[:, :early], plan.far_channels, plan.bins)
            self._strongest = int(np.abs(impulse_response(plan, weights)).max(axis=0).argmax()) - plan.fft_size
            self._strongest_age_s = 0.0
        return self.delay + self._strongest

    def run(self, far: Samples, mic: Samples, start: int, frames: int, out: Samples) -> None:
        pipeline.run(self._handle, far, mic, start, frames, out, False)

    def learn(self, far: Samples, mic: Samples, start: int, frames: int) -> None:
        """Adapt to frames without putting them out. With none, it only rereads the far end at the present delay."""
        pipeline.run(self._handle, far, mic, start, frames, _NO_OUTPUT, True)

    def restart(self, tape: Tape) -> None:
        """Go on from the start of another tape, with what is known of the room."""
        pipe = self.pipeline
        waiting = pipe.synthesis.overlap, pipe.review.frames, pipe.review.dc_levels
        for signals in (*waiting, pipe.blend.means, pipe.search.past, pipe.echo.scout.weights):
            signals.fill(0)
        self._clear_search()
        self._strongest_age_s = np.inf
        self.place(min(max(self.delay, 0), tape.history - self._reach))
        self.learn(tape.far, tape.mic[0], tape.position, 0)
        self.memory.keep()
        self.presence.conclude()
        self._controls["linear_share"] = self._controls["suppressor_share"] = not self.presence.absent
        self._tell_kernels(searching=True)

    def place(self, delay: float) -> None:
        """Set the delay, and keep the search's range around it."""
        controls = self._controls
        controls["delay"], controls["drift"] = delay, self.clock.drift
        low, middle, high = (seconds * self._rate for seconds in _SEARCH_PLACES_S)
        origin = controls["search_origin"]
        if delay - origin > high or (origin and delay - origin < low):
            controls["search_origin"] = max(delay - middle, 0)
            self._clear_search()

    def tick(self, tape: Tape, mic: Samples) -> Readings:
        readings = Readings(*self.pipeline.readings.tolist())
        self._strongest_age_s += self._tick_s
        longest = min(tape.history - self._reach, _LONGEST_DELAY_S * self._rate)
        delay = self.delay + self.clock.update(readings) * self._rate
        self.place(min(max(delay, _LEAST_DELAY_SAMPLES), longest))
        _, coming_peak, _, coming_idle_s, _ = self.pipeline.coming_activity.state[0].item()
        self.presence.update(readings, coming_peak, coming_idle_s < self._tick_s)

        if self.memory.watch(readings) and self._free:
            self._recall(tape, mic, int(longest))
        searching = self.memory.in_trouble or not self.presence.settled
        if searching and not self._controls["searching"]:
            self._clear_search()
        elif searching and coming_idle_s < LONGEST_LAG_S:
            self._search(tape, mic, longest)
        self._tell_kernels(searching)
        return readings

    def _tell_kernels(self, searching: bool) -> None:
        controls, presence = self._controls, self.presence
        controls["searching"], controls["echo_possible"] = searching, not presence.absent
        controls["wake_peak"] = presence.wake_peak
        controls["echo_found"], controls["unheard_s"] = presence.located, presence.unheard_s

    def _clear_search(self) -> None:
        self.pipeline.search.cross.fill(0)
        self.pipeline.search.chance.fill(0)

    def _recall(self, tape: Tape, mic: Samples, longest: int) -> None:
        origin = int(self._controls["search_origin"])
        delays = range(origin, min(origin + int(LONGEST_LAG_S * self._rate), longest))
        delay = self.memory.recall(tape.far[:, : tape.position], mic[: tape.position], self.delay, delays)
        if delay is not None:
            self.jumps += abs(delay - self.delay) > 1
            self.pipeline.echo.scout.weights.fill(0)
            self._clear_search()
            self.place(min(max(delay, _LEAST_DELAY_SAMPLES), longest))
            self.learn(tape.far, mic, tape.position, 0)

    def _search(self, tape: Tape, mic: Samples, longest: float) -> None:
        score_lags(self.pipeline.search.cross, self.pipeline.search.chance, self._scores)
        peak = self._finder.look(self._scores)
        if peak is None:
            return
        self.peak = peak
        origin_s = int(self._controls["search_origin"]) / self._rate
        wanted_s, now_s = origin_s + peak.onset_s - HEADROOM_S, self.delay / self._rate
        if origin_s + peak.lag_s < -HEADROOM_S / 2:
            self.presence.saw_peak_before_far_end()
            return
        move_s = max(wanted_s, 0) - now_s
        if not self.presence.located:
            moving = abs(move_s) > _FIRST_TOLERANCE_S
        elif move_s > _LATE_TOLERANCE_S:
            moving = self._finder.share_at(self._scores, now_s - origin_s + HEADROOM_S) < _RIVAL_SHARE
        else:
            moving = move_s < -_EARLY_TOLERANCE_S
        if moving and self._free:
            self._start_over(tape, mic, min(round(max(wanted_s, 0) * self._rate), longest))
        self.presence.saw_peak(peak.margin)

    def _start_over(self, tape: Tape, mic: Samples, delay: float) -> None:
        """Learn the echo at a new delay from the audio just past, so that finding it late costs no convergence."""
        frames = self._plan.frames(_REPLAY_S)
        self.jumps += self.presence.located
        self._strongest_age_s = np.inf
        echo_filter.forget(self.pipeline.echo)
        self.place(delay - frames * self._plan.hop * self.clock.drift)
        self.learn(tape.far, mic, tape.position - frames * self._plan.hop, frames)
