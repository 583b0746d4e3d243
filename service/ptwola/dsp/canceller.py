"""The canceller that files, streams and the command line all run."""

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Samples
from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.paper import PaperEngine
from ptwola.dsp.stats import Stats


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no call waits for it."""
    EchoCanceller().process(np.zeros(1600), np.zeros(1600))


class EchoCanceller:
    """Removes the far end's echo from a microphone, block by block.

    Output sample n is microphone sample n. It is returned at most `latency_samples` after it went in, and never
    depends on how the signals were cut into blocks.
    """

    def __init__(self, config: CancellerConfig | None = None) -> None:
        self.config = config or CancellerConfig()
        self._plan = self.config.plan
        self.reset()

    @property
    def latency_samples(self) -> int:
        return self._plan.latency_samples

    @property
    def stats(self) -> Stats:
        """The state of the call now."""
        return Stats()

    @property
    def summary(self) -> Stats:
        """The whole call so far."""
        return Stats()

    def reset(self) -> None:
        """Forget the room and drop the audio not yet returned."""
        self._engine = PaperEngine(self._plan)
        self._far = np.zeros((0, self._plan.far_channels), np.float32)
        self._mic = np.zeros((0, self._plan.mic_channels), np.float32)
        self._skip = self._plan.fft_size - self._plan.hop
        self._owed = 0
        self._flat = True

    def process(self, far: ArrayLike, mic: ArrayLike) -> Samples:
        """Equally long blocks of shape (samples,) or (samples, channels) in; the output that is ready out."""
        far, mic = np.asarray(far, np.float32), np.asarray(mic, np.float32)
        self._flat = mic.ndim == 1
        self._owed += len(mic)
        self._far = np.concatenate([self._far, far.reshape(-1, self._plan.far_channels)])
        self._mic = np.concatenate([self._mic, mic.reshape(-1, self._plan.mic_channels)])
        whole = len(self._mic) - len(self._mic) % self._plan.hop
        out = self._engine.process(self._far[:whole], self._mic[:whole])[self._skip :]
        self._skip = max(0, self._skip - whole)
        self._far, self._mic = self._far[whole:], self._mic[whole:]
        self._owed -= len(out)
        return out[:, 0] if self._flat else out

    def flush(self) -> Samples:
        """The output still owed, so that as many samples came out as went in."""
        owed, flat, size = self._owed, self._flat, self._plan.fft_size
        out = self.process(np.zeros((size, self._plan.far_channels)), np.zeros((size, self._plan.mic_channels)))[:owed]
        self._skip, self._owed, self._flat = self._skip + self._owed, 0, flat
        return out[:, 0] if flat else out
