"""The two ways in which binary messages carry the far end and the microphone, each with its canceller."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, cast

from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.pcm_canceller import PcmCanceller
from ptwola.errors import InputError
from ptwola.streaming.live import LiveCanceller
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.pcm import CODECS, Decoder
from ptwola.streaming.protocol import Message
from ptwola.streaming.speech import SpeechLog

MIC_TAG = 0
FAR_TAG = 1


class Interleaved:
    """Each sample is the microphone's channels, then the far end's."""

    def __init__(self, options: StreamOptions) -> None:
        self.canceller = PcmCanceller(options)
        self._is_s16 = options.encoding == "s16le"
        self._mic_channels, self._encode = options.mic_channels, CODECS[options.encoding].encode
        self._decoder = Decoder(CODECS[options.encoding], options.mic_channels + options.far_channels)
        self.sample_bytes, self.mic_bytes = self._decoder.sample_bytes, 0
        self._speech = SpeechLog(self.canceller)
        self.take_speech_events = self._speech.take

    def mic_bytes_in(self, message: bytes) -> int:
        """By how many bytes a message moves the microphone's clock, which is `mic_bytes`."""
        return len(message)

    def receive(self, message: bytes) -> list[Message]:
        """The cleaned audio, if any is ready."""
        if len(message) == self.canceller.pcm_bytes or self._prepare_pcm(len(message)):
            cleaned = self.canceller.process_pcm(message)
        elif message:
            both, channels = self._decoder.read(message), self._mic_channels
            cleaned = self._encode(self.canceller.process(both[:, channels:], both[:, :channels]))
        else:
            return []
        self.mic_bytes += len(message)
        return [cleaned] if cleaned else []

    def reset(self) -> None:
        self._speech.note_reset()
        self.canceller.reset()

    def flush(self) -> bytes:
        return self._encode(self.canceller.flush())

    def split(self, message: bytes, size: int, first: int) -> Iterator[bytes]:
        """Messages that together mean the same. The first has `first` bytes of audio, and the others `size`."""
        return _pieces(message, size, first)

    def clear(self) -> None:
        """Nothing is queued in this layout."""

    def _prepare_pcm(self, size: int) -> bool:
        return self._is_s16 and not self._decoder.rest and self.canceller.prepare_pcm(size, interleaved=True)


class Tagged(LiveCanceller):
    """The first byte of a message says which signal the rest is. A session has one thread, so it needs no lock."""

    def __init__(self, options: StreamOptions, limits: QueueLimits) -> None:
        super().__init__(aligned=True, **live_options(options, limits))
        self.canceller = self._canceller
        self.sample_bytes, self.mic_bytes = self._mic.sample_bytes, 0

    def mic_bytes_in(self, message: bytes) -> int:
        return len(message) - 1 if message and message[0] == MIC_TAG else 0

    def receive(self, message: bytes) -> list[Message]:
        """A far end is queued."""
        audio, tag = message[1:], message[0] if message else MIC_TAG
        if tag == FAR_TAG:
            if self._far.rest or not (self._is_s16 and self._queue.add_pcm(audio, self._far_rate, self._most_queued)):
                self.play(audio)
            return []
        if tag != MIC_TAG:
            raise InputError(
                "invalid_tag",
                f"a binary message starts with byte {tag}; with layout=tagged, "
                f"put {MIC_TAG} in front of the microphone and {FAR_TAG} in front of the far end",
            )
        if len(audio) == (canceller := self.canceller).pcm_bytes:
            self._queue.take_into(canceller.far_block)
            cleaned = canceller.process_pcm(audio)
        else:
            cleaned = self.process(audio) if audio else b""
        self.mic_bytes += len(audio)
        return [cleaned] if cleaned else []

    def flush(self) -> bytes:
        return cast(bytes, super().flush())

    def split(self, message: bytes, size: int, first: int) -> Iterator[bytes]:
        return (message[:1] + piece for piece in _pieces(memoryview(message)[1:], size, first))


def _pieces(audio: bytes | memoryview, size: int, first: int) -> Iterator[bytes]:
    return (bytes(audio[start:stop]) for start, stop in pairwise([0, *range(first, len(audio), size), len(audio)]))


def live_options(options: StreamOptions, limits: QueueLimits) -> dict[str, Any]:
    """The arguments of a `LiveCanceller` for a stream."""
    return {name: getattr(options, name) for name in CancellerConfig.model_fields} | {
        "far_sample_rate": options.far_rate,
        "encoding": options.encoding,
        "max_queue_s": limits.seconds,
        "max_queue_bytes": limits.memory_bytes,
    }
