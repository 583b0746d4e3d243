"""The far end's playout queue: filled at the far end's rate, drained by the microphone's clock.

A *run* is far-end audio that plays without a gap. It starts at the microphone sample where its first chunk arrived,
and ends when the microphone finds the queue empty.

A streaming resampler would hold back the end of a run until more audio came, and then emit it in front of the next.
So the queue keeps the audio at its own rate, and resamples a block when it is due, with context from both sides.
Each run is thus resampled as one recording would be, undelayed and apart from the others.
"""

import math

import numpy as np
import soxr

from ptwola.dsp.arrays import Samples

_BLOCK_S = 0.2
# soxr's filter has died away within this many samples of the lower rate.
_CONTEXT_SAMPLES = 128


class PlayoutQueue:
    """What `take` returns depends only on where each `add` and `clear` fell on the microphone's clock."""

    def __init__(self, far_rate: int, mic_rate: int, channels: int) -> None:
        self._far_rate, self._mic_rate, self._channels = far_rate, mic_rate, channels
        self._sample_bytes = channels * np.dtype(np.float32).itemsize
        # The two clocks tick together once in a period of this many samples of each.
        self._far_period = far_rate // math.gcd(far_rate, mic_rate)
        self._mic_period = mic_rate // math.gcd(far_rate, mic_rate)
        self._context = math.ceil(_CONTEXT_SAMPLES * max(1, mic_rate / far_rate))
        self._block = round(_BLOCK_S * mic_rate)
        self.clear()

    @property
    def seconds(self) -> float:
        """The audio not yet played."""
        return (self._length - self._position) / self._mic_rate

    @property
    def memory_bytes(self) -> int:
        return len(self._run)

    def clear(self) -> None:
        """Drop what has not been played."""
        self._run = bytearray()
        # Both count microphone samples from the start of `_run`.
        self._position = 0
        self._length = 0
        self._due = np.zeros((0, self._channels), np.float32)

    def add(self, far: Samples) -> None:
        """Queue audio of shape (samples, channels)."""
        self._run += far.tobytes()
        self._length = -(-(len(self._run) // self._sample_bytes) * self._mic_rate // self._far_rate)
        # Its end may have been resampled as if silence followed.
        self._due = self._due[:0]

    def take(self, count: int) -> Samples:
        """The far end that plays during the next `count` microphone samples."""
        played = np.zeros((count, self._channels), np.float32)
        filled = 0
        while filled < count and self._position < self._length:
            if not len(self._due):
                self._due = self._next_block()
            part, self._due = self._due[: count - filled], self._due[count - filled :]
            played[filled : filled + len(part)] = part
            filled += len(part)
            self._position += len(part)
        if filled < count and self._length:
            self.clear()
        return played

    def _next_block(self) -> Samples:
        self._forget_played()
        end = min(self._position + self._block, self._length)
        source = np.zeros(((end + self._context) * self._far_rate // self._mic_rate, self._channels), np.float32)
        known = np.frombuffer(self._run[: source.nbytes], np.float32).reshape(-1, self._channels)
        source[: len(known)] = known
        if self._far_rate != self._mic_rate:
            source = soxr.resample(source, self._far_rate, self._mic_rate)
        return source[self._position : end]

    def _forget_played(self) -> None:
        periods = max(0, self._position - self._context) // self._mic_period
        del self._run[: periods * self._far_period * self._sample_bytes]
        self._position -= periods * self._mic_period
        self._length -= periods * self._mic_period
