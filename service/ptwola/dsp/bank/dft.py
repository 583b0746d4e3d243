"""The real DFT, from the complex one of half its size, whose two parts are the even and the odd samples.

That one takes two passes of small matrix products: N / 2 = rows × columns, with at most 16 rows.
At these sizes this takes a fraction of the time of a call into an FFT library, which a kernel could not make anyway.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.plan.grouping import transform_rows
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import get_pair, put_pair
from ptwola.dsp.simd.vector import (
    IM,
    LANES,
    RE,
    Lanes,
    Pair,
    aligned,
    constant,
    load,
    padded,
    reverse,
    splat,
    store,
    zeros,
)

_Sums = tuple[Lanes, Lanes, Lanes, Lanes]
_COLUMNS_AT_ONCE = 4


class Transform(NamedTuple):
    size: int
    row_dft: Samples  # (rows, 16): cosines up to the middle row, and after it the sines
    twiddles: Samples  # (columns, 32)
    column_dft: Samples  # (columns / 2 + 1, 2, columns / 2 + 1): cosine and sine
    odd_turns: Samples  # (2, width): how the odd samples enter each bin
    mask: Samples  # (width,): 1 in the bins up to Nyquist
    folded: Samples  # (rows, 2 × columns + padding): scratch, as are the next three
    middle: Samples  # (2 × columns + padding, 32)
    paired: Samples  # (columns, 32)
    halved: Samples  # (2, 16 + width): the complex DFT, after a margin
    frame: Samples  # (size + 16,): scratch for the caller's windowed frame
    spare: Samples  # (2, width): scratch


def spectrum_width(fft_size: int) -> int:
    """The length of a spectrum's rows: the bins, and room for a vector that starts at the last of them."""
    return padded(fft_size // 2 + 1) + LANES


@lru_cache(maxsize=8)
def _tables(size: int) -> tuple[Samples, ...]:
    def turns(first: int, second: int, period: int) -> Samples:
        angle = 2 * np.pi * np.outer(np.arange(first), np.arange(second)) / period
        return np.stack([np.cos(angle), -np.sin(angle)], axis=1).astype(np.float32)

    rows = transform_rows(size // 2)
    columns = size // 2 // rows
    cosines, sines = turns(rows, rows, rows).swapaxes(0, 1)
    row_dft = np.where(2 * np.arange(rows)[:, None] <= rows, cosines, sines)
    column_dft = turns(columns // 2 + 1, columns // 2 + 1, columns)
    # A middle row or column is paired with itself.
    if rows % 2 == 0:
        row_dft[rows // 2] /= 2
    if columns % 2 == 0:
        column_dft[..., -1] /= 2
    mask = aligned(np.arange(spectrum_width(size)) <= size // 2)
    odd_turns = -0.5j * mask * np.exp(-2j * np.pi * np.arange(len(mask)) / size)
    twiddles = aligned(turns(columns, rows, size // 2)).reshape(columns, 2 * LANES)
    tables = aligned(row_dft), twiddles, column_dft, aligned([odd_turns.real, odd_turns.imag]), mask
    return tuple(map(constant, tables))


def new_transform(size: int) -> Transform:
    row_dft, twiddles, column_dft, odd_turns, mask = _tables(size)
    row_length, width = padded(2 * len(twiddles)), spectrum_width(size)
    return Transform(
        *(size, row_dft, twiddles, column_dft, odd_turns, mask),
        folded=zeros(len(row_dft), row_length),
        middle=zeros(row_length, 2 * LANES),
        paired=zeros(len(twiddles), 2 * LANES),
        halved=zeros(2, LANES + width),
        frame=zeros(padded(size) + LANES),
        spare=zeros(2, width),
    )


@stage
def forward(plan: Transform, spectrum: Samples) -> None:
    """The DFT of `plan.frame` into a spectrum of shape (2, width), zero past Nyquist.

    In both passes, terms n and −n share a cosine and oppose in sine, so their sum and difference halve the work.
    No loop keeps more than four sums, which is what AVX2's registers hold.
    """
    _transform_rows(plan)
    _transform_columns(plan)
    _separate_halves(plan, spectrum)


@kernel
def _transform_rows(plan: Transform) -> None:
    """From `frame` to `paired`."""
    rows, columns = len(plan.row_dft), len(plan.twiddles)
    for n in range(0, 2 * columns, LANES):
        store(plan.folded, (0, n), load(plan.frame, n))
    for row in range(1, rows // 2 + 1):
        for n in range(0, 2 * columns, LANES):
            a, b = load(plan.frame, row * 2 * columns + n), load(plan.frame, (rows - row) * 2 * columns + n)
            store(plan.folded, (rows - row, n), b - a)
            store(plan.folded, (row, n), a + b)
    for n in range(0, 2 * columns, _COLUMNS_AT_ONCE):
        _sum_rows(plan, n, 0, rows // 2 + 1, RE)
        _sum_rows(plan, n, rows // 2 + 1, rows, IM)
    put_pair(plan.paired, 0, _twiddled(plan, 0))
    for column in range(1, columns // 2 + 1):
        a, b = _twiddled(plan, column), _twiddled(plan, columns - column)
        put_pair(plan.paired, columns - column, (a[0] - b[0], a[1] - b[1]))
        put_pair(plan.paired, column, (a[0] + b[0], a[1] + b[1]))


@kernel
def _sum_rows(plan: Transform, column: int, first: int, stop: int, part: int) -> None:
    """One part of the transforms of four real columns."""
    a = b = c = d = splat(0)
    for row in range(first, stop):
        turn, samples = load(plan.row_dft, (0, row * LANES)), plan.folded[np.uint64(row)]
        a, b = a + samples[np.uint64(column)] * turn, b + samples[np.uint64(column + 1)] * turn
        c, d = c + samples[np.uint64(column + 2)] * turn, d + samples[np.uint64(column + 3)] * turn
    at = 2 * LANES * column + part
    store(plan.middle, (0, at), a)
    store(plan.middle, (0, at + 2 * LANES), b)
    store(plan.middle, (0, at + 4 * LANES), c)
    store(plan.middle, (0, at + 6 * LANES), d)


@kernel
def _twiddled(plan: Transform, column: int) -> Pair:
    even, odd = get_pair(plan.middle, 2 * column), get_pair(plan.middle, 2 * column + 1)
    re, im = even[0] - odd[1], even[1] + odd[0]
    t_re, t_im = get_pair(plan.twiddles, column)
    return re * t_re - im * t_im, re * t_im + im * t_re


@kernel
def _transform_columns(plan: Transform) -> None:
    """From `paired` to `middle`, where row b is block b of the complex DFT."""
    columns, nothing = len(plan.twiddles), splat(0)
    mirrored = columns % 2 == 0
    for block in range((columns // 4 if mirrored else columns // 2) + 1):
        re, im = get_pair(plan.paired, 0)
        a = _sum_columns(plan, block, 2, (re, im, nothing, nothing))
        b = _sum_columns(plan, block, 1, (nothing, nothing, nothing, nothing))
        _put_blocks(plan, block, (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]))
        if mirrored:
            # The block as far below the middle has the same terms, but for the signs of the sines and odd columns.
            _put_blocks(plan, columns // 2 - block, (a[0] - b[0], a[1] - b[1], b[2] - a[2], b[3] - a[3]))


@kernel
def _sum_columns(plan: Transform, block: int, first: int, start: _Sums) -> _Sums:
    """Over every second column: the real and imaginary parts that go with the cosine, then with the sine."""
    columns, turns = len(plan.twiddles), plan.column_dft[np.uint64(block)]
    a, b, c, d = start
    for pair in range((columns // 2 + 2 - first) // 2):
        column = first + 2 * pair
        cosine, sine = turns[0, np.uint64(column)], turns[1, np.uint64(column)]
        both, apart = get_pair(plan.paired, column), get_pair(plan.paired, columns - column)
        a, b, c, d = a + cosine * both[0], b + cosine * both[1], c + sine * apart[0], d + sine * apart[1]
    return a, b, c, d


@kernel
def _put_blocks(plan: Transform, block: int, sums: _Sums) -> None:
    put_pair(plan.middle, len(plan.twiddles) - block, (sums[0] + sums[3], sums[1] - sums[2]))
    put_pair(plan.middle, block, (sums[0] - sums[3], sums[1] + sums[2]))


@kernel
def _separate_halves(plan: Transform, spectrum: Samples) -> None:
    """Bins k and N / 2 − k of the complex DFT together tell those of the even and of the odd samples."""
    halved, half = plan.halved, plan.size // 2
    # In order, since with fewer than 16 rows each block overwrites the end of the last. Block 0 comes round again.
    for block in range(len(plan.twiddles) + 1):
        re, im = get_pair(plan.middle, block)
        store(halved, (0, LANES + block * len(plan.row_dft)), re)
        store(halved, (1, LANES + block * len(plan.row_dft)), im)
    for k in range(0, half + 1, LANES):
        re, im = load(halved, (0, LANES + k)), load(halved, (1, LANES + k))
        other_re, other_im = reverse(load(halved, (0, half + 1 - k))), reverse(load(halved, (1, half + 1 - k)))
        odd_re, odd_im, share = re - other_re, im + other_im, 0.5 * load(plan.mask, k)
        t_re, t_im = load(plan.odd_turns, (0, k)), load(plan.odd_turns, (1, k))
        store(spectrum, (0, k), share * (re + other_re) + t_re * odd_re - t_im * odd_im)
        store(spectrum, (1, k), share * (im - other_im) + t_re * odd_im + t_im * odd_re)


@kernel
def forward_windowed(plan: Transform, signal: Samples, end: int, window: Samples, spectrum: Samples) -> None:
    """The DFT of the windowed frame of `signal` that ends before index `end`."""
    for n in range(0, plan.size, LANES):
        store(plan.frame, n, load(signal, end - plan.size + n) * load(window, n))
    forward(plan, spectrum)


@kernel
def inverse(plan: Transform, spectrum: Samples) -> None:
    """`size` times the inverse DFT, into `plan.frame`. It goes by the Hartley transform, which is its own inverse."""
    _hartley(spectrum, plan.size, plan.frame)
    forward(plan, plan.spare)
    _hartley(plan.spare, plan.size, plan.frame)


@kernel
def _hartley(spectrum: Samples, size: int, frame: Samples) -> None:
    half = size // 2
    for k in range(0, half, LANES):
        store(frame, k, load(spectrum, (0, k)) - load(spectrum, (1, k)))
    for k in range(1, half):
        frame[np.uint64(size - k)] = spectrum[0, np.uint64(k)] + spectrum[1, np.uint64(k)]
    frame[0], frame[half] = spectrum[0, 0], spectrum[0, half]
