"""The echo that RLS adds to the steady state's, because it estimates the filters from a finite, noisy past.

The weights' error has the covariance of one frame's gradient, divided by the number of frames that RLS remembers.
It is carried to the output like any other subband filter. Background noise is treated exactly, with the overlap of
frames. The echo that the filters cannot model is treated as noise that is new in each frame, which tends to overstate
its effect on a filter with a tail.
"""

import math

import numpy as np

from ptwola.dsp.arrays import Reals
from ptwola.theory.bank import FilterBank
from ptwola.theory.erle import frame_error_power


def remembered_frames(forgetting: float, frames: float) -> float:
    """How many equally weighted frames average as well as RLS does after `frames`. It tends to (1 + λ)/(1 − λ)."""
    if forgetting == 1:
        return frames
    forgotten = math.pow(forgetting, frames)
    return (1 + forgetting) / (1 - forgetting) * (1 - forgotten) / (1 + forgotten)


def excess_echo(
    bank: FilterBank, response: Reals, remembered: float, *, background: float = 0, delay: int = 0, samples: int = 64
) -> float:
    """As a share of the echo's energy, like the white `background` noise.

    It is summed over `samples` of the time-domain filters' coefficients, along which it changes slowly.
    """
    size, space, taps = bank.fft_size, bank.space, len(bank.terms)
    if remembered <= taps:
        return math.inf
    unmodelled = np.sqrt(frame_error_power(bank, response, delay))
    step = max(1, size // samples)
    traces = []
    for frames in space.basis_frames(range(step // 2, size, step)):
        gradient = _gram(frames * unmodelled)
        if background:
            overlapped = (frames * space.window).reshape(taps, space.images, -1, bank.hop).sum(axis=2)
            gradient += background * _gram(overlapped)
        traces.append(np.sum(gradient * _gram(bank.overlap_add(frames))) / bank.hop)
    return float(size * np.mean(traces) / (remembered - taps))


def _gram(by_term: Reals) -> Reals:
    flat = by_term.reshape(len(by_term), -1)
    return flat @ flat.T
