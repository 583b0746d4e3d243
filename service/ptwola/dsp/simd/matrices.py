"""Vector-matrix products, for the kinds of matrix (inputs, outputs) that the suppressor has."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptwola.dsp.arrays import Bytes, Integers, Reals, Samples
from ptwola.dsp.simd.integers import INPUTS_PER_SUM, LARGEST_INPUT, WEIGHT_OFFSETS, put_inputs, tile_products, tiled
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.vector import (
    LANES,
    TINY_POWER,
    aligned,
    constant,
    floor,
    highest,
    larger,
    load,
    prefetch,
    splat,
    store,
    total,
)

Shorts = NDArray[np.int16]
_LARGEST_BYTE = 127
_INPUTS_AT_ONCE = 4


class Banded(NamedTuple):
    """A matrix whose outputs each hear a few neighbouring inputs. The zeros around those are left out."""

    spans: Integers  # (outputs / 16, 2): the inputs' start and stop
    rows: Samples  # (sum of the spans' lengths, 16)


def banded(matrix: Reals) -> Banded:
    whole = aligned(np.pad(matrix, ((0, -len(matrix) % _INPUTS_AT_ONCE), (0, 0))))
    spans, rows = [], []
    for block in np.split(whole, whole.shape[1] // LANES, axis=1):
        used = np.flatnonzero(block.any(axis=1)) // _INPUTS_AT_ONCE * _INPUTS_AT_ONCE
        start, stop = (used[0], used[-1] + _INPUTS_AT_ONCE) if len(used) else (0, 0)
        spans.append((start, stop))
        rows.append(block[start:stop])
    return Banded(constant(np.array(spans, np.int64)), constant(aligned(np.concatenate(rows))))


@stage
def multiply_banded(matrix: Banded, vector: Samples, out: Samples) -> None:
    row = 0
    for block in range(len(matrix.spans)):
        a = b = c = d = splat(0)
        for n in range(matrix.spans[block, 0], matrix.spans[block, 1], _INPUTS_AT_ONCE):
            a += vector[np.uint64(n)] * load(matrix.rows, (0, row))
            b += vector[np.uint64(n + 1)] * load(matrix.rows, (0, row + LANES))
            c += vector[np.uint64(n + 2)] * load(matrix.rows, (0, row + 2 * LANES))
            d += vector[np.uint64(n + 3)] * load(matrix.rows, (0, row + 3 * LANES))
            row += _INPUTS_AT_ONCE * LANES
        store(out, block * LANES, (a + b) + (c + d))


class Dense(NamedTuple):
    """A full matrix in 8-bit integers, which stays in a core's own cache."""

    tiles: Bytes  # as `tiled` lays them out
    units: Samples  # (outputs,): the weight that a 1 stands for


def in_8_bits(matrix: Reals) -> tuple[Bytes, Reals]:
    """Integers, and each column's unit."""
    units = np.abs(matrix).max(axis=0) / _LARGEST_BYTE + TINY_POWER
    return np.rint(matrix / units).astype(np.int8), units


def dense(matrix: Reals) -> Dense:
    inputs, outputs = matrix.shape
    integers, units = in_8_bits(np.pad(matrix, ((0, -inputs % LANES), (0, -outputs % (2 * LANES)))))
    return Dense(constant(tiled(integers)), constant(aligned(units)))


@kernel
def multiply_dense(matrix: Dense, vector: Samples, scratch: Shorts, out: Samples) -> None:
    """Between the first values of two matrices, row after row. `scratch` holds the inputs in whole vectors."""
    peak, inputs = splat(TINY_POWER), matrix.tiles.shape[1]
    for n in range(0, inputs, LANES):
        peak = larger(larger(load(vector, (0, n)), -load(vector, (0, n))), peak)
    unit, sums = highest(peak) / LARGEST_INPUT, splat(0)
    for n in range(0, inputs, LANES):
        rounded = floor(load(vector, (0, n)) * (1 / unit) + 0.5)
        put_inputs(scratch, n, rounded)
        sums += rounded
    for block in range(len(matrix.tiles)):
        first = 2 * LANES * block
        prefetch(matrix.units, first)
        prefetch(matrix.units, first + LANES)
        low, high = splat(-WEIGHT_OFFSETS[0] * total(sums)), splat(-WEIGHT_OFFSETS[1] * total(sums))
        for n in range(0, inputs, INPUTS_PER_SUM):
            products = tile_products(matrix.tiles, (block, n), scratch, n, min(inputs - n, INPUTS_PER_SUM))
            low, high = low + products[0], high + products[1]
        store(out, (0, first), low * unit * load(matrix.units, first))
        store(out, (0, first + LANES), high * unit * load(matrix.units, first + LANES))


def mixing(matrix: Reals) -> Samples:
    """A small matrix (inputs + 1, outputs), whose last row is the bias, as `mix_rows` reads it."""
    return constant(np.ascontiguousarray(np.reshape(matrix, (len(matrix), -1, 2)).swapaxes(0, 1), np.float32))


@stage
def mix_rows(matrix: Samples, rows: Samples, out: Samples) -> None:
    """The same product for each of 32 columns: from the first rows of `rows` to an even number of rows of `out`."""
    inputs = matrix.shape[1] - 1
    for pair in range(len(matrix)):
        weights = matrix[pair]
        a = b = splat(weights[inputs, 0])
        c = d = splat(weights[inputs, 1])
        for row in range(inputs):
            low, high = load(rows, (row, 0)), load(rows, (row, LANES))
            first, second = weights[np.uint64(row), 0], weights[np.uint64(row), 1]
            a, b, c, d = a + first * low, b + first * high, c + second * low, d + second * high
        store(out, (2 * pair, 0), a)
        store(out, (2 * pair, LANES), b)
        store(out, (2 * pair + 1, 0), c)
        store(out, (2 * pair + 1, LANES), d)
