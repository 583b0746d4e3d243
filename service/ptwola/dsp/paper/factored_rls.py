"""One step of plain RLS on the factors of its covariance, P = U·D·Uᴴ (Bierman's update).

Unlike the other kernels it serves the paper preset, in double precision, with all bins along the last axis.
"""

from functools import partial

import numpy as np

from ptwola.dsp.arrays import Complexes, Reals
from ptwola.dsp.simd.jit import entry_point


@partial(entry_point, allocates=True)
def advance(upper: Complexes, diagonal: Reals, inputs: Complexes, forgetting: float) -> Complexes:
    """Updates the factors in place, and returns the gain (terms, bins) by which the error moves the weights.

    `upper` holds U above its unit diagonal, column after column; `diagonal` and `inputs` are (terms, bins).
    """
    terms, bins = inputs.shape
    gain = np.empty_like(inputs)
    scale = np.full(bins, forgetting)
    innovation = np.empty(bins, np.complex128)
    for column in range(terms):
        first = column * (column - 1) // 2
        for k in range(bins):
            innovation[k] = inputs[column, k]
        for row in range(column):
            for k in range(bins):
                innovation[k] += upper[first + row, k] * inputs[row, k]
        for k in range(bins):
            variance, before = diagonal[column, k], scale[k]
            scale[k] = before + variance * (innovation[k].real ** 2 + innovation[k].imag ** 2)
            diagonal[column, k] = variance * before / (scale[k] * forgetting)
            gain[column, k] = variance * innovation[k].conjugate()
            innovation[k] *= 1 / before
        for row in range(column):
            entries, earlier, latest = upper[first + row], gain[row], gain[column]
            for k in range(bins):
                entry = entries[k]
                entries[k] = entry - earlier[k] * innovation[k]
                earlier[k] += entry * latest[k]
    for row in range(terms):
        for k in range(bins):
            gain[row, k] *= 1 / scale[k]
    return gain
