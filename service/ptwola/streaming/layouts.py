"""The two ways in which binary messages carry the far end and the microphone."""

from collections.abc import Iterator

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.errors import InputError
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.pcm import CODECS, Codec
from ptwola.streaming.playout import PlayoutQueue

MIC_TAG = 0
FAR_TAG = 1


class Decoder:
    """Bytes to (samples, channels). A sample that a message cuts in two waits for the next message."""

    def __init__(self, codec: Codec, channels: int) -> None:
        self._decode, self._channels = codec.decode, channels
        self.sample_bytes = codec.sample_bytes * channels
        self.rest = b""

    def read(self, data: bytes) -> Samples:
        if self.rest or len(data) % self.sample_bytes:
            data = self.rest + data
            whole = len(data) - len(data) % self.sample_bytes
            data, self.rest = data[:whole], data[whole:]
        return self._decode(data).reshape(-1, self._channels)

    def clear(self) -> None:
        self.rest = b""


class Interleaved:
    """Each sample is the microphone's channels, then the far end's."""

    def __init__(self, options: StreamOptions) -> None:
        self._mic_channels = options.mic_channels
        self.decoder = Decoder(CODECS[options.encoding], options.mic_channels + options.far_channels)
        self.sample_bytes = self.decoder.sample_bytes

    def read(self, message: bytes) -> tuple[Samples, Samples] | None:
        """The far end and the microphone, equally long."""
        both = self.decoder.read(message)
        return both[:, self._mic_channels :], both[:, : self._mic_channels]

    def split(self, message: bytes, size: int) -> Iterator[bytes]:
        """Messages of about `size` bytes that together mean the same."""
        for start in range(0, len(message), size):
            yield message[start : start + size]

    def clear(self) -> None:
        """Nothing is queued in this layout."""


class Tagged:
    """The first byte of a message says which signal the rest is."""

    def __init__(self, options: StreamOptions, limits: QueueLimits) -> None:
        self._mic = Decoder(CODECS[options.encoding], options.mic_channels)
        self._far = Decoder(CODECS[options.encoding], options.far_channels)
        self._queue = PlayoutQueue(options.far_rate, options.sample_rate, options.far_channels)
        self._far_rate, self._limits = options.far_rate, limits
        self._rounding_s = 1 / options.sample_rate
        self.sample_bytes = self._mic.sample_bytes

    def read(self, message: bytes) -> tuple[Samples, Samples] | None:
        """The far end and the microphone, equally long; None if the microphone's clock did not move."""
        if not message:
            return None
        if message[0] == MIC_TAG:
            mic = self._mic.read(message[1:])
            return self._queue.take(len(mic)), mic
        if message[0] == FAR_TAG:
            self._enqueue(self._far.read(message[1:]))
            return None
        raise InputError(
            "invalid_tag",
            f"a binary message starts with byte {message[0]}; with layout=tagged, "
            f"put {MIC_TAG} in front of the microphone and {FAR_TAG} in front of the far end",
        )

    def split(self, message: bytes, size: int) -> Iterator[bytes]:
        for start in range(1, max(2, len(message)), size):
            yield message[:1] + message[start : start + size]

    def clear(self) -> None:
        self._queue.clear()
        self._far.clear()

    def _enqueue(self, far: Samples) -> None:
        if not np.isfinite(far).all():
            raise InputError("invalid_audio", "far: a sample is NaN or infinite; check that the encoding is right")
        if self._queue.seconds + len(far) / self._far_rate > self._limits.seconds + self._rounding_s:
            raise _overrun(f"more than {self._limits.seconds:g} s")
        if self._queue.memory_bytes + far.nbytes > self._limits.memory_bytes:
            raise _overrun(f"more than {self._limits.memory_bytes} bytes")
        self._queue.add(far)


def _overrun(amount: str) -> InputError:
    return InputError("far_queue_full", f"far: {amount} would wait for the microphone; send it closer to its playing")
