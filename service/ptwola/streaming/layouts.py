"""The two ways in which binary messages carry the far end and the microphone, each with its canceller."""

from collections.abc import Iterator
from typing import cast

from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.pcm_canceller import PcmCanceller
from ptwola.errors import InputError
from ptwola.streaming.live import LiveCanceller
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.pcm import CODECS, Decoder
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
        self.sample_bytes = self._decoder.sample_bytes
        self._speech = SpeechLog(self.canceller)
        self.take_speech_events = self._speech.take

    def read(self, message: bytes) -> bytes:
        """The part of a message that moves the microphone's clock, and is for `cancel`."""
        return message

    def cancel(self, audio: bytes) -> bytes:
        if len(audio) == self.canceller.pcm_bytes or self._prepare_pcm(len(audio)):
            return self.canceller.process_pcm(audio)
        both, channels = self._decoder.read(audio), self._mic_channels
        return self._encode(self.canceller.process(both[:, channels:], both[:, :channels]))

    def reset(self) -> None:
        self._speech.note_reset()
        self.canceller.reset()

    def flush(self) -> bytes:
        return self._encode(self.canceller.flush())

    def split(self, message: bytes, size: int) -> Iterator[bytes]:
        """Messages of about `size` bytes that together mean the same."""
        for start in range(0, len(message), size):
            yield message[start : start + size]

    def clear(self) -> None:
        """Nothing is queued in this layout."""

    def _prepare_pcm(self, size: int) -> bool:
        return self._is_s16 and not self._decoder.rest and self.canceller.prepare_pcm(size, interleaved=True)


class Tagged:
    """The first byte of a message says which signal the rest is."""

    def __init__(self, options: StreamOptions, limits: QueueLimits) -> None:
        self.canceller = live_canceller(options, limits, aligned=True)
        self.sample_bytes = CODECS[options.encoding].sample_bytes * options.mic_channels
        self.cancel, self.clear = self.canceller.process, self.canceller.clear
        self.reset, self.take_speech_events = self.canceller.reset, self.canceller.take_speech_events

    def read(self, message: bytes) -> bytes:
        """The microphone's audio in a message, which is for `cancel`. A far end is queued."""
        if not message or message[0] == MIC_TAG:
            return message[1:]
        if message[0] == FAR_TAG:
            self.canceller.play(message[1:])
            return b""
        raise InputError(
            "invalid_tag",
            f"a binary message starts with byte {message[0]}; with layout=tagged, "
            f"put {MIC_TAG} in front of the microphone and {FAR_TAG} in front of the far end",
        )

    def flush(self) -> bytes:
        return cast(bytes, self.canceller.flush())

    def split(self, message: bytes, size: int) -> Iterator[bytes]:
        for start in range(1, max(2, len(message)), size):
            yield message[:1] + message[start : start + size]


def live_canceller(options: StreamOptions, limits: QueueLimits, *, aligned: bool) -> LiveCanceller:
    return LiveCanceller(
        far_sample_rate=options.far_rate,
        encoding=options.encoding,
        aligned=aligned,
        max_queue_s=limits.seconds,
        max_queue_bytes=limits.memory_bytes,
        **{name: getattr(options, name) for name in CancellerConfig.model_fields},
    )
