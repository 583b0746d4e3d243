"""Forward and backward passes of the layers that all bands share. Arrays have the shape (steps, calls, rows, BANDS).

These layers are so narrow that PyTorch spends most of its time moving their values about. Here they stay in the cache.
"""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.jit import stage, uncached_entry_point
from ptwola.dsp.simd.math import gru_gates
from ptwola.dsp.simd.matrices import mix_rows, mixing
from ptwola.dsp.simd.vector import LANES, load, splat, store, zeros

_CALLS_AT_ONCE = 8


def mix(matrix: Samples, inputs: Samples) -> Samples:
    """The last row of `matrix` is the bias."""
    if inputs.shape[2] % 2 or matrix.shape[1] % 2:
        raise ValueError(f"a band layer needs even counts of rows, not {inputs.shape[2], matrix.shape[1]}")
    outputs = _empty(*inputs.shape[:2], matrix.shape[1], BANDS)
    _mix(mixing(matrix), _frames(inputs), _frames(outputs))
    return outputs


def mix_backward(matrix: Samples, slopes: Samples) -> Samples:
    """The gradient of the inputs, from that of the outputs."""
    return mix(_transposed(matrix), slopes)


def matrix_gradient(inputs: Samples, slopes: Samples) -> Samples:
    sums = zeros(inputs.shape[2] + 1, slopes.shape[2], LANES)
    _sum_products(_frames(inputs), _frames(slopes), sums)
    gradient: Samples = sums.sum(axis=-1)
    return gradient


def recur(new_matrix: Samples, old_matrix: Samples, inputs: Samples, first: Samples) -> Samples:
    """A GRU's units before the first step and after each, of shape (steps + 1, calls, units, BANDS)."""
    units, gates = _empty(len(inputs) + 1, *first.shape), zeros(2, new_matrix.shape[1], BANDS)
    units[0] = first
    _recur(mixing(new_matrix), mixing(old_matrix), inputs, gates, units)
    return units


def recur_backward(
    new_matrix: Samples, old_matrix: Samples, inputs: Samples, units: Samples, slopes: Samples
) -> tuple[Samples, Samples, Samples]:
    """The gradients of both matrices and of the inputs. `slopes` is that of the units after each step."""
    sums, input_slopes = [zeros(*matrix.shape, LANES) for matrix in (new_matrix, old_matrix)], _empty(*inputs.shape)
    matrices = mixing(new_matrix), mixing(old_matrix), mixing(_transposed(new_matrix)), mixing(_transposed(old_matrix))
    gates, carried = zeros(2, _CALLS_AT_ONCE, new_matrix.shape[1], BANDS), zeros(_CALLS_AT_ONCE, 2, *units.shape[2:])
    _recur_backward(*matrices, inputs, units, slopes, gates, carried, input_slopes, sums[0], sums[1])
    return sums[0].sum(axis=-1), sums[1].sum(axis=-1), input_slopes


def _empty(*shape: int) -> Samples:
    spare = np.empty(np.prod(shape) + LANES, np.float32)
    return spare[-spare.ctypes.data // spare.itemsize % LANES :][: np.prod(shape)].reshape(shape)


def _frames(array: Samples) -> Samples:
    return array.reshape(-1, *array.shape[2:])


def _transposed(matrix: Samples) -> Samples:
    return np.pad(matrix[:-1].T, ((0, 1), (0, 0)))


@uncached_entry_point
def _mix(matrix: Samples, inputs: Samples, outputs: Samples) -> None:
    for frame in range(len(inputs)):
        mix_rows(matrix, inputs[frame], outputs[frame])


@uncached_entry_point
def _sum_products(inputs: Samples, slopes: Samples, sums: Samples) -> None:
    for frame in range(0, len(inputs), _CALLS_AT_ONCE):
        _add_products(inputs[frame : frame + _CALLS_AT_ONCE], slopes[frame:], sums)


@stage
def _add_products(inputs: Samples, slopes: Samples, sums: Samples) -> None:
    """Add some frames (frames, rows, BANDS) to a matrix's gradient (inputs + 1, outputs, 16), lane by lane."""
    for output in range(0, sums.shape[1], 2):
        for row in range(0, len(sums) - 1, 2):
            a, b = load(sums, (row, output)), load(sums, (row, output + 1))
            c, d = load(sums, (row + 1, output)), load(sums, (row + 1, output + 1))
            for frame in range(len(inputs)):
                for band in range(0, BANDS, LANES):
                    first, second = load(slopes, (frame, output, band)), load(slopes, (frame, output + 1, band))
                    upper, lower = load(inputs, (frame, row, band)), load(inputs, (frame, row + 1, band))
                    a, b, c, d = a + upper * first, b + upper * second, c + lower * first, d + lower * second
            store(sums, (row, output), a)
            store(sums, (row, output + 1), b)
            store(sums, (row + 1, output), c)
            store(sums, (row + 1, output + 1), d)
    for output in range(sums.shape[1]):
        bias = load(sums, (len(sums) - 1, output))
        for frame in range(len(inputs)):
            bias += load(slopes, (frame, output, 0)) + load(slopes, (frame, output, LANES))
        store(sums, (len(sums) - 1, output), bias)


@uncached_entry_point
def _recur(new_matrix: Samples, old_matrix: Samples, inputs: Samples, gates: Samples, units: Samples) -> None:
    count = units.shape[2]
    for step in range(len(inputs)):
        for call in range(inputs.shape[1]):
            mix_rows(new_matrix, inputs[step, call], gates[0])
            mix_rows(old_matrix, units[step, call], gates[1])
            for n in range(0, count * BANDS, LANES):
                _, keep, candidate = gru_gates(gates[0], gates[1], count, n)
                store(units, (step + 1, call, 0, n), candidate + keep * (load(units, (step, call, 0, n)) - candidate))


@uncached_entry_point
def _recur_backward(
    new_matrix: Samples,
    old_matrix: Samples,
    new_transposed: Samples,
    old_transposed: Samples,
    inputs: Samples,
    units: Samples,
    slopes: Samples,
    gates: Samples,
    carried: Samples,
    input_slopes: Samples,
    new_sums: Samples,
    old_sums: Samples,
) -> None:
    """The gates are worked out again, and then give way to their gradients."""
    count, calls = units.shape[2], inputs.shape[1]
    for first in range(0, calls, _CALLS_AT_ONCE):
        stop = min(first + _CALLS_AT_ONCE, calls)
        for n in range(0, carried.size, LANES):
            store(carried, (0, 0, 0, n), splat(0))
        for step in range(len(inputs) - 1, -1, -1):
            for call in range(first, stop):
                new, old, later = gates[0, call - first], gates[1, call - first], carried[call - first]
                mix_rows(new_matrix, inputs[step, call], new)
                mix_rows(old_matrix, units[step, call], old)
                for n in range(0, count * BANDS, LANES):
                    reset, keep, candidate = gru_gates(new, old, count, n)
                    slope = load(slopes, (step, call, 0, n)) + load(later, (0, 0, n)) + load(later, (1, 0, n))
                    of_candidate = slope * (1 - keep) * (1 - candidate * candidate)
                    of_keep = slope * (load(units, (step, call, 0, n)) - candidate) * keep * (1 - keep)
                    of_reset = of_candidate * load(old, (2 * count, n)) * reset * (1 - reset)
                    for side in (new, old):
                        store(side, (0, n), of_reset)
                        store(side, (count, n), of_keep)
                    store(new, (2 * count, n), of_candidate)
                    store(old, (2 * count, n), of_candidate * reset)
                    store(later, (0, 0, n), slope * keep)
                mix_rows(new_transposed, new, input_slopes[step, call])
                mix_rows(old_transposed, old, later[1])
            _add_products(inputs[step, first:stop], gates[0], new_sums)
            _add_products(units[step, first:stop], gates[1], old_sums)
