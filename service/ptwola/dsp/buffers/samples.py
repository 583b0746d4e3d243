"""Passes over a block of samples on its way in or out. For 20 ms, numpy's overhead would be most of the work."""

import numpy as np
from numba import typeof, types
from numpy.typing import NDArray

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.simd.jit import brief_entry_point, kernel

_FULL_SCALE = 32768
# A sample far beyond both full scale and all before it is a glitch, and would swamp every running mean for minutes.
# Floats may also be scaled like integers. So the first samples set the scale, and a run of such samples raises it.
_LEAST_CEILING = 4.0
_OVER_PEAK = 8.0
_FIRST_SAMPLES = 1000
_CEILING_RISE, _CEILING_FALL = 1.25, 0.99
LIMIT_VALUES = 3
_MAGNITUDE_BITS = 0x7FFF_FFFF
_ANY_BLOCK = types.Array(types.float32, 2, "A", readonly=True, aligned=False)
_BYTES = typeof(b"")
_ROWS = types.float32[:, ::1]


@kernel
def _peak(samples: Samples) -> float:
    # Magnitudes are ordered as their bits are, with NaN above infinity.
    highest = np.int32(0)
    for n in range(len(samples)):
        highest = max(highest, np.int32(np.float32(samples[n]).view(np.int32) & _MAGNITUDE_BITS))
    return float(np.int32(highest).view(np.float32))


@kernel
def _block_peak(block: Samples) -> float:
    highest = 0.0
    for channel in range(block.shape[1]):
        highest = np.maximum(highest, _peak(block[:, channel]))  # unlike `max`, it keeps a NaN
    return highest


@brief_entry_point(_ANY_BLOCK, _ANY_BLOCK)
def peaks(first: Samples, second: Samples) -> tuple[float, float]:
    """Each block's largest magnitude, or NaN if it holds one."""
    return _block_peak(first), _block_peak(second)


@kernel
def append_row(samples: Samples, row: Samples, start: int, limits: Reals) -> float:
    """Into `row` from index `start`, without the wild ones. Returns the peak with them."""
    written, (peak, ceiling, heard) = row[start : start + len(samples)], limits
    for n in range(len(written)):
        written[n] = samples[n]
    highest = _peak(written)
    if highest <= max(ceiling, _LEAST_CEILING) and ceiling <= _OVER_PEAK * peak and heard > _FIRST_SAMPLES:
        limits[0], limits[1] = max(peak, highest), _OVER_PEAK * max(peak, highest)
    else:
        _replace_wild(row[start - 1 : start + len(samples)], limits)
    return highest


@kernel
def _replace_wild(row: Samples, limits: Reals) -> None:
    """The first sample has been seen before."""
    peak, ceiling, heard = limits
    for n in range(1, len(row)):
        size = abs(row[n])
        heard += size != 0
        if size > max(ceiling, _LEAST_CEILING) and heard > _FIRST_SAMPLES:
            row[n], ceiling = row[n - 1], max(ceiling, _LEAST_CEILING) * _CEILING_RISE
        elif size > peak or ceiling > _OVER_PEAK * peak:
            peak = max(peak, size)
            ceiling = max(ceiling * _CEILING_FALL, _OVER_PEAK * peak)
    limits[0], limits[1], limits[2] = peak, ceiling, heard


@brief_entry_point(_ANY_BLOCK, _ANY_BLOCK, _ROWS, _ROWS, types.intp, types.float64[:, ::1])
def append(far: Samples, mic: Samples, far_rows: Samples, mic_rows: Samples, start: int, limits: Reals) -> None:
    """Copy blocks (samples, channels) into rows (channels, samples) from index `start`.

    The sample before stands in for a wild one. `limits` is the state for that, of the far end's channels first.
    """
    for channel in range(len(far_rows)):
        append_row(far[:, channel], far_rows[channel], start, limits[channel])
    for channel in range(len(mic_rows)):
        append_row(mic[:, channel], mic_rows[channel], start, limits[len(far_rows) + channel])


@kernel
def decode_16_bits(pcm: bytes, first: int, stride: int, out: Samples) -> None:
    """Every `stride`th little-endian 16-bit sample from `first` on, as far as `out` reaches."""
    for n in range(len(out)):
        at = np.uint64(2 * (first + stride * n))
        out[n] = np.float32(np.int16(pcm[at] | pcm[at + np.uint64(1)] << 8)) * np.float32(1 / _FULL_SCALE)


@brief_entry_point(_BYTES, _ROWS, types.intp)
def from_16_bits(pcm: bytes, rows: Samples, start: int) -> None:
    """Into the first row, from index `start`."""
    decode_16_bits(pcm, 0, 1, rows[0, start : start + len(pcm) // 2])


@kernel
def encode_16_bits(samples: Samples, out: NDArray[np.int16]) -> None:
    """Rounded, and saturated at full scale."""
    for n in range(len(samples)):
        sample = samples[n] * np.float32(_FULL_SCALE)
        out[n] = np.rint(min(max(sample, np.float32(-_FULL_SCALE)), np.float32(_FULL_SCALE - 1)))


@brief_entry_point(_ROWS, types.int16[:, ::1])
def to_16_bits(block: Samples, out: NDArray[np.int16]) -> None:
    for row in range(len(block)):
        encode_16_bits(block[row], out[row])
