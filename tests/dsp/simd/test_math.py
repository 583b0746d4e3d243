import numba
import numpy as np

from ptwola.dsp.simd import math
from ptwola.dsp.simd.vector import LANES, aligned, highest, load, store, zeros


def test_fast_functions_match_numpy():
    @numba.njit
    def evaluate(values, out):
        for n in range(0, len(values), LANES):
            store(out, (0, n), math.log2(math.exp2(load(values, n))))
            store(out, (1, n), math.exp2(load(values, n)))
            store(out, (2, n), math.tanh(load(values, n)))
            store(out, (3, n), math.gate(load(values, n)))

    values, out = aligned(np.linspace(-30, 30, 1600)), zeros(4, 1600)
    evaluate(values, out)
    np.testing.assert_allclose(out[0], values, atol=3e-4)
    np.testing.assert_allclose(out[1], 2.0**values, rtol=1e-4)
    np.testing.assert_allclose(out[2], np.tanh(values), atol=2e-5)
    np.testing.assert_allclose(out[3], 1 / (1 + np.exp(-values)), atol=1e-5)


def test_the_highest_value_is_found_in_any_lane():
    find = numba.njit(lambda values: highest(load(values, 0)))
    for shift in range(LANES):
        assert find(aligned(np.roll(-1 - np.arange(LANES), shift))) == -1
