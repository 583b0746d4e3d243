"""The far end's playout queue: filled at the far end's rate, drained by the microphone's clock.

A *run* is far-end audio that plays without a gap. It starts at the microphone sample where its first chunk arrived,
and ends when the microphone finds the queue empty.

A streaming resampler would hold back the end of a run until more audio came, and then emit it in front of the next.
So the queue keeps the audio at its own rate, and works out each sample when it is due, with context from both sides.
Each run is thus resampled as one recording would be, undelayed and apart from the others.
"""

from functools import partial

import numpy as np
import soxr

from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.polyphase import polyphase, resample
from ptwola.dsp.buffers.samples import from_16_bits
from ptwola.dsp.simd.jit import undispatched

QUEUED_SAMPLE_BYTES = np.dtype(np.float32).itemsize
# Room beyond what is queued, so that the queue is seldom moved.
_SPARE_SAMPLES = 8192
_SPARE_SHARE = 0.125
_resample, _from_16_bits = undispatched(resample), undispatched(from_16_bits)


class PlayoutQueue:
    """What `take` returns depends only on where each `add` and `clear` fell on the microphone's clock."""

    def __init__(self, far_rate: int, mic_rate: int, channels: int) -> None:
        self._mic_rate, self._channels = mic_rate, channels
        self._start_run(far_rate)

    @property
    def seconds(self) -> float:
        """The audio not yet played."""
        return -(-self._steps_left // self._mic_steps) / self._mic_rate

    @property
    def memory_bytes(self) -> int:
        """Of the audio not yet played."""
        return max(0, self._steps_left) // self._far_steps * self._channels * QUEUED_SAMPLE_BYTES

    def clear(self) -> None:
        """Drop what has not been played."""
        # (channels, samples), with zeros before the run and from `_end` on.
        self._run = np.zeros((self._channels, 0), np.float32)
        self._end, self._last_end = max(0, self._reach - 1), -1
        # In steps, of which a sample of either signal has a whole number. The next sample's context starts here.
        self._position = self._steps_left = 0

    def add(self, far: Samples, rate: int | None = None) -> None:
        """Queue audio of shape (samples, channels). `rate` is its own, if it may differ from that of the last."""
        if rate and rate != self._far_rate:
            if self._steps_left > 0:
                far = soxr.resample(far, rate, self._far_rate)
            else:
                self._start_run(rate)
        count = len(far)
        if self._end + count > self._last_end:
            self._make_room(count)
        self._run[:, self._end : self._end + count] = far.T
        self._end += count
        self._steps_left += count * self._far_steps

    def add_pcm(self, pcm: bytes, rate: int, most_samples: int) -> bool:
        """A fast path for mono 16-bit audio. It declines where the queue could pass `most_samples`."""
        count = len(pcm) // 2
        if len(pcm) % 2 or self._channels > 1 or rate != self._far_rate or self._end + count > most_samples:
            return False
        if self._end + count > self._last_end:
            self._make_room(count)
        _from_16_bits(pcm, self._run, self._end)
        self._end += count
        self._steps_left += count * self._far_steps
        return True

    def take(self, count: int) -> Samples:
        """The far end that plays during the next `count` microphone samples."""
        played = np.empty((count, self._channels), np.float32)
        self.take_into(played)
        return played

    def take_into(self, played: Samples) -> None:
        """The same into a contiguous block."""
        count, due = len(played), -(-self._steps_left // self._mic_steps)
        if due < count:
            played[due:] = 0
            played = played[:due]
        if self._resample:
            self._resample(self._run, self._position, played)
        else:
            played[:] = self._run[:, self._position : self._position + len(played)].T
        self.drop(count)

    def drop(self, count: int) -> None:
        """Move on as `take` does."""
        steps = count * self._mic_steps
        if steps - self._steps_left < self._mic_steps:
            self._position += steps
            self._steps_left -= steps
        elif self._run.size:
            self.clear()

    def _start_run(self, far_rate: int) -> None:
        self._far_rate = far_rate
        bank = polyphase(far_rate, self._mic_rate) if far_rate != self._mic_rate else None
        self._resample = partial(_resample, *bank) if bank else None
        self._mic_steps, self._far_steps = (bank.inputs, bank.outputs) if bank else (1, 1)
        self._reach = bank.table.shape[1] // 2 if bank else 0
        self.clear()

    def _make_room(self, count: int) -> None:
        first, self._position = divmod(self._position, self._far_steps)
        kept, self._end = self._run[:, first : self._end], self._end - first
        needed = self._end + count + self._reach
        self._run = np.zeros((self._channels, needed + max(_SPARE_SAMPLES, int(_SPARE_SHARE * needed))), np.float32)
        self._run[:, : kept.shape[1]] = kept
        self._last_end = self._run.shape[1] - self._reach
