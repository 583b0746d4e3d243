"""Re-blocking: blocks of any size become an engine's frames, and its output lines up with the microphone."""

from typing import Protocol

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.signal_buffer import SignalBuffer
from ptwola.dsp.plan import Plan


class Engine(Protocol):
    wait: int
    """Samples by which the output is later than the filter bank makes it."""

    def make_room(self) -> int:
        """The samples of the past that it needs from now on."""

    def run(self, buffer: SignalBuffer, frames: int, out: Samples, at: int) -> None:
        """Process `frames` hops from `buffer.position` into `out` (channels, samples) from index `at`."""

    def preview(self, buffer: SignalBuffer, frames: int, out: Samples) -> None:
        """The same into all of `out`, but leaving the engine as it is."""


class Framer:
    """Blocks have shape (samples, channels), and have been checked."""

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self._plan, self._engine = plan, engine
        self.buffer = SignalBuffer(plan, engine.make_room(), plan.fft_size + engine.wait)
        self._skip = plan.fft_size - plan.hop + engine.wait
        self._owed = 0

    def process(self, far: Samples, mic: Samples) -> Samples:
        out = self._advance(far, mic)
        self._owed += len(mic) - len(out)
        return out

    @property
    def in_step(self) -> bool:
        """Whether a block of whole hops would give as many samples out."""
        return not self._skip and self.buffer.written == self.buffer.position

    def flush(self) -> Samples:
        """The output still owed, as if silence followed. What does follow is processed as if this had not been."""
        plan, owed, skip = self._plan, self._owed, self._skip
        frames = -(-(skip + owed) // plan.hop) if owed else 0
        out = np.empty((plan.mic_channels, frames * plan.hop), np.float32)
        if frames:
            self.buffer.silence_ahead()
            self._engine.preview(self.buffer, frames, out)
        self._skip, self._owed = skip + owed, 0
        return out[:, skip : skip + owed].T

    def _advance(self, far: Samples, mic: Samples) -> Samples:
        buffer, hop = self.buffer, self._plan.hop
        ready = (buffer.written - buffer.position + len(mic)) // hop * hop
        out = np.empty((self._plan.mic_channels, ready), np.float32)
        taken = done = 0
        while taken < len(mic):
            taken += buffer.write(far, mic, taken)
            frames = (buffer.written - buffer.position) // hop
            self._engine.run(buffer, frames, out, done)
            buffer.position += frames * hop
            done += frames * hop
            if not buffer.free:
                buffer.wind_back(self._engine.make_room())
        if self._skip:
            out, self._skip = out[:, self._skip :], max(self._skip - ready, 0)
        return out.T
