import numpy as np
import pytest

from ptwola.dsp.buffers import samples
from ptwola.streaming.pcm import quantize

RNG = np.random.default_rng(0)
WHOLE = RNG.standard_normal((101, 3), np.float32)
UNALIGNED = np.frombuffer(b"\0" + WHOLE.tobytes(), np.float32, offset=1).reshape(WHOLE.shape)
LAYOUTS = {"plain": WHOLE, "columns": WHOLE[:, 1:], "reversed": WHOLE[::-2], "fortran": WHOLE.T.copy().T}
LAYOUTS |= {"read-only and unaligned": UNALIGNED, "empty": WHOLE[:0]}


@pytest.mark.parametrize("block", LAYOUTS.values(), ids=LAYOUTS)
def test_any_memory_layout_is_read_as_numpy_reads_it(block):
    peak = np.abs(block).max(initial=0)
    assert samples.peaks(block, -2 * block) == (peak, 2 * peak)

    far, mic = np.zeros((2, block.shape[1], 110), np.float32)
    samples.append(block, -block, far, mic, 5, np.zeros((2 * block.shape[1], samples.LIMIT_VALUES)))
    np.testing.assert_array_equal(far, np.pad(block.T, ((0, 0), (5, 105 - len(block)))))
    np.testing.assert_array_equal(mic, -far)

    np.testing.assert_array_equal(quantize(block), np.rint(32768 * block).clip(-32768, 32767))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nan_anywhere_outweighs_infinity(sign):
    block = np.array([[1], [sign * np.nan], [-np.inf]], np.float32)
    with_nan, without = samples.peaks(block, block[::2])
    assert np.isnan(with_nan)
    assert without == np.inf
