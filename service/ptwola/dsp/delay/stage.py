"""One microphone's handling of the delay, put together."""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.delay.controller import DelayController, is_on_filter, is_unstable, new_controller
from ptwola.dsp.delay.spectral_match import FAST, SpectralMatch, match_far_end, new_spectral_match
from ptwola.dsp.delay.wiring import Wiring, new_wiring, watch_wiring
from ptwola.dsp.linear.kalman import Filters
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import ramp

# Of the spectral match's slow mean. What a filter leaves of the echo that it is on seldom matches so well.
_UNCANCELLED_PEAK = 0.1
# A new echo shows by degrees between these peaks of the fast mean, and these times at one lag. A talker's lag hops.
_NEW_PEAK, _NEW_STEADY_S = (0.1, 0.16), (0.02, 0.08)


class DelayStage(NamedTuple):
    match: SpectralMatch
    wiring: Wiring
    controller: DelayController


def new_delay_stage(plan: Plan, far: FarHistory, filters: Filters) -> DelayStage:
    match = new_spectral_match(plan, far)
    return DelayStage(match, new_wiring(match), new_controller(plan, filters))


@kernel
def find_echo(delay: DelayStage, far: FarHistory, spectrum: Samples) -> None:
    """Take in one step of the linear output."""
    match_far_end(delay.match, far, spectrum)
    watch_wiring(delay.wiring, delay.match, far)


@kernel
def is_untracked(delay: DelayStage) -> bool:
    """Whether the filter does not track an echo: its delay keeps jumping, or it also comes at another lag."""
    return is_unstable(delay.controller.controls[0]) or delay.match.state[0].slow_peak > _UNCANCELLED_PEAK


@kernel
def new_echo(delay: DelayStage, far: FarHistory) -> float:
    """From 0 to 1: how plainly an echo has just turned up at another lag than the one that the filter tracks."""
    state = delay.match.state[0]
    lag = far.origin[0] + state.quick_lag * far.step_samples
    if not delay.controller.controls[0].located or is_untracked(delay) or is_on_filter(delay.controller, lag):
        return 0.0
    peak = delay.match.scores[FAST, state.quick_lag] - state.mean
    return ramp(peak, *_NEW_PEAK) * ramp(state.steady_s, *_NEW_STEADY_S)
