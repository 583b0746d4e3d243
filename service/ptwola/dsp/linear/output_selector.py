"""The linear output: per bin, a blend of the main filter's error, the shadow's, and the plain microphone.

The shadow's error is used only while the shadow leads across the spectrum, because it also bites into near speech. The
microphone takes over wherever subtracting has been adding power, so the output is never the louder of the two.
"""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.linear import subtractor as rows
from ptwola.dsp.linear.subtractor import Subtractor
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, follow, power, ramp
from ptwola.dsp.simd.vector import LANES, TINY_POWER, load, smaller, splat, store, total, zeros

_MEAN_S = 0.05
_SHADOW_FROM_ADVANTAGE = 1.0
_SHADOW_FULL_ADVANTAGE = 1.25
# Echo and near speech can partly cancel in the microphone, so one frame may rightly come out a little louder.
_FRAME_EXCESS = 1.25
# Until an echo is found, a filter may be fitting near speech. It is used only if it plainly removes something.
_PROVEN_ERROR = 0.3
_PLAINLY_CANCELLED = 0.4
_MIC, _MAIN, _SHADOW = range(3)


class OutputSelector(NamedTuple):
    means: Samples  # (3, width)
    spectrum: Samples  # (2, width): the linear output
    share: Reals  # (1,): of the filters in the last frame, against the plain microphone
    step: float


def new_selector(plan: Plan) -> OutputSelector:
    width = spectrum_width(plan.fft_size)
    return OutputSelector(zeros(3, width), zeros(2, width), np.ones(1), plan.smoothing(_MEAN_S))


@stage
def select_output(selector: OutputSelector, echo: Subtractor, mic: Samples, echo_found: bool, frozen: bool) -> None:
    """Fill `spectrum`, and its power in `echo.powers`. If `frozen`, the choice of the last frame stands."""
    step = 0.0 if frozen else 1.0 if _echo_is_back(selector, echo) else selector.step
    out = selector.spectrum
    bins = len(echo.main.taps) * LANES
    lead = math.exp(echo.state[0].advantage)
    trust = ramp(lead, _SHADOW_FROM_ADVANTAGE, _SHADOW_FULL_ADVANTAGE)
    mic_sum = out_sum = recent_mic = recent_out = splat(TINY_POWER)
    for k in range(0, bins, LANES):
        heard = follow(selector.means, (_MIC, k), load(echo.powers, (rows.MIC, k)) + TINY_POWER, step)
        main = follow(selector.means, (_MAIN, k), load(echo.powers, (rows.MAIN_ERROR, k)) + TINY_POWER, step)
        shadow = follow(
            selector.means, (_SHADOW, k), load(echo.powers, (rows.SHADOW_ERROR, k)) + TINY_POWER, selector.step
        )
        behind = clamp(shadow / (main + TINY_POWER), 0, 1e6)
        to_shadow = trust / (1 + behind * behind)
        left = main + to_shadow * (shadow - main)
        to_mic = clamp(left / (heard + TINY_POWER) - 1, 0, 1)
        recent_mic, recent_out = recent_mic + heard, recent_out + smaller(left, heard)
        for part in range(2):
            error = load(echo.spectra, (rows.MAIN_RE + part, k))
            error += to_shadow * (load(echo.spectra, (rows.SHADOW_RE + part, k)) - error)
            store(out, (part, k), error + to_mic * (load(mic, (part, k)) - error))
        mic_sum += load(echo.powers, (rows.MIC, k))
        out_sum += power(load(out, (0, k)), load(out, (1, k)))
    share = min(max(1 + _FRAME_EXCESS - total(out_sum) / total(mic_sum), 0), 1)
    if not echo_found:
        share *= min(max(2 - total(recent_out) / (_PROVEN_ERROR * total(recent_mic)), 0), 1)
    share = selector.share[0] = selector.share[0] if frozen else share
    for k in range(0, bins, LANES):
        for part in range(2):
            store(out, (part, k), share * load(out, (part, k)) + (1 - share) * load(mic, (part, k)))
        store(echo.powers, (rows.LINEAR, k), power(load(out, (0, k)), load(out, (1, k))))


@kernel
def _echo_is_back(selector: OutputSelector, echo: Subtractor) -> bool:
    """After a mute or a gap in playback, the means are against a filter that is right again. They start anew."""
    mic = main = recent_mic = recent_main = splat(0)
    for k in range(0, len(echo.main.taps) * LANES, LANES):
        mic, main = mic + load(echo.powers, (rows.MIC, k)), main + load(echo.powers, (rows.MAIN_ERROR, k))
        recent_mic += load(selector.means, (_MIC, k))
        recent_main += load(selector.means, (_MAIN, k))
    return bool(total(main) < _PLAINLY_CANCELLED * total(mic) and total(recent_main) > total(recent_mic))
