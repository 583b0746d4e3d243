"""One microphone's handling of the delay, put together."""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.delay.controller import DelayController, is_unstable, new_controller
from ptwola.dsp.delay.spectral_match import SpectralMatch, match_far_end, new_spectral_match
from ptwola.dsp.delay.wiring import Wiring, new_wiring, watch_wiring
from ptwola.dsp.linear.kalman import Filters
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel

# Of the spectral match's slow mean. What a filter leaves of the echo that it is on seldom matches so well.
_UNCANCELLED_PEAK = 0.1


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
