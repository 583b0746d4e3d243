"""A microphone's DC offset goes round the filters and the suppressor.

The filters would try to model it, the gain model would take it for a near sound, and changing gains would make it a
rumble.
"""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import power, ramp
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, TINY_POWER, aligned, load, store, total

_MEAN_S = 0.5  # short, since an offset settles and follows a gain control
# The mean's power over its own error's. Below, it is a trace of some low sound, which must not escape the gains.
_DOUBTFUL, _CERTAIN = 30.0, 90.0
_LEAST_SOUND = 0.01  # of a frame's own offset, or a sample held through a dropout would outweigh all else
_HOLD_S = 5.0  # of that certainty, through a loud echo

# `weights` is the sum of those of the frames in the `mean`, and `taken` what came out of the last frame.
_STATE = record_type(numbers="mean weights certainty taken")


class DcBypass(NamedTuple):
    state: Records  # (1,)
    shape: Samples  # (2, 16): the first bins of a constant's spectrum
    shape_power: float
    step: float
    hold: float


def new_dc_bypass(plan: Plan) -> DcBypass:
    spectrum = np.fft.rfft(plan.windows[0])[:LANES]
    shape = aligned([spectrum.real, spectrum.imag])
    step, hold = plan.smoothing(_MEAN_S), 1 - plan.smoothing(_HOLD_S)
    return DcBypass(new_record(_STATE), shape, float(np.sum(shape**2)), step, hold)


@kernel
def take_out(dc: DcBypass, spectrum: Samples, live: bool) -> None:
    """Remove the offset from a frame. Only a `live` one, which no mute cuts into, tells how large it is."""
    state = dc.state[0]
    if live:
        # Quiet frames count the most. A loud one would leave a trace in the mean, to come out in the next pause.
        level = spectrum[0, 0] / dc.shape[0, 0]
        least = _LEAST_SOUND * max(level**2, (level - state.mean) ** 2) * dc.shape_power
        weight = 1 / (_power_without(dc, spectrum, level) + least + TINY_POWER)
        state.weights = (1 - dc.step) * state.weights + weight
        state.mean += weight / state.weights * (level - state.mean)
    certainty = ramp(state.mean**2 * dc.shape_power * state.weights, _DOUBTFUL, _CERTAIN)
    state.certainty = max(certainty, dc.hold * state.certainty)
    state.taken = state.certainty * state.mean
    if not live:  # a mute takes the offset away too
        most = math.sqrt(_power_without(dc, spectrum, 0) / dc.shape_power)
        state.taken = min(max(state.taken, -most), most)
    put_back(dc, spectrum, -state.taken)


@kernel
def put_back(dc: DcBypass, spectrum: Samples, level: float) -> None:
    for part in range(2):
        store(spectrum, part, load(spectrum, part) + level * load(dc.shape, part))


@kernel
def _power_without(dc: DcBypass, spectrum: Samples, level: float) -> float:
    real, imaginary = load(spectrum, 0) - level * load(dc.shape, 0), load(spectrum, 1) - level * load(dc.shape, 1)
    return float(total(power(real, imaginary)))
