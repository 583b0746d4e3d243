"""Cancelling whole recordings, block by block, with the benefit of hindsight."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Samples
from ptwola.dsp.canceller import EchoCanceller
from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.stats import Stats

BlockSource = Callable[[], Iterator[Samples]]
"""Each call reads the recording anew from its start, in blocks of shape (samples, channels) and of any length."""


class RecordingCanceller:
    """Iterating yields the cleaned microphone in blocks (samples, channels), exactly as long as the microphone."""

    def __init__(self, config: CancellerConfig, far: BlockSource, mic: BlockSource, *, causal: bool = False) -> None:
        self._canceller, self._far, self._mic = EchoCanceller(config), far, mic
        self.course: list[tuple[float, Stats]] = []

    @property
    def summary(self) -> Stats:
        return self._canceller.summary

    def __iter__(self) -> Iterator[Samples]:
        config, done = self._canceller.config, 0
        blocks, far = self._far(), np.zeros((0, config.far_channels), np.float32)
        for mic in self._mic():
            while len(far) < len(mic):
                far = np.concatenate([far, next(blocks, np.zeros((len(mic), config.far_channels), np.float32))])
            yield self._canceller.process(far[: len(mic)], mic)
            far, done = far[len(mic) :], done + len(mic)
            self.course.append((done / config.sample_rate, self._canceller.stats))
        yield self._canceller.flush().reshape(-1, config.mic_channels)


def cancel(far: ArrayLike, mic: ArrayLike, sample_rate: int, *, causal: bool = False, **options: Any) -> Samples:
    """The microphone without the far end's echo."""
    heard, played = np.asarray(mic, np.float32), np.asarray(far, np.float32)
    far_2d, mic_2d = played.reshape(len(played), -1), heard.reshape(len(heard), -1)
    shape = {"far_channels": far_2d.shape[1], "mic_channels": mic_2d.shape[1]}
    config = CancellerConfig(sample_rate=sample_rate, **shape, **options)
    blocks = RecordingCanceller(config, lambda: iter([far_2d]), lambda: iter([mic_2d]), causal=causal)
    return np.concatenate(list(blocks)).reshape(heard.shape)
