"""Sharing a band's gain out among its bins. The gain model hears only bands, which are wider than a harmonic.

What the filter leaves of an echo has the harmonics of the echo that it estimates. So the bins on those are lowered, and
the bins between them, which hold mostly the near talker, are raised.
"""

from ptwola.dsp.arrays import Samples
from ptwola.dsp.linear.subtractor import ECHO
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.vector import LANES, TINY_POWER, Lanes, load, splat, store

_REACH_BINS = 6  # of the triangle over which the mean is taken: 300 Hz, which is above most voices' pitch
_EVEN_SHARE = 0.12  # of the echo that is left; distortion and reverberation fill the gaps between harmonics


@kernel
def measure_contrast(powers: Samples, contrast: Samples) -> None:
    """The echo's power in each bin over its mean around that bin. It is 1 where there is no estimate."""
    for k in range(0, contrast.size - LANES, LANES):
        mean = splat(TINY_POWER)
        for offset in range(1 - _REACH_BINS, _REACH_BINS):
            # Before a row's start lie the zeros that end the row above.
            mean += (_REACH_BINS - abs(offset)) / _REACH_BINS**2 * load(powers, (ECHO, k + offset))
        store(contrast, (0, k), _EVEN_SHARE + (1 - _EVEN_SHARE) * (load(powers, (ECHO, k)) + TINY_POWER) / mean)


@kernel
def with_contrast(gain: Lanes, contrast: Lanes) -> Lanes:
    """The Wiener gain for an echo that is `contrast` times as strong. 0 and 1 stay."""
    return gain / (1 + (1 - gain) * (contrast - 1))
