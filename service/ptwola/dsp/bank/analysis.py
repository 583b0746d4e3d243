"""The microphone's analysis bank."""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.dft import Transform, forward_windowed, spectrum_width
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.vector import aligned, zeros


class Analysis(NamedTuple):
    transform: Transform
    window: Samples
    spectrum: Samples  # (2, width)
    hop: int


def new_analysis(plan: Plan, transform: Transform) -> Analysis:
    return Analysis(transform, aligned(plan.windows[0]), zeros(2, spectrum_width(plan.fft_size)), plan.hop)


@kernel
def analyse(bank: Analysis, signal: Samples, end: int) -> bool:
    """Transform the frame that ends before index `end`. Returns whether the microphone is live at both its ends."""
    forward_windowed(bank.transform, signal, end, bank.window, bank.spectrum)
    return has_sound(signal, end - bank.transform.size, bank.hop) and has_sound(signal, end - bank.hop, bank.hop)


@kernel
def has_sound(signal: Samples, start: int, count: int) -> bool:
    """Whether any of these samples is not zero."""
    for n in range(start, start + count):  # noqa: SIM110 - numba has no generators here
        if signal[n] != 0:
            return True
    return False
