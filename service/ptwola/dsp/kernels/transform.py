"""The real DFT, as two passes of small matrix products: N = rows × columns, with at most 16 rows.

At these sizes this takes a fraction of the time of a call into an FFT library, which a kernel could not make anyway.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.grouping import transform_rows
from ptwola.dsp.kernels.jit import kernel
from ptwola.dsp.kernels.lanes import IM, LANES, RE, Lanes, Pair, aligned, load, padded, splat, store, zeros

_Sums = tuple[Lanes, Lanes, Lanes, Lanes]  # the real and imaginary parts that go with the cosine, then the sine


class Transform(NamedTuple):
    size: int
    row_dft: Samples  # (rows, 2, 16)
    twiddles: Samples  # (columns, 2, 16)
    column_dft: Samples  # (columns / 2 + 1, columns / 2 + 1, 2): cosine and sine
    mask: Samples  # (width,): 1 in the bins up to Nyquist
    middle: Samples  # (columns, 32): scratch
    frame: Samples  # (size,): scratch for the caller's windowed frame
    spare: Samples  # (2, width): scratch


def spectrum_width(fft_size: int) -> int:
    """The length of a spectrum's rows: the bins, and room for a vector that starts at the last of them."""
    return padded(fft_size // 2 + 1) + LANES


@lru_cache(maxsize=8)
def _tables(size: int) -> tuple[Samples, Samples, Samples, Samples]:
    def turns(first: int, second: int, period: int) -> Samples:
        angle = 2 * np.pi * np.outer(np.arange(first), np.arange(second)) / period
        return np.stack([np.cos(angle), -np.sin(angle)], axis=1).astype(np.float32)

    rows = transform_rows(size)
    columns = size // rows
    column_dft = turns(columns // 2 + 1, columns // 2 + 1, columns).transpose(0, 2, 1).copy()
    if columns % 2 == 0:
        column_dft[:, -1] /= 2  # the middle column is paired with itself
    mask = aligned(np.arange(spectrum_width(size)) <= size // 2)
    return aligned(turns(rows, rows, rows)), aligned(turns(columns, rows, size)), column_dft, mask


def new_transform(size: int) -> Transform:
    columns = size // transform_rows(size)
    scratch = zeros(columns, 2 * LANES), zeros(padded(size)), zeros(2, spectrum_width(size))
    return Transform(size, *_tables(size), *scratch)


@kernel
def forward(plan: Transform, samples: Samples, spectrum: Samples) -> None:
    """The DFT of the first `size` samples into a spectrum of shape (2, width), zero past Nyquist.

    Each pass makes several results from one set of loads. Past the end, the last result is made again.
    """
    columns, middle = len(plan.twiddles), plan.middle
    for column in range(0, columns, 4):
        _transform_columns(plan, samples, column)
    # Columns c and −c share a cosine and oppose in sine, so their sum and difference halve the second pass.
    for column in range(1, columns // 2 + 1):
        for part in (RE, IM):
            a, b = load(middle, (column, part)), load(middle, (columns - column, part))
            store(middle, (columns - column, part), a - b)
            store(middle, (column, part), a + b)
    last = columns // 4 if _has_mirror(plan) else columns // 2
    for block in range(0, last + 1, 3):
        _transform_blocks(plan, block, last, spectrum)


@kernel
def _has_mirror(plan: Transform) -> bool:
    """With fewer than 16 rows, each block overwrites the start of the next, so they must be stored in order."""
    return len(plan.row_dft) == LANES and len(plan.twiddles) % 2 == 0


@kernel
def _transform_columns(plan: Transform, samples: Samples, first: int) -> None:
    columns = len(plan.twiddles)
    second, third, fourth = min(first + 1, columns - 1), min(first + 2, columns - 1), min(first + 3, columns - 1)
    a = b = c = d = (splat(0), splat(0))
    for row in range(len(plan.row_dft)):
        turn, at = (load(plan.row_dft, (row, 0)), load(plan.row_dft, (row, 1))), row * columns
        a, b = _add_sample(a, samples, at + first, turn), _add_sample(b, samples, at + second, turn)
        c, d = _add_sample(c, samples, at + third, turn), _add_sample(d, samples, at + fourth, turn)
    _store_column(plan, first, a)
    _store_column(plan, second, b)
    _store_column(plan, third, c)
    _store_column(plan, fourth, d)


@kernel
def _add_sample(sums: Pair, samples: Samples, index: int, turn: Pair) -> Pair:
    sample = samples[np.uint64(index)]
    return sums[0] + sample * turn[0], sums[1] + sample * turn[1]


@kernel
def _store_column(plan: Transform, column: int, sums: Pair) -> None:
    (re, im), t_re, t_im = sums, load(plan.twiddles, (column, 0)), load(plan.twiddles, (column, 1))
    store(plan.middle, (column, RE), re * t_re - im * t_im)
    store(plan.middle, (column, IM), re * t_im + im * t_re)


@kernel
def _transform_blocks(plan: Transform, first: int, last: int, spectrum: Samples) -> None:
    blocks, nothing = (first, min(first + 1, last), min(first + 2, last)), splat(0)
    of_even = _sum_columns(plan, blocks, 2, (load(plan.middle, (0, RE)), load(plan.middle, (0, IM)), nothing, nothing))
    of_odd = _sum_columns(plan, blocks, 1, (nothing, nothing, nothing, nothing))
    _store_mirrored(plan, blocks[0], of_even[0], of_odd[0], spectrum)
    _store_mirrored(plan, blocks[1], of_even[1], of_odd[1], spectrum)
    _store_mirrored(plan, blocks[2], of_even[2], of_odd[2], spectrum)


@kernel
def _sum_columns(plan: Transform, blocks: tuple[int, int, int], first: int, start: _Sums) -> tuple[_Sums, _Sums, _Sums]:
    """Each block's sums over every second column."""
    columns, middle = len(plan.twiddles), plan.middle
    a = b = c = start
    for column in range(first, columns // 2 + 1, 2):
        even = load(middle, (column, RE)), load(middle, (column, IM))
        odd = load(middle, (columns - column, RE)), load(middle, (columns - column, IM))
        a = _add_column(a, plan, blocks[0], column, even, odd)
        b = _add_column(b, plan, blocks[1], column, even, odd)
        c = _add_column(c, plan, blocks[2], column, even, odd)
    return a, b, c


@kernel
def _add_column(sums: _Sums, plan: Transform, block: int, column: int, even: Pair, odd: Pair) -> _Sums:
    at = np.uint64(block), np.uint64(column)
    cosine, sine = plan.column_dft[at[0], at[1], 0], plan.column_dft[at[0], at[1], 1]
    return sums[0] + cosine * even[0], sums[1] + cosine * even[1], sums[2] + sine * odd[0], sums[3] + sine * odd[1]


@kernel
def _store_mirrored(plan: Transform, block: int, a: _Sums, b: _Sums, spectrum: Samples) -> None:
    """The block as far below Nyquist's has the same terms, but for the signs of the sines and of the odd columns."""
    _store_block(plan, block, a[0] + b[0] - a[3] - b[3], a[1] + b[1] + a[2] + b[2], spectrum)
    if _has_mirror(plan):
        mirror = len(plan.twiddles) // 2 - block
        _store_block(plan, mirror, a[0] - b[0] + a[3] - b[3], a[1] - b[1] - a[2] + b[2], spectrum)


@kernel
def _store_block(plan: Transform, block: int, re: Lanes, im: Lanes, spectrum: Samples) -> None:
    k = block * len(plan.row_dft)
    store(spectrum, (0, k), re * load(plan.mask, k))
    store(spectrum, (1, k), im * load(plan.mask, k))


@kernel
def forward_windowed(plan: Transform, signal: Samples, end: int, window: Samples, spectrum: Samples) -> None:
    """The DFT of the windowed frame of `signal` that ends before index `end`."""
    for n in range(0, plan.size, LANES):
        store(plan.frame, n, load(signal, end - plan.size + n) * load(window, n))
    forward(plan, plan.frame, spectrum)


@kernel
def inverse(plan: Transform, spectrum: Samples) -> None:
    """`size` times the inverse DFT, into `plan.frame`. It goes by the Hartley transform, which is its own inverse."""
    _hartley(spectrum, plan.size, plan.frame)
    forward(plan, plan.frame, plan.spare)
    _hartley(plan.spare, plan.size, plan.frame)


@kernel
def _hartley(spectrum: Samples, size: int, frame: Samples) -> None:
    half = size // 2
    for k in range(0, half, LANES):
        store(frame, k, load(spectrum, (0, k)) - load(spectrum, (1, k)))
    for k in range(1, half):
        frame[np.uint64(size - k)] = spectrum[0, np.uint64(k)] + spectrum[1, np.uint64(k)]
    frame[0], frame[half] = spectrum[0, 0], spectrum[0, half]
