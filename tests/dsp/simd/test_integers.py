import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from ptwola.dsp.simd import integers
from ptwola.dsp.simd.vector import LANES, store

LENGTH = 224
dot_products = integers.dot_products(LENGTH)


@numba.njit
def products(rows, row, ring, last):
    out = np.empty(LANES, np.float32)
    store(out, 0, dot_products(rows, row, ring, last))
    return out


@pytest.mark.parametrize(("count", "last"), [(48, 47), (48, 15), (48, 3), (48, 0), (5, 2), (1, 0)])
def test_dot_products_are_exact_and_go_round_the_ring(count, last):
    rng = np.random.default_rng(0)
    rows, ring = (rng.integers(-127, 128, (size, LENGTH), np.int8) for size in (3, count))
    expected = ring[(last - np.arange(LANES)) % count].astype(int) @ rows[1]
    np.testing.assert_array_equal(products(rows, 1, ring, last), expected)


@pytest.mark.parametrize("own", [-127, 127])
@pytest.mark.parametrize("other", [-127, 127])
def test_the_largest_bytes_do_not_overflow(own, other):
    rows, ring = (np.full((1, LENGTH), value, np.int8) for value in (own, other))
    np.testing.assert_array_equal(products(rows, 0, ring, 0), LENGTH * own * other)


@pytest.mark.parametrize("cpu", ["generic", "x86-64-v3"])
def test_a_cpu_without_vnni_gets_the_same_products(cpu, tmp_path):
    if cpu != "generic" and not integers.HAS_AVX2:
        pytest.skip("needs AVX2")
    env = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = [__file__, f"{Path(__file__).with_name('test_matrices.py')}", "-k", "not band_matrix and not vnni"]
    subprocess.run([sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests], env=env, check=True)
