import numba
import numpy as np
import pytest

from ptwola.dsp.bank.bands import band_weights
from ptwola.dsp.simd import matrices
from ptwola.dsp.simd.integers import INPUTS_PER_SUM, LARGEST_INPUT
from ptwola.dsp.simd.vector import aligned, zeros


@numba.njit
def multiply_banded(matrix, vector, out):
    matrices.multiply_banded(matrix, vector, out)


@numba.njit
def multiply_dense(matrix, vector, scratch, out):
    matrices.multiply_dense(matrix, vector, scratch, out)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("fft_size", "rate"), [(320, 16000), (160, 8000), (4, 16000), (880, 44100), (8192, 16000)])
def test_leaving_out_a_band_matrixs_zeros_changes_nothing(fft_size, rate, transposed):
    matrix = band_weights(fft_size, rate).T if transposed else band_weights(fft_size, rate)
    vector, out = np.random.default_rng(0).random(len(matrix)), aligned(np.ones(matrix.shape[1]))
    multiply_banded(matrices.banded(matrix), aligned(vector), out)
    np.testing.assert_allclose(out[: matrix.shape[1]], vector @ matrix, rtol=1e-5)


@pytest.mark.parametrize("level", [0, 1e-12, 1, 1e12])
def test_integer_products_keep_their_precision_at_any_level_and_do_not_overflow(level):
    rng = np.random.default_rng(0)
    matrix, vector, out = rng.uniform(-1, 1, (37, 40)), level * rng.uniform(-1, 1, 37), zeros(64)
    matrix[:2], vector[:2] = -1, -level
    multiply_dense(matrices.dense(matrix), aligned(vector)[None], np.zeros(48, np.int16), out[None])
    integers, units = matrices.in_8_bits(matrix)
    np.testing.assert_allclose(integers * units, matrix, atol=0.5 / 127)
    np.testing.assert_allclose(out[:40], vector @ (integers * units), atol=3e-4 * level, rtol=0)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_long_layer_of_the_largest_weights_and_inputs_does_not_overflow(sign):
    inputs, weights, out = 3 * INPUTS_PER_SUM + 16, np.random.default_rng(0).choice([-1, 1], 64), zeros(1, 64)
    matrix = matrices.dense(np.tile(weights, (inputs, 1)))
    multiply_dense(matrix, aligned(np.full((1, inputs), sign)), np.zeros(inputs, np.int16), out)
    np.testing.assert_allclose(out[0], sign * inputs * weights, rtol=1e-5)


def test_integer_products_are_right_for_inputs_of_every_size():
    """With VNNI an input is split into two bytes, and the lower carries into the upper."""
    matrix, out = matrices.dense(np.eye(32)), zeros(1, 32)
    for steps in np.arange(-LARGEST_INPUT, LARGEST_INPUT).reshape(-1, 16):
        vector = aligned([np.r_[steps, LARGEST_INPUT]])
        multiply_dense(matrix, vector, np.zeros(32, np.int16), out)
        assert np.abs(out - vector).max() < 0.2
