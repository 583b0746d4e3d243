"""The echo that RLS adds to the steady state's, because it estimates the filters from a finite, noisy past.

The weights' error has the covariance of one frame's gradient, divided by the number of frames that RLS remembers.
It is carried to the output like any other subband filter. Background noise is treated exactly, with the overlap of
frames; the echo that the filters cannot model is treated as noise of the same power along a frame.
"""

import numpy as np

from ptwola.dsp.arrays import Reals
from ptwola.theory.bank import FilterBank
from ptwola.theory.erle import frame_error_power

_SAMPLED_COEFFICIENTS = 64  # Of the time-domain filters' fft_size, along which the error changes slowly.


def remembered_frames(forgetting: float, frames: int) -> float:
    """How many equally weighted frames average as well as RLS does after `frames`. It tends to (1 + λ)/(1 − λ)."""
    weights = forgetting ** np.arange(frames, dtype=float)
    return float(weights.sum() ** 2 / np.sum(weights**2))


def excess_echo(bank: FilterBank, response: Reals, background: float, remembered: float) -> float:
    """As a share of the echo's energy, like the white `background` noise."""
    size, space, taps = bank.fft_size, bank.space, len(bank.terms)
    unmodelled = np.sqrt(frame_error_power(bank, response))
    padded = np.pad(space.basis, [(0, 0), (size, space.images * size - space.reach)])
    step = max(1, size // _SAMPLED_COEFFICIENTS)
    traces = []
    for residue in range(step // 2, size, step):
        frames = padded[:, residue : residue + space.images * size].reshape(taps, space.images, size)
        from_background = (frames * space.window).reshape(taps, space.images, -1, bank.hop).sum(axis=2)
        gradient = background * _gram(from_background) + _gram(frames * unmodelled)
        traces.append(np.sum(gradient * _gram(bank.overlap_add(frames))) / bank.hop)
    return float(size * np.mean(traces) / (remembered - taps))


def _gram(by_term: Reals) -> Reals:
    flat = by_term.reshape(len(by_term), -1)
    return flat @ flat.T
