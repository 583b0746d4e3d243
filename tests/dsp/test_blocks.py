import numpy as np
import pytest

from ptwola.dsp.kernels import blocks

RNG = np.random.default_rng(0)
WHOLE = RNG.standard_normal((101, 3), np.float32)
UNALIGNED = np.frombuffer(b"\0" + WHOLE.tobytes(), np.float32, offset=1).reshape(WHOLE.shape)
LAYOUTS = {"plain": WHOLE, "columns": WHOLE[:, 1:], "reversed": WHOLE[::-2], "fortran": WHOLE.T.copy().T}
LAYOUTS |= {"read-only and unaligned": UNALIGNED, "empty": WHOLE[:0]}


@pytest.mark.parametrize("block", LAYOUTS.values(), ids=LAYOUTS)
def test_any_memory_layout_is_read_as_numpy_reads_it(block):
    peak = np.abs(block).max(initial=0)
    assert blocks.peaks(block, -2 * block) == (peak, 2 * peak)

    far, mic = np.zeros((2, block.shape[1], 110), np.float32)
    blocks.append(block, -block, far, mic, 5)
    np.testing.assert_array_equal(far, np.pad(block.T, ((0, 0), (5, 105 - len(block)))))
    np.testing.assert_array_equal(mic, -far)

    integers = np.empty(block.shape, np.int16)
    blocks.to_16_bits(block, integers)
    np.testing.assert_array_equal(integers, np.rint(32768 * block).clip(-32768, 32767))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nan_anywhere_outweighs_infinity(sign):
    block = np.array([[1], [sign * np.nan], [-np.inf]], np.float32)
    with_nan, without = blocks.peaks(block, block[::2])
    assert np.isnan(with_nan)
    assert without == np.inf


def test_interleaved_pcm_is_scaled_and_its_peaks_found_at_either_full_scale():
    far, mic = np.zeros((2, 1, 6), np.float32)
    assert blocks.append_pcm(np.array([-32768, 1, 16384, 32767], np.int16), far, mic, 3) == (32767 / 32768, 1)
    np.testing.assert_array_equal(
        32768 * np.concatenate([far, mic]), [[0, 0, 0, 1, 32767, 0], [0, 0, 0, -32768, 16384, 0]]
    )
