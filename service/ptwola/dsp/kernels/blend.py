"""The linear output: per bin, a blend of the main filter's error, the scout's, and the plain microphone.

The scout's error is used only while the scout leads across the spectrum, because it also bites into near speech. The
microphone takes over wherever subtracting has been adding power, so the output is never the louder of the two.
"""

import math
from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.kernels import echo_filter as rows
from ptwola.dsp.kernels.echo_filter import EchoFilter
from ptwola.dsp.kernels.jit import kernel
from ptwola.dsp.kernels.lanes import LANES, TINY_POWER, load, smaller, splat, store, total, zeros
from ptwola.dsp.kernels.transform import spectrum_width
from ptwola.dsp.kernels.vectormath import clamp, follow, power
from ptwola.dsp.plan import Plan

_MEAN_S = 0.05
_SCOUT_FROM_LEAD = 1.0
_SCOUT_FULL_LEAD = 1.25
# Echo and near speech can partly cancel in the microphone, so one frame may rightly come out a little louder.
_FRAME_EXCESS = 1.25
# Until an echo is found, a filter may be fitting near speech. It is used only if it plainly removes something.
_PROVEN_ERROR = 0.3
_MIC, _MAIN, _SCOUT = range(3)


class Blend(NamedTuple):
    means: Samples  # (3, width)
    step: float


def new_blend(plan: Plan) -> Blend:
    return Blend(zeros(3, spectrum_width(plan.fft_size)), plan.smoothing(_MEAN_S))


@kernel
def blend_frame(blend: Blend, echo: EchoFilter, mic: Samples, share: float, echo_found: bool, out: Samples) -> None:
    """Write the linear output to `out` and its power to `echo.powers`. At `share` 0 it is the microphone."""
    bins = len(echo.main.taps) * LANES
    lead = math.exp(echo.state[0].log_lead)
    trust = min(max((lead - _SCOUT_FROM_LEAD) / (_SCOUT_FULL_LEAD - _SCOUT_FROM_LEAD), 0), 1)
    mic_sum = out_sum = recent_mic = recent_out = splat(TINY_POWER)
    for k in range(0, bins, LANES):
        heard = follow(blend.means, (_MIC, k), load(echo.powers, (rows.MIC, k)) + TINY_POWER, blend.step)
        main = follow(blend.means, (_MAIN, k), load(echo.powers, (rows.MAIN_ERROR, k)) + TINY_POWER, blend.step)
        scout = follow(blend.means, (_SCOUT, k), load(echo.powers, (rows.SCOUT_ERROR, k)) + TINY_POWER, blend.step)
        behind = clamp(scout / main, 0, 1e6)
        to_scout = trust / (1 + behind * behind)
        left = main + to_scout * (scout - main)
        to_mic = clamp(left / heard - 1, 0, 1)
        recent_mic, recent_out = recent_mic + heard, recent_out + smaller(left, heard)
        for part in range(2):
            error = load(echo.spectra, (rows.MAIN_RE + part, k))
            error += to_scout * (load(echo.spectra, (rows.SCOUT_RE + part, k)) - error)
            store(out, (part, k), error + to_mic * (load(mic, (part, k)) - error))
        mic_sum += load(echo.powers, (rows.MIC, k))
        out_sum += power(load(out, (0, k)), load(out, (1, k)))
    share *= min(max(1 + _FRAME_EXCESS - total(out_sum) / total(mic_sum), 0), 1)
    if not echo_found:
        share *= min(max(2 - total(recent_out) / (_PROVEN_ERROR * total(recent_mic)), 0), 1)
    for k in range(0, bins, LANES):
        for part in range(2):
            store(out, (part, k), share * load(out, (part, k)) + (1 - share) * load(mic, (part, k)))
        store(echo.powers, (rows.LINEAR, k), power(load(out, (0, k)), load(out, (1, k))))
