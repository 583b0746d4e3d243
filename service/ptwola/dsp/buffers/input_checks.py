"""Checking the blocks that come in, and noticing what is plainly wrong with them."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.samples import peaks
from ptwola.errors import InputError

# Fourth powers of a frame's sum must fit float32. Audio scaled like 16-bit integers still passes.
_LARGEST_SAMPLE = 1e5
_FULL_SCALE_16_BITS, _FULL_SCALE_32_BITS = 2**15, 2**31
_FLOAT32 = np.dtype(np.float32)
_SILENT_PEAK = 1e-3
_CLIPPING_RANGE = (0.975, 1.0)  # from µ-law's largest value; float audio that goes beyond 1 was not clipped
_UNCLIPPED = math.nextafter(_CLIPPING_RANGE[0], 0)
_CLIPPED_SAMPLES = 8
_WARN_AFTER_S = 1.0
_CLIPPING_HOLD_S = 10.0


def as_block(name: str, signal: ArrayLike, channels: int | None = None) -> Samples:
    """The signal as float32 of shape (samples, channels). Integer PCM is scaled to ±1."""
    block = np.asarray(signal)
    if block.dtype != _FLOAT32:
        if block.dtype.kind not in "fi":
            raise InputError("invalid_audio", f"{name}: samples of type {block.dtype}; give floats or signed integers")
        full_scale = _full_scale(name, block) if block.dtype.kind == "i" else 1.0
        with np.errstate(over="ignore"):
            block = (block / full_scale).astype(np.float32)
    if block.ndim == 1:
        block = block[:, None]
    if block.ndim != 2 or block.shape[1] != (channels or block.shape[1]):
        wanted = f"(samples, {channels or 'channels'})"
        raise InputError("invalid_audio", f"{name}: shape {np.shape(signal)}; give {wanted}, or (samples,) for mono")
    return block


def _full_scale(name: str, integers: NDArray[np.signedinteger]) -> float:
    """A list of ints becomes int64, whatever the depth of its samples. Only 16 bits are assumed without being told."""
    if integers.dtype.itemsize == np.dtype(np.int64).itemsize:
        peak = max(int(integers.max(initial=0)), -int(integers.min(initial=0)))
        if peak <= _FULL_SCALE_16_BITS:
            return _FULL_SCALE_16_BITS
        if peak <= _FULL_SCALE_32_BITS:
            detail = f"a list of ints, or int64, is taken as 16-bit samples, but one is {peak}; give floats around ±1"
            raise InputError("invalid_audio", f"{name}: {detail}")
    return -float(np.iinfo(integers.dtype.name).min)


def checked_peak(name: str, block: Samples) -> float:
    peak, _ = peaks(block, block[:0])
    if not peak <= _LARGEST_SAMPLE:
        raise _unusable(name)
    return peak


def _unusable(name: str) -> InputError:
    return InputError("invalid_audio", f"{name}: a sample is NaN, infinite or huge; give finite audio around ±1")


class IdleFarEnd:
    """Makes silence of a far end that has been constant from its start.

    An idle line often rests beside zero, and A-law has no zero at all. The step up to that would pass for a sound.
    """

    def __init__(self, *, idle: bool) -> None:
        self.idle = idle
        self._first: Samples | None = None

    def silence(self, far: Samples) -> Samples:
        if not self.idle or not len(far):
            return far
        if self._first is None:
            self._first = far[0].copy()
        moved = np.flatnonzero((far != self._first).any(axis=1))
        self.idle = not len(moved)
        silenced = far.copy()
        silenced[: len(far) if self.idle else moved[0]] = 0
        return silenced


class InputWatch:
    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self.samples = self._clipped = self._last_clipped = 0
        self._far_peak = self._mic_peak = 0.0
        self.identical = True

    def heard_far(self, peak: float) -> None:
        """For far-end audio that reaches the canceller ahead of its blocks."""
        self._far_peak = max(self._far_peak, peak)

    def check(self, far: Samples, mic: Samples) -> None:
        """Raises InputError, and then remembers nothing of the blocks."""
        if len(far) != len(mic):
            raise InputError("invalid_audio", f"far: {len(far)} samples, but mic has {len(mic)}; give as many of each")
        far_peak, mic_peak = peaks(far, mic)
        if not (far_peak <= _LARGEST_SAMPLE and mic_peak <= _LARGEST_SAMPLE):
            raise _unusable("mic" if far_peak <= _LARGEST_SAMPLE else "far")
        self.samples += len(mic)
        self.note(far, mic, far_peak, mic_peak)

    def note(self, far: Samples, mic: Samples, far_peak: float, mic_peak: float) -> None:
        """For blocks that need no check, and that `samples` already counts."""
        if far_peak > self._far_peak or mic_peak > self._mic_peak:
            self._far_peak, self._mic_peak = max(self._far_peak, far_peak), max(self._mic_peak, mic_peak)
        self.identical = self.identical and far_peak == mic_peak and np.array_equal(far[:, 0], mic[:, 0])
        if _CLIPPING_RANGE[0] <= mic_peak <= _CLIPPING_RANGE[1]:
            self._clipped += int(np.count_nonzero(np.abs(mic) >= mic_peak * (1 - 1e-4))) - 1
            self._last_clipped = self.samples

    @property
    def plain_peaks(self) -> tuple[float, float]:
        """Of a block whose far end and microphone stay within these, there is nothing to `note`."""
        return (-1, -1) if self.identical else (self._far_peak, min(self._mic_peak, _UNCLIPPED))

    def warnings(self, whole_call: bool) -> list[str]:
        ripe = self.samples >= (1 if whole_call else _WARN_AFTER_S * self._rate)
        lately = whole_call or self.samples - self._last_clipped < _CLIPPING_HOLD_S * self._rate
        found = {
            "far_silent": ripe and self._far_peak < _SILENT_PEAK,
            "mic_silent": ripe and not self._mic_peak,
            "inputs_identical": ripe and self.identical and self._mic_peak > 0,
            "mic_clipped": lately and self._clipped >= _CLIPPED_SAMPLES,
        }
        return [code for code, holds in found.items() if holds]
