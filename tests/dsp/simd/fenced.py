"""Runs calls with every array beside unreadable memory, so that a kernel which strays from one kills the process."""

import ctypes
import math
import mmap
import sys

import numpy as np

from ptwola import LiveCanceller, cancel
from ptwola.dsp.simd import vector
from tests.signals import echo_of, noise, talk

FENCE_BYTES = 2**20
OPTIONS = [
    (16000, 1, {}),
    (8000, 1, {"delay_ms": 100, "tail_ms": 0, "noise_reduction": "low"}),
    (44100, 2, {"tail_ms": 40, "noise_reduction": "low"}),
    (11025, 1, {"fft_size": 34, "hop": 17, "taps": 9, "cross_terms": 4, "tail_ms": 5}),
    (8000, 1, {"fft_size": 4, "hop": 2, "structure": "conventional", "tail_ms": 1}),
    (16000, 1, {"fft_size": 1024, "hop": 512, "structure": "generalized", "analysis_window": "root-hann"}),
]
mprotect = ctypes.CDLL(None).mprotect


def fence_arrays(side):
    def allocate(shape, dtype=float, unit=1):
        count, dtype = math.prod(np.atleast_1d(shape)), np.dtype(dtype)
        size = -(-int(count) // unit) * unit * dtype.itemsize
        inside = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        memory = np.frombuffer(mmap.mmap(-1, inside + 2 * FENCE_BYTES), np.uint8)
        for start in (0, FENCE_BYTES + inside):
            assert mprotect(ctypes.c_void_p(memory.ctypes.data + start), FENCE_BYTES, 0) == 0
        start = FENCE_BYTES + (inside - size if side == "end" else 0)
        return np.ndarray(shape, dtype, memory, start)

    class Numpy:
        zeros = empty = staticmethod(allocate)

        def __getattr__(self, name):
            return getattr(np, name)

    plain_zeros = vector.zeros
    for name, module in list(sys.modules.items()):
        if name.startswith("ptwola.dsp."):
            if getattr(module, "zeros", None) is plain_zeros:
                module.zeros = lambda *shape: allocate(shape, np.float32, vector.LANES)
            if hasattr(module, "np"):
                module.np = Numpy()


def run_calls():
    for rate, loudspeakers, options in OPTIONS:
        far = np.column_stack([talk(5, rate, seed) for seed in range(loudspeakers)])
        early, late = (echo_of(far[:, 0], rate, delay_ms) for delay_ms in (100, 980))
        mic = np.concatenate([early[: 2 * rate], late[2 * rate :]]) + noise(len(far))
        for causal in (True, False):
            assert np.isfinite(cancel(far, mic, rate, causal=causal, **options)).all()
    live = LiveCanceller(far_sample_rate=24000)
    for played in np.split((3000 * talk(6, 24000)).astype("<i2"), 300):
        live.play(played.tobytes())
        assert len(live.process(played[:320].tobytes())) == 640


if __name__ == "__main__":
    fence_arrays(sys.argv[1])
    run_calls()
