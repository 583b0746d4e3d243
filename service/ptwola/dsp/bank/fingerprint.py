"""A short vector for each step of a signal, which is much the same for a sound and for its echo.

Most of it is each bin's phase advance over two steps, which tells the exact frequencies of the harmonics. A room
changes a bin's phase and size, but not how fast that phase turns, and distortion adds only further harmonics. The rest
is each band's rise or fall. The dot product of two fingerprints is a cosine: about 0 for unrelated sounds.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Bytes, Integers, Samples
from ptwola.dsp.bank.bands import BANDS, band_weights, pooling
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.integers import dot_products
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, follow, log2, power
from ptwola.dsp.simd.matrices import Banded, banded, multiply_banded
from ptwola.dsp.simd.vector import LANES, TINY_POWER, Lanes, floor, load, splat, sqrt, store, total, zero_bytes, zeros

BINS = 96
SIZE = 2 * BINS + BANDS
_LOWEST_HZ = 150
UNIT = 256.0  # a fingerprint's length, in the 8-bit integers that it is kept in
_ENVELOPE_SHARE = 0.2
_EMPTY_BIN = 3e-3  # of the frame's mean amplitude
_EMPTY_BAND = 1e-4  # of its usual power
_SMALL_CHANGE_OCTAVES = 5.0  # the bands' changes count in full once they are larger than this together
_CHANGE_S = 0.03
_USUAL_S = 2.0
_USUAL_POWER, _RECENT_LOG = range(2)

_dot_products = dot_products(SIZE)


class Fingerprints(NamedTuple):
    """Those of one signal's recent past."""

    rows: Bytes  # (steps, SIZE): a ring
    band_rows: Samples  # (steps, BANDS): the band powers of the same steps
    newest: Integers  # (1,)
    pooling: Banded
    bin_pooling: Banded  # from the fingerprint's bins to their mean in each band
    whitened: Samples  # (2, 2, BINS): the last two steps' spectra, of which `newest` tells the older
    means: Samples  # (2, BANDS)
    powers: Samples  # (width,): of the newest step's bins
    amplitudes: Samples  # scratch
    values: Samples  # (SIZE,): scratch
    first_bin: int
    bins: int  # that the spectrum has room for
    change_step: float
    usual_step: float


@lru_cache(maxsize=8)
def _bin_pooling(fft_size: int, sample_rate: int, first_bin: int) -> Banded:
    weights = np.pad(band_weights(fft_size, sample_rate)[first_bin:], ((0, BINS), (0, 0)))[:BINS]
    return banded(weights / np.maximum(weights.sum(axis=0), 1) * BINS / UNIT**2)


def new_fingerprints(plan: Plan, stride: int, steps: int) -> Fingerprints:
    """`steps` must fill whole vectors."""
    width, first_bin = spectrum_width(plan.fft_size), max(1, _LOWEST_HZ * plan.fft_size // plan.sample_rate)
    return Fingerprints(
        rows=zero_bytes(steps, SIZE),
        band_rows=zeros(steps, BANDS),
        newest=np.zeros(1, np.int64),
        pooling=pooling(plan.fft_size, plan.sample_rate),
        bin_pooling=_bin_pooling(plan.fft_size, plan.sample_rate, first_bin),
        whitened=zeros(2, 2, BINS),
        means=zeros(2, BANDS),
        powers=zeros(width),
        amplitudes=zeros(BINS + LANES),
        values=zeros(SIZE),
        first_bin=first_bin,
        bins=min(BINS, (width - first_bin - LANES + 1) // LANES * LANES),
        change_step=plan.smoothing(_CHANGE_S, stride),
        usual_step=plan.smoothing(_USUAL_S, stride),
    )


@kernel
def row_at(prints: Fingerprints, age: int) -> int:
    """Where the step that many steps ago is."""
    return int(prints.newest[0] - age + (len(prints.rows) if age > prints.newest[0] else 0))


@stage
def add_fingerprint(prints: Fingerprints, spectrum: Samples) -> None:
    row = prints.newest[0] = (prints.newest[0] + 1) % len(prints.rows)
    for k in range(0, len(prints.powers) - LANES, LANES):
        store(prints.powers, k, power(load(spectrum, (0, k)), load(spectrum, (1, k))))
    multiply_banded(prints.pooling, prints.powers, prints.band_rows[row])
    turns = UNIT * math.sqrt((1 - _ENVELOPE_SHARE) / (_measure_turns(prints, spectrum, row % 2) + 1))
    changes = UNIT * math.sqrt(_ENVELOPE_SHARE / (_measure_changes(prints, row) + _SMALL_CHANGE_OCTAVES**2))
    for n in range(0, SIZE, LANES):
        value = load(prints.values, n) * (turns if n < 2 * BINS else changes)
        store(prints.rows, (row, n), clamp(floor(value + 0.5), -127, 127))


@kernel
def _measure_turns(prints: Fingerprints, spectrum: Samples, older: int) -> float:
    """Each bin over its neighbourhood's amplitude, times the conjugate of the same two steps ago."""
    amplitudes, first, mean, squares = prints.amplitudes, prints.first_bin, splat(0), splat(0)
    for k in range(0, prints.bins + LANES, LANES):
        store(amplitudes, k, sqrt(load(prints.powers, first - 1 + k)))
        mean += load(amplitudes, k)
    least = _EMPTY_BIN / BINS * total(mean) + math.sqrt(TINY_POWER)
    for k in range(0, prints.bins, LANES):
        scale = 3 / (load(amplitudes, k) + load(amplitudes, k + 1) + load(amplitudes, k + 2) + 3 * least)
        re, im = load(spectrum, (0, first + k)) * scale, load(spectrum, (1, first + k)) * scale
        old_re, old_im = load(prints.whitened, (older, 0, k)), load(prints.whitened, (older, 1, k))
        store(prints.whitened, (older, 0, k), re)
        store(prints.whitened, (older, 1, k), im)
        re, im = re * old_re + im * old_im, im * old_re - re * old_im
        store(prints.values, k, re)
        store(prints.values, BINS + k, im)
        squares += power(re, im)
    return float(total(squares))


@kernel
def _measure_changes(prints: Fingerprints, row: int) -> float:
    squares = splat(0)
    for band in range(0, BANDS, LANES):
        level = load(prints.band_rows, (row, band)) + TINY_POWER
        level = log2(level + _EMPTY_BAND * follow(prints.means, (_USUAL_POWER, band), level, prints.usual_step))
        # The mean starts from the first level, so that nothing depends on the signal's scale.
        step = prints.change_step if prints.means[_RECENT_LOG, band] else 1.0
        change = clamp(level - follow(prints.means, (_RECENT_LOG, band), level, step), -8, 8)
        store(prints.values, 2 * BINS + band, change)
        squares += change * change
    return float(total(squares))


@kernel
def cosines(rows: Bytes, row: int, ring: Bytes, last: int) -> Lanes:
    """Between `rows[row]`, and `ring[last]` and each of the 15 before it."""
    return _dot_products(rows, row, ring, last) * (1 / UNIT**2)


@stage
def match_ages(prints: Fingerprints, past: Fingerprints, out: Samples) -> None:
    """The cosine between the newest of `prints` and each of `past`, by age."""
    for age in range(0, len(out), LANES):
        store(out, age, cosines(prints.rows, prints.newest[0], past.rows, row_at(past, age)))


@stage
def match_bands(prints: Fingerprints, past: Fingerprints, age: int, out: Samples) -> None:
    """The same for one age, band by band."""
    own, other = prints.newest[0], row_at(past, age)
    for k in range(0, BINS, LANES):
        product = load(prints.rows, (own, k)) * load(past.rows, (other, k))
        store(prints.values, k, product + load(prints.rows, (own, BINS + k)) * load(past.rows, (other, BINS + k)))
    multiply_banded(prints.bin_pooling, prints.values, out)
