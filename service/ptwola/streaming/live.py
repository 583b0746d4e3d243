"""The canceller for a far end and a microphone that come separately, as they do in a voice agent."""

import threading
from collections import deque
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.input_checks import as_block, checked_peak
from ptwola.dsp.canceller import warm_up
from ptwola.dsp.config import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, CancellerConfig
from ptwola.dsp.pcm_canceller import PcmCanceller
from ptwola.dsp.stats import SpeechEvent, Stats
from ptwola.errors import InputError
from ptwola.streaming.pcm import CODECS, Decoder, Encoding, quantize
from ptwola.streaming.playout import QUEUED_SAMPLE_BYTES, PlayoutQueue
from ptwola.streaming.speech import SpeechLog

Bytes = bytes | bytearray | memoryview

# Of the far end that plays during a gap, only this much can still echo after it.
_MAX_ECHO_S = 3


class _LiveConfig(CancellerConfig):
    far_sample_rate: int | None = Field(default=None, ge=MIN_SAMPLE_RATE_HZ, le=MAX_SAMPLE_RATE_HZ)
    encoding: Encoding = "s16le"
    aligned: bool = False
    max_queue_s: float = Field(default=600, ge=0)
    max_queue_bytes: int = Field(default=2**28, ge=0)


class LiveCanceller:
    """Removes from a microphone the echo of what `play` has queued. The microphone's samples drain that queue.

    Audio is floats around ±1 or int16, of shape (samples,) or (samples, channels), or else bytes. `play` and `clear`
    may be called from any thread, and the rest from one thread at a time. A block that raises `InputError` changes
    nothing. `options` are the fields of `CancellerConfig`, and:

    - `encoding`, that of bytes: `s16le` (the default), `f32le`, `mulaw` or `alaw`.
    - `aligned`: `process` returns only what is ready, so that output sample n is microphone sample n.
    - `max_queue_s` (600) and `max_queue_bytes` (256 MiB), beyond which `play` raises.
    """

    _ready: Samples

    def __init__(self, sample_rate: int = 16_000, far_sample_rate: int | None = None, **options: Any) -> None:
        config = self._config = _LiveConfig(sample_rate=sample_rate, far_sample_rate=far_sample_rate, **options)
        # Whoever makes a canceller waits for the kernels, so that no audio callback does.
        warm_up()
        self._canceller, self._codec = PcmCanceller(config), CODECS[config.encoding]
        self._far_rate = config.far_sample_rate or config.sample_rate
        self._far, self._mic = Decoder(self._codec, config.far_channels), Decoder(self._codec, config.mic_channels)
        self._queue = PlayoutQueue(self._far_rate, config.sample_rate, config.far_channels)
        self._queue_lock, self._speech = threading.Lock(), SpeechLog(self._canceller)
        self._is_s16 = config.encoding == "s16le"
        self._most_queued = int(min(config.max_queue_s * self._far_rate, config.max_queue_bytes // QUEUED_SAMPLE_BYTES))
        self._last_block: Bytes | NDArray[Any] = b""
        self._start_output()

    @property
    def latency_samples(self) -> int:
        return self._canceller.latency_samples

    @property
    def stats(self) -> Stats:
        """The state of the call now."""
        return self._canceller.stats

    @property
    def summary(self) -> Stats:
        """The whole call so far."""
        return self._canceller.summary

    @property
    def queued_s(self) -> float:
        """The far end that has not been played yet."""
        with self._queue_lock:
            return self._queue.seconds

    def play(self, far: Bytes | ArrayLike, sample_rate: int | None = None) -> None:
        """Queue far-end audio after what is queued, or else from the next microphone sample.

        `sample_rate` is that of this block, where it is not `far_sample_rate`.
        """
        rate = self._far_rate if sample_rate is None else _checked_rate(sample_rate)
        with self._queue_lock:
            usual = self._is_s16 and rate == self._far_rate and not self._far.rest
            if usual and type(far) is bytes and self._queue.add_pcm(far, rate, self._most_queued):
                return
            config = self._config
            rest, block = self._far.rest, self._read("far", far, self._far, config.far_channels)
            too_long = self._queue.seconds + len(block) / rate > config.max_queue_s + 1 / config.sample_rate
            if too_long or self._queue.memory_bytes + block.nbytes > config.max_queue_bytes:
                self._far.rest = rest
                raise _overrun(f"{config.max_queue_s:g} s" if too_long else f"{config.max_queue_bytes} bytes")
            self._queue.add(block, rate)

    def clear(self) -> None:
        """Drop the queued far end, because its playback was cut short."""
        with self._queue_lock:
            self._queue.clear()
            self._far.rest = b""

    @overload
    def process(self, mic: Bytes) -> bytes: ...

    @overload
    def process(self, mic: NDArray[np.int16]) -> NDArray[np.int16]: ...

    @overload
    def process(self, mic: NDArray[np.floating[Any]] | list[float]) -> Samples: ...

    def process(self, mic: Bytes | ArrayLike) -> bytes | NDArray[Any]:
        """As many cleaned samples as went in, `latency_samples` late: the first are silence.

        Bytes give bytes, int16 gives int16, and floats give float32. An array keeps its number of axes.
        """
        canceller = self._canceller
        if type(mic) is bytes and (len(mic) == canceller.pcm_bytes or self._prepare_pcm(len(mic))):
            with self._queue_lock:
                self._queue.take_into(canceller.far_block)
            return canceller.process_pcm(mic)
        heard = self._read("mic", mic, self._mic, self._config.mic_channels)
        self._last_block = mic if isinstance(mic, Bytes) else np.asarray(mic)
        out = self._cancel(heard)
        if len(self._ready) or not self._config.aligned:
            out = np.concatenate([self._ready, out])
            count = len(out) if self._config.aligned else len(heard)
            out, self._ready = out[:count], out[count:]
        return self._write(out)

    def skip(self, samples: int) -> None:
        """Say that so many microphone samples were lost. The far end moves on by as much, and the output does not."""
        if samples < 0:
            raise InputError("invalid_options", f"samples: give 0 or more, not {samples}")
        heard = min(samples, _MAX_ECHO_S * self._config.sample_rate)
        with self._queue_lock:
            self._queue.drop(samples - heard)
        self._gaps.append((self._samples_in, self._samples_in + heard))
        self._speech.note_gap(heard)
        out = self._cancel(np.zeros((heard, self._config.mic_channels), np.float32))
        self._ready = np.concatenate([self._ready, out])

    def take_speech_events(self) -> list[SpeechEvent]:
        """The near talker's starts and stops since this was last called. Times count the samples given to `process`."""
        return self._speech.take()

    def flush(self) -> bytes | NDArray[Any]:
        """The output still held back, of the type that `process` last returned. For the end of a call."""
        out = self._without_gaps(self._canceller.flush().reshape(-1, self._config.mic_channels))
        out = np.concatenate([self._ready, out])
        self._start_output()
        return self._write(out)

    def reset(self) -> None:
        """Forget the room, and drop the output not yet returned. The queued far end stays."""
        self._speech.note_reset()
        self._canceller.reset()
        self._start_output()

    def _prepare_pcm(self, size: int) -> bool:
        """For the canceller's fast path, if nothing is held back here."""
        held_back = self._mic.rest or self._gaps or len(self._ready)
        if held_back or not (self._is_s16 and self._canceller.prepare_pcm(size, interleaved=False)):
            return False
        self._last_block = b""
        return True

    def _start_output(self) -> None:
        delay = 0 if self._config.aligned else self.latency_samples
        self._ready = np.zeros((delay, self._config.mic_channels), np.float32)
        # Positions count the samples of `_cancel`, among which are the zeros that stand for lost ones.
        self._samples_in = self._samples_out = 0
        self._gaps: deque[tuple[int, int]] = deque()

    def _cancel(self, heard: Samples) -> Samples:
        with self._queue_lock:
            played = self._queue.take(len(heard))
        self._samples_in += len(heard)
        return self._without_gaps(self._canceller.process(played, heard))

    def _without_gaps(self, out: Samples) -> Samples:
        first = self._samples_out
        self._samples_out += len(out)
        if not self._gaps:
            return out
        kept = np.ones(len(out), bool)
        for start, end in self._gaps:
            kept[max(0, start - first) : max(0, end - first)] = False
        while self._gaps and self._gaps[0][1] <= self._samples_out:
            self._gaps.popleft()
        return out[kept]

    def _read(self, name: str, audio: Bytes | ArrayLike, decoder: Decoder, channels: int) -> Samples:
        rest = decoder.rest
        if isinstance(audio, Bytes):
            block = decoder.read(bytes(audio))
            if self._config.encoding != "f32le":
                return block
        else:
            array = np.asarray(audio)
            if array.dtype.kind != "f" and array.dtype != np.int16:
                raise InputError("invalid_audio", f"{name}: samples of type {array.dtype}; give floats, int16 or bytes")
            block = as_block(name, array, channels)
        try:
            checked_peak(name, block)
        except InputError:
            decoder.rest = rest
            raise
        return block

    def _write(self, out: Samples) -> bytes | NDArray[Any]:
        if isinstance(like := self._last_block, Bytes):
            return self._codec.encode(out)
        block = quantize(out) if like.dtype == np.int16 else out
        return block[:, 0] if like.ndim == 1 else block


def _checked_rate(rate: int) -> int:
    if not (MIN_SAMPLE_RATE_HZ <= rate <= MAX_SAMPLE_RATE_HZ and rate == int(rate)):
        wanted = f"a whole number from {MIN_SAMPLE_RATE_HZ} to {MAX_SAMPLE_RATE_HZ}"
        raise InputError("unsupported_rate", f"sample_rate: give {wanted}, not {rate}")
    return int(rate)


def _overrun(limit: str) -> InputError:
    return InputError(
        "far_queue_full", f"far: more than {limit} would wait for the microphone; send it closer to its playing"
    )
