"""A second look at a frame, through a window that stresses its end."""

from ptwola.dsp.arrays import Samples
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.math import power
from ptwola.dsp.simd.vector import LANES, load, store

_ROOT_8 = 8**0.5
_STEADY_LATE_POWER = 17.2  # against the whole frame's, in steady noise


@stage
def measure_late_powers(spectrum: Samples, late: Samples) -> None:
    """The power in the frame's last part, which tells of a sound 5 ms sooner than the whole frame's does.

    Mixing neighbouring bins multiplies the frame by a bump, (1 + cos)² / 4, whose top is an eighth before its end.
    """
    for k in range(2, len(late) - LANES - 2, LANES):
        below_re, below_im = load(spectrum, (0, k - 1)), load(spectrum, (1, k - 1))
        above_re, above_im = load(spectrum, (0, k + 1)), load(spectrum, (1, k + 1))
        re = 6 * load(spectrum, (0, k)) + _ROOT_8 * (below_re + above_re + above_im - below_im)
        im = 6 * load(spectrum, (1, k)) + _ROOT_8 * (below_im + above_im + below_re - above_re)
        re += load(spectrum, (1, k + 2)) - load(spectrum, (1, k - 2))
        im += load(spectrum, (0, k - 2)) - load(spectrum, (0, k + 2))
        store(late, k, power(re, im) * (1 / _STEADY_LATE_POWER))
