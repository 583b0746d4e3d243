"""The delay controller: where the filter reads the far end, and when that place should be checked."""

from typing import NamedTuple

from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.delay.clock_drift import follow_clock, new_clock
from ptwola.dsp.delay.path_change import KeptPath, new_kept_path, watch
from ptwola.dsp.delay.spectral_match import FAST, SpectralMatch
from ptwola.dsp.linear.kalman import Filters
from ptwola.dsp.metrics.meters import echo_match
from ptwola.dsp.metrics.readings import TICK_S, Readings
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, shared_kernel, stage
from ptwola.dsp.simd.records import Record, Records, new_record, record_type

# The rare steps that a tick leaves to Python, as bits: try the kept path near the delay, look for the echo at
# `candidate`, and measure the drift.
RESTORE, RELOCATE, MEASURE_DRIFT = 1, 2, 4

_LEAST_DELAY_SAMPLES = -2.0
_QUICK_PEAK = 0.15
_SLOW_PEAK = 0.045
_FIRST_SLOW_PEAK = 0.03
_STEADY_S = 0.03
_SETTLE_S = 1.6  # after a move, the slow mean still remembers where the echo was
_FILTER_SPAN_S = (-0.005, 0.028)  # a match this far from the delay is of the echo that the filter is on
_SAME_CANDIDATE_S = 0.025
# A candidate that came to nothing is tried again after a wait, which doubles.
_FIRST_RETRY_S, _MOST_DOUBLINGS = 0.09, 6
_DRIFT_RETRY_S = (1.5, 24.0)
_MEAN_S = 0.4
_CANCELLING_ERROR = 0.4  # of the microphone
_PLAINLY_CANCELLED = 0.1
_SURE_S = 0.4  # of cancelling or matching; two voices at one pitch can do either for a syllable
_SLOW_EVIDENCE = 0.2  # the slow mean outlasts its cause
JUMP_S = 0.012
_JUMP_MEMORY_S = 20.0
_UNSTABLE_JUMPS = 2.2

_CONTROLS = record_type(
    numbers=" ".join(
        (
            "delay drift candidate",  # in samples; `delay` grows by `drift` a sample
            "wait_s",  # until the candidate may be tried again
            "uncancelled_s drift_retry_s",
            "mic error echo found",  # running means of power; `found` is what the microphone holds of the estimate
            "cancelled_s matched_s",
            "unheard_s",  # the far end's playing time since the last sign of an echo
            "recent_jumps placed_s",
        )
    ),
    counts="jumps steps tries longest",
    # `located`: the echo was found at the delay. `lasting`: the candidate is that of the slow mean.
    flags="located cancelling lasting ever_unstable",
)


class DelayController(NamedTuple):
    controls: Records  # (1,)
    clock: Records  # (1,)
    kept: KeptPath
    sample_rate: int
    tick_s: float
    free: bool  # the delay was not given, and may jump


def new_controller(plan: Plan, filters: Filters) -> DelayController:
    tick_s = plan.frames(TICK_S) * plan.frame_s
    controls = new_record(_CONTROLS, drift_retry_s=_DRIFT_RETRY_S[0], longest=2**62)
    kept = new_kept_path(filters, tick_s)
    return DelayController(controls, new_clock(), kept, plan.sample_rate, tick_s, plan.delay_ms == "auto")


@shared_kernel
def place(controller: DelayController, delay: float) -> None:
    controls = controller.controls[0]
    controls.delay, controls.drift = min(max(delay, _LEAST_DELAY_SAMPLES), controls.longest), controller.clock[0].drift


def count_move(controls: Record, distance_s: float) -> None:
    """The suppressor is the warier, the more often the echo has jumped of late."""
    controls.recent_jumps += abs(distance_s) > JUMP_S
    controls.placed_s = 0


@shared_kernel
def is_unstable(controls: Record) -> bool:
    return bool(controls.recent_jumps > _UNSTABLE_JUMPS)


@shared_kernel
def is_sure(controls: Record) -> bool:
    """That there has been an echo."""
    return bool(controls.cancelled_s + controls.matched_s >= _SURE_S)


@kernel
def is_on_filter(controller: DelayController, lag: float) -> bool:
    """Whether a match at this `lag`, in samples, is of the echo that the filter is on."""
    distance_s = (lag - controller.controls[0].delay) / controller.sample_rate
    return bool(_FILTER_SPAN_S[0] <= distance_s <= _FILTER_SPAN_S[1])


@kernel
def next_delay(controller: DelayController, samples: int) -> float:
    """The delay once it has drifted for that many samples more."""
    controls = controller.controls[0]
    controls.delay += samples * controls.drift
    return float(controls.delay)


@stage
def control_delay(
    controller: DelayController, filters: Filters, readings: Readings, match: SpectralMatch, far: FarHistory
) -> int:
    """Take in a tick. Returns the steps left to Python."""
    controls, tick_s = controller.controls[0], controller.tick_s
    place(controller, controls.delay + follow_clock(controller.clock[0], readings, tick_s) * controller.sample_rate)
    _follow_success(controls, readings, far.activity.state[0].idle_s < tick_s, tick_s)
    steps = RESTORE if watch(controller.kept, filters, readings) else 0
    if _has_candidate(controller, match, far):
        steps |= RELOCATE
    if not controller.free:
        controls.located, steps = is_sure(controls), 0
    if controls.uncancelled_s > controls.drift_retry_s:
        controls.uncancelled_s, controls.drift_retry_s = 0, min(2 * controls.drift_retry_s, _DRIFT_RETRY_S[1])
        steps |= MEASURE_DRIFT
    controls.steps = steps
    return steps


@kernel
def _follow_success(controls: Record, readings: Readings, far_playing: bool, tick_s: float) -> None:
    controls.placed_s += tick_s
    controls.unheard_s += tick_s * (far_playing and readings.mic > 0)
    controls.ever_unstable |= is_unstable(controls)
    controls.recent_jumps *= 1 - min(tick_s / _JUMP_MEMORY_S, 1)
    controls.cancelling = False
    if readings.playing and readings.mic:
        step = min(tick_s / _MEAN_S, 1)
        controls.mic += step * (readings.mic - controls.mic)
        controls.error += step * (readings.error - controls.error)
        controls.echo += step * (readings.echo - controls.echo)
        controls.found += step * (readings.echo * echo_match(readings) - controls.found)
        controls.cancelling = controls.error < _CANCELLING_ERROR * controls.mic
        if controls.cancelling:
            controls.unheard_s, controls.uncancelled_s = 0.0, 0.0
            controls.cancelled_s += tick_s
        else:
            controls.uncancelled_s += tick_s * controls.located
        # A chime is over before the means can show it.
        if controls.located and readings.error < _PLAINLY_CANCELLED * readings.mic:
            controls.unheard_s, controls.matched_s = 0.0, controls.matched_s + tick_s


@kernel
def _has_candidate(controller: DelayController, match: SpectralMatch, far: FarHistory) -> bool:
    """Whether the linear output matches the far end at a lag that the filter is not on."""
    controls, state, rate = controller.controls[0], match.state[0], controller.sample_rate
    controls.wait_s -= controller.tick_s
    quick = state.steady_s > _STEADY_S and min(state.quick_peak, match.scores[FAST, state.quick_lag]) > _QUICK_PEAK
    lasting = state.slow_peak > (_SLOW_PEAK if controls.located else _FIRST_SLOW_PEAK)
    if far.activity.state[0].idle_s * rate > controls.longest or not (quick or lasting):
        return False
    lag = far.origin[0] + (state.quick_lag if quick else state.slow_lag) * far.step_samples
    if is_on_filter(controller, lag) and (controls.located or not controller.free):
        controls.unheard_s *= not quick
        controls.matched_s += controller.tick_s * (1 if quick else _SLOW_EVIDENCE)
        return False
    if controls.located and not quick and controls.placed_s < _SETTLE_S:
        return False
    again = abs(lag - controls.candidate) <= _SAME_CANDIDATE_S * rate
    # A new lag is tried at once if it is fresh. One that has only lasted waits its turn.
    if controls.wait_s > 0 and (again or not quick):
        return False
    controls.tries = controls.tries + 1 if again or not quick else 1
    controls.wait_s = _FIRST_RETRY_S * (1 << min(controls.tries - 1, _MOST_DOUBLINGS))
    controls.candidate, controls.lasting = lag, not quick
    return True
