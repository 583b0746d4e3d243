"""A relayed call's place in the service, and its canceller. Where the canceller fails, the audio passes through."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from typing import TypeVar

from ptwola.api.live.needs import relay_needs
from ptwola.api.monitoring.logs import log
from ptwola.api.service import Service
from ptwola.dsp.stats import Stats
from ptwola.errors import InputError, PtwolaError
from ptwola.streaming.pcm import CODECS, Encoding
from ptwola.streaming.playout import QUEUED_SAMPLE_BYTES
from ptwola.streaming.telephony.dialect import NARROW_BAND_HZ, Audio, CallerAudio
from ptwola.streaming.telephony.line import Line

Result = TypeVar("Result")

# In seconds of a default 16 kHz call: what the event loop does itself, and what a thread gets at a time.
_INLINE_WORK_S, _PIECE_WORK_S = 0.2, 4
# Python's own weight of a chunk that waits for the caller's first audio.
_EARLY_CHUNK_BYTES = 256


class Cleaner:
    """The caller's rate is known only from its first audio, so the canceller is built then."""

    def __init__(self, service: Service, encoding: Encoding, session_id: str) -> None:
        self._service, self._encoding, self._session_id = service, encoding, session_id
        self._admission = AsyncExitStack()
        self._long_queue_memory = service.memory.reserve()
        self._line: Line | None = None
        self._early: list[Audio] = []
        self._early_bytes = 0.0
        self.failed = False
        self.audio_s = 0.0

    async def __aenter__(self) -> "Cleaner":
        """Raises a 503 if the service has no room."""
        await self._admit(NARROW_BAND_HZ)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._drop_canceller()
        await self._admission.aclose()

    @property
    def summary(self) -> Stats:
        with self.guard():
            if self._line:
                return self._line.canceller.summary
        return Stats()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Whatever the block raises ends the cleaning, and not the call."""
        try:
            yield
        except Exception as error:
            self._drop_canceller()
            if not self.failed:
                self.failed = True
                self._service.counters.add("relays_uncleaned")
                known = isinstance(error, PtwolaError)
                cause = str(error) if known else None
                log("canceller_failed", logging.ERROR, traceback=not known, session_id=self._session_id, detail=cause)

    def play(self, far: Audio) -> None:
        if self.failed:
            return
        with self.guard():
            if line := self._line:
                # A run keeps the rate of its first chunk, which is nearly always that of the others.
                seconds = line.canceller.queued_s + far.seconds
                self._reserve_queue(math.ceil(seconds * far.rate) * QUEUED_SAMPLE_BYTES)
                line.play(far, time.monotonic())
            else:
                self._early_bytes += far.seconds * far.rate * QUEUED_SAMPLE_BYTES + _EARLY_CHUNK_BYTES
                self._reserve_queue(math.ceil(self._early_bytes))
                self._early.append(far)

    def clear(self) -> None:
        self._early, self._early_bytes = [], 0
        if self._line:
            self._line.canceller.clear()

    async def clean(self, mic: CallerAudio, arrived_at: float) -> bytes:
        """As many bytes as went in. Raises if the audio has a new rate, and the service no room for that."""
        self.audio_s += mic.seconds
        if not self.failed and (self._line is None or self._line.options.sample_rate != mic.rate):
            await self._start(mic.rate)
        with self.guard():
            if self._line:
                return await self._cancel(self._line, mic, arrived_at)
        return mic.payload

    async def _admit(self, rate: int) -> None:
        service = self._service
        await service.sessions.check_room()
        self._needs = await service.control_threads.run(partial(relay_needs, service.settings, rate, self._encoding))
        await self._admission.aclose()
        admission = service.sessions.admit(self._needs.cost, self._needs.memory_bytes)
        self._place = await self._admission.enter_async_context(admission)

    async def _start(self, rate: int) -> None:
        self._line = None
        if rate != self._needs.options.sample_rate:
            await self._admit(rate)
        with self.guard():
            build = partial(Line, self._needs.options, self._service.settings.max_state_bytes)
            line = await self._service.control_threads.run(build)
            early, self._early, self._early_bytes = self._early, [], 0
            self._line = None if self.failed else line
            for far in early:
                self.play(far)

    async def _cancel(self, line: Line, mic: CallerAudio, arrived_at: float) -> bytes:
        if missed := line.missed_samples(mic, arrived_at):
            await self._run(partial(line.canceller.skip, missed), missed, 0, arrived_at)
        sample_bytes = CODECS[mic.encoding].sample_bytes
        size = max(1, int(_PIECE_WORK_S * mic.rate / max(self._needs.cost, 1))) * sample_bytes
        cleaned = bytearray()
        for start in range(0, len(mic.payload), size):
            piece = mic.payload[start : start + size]
            samples = len(piece) // sample_bytes
            cleaned += await self._run(partial(line.canceller.process, piece), samples, samples / mic.rate, arrived_at)
        return bytes(cleaned)

    async def _run(self, work: Callable[[], Result], samples: int, audio_s: float, arrived_at: float) -> Result:
        """Work on that many samples, here or in a thread, and put it on the call's account."""

        def timed() -> tuple[Result, float]:
            started = time.thread_time()
            return work(), time.thread_time() - started

        options, service = self._needs.options, self._service
        # Even one sample can complete a frame.
        work_s = max(samples, options.hop or options.fft_size or 0) / options.sample_rate * max(self._needs.cost, 1)
        in_thread = work_s > _INLINE_WORK_S
        threads = service.bulk_threads if self._place.ahead else service.stream_threads
        result, cpu_s = await threads.run(timed) if in_thread else timed()
        self._place.record(audio_s, cpu_s, arrived_at, in_thread=in_thread)
        return result

    def _reserve_queue(self, size: int) -> None:
        """Admission has covered a queue of the usual length. A longer one takes from the budget as it grows."""
        limits = self._needs.queue_limits
        covered = int(limits.seconds * self._needs.options.sample_rate * QUEUED_SAMPLE_BYTES)
        if size > limits.memory_bytes or not self._long_queue_memory.resize(max(0, size - covered)):
            raise InputError("far_queue_full", "the bot has sent more audio ahead than there is memory for")

    def _drop_canceller(self) -> None:
        self._line, self._early = None, []
        self._long_queue_memory.resize(0)
