"""The recent past of both signals, in one piece, so that an engine can read frames at any delay."""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.samples import LIMIT_VALUES, append
from ptwola.dsp.plan import Plan

_OVERREAD_SAMPLES = 16  # kernels load whole vectors


class SignalBuffer:
    """`far` and `mic` have shape (channels, samples). They hold audio up to `written`, processed up to `position`.

    The buffer winds back only when it is exactly full, so what it holds never depends on the size of the blocks.
    """

    def __init__(self, plan: Plan, history: int, ahead: int) -> None:
        """`ahead` is the most samples that are read past `written`."""
        self._ahead = ahead + _OVERREAD_SAMPLES
        # Winding back copies the history, so a long one is wound back less often.
        self._room = plan.frames(history / plan.sample_rate / 2) * plan.hop
        self.limits = np.zeros((plan.far_channels + plan.mic_channels, LIMIT_VALUES))
        self.history = self.position = self.written = history
        self.far, self.mic = self._blank(plan.far_channels), self._blank(plan.mic_channels)

    @property
    def free(self) -> int:
        """Samples that can be written before the buffer must wind back."""
        return self.history + self._room - self.written

    def _blank(self, channels: int) -> Samples:
        return np.zeros((channels, self.history + self._room + self._ahead), np.float32)

    def write(self, far: Samples, mic: Samples, first: int = 0) -> int:
        """Append blocks (samples, channels) from sample `first` on, without wild samples. Returns how many fitted."""
        count = min(len(mic) - first, self.free)
        if count < len(mic):
            far, mic = far[first : first + count], mic[first : first + count]
        append(far, mic, self.far, self.mic, self.written, self.limits)
        self.written += count
        return count

    def silence_ahead(self) -> None:
        """Have silence follow what has been written, until more is."""
        ahead = slice(self.written, self.written + self._ahead)
        self.far[:, ahead] = self.mic[:, ahead] = 0

    def wind_back(self, history: int) -> None:
        """Make room on a full buffer, keeping at least `history` samples from now on."""
        kept = slice(self._room, self.written)
        old = *self.far[:, kept], *self.mic[:, kept]
        if history > self.history:
            self.history = history + self._room
            self.far, self.mic = self._blank(len(self.far)), self._blank(len(self.mic))
        # Row by row, numpy moves them in place.
        for new, samples in zip((*self.far, *self.mic), old, strict=True):
            new[self.history - len(samples) : self.history] = samples
        self.position = self.written = self.history
