"""The decisions of each tick: where the far end's delay should be, whether there is an echo, and whether to search."""

from typing import NamedTuple

from ptwola.dsp.kernels import presence as echo
from ptwola.dsp.kernels.coherence import LONGEST_LAG_S, Coherence, clear_search, new_coherence, score_lags
from ptwola.dsp.kernels.drift import follow_clock, new_clock
from ptwola.dsp.kernels.jit import kernel, shared_kernel
from ptwola.dsp.kernels.kalman import Filters
from ptwola.dsp.kernels.peaks import PeakFinder, look, new_peak_finder, share_at
from ptwola.dsp.kernels.records import Record, Records, new_record, record_type
from ptwola.dsp.kernels.trouble import KeptPath, new_kept_path, watch
from ptwola.dsp.plan import HEADROOM_S, Plan
from ptwola.dsp.readings import TICK_S, Readings

# The rare steps that a tick leaves to Python, as bits: look for the kept path, and learn anew at `wanted_delay`.
RECALL, START_OVER = 1, 2

_FIRST_TOLERANCE_S = 0.006
_EARLY_TOLERANCE_S = 0.010
_LATE_TOLERANCE_S = 0.025
_RIVAL_SHARE = 0.6
_LEAST_DELAY_SAMPLES = -2.0
# Once drift has carried the delay this far into the search's range, the range moves along.
_SEARCH_PLACES_S = (0.2, 0.5, 1.02)

_CONTROLS = record_type(
    # In samples: the filter's far end is late by `delay`, which grows by `drift` a sample; the search's is late by
    # `search_origin`. The shares fade the two stages in and out.
    numbers="delay drift wanted_delay linear_share suppressor_share",
    counts="search_origin frame jumps",
    # Unless `echo_possible`, the microphone passes untouched. `backwards` is that of the last peak that counted.
    flags="searching echo_possible backwards",
)


class Steering(NamedTuple):
    controls: Records  # (1,), as are the next two
    clock: Records
    presence: Records
    kept: KeptPath
    search: Coherence
    finder: PeakFinder
    sample_rate: int
    tick_s: float
    free: bool  # the delay was not given, and may jump


def new_steering(plan: Plan, filters: Filters, stride: int) -> Steering:
    search, tick_s = new_coherence(plan, stride), plan.frames(TICK_S) * plan.frame_s
    return Steering(
        controls=new_record(_CONTROLS, searching=True, echo_possible=True),
        clock=new_clock(),
        presence=echo.new_presence(),
        kept=new_kept_path(filters, tick_s),
        search=search,
        finder=new_peak_finder(len(search.cross), search.late_lags, stride * plan.frame_s, tick_s),
        sample_rate=plan.sample_rate,
        tick_s=tick_s,
        free=plan.delay_ms == "auto",
    )


@shared_kernel
def place(steering: Steering, delay: float, longest: float) -> None:
    """Set the delay, and keep the search's range around it."""
    controls, rate = steering.controls[0], steering.sample_rate
    controls.delay, controls.drift = min(max(delay, _LEAST_DELAY_SAMPLES), longest), steering.clock[0].drift
    low_s, middle_s, high_s = _SEARCH_PLACES_S
    within_s = (controls.delay - controls.search_origin) / rate
    if within_s > high_s or (controls.search_origin and within_s < low_s):
        controls.search_origin = int(max(controls.delay - middle_s * rate, 0))
        clear_search(steering.search)


@kernel
def steer(steering: Steering, filters: Filters, readings: Readings, coming: Record, longest: int) -> int:
    """`coming` is the undelayed far end's activity, and `longest` the most delay. Returns the steps left to Python."""
    controls, presence, tick_s = steering.controls[0], steering.presence[0], steering.tick_s
    place(steering, controls.delay + follow_clock(steering.clock[0], readings, tick_s) * steering.sample_rate, longest)
    echo.listen(presence, readings, coming.peak, coming.idle_s < tick_s, tick_s)
    steps = RECALL if watch(steering.kept, filters, readings) else 0

    searching = steering.kept.state[0].trouble_ticks > 0 or not echo.is_settled(presence)
    if searching and not controls.searching:
        clear_search(steering.search)
    elif searching and coming.idle_s < LONGEST_LAG_S:
        score_lags(steering.search, steering.finder.scores)
        if look(steering.finder) and _weigh_peak(steering, steering.finder.peak[0]):
            steps |= START_OVER
    controls.searching, controls.echo_possible = searching, not echo.is_absent(presence)
    return steps if steering.free else 0


@kernel
def _weigh_peak(steering: Steering, peak: Record) -> bool:
    """Returns whether the filter should move there."""
    controls, presence, rate = steering.controls[0], steering.presence[0], steering.sample_rate
    controls.backwards = peak.backwards
    origin_s, now_s = controls.search_origin / rate, controls.delay / rate
    if origin_s + peak.lag_s < -HEADROOM_S / 2:
        echo.note_peak_before_far_end(presence, steering.tick_s)
        return False
    wanted_s = max(origin_s + peak.onset_s - HEADROOM_S, 0)
    if not presence.located:
        moving = abs(wanted_s - now_s) > _FIRST_TOLERANCE_S
    elif wanted_s - now_s > _LATE_TOLERANCE_S:
        moving = share_at(steering.finder, now_s - origin_s + HEADROOM_S) < _RIVAL_SHARE
    else:
        moving = wanted_s - now_s < -_EARLY_TOLERANCE_S
    controls.wanted_delay = round(wanted_s * rate)
    controls.jumps += moving and steering.free and presence.located
    echo.note_peak(presence, peak.margin, steering.tick_s)
    return bool(moving)
