"""Overlap-add, and a last check in the time domain that the output is not louder than the microphone."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.dft import Transform, inverse
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.vector import LANES, TINY_POWER, aligned, load, padded, splat, store, total, zeros

# A frame smears its echo estimate over its whole length, also past the instant at which a microphone was muted.
# Single hops may rightly be somewhat louder, where echo and near speech cancelled in the microphone.
_HOP_EXCESS = 6.0


class Synthesis(NamedTuple):
    transform: Transform
    window: Samples
    overlap: Samples
    in_hop: Samples  # 1 for a hop's samples, 0 in the rest of the last vector
    hop: int


def new_synthesis(plan: Plan, transform: Transform) -> Synthesis:
    overlap = zeros(padded(plan.fft_size) + plan.hop)
    return Synthesis(transform, aligned(plan.windows[1] / plan.fft_size), overlap, aligned(np.ones(plan.hop)), plan.hop)


@stage
def synthesise(
    bank: Synthesis, spectrum: Samples, mic: Samples, offset: float, wanted_share: float, checked: bool, out: Samples
) -> tuple[float, float]:
    """Add a frame and write the hop it completes, where `mic` starts. Returns that hop's variance in and out.

    The hop is `wanted_share` of the frames, and the rest is the microphone as it came. `offset` is the frame's DC.
    """
    transform = bank.transform
    inverse(transform, spectrum)
    for n in range(0, transform.size, LANES):
        store(bank.overlap, n, load(bank.overlap, n + bank.hop) + load(transform.frame, n) * load(bank.window, n))
    heard, left = _moments(bank, mic), _moments(bank, bank.overlap)
    most = _HOP_EXCESS * (heard[0] + offset * offset) if heard[0] else 0.0  # a low sound can cancel an offset for a hop
    share = np.float32(wanted_share * (min(most / (left[0] + TINY_POWER), 1) ** 2 if checked else 1))
    for n in range(bank.hop):
        out[n] = share * bank.overlap[n] + (np.float32(1) - share) * mic[n]
    return heard[1], float(share * left[1] + (1 - share) * heard[1])


@kernel
def _moments(bank: Synthesis, signal: Samples) -> tuple[float, float]:
    """One hop's mean square, and its variance."""
    sums = squares = splat(0)
    for n in range(0, bank.hop, LANES):
        value = load(signal, n) * load(bank.in_hop, n)
        sums, squares = sums + value, squares + value * value
    mean, mean_square = total(sums) / bank.hop, total(squares) / bank.hop
    return mean_square, max(mean_square - mean * mean, 0.0)
