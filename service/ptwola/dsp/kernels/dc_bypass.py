"""A microphone's DC offset goes round the suppressor, whose changing gains and comfort noise would make it a rumble."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.kernels.jit import kernel
from ptwola.dsp.kernels.lanes import LANES, aligned, load, store, zeros
from ptwola.dsp.kernels.vectormath import power
from ptwola.dsp.plan import Plan

_MEAN_S = 0.3


class DcBypass(NamedTuple):
    shape: Samples  # (2, 16): the first bins of a constant's spectrum, scaled to 1 in bin 0
    level: Samples  # (1,)
    step: float


def new_dc_bypass(plan: Plan) -> DcBypass:
    spectrum = np.fft.rfft(plan.windows[0])[:LANES] / plan.windows[0].sum()
    step = 0.0 if plan.suppression == "off" else plan.smoothing(_MEAN_S)
    return DcBypass(aligned([spectrum.real, spectrum.imag]), zeros(1), step)


@kernel
def take_out(dc: DcBypass, spectrum: Samples, powers: Samples) -> float:
    """Remove the running mean from a spectrum and its powers, and return it."""
    dc.level[0] += dc.step * (spectrum[0, 0] - dc.level[0])
    put_back(dc, spectrum, -dc.level[0])
    store(powers, 0, power(load(spectrum, 0), load(spectrum, 1)))
    return float(dc.level[0])


@kernel
def put_back(dc: DcBypass, spectrum: Samples, level: float) -> None:
    for part in range(2):
        store(spectrum, part, load(spectrum, part) + level * load(dc.shape, part))
