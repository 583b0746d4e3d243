"""Echo cancellation for a Pipecat bot, so that it stops hearing and interrupting itself.

echo = EchoFilter("http://127.0.0.1:8000")
transport = SomeTransport(params=TransportParams(audio_in_enabled=True, audio_in_filter=echo, ...))
pipeline = Pipeline([transport.input(), ..., transport.output(), FarEndTap(echo)])
"""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Unpack

import numpy as np
from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame, Frame, InterruptionFrame, OutputAudioRawFrame
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor

from ptwola_client._call import Call
from ptwola_client._endpoint import DEFAULT_URL, Endpoint
from ptwola_client._journal import Wire
from ptwola_client._link import Link
from ptwola_client._sessions import Recovery
from ptwola_client._types import CancellerOptions

__all__ = ["EchoFilter", "FarEndTap"]

_SAMPLE_BYTES = 2
_USUAL_FAR_RATE_HZ = 24_000
_RECOVERY = Recovery(reconnect_s=None, stall_s=4)
# Waiting for longer than a frame lasts would put the microphone further behind with every frame.
_WAIT_SHARE_OF_FRAME = 0.5
# The service refuses 60 s. A queue this long means that the microphone has stopped, so it is stale anyway.
_MAX_QUEUED_FAR_S = 55


class EchoFilter(BaseAudioFilter):
    """The transport's `audio_in_filter`, for a mono microphone. It needs a `FarEndTap` in the pipeline.

    It never raises. While the service is unreachable, or more than `max_delay_s` behind, the microphone passes
    through as it is, and the filter keeps reconnecting.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        max_delay_s: float = 0.25,
        **options: Unpack[CancellerOptions],
    ) -> None:
        self._endpoint, self._max_delay_s, self._options = Endpoint.parse(url, api_key), max_delay_s, options
        self._call: Call | None = None
        self._held = b""
        self._enabled = True

    @property
    def connected(self) -> bool:
        """Whether the service is cleaning the microphone now."""
        return self._call is not None and self._call.sessions.serving

    async def start(self, sample_rate: int) -> None:
        await self._open(sample_rate, _USUAL_FAR_RATE_HZ)

    async def stop(self) -> None:
        call, self._call = self._call, None
        if call:
            await call.close()

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        """What is ready of the cleaned microphone, which need not be as long as `audio`."""
        if (call := self._call) is None:
            return audio
        if call.failed:
            call.pass_through(call.journal.end)
            return call.take() + audio
        rate, samples = call.journal.wire.sample_rate, len(audio) // _SAMPLE_BYTES
        # A disabled filter still feeds the service, so that the echo is known when it is enabled again.
        call.send_mic(audio[: samples * _SAMPLE_BYTES])
        if self._enabled and self.connected:
            with suppress(Exception):
                async with asyncio.timeout(_WAIT_SHARE_OF_FRAME * samples / rate):
                    await call.until(lambda: call.overdue <= 0)
            call.pass_through(call.delivered + call.overdue - round(self._max_delay_s * rate))
        else:
            call.pass_through(call.journal.end)
        held, self._held = self._held, b""
        return held + call.take()

    async def _play(self, frame: OutputAudioRawFrame) -> None:
        if self._call and self._call.journal.wire.far_sample_rate != frame.sample_rate:
            await self._open(self._call.journal.wire.sample_rate, frame.sample_rate)
        if self._call and not self._call.failed:
            if self._call.journal.queued_far_s > _MAX_QUEUED_FAR_S:
                self._call.clear()
            frames = len(frame.audio) // (_SAMPLE_BYTES * frame.num_channels)
            channels = np.frombuffer(frame.audio, "<i2", frames * frame.num_channels).reshape(-1, frame.num_channels)
            self._call.send_far(channels.mean(axis=1).astype("<i2").tobytes())

    def _clear(self) -> None:
        if self._call and not self._call.failed:
            self._call.clear()

    async def _open(self, sample_rate: int, far_sample_rate: int) -> None:
        """A session has one far-end rate, and the bot's is known for sure only once it speaks."""
        query = {"layout": "tagged", "sample_rate": sample_rate, "far_sample_rate": far_sample_rate, **self._options}
        wire = Wire(sample_rate, far_sample_rate, mic_bytes=_SAMPLE_BYTES, far_bytes=_SAMPLE_BYTES, tagged=True)
        previous, self._call = self._call, Call(partial(Link.open, self._endpoint, query), wire, _RECOVERY)
        if previous:
            previous.pass_through(previous.journal.end)
            self._held += previous.take()
            await previous.close()


class FarEndTap(FrameProcessor):
    """Goes right after `transport.output()`, and tells `echo_filter` what the bot says. Every frame passes on.

    `destination` is the transport destination that the user hears, if it is not the default one.
    """

    def __init__(self, echo_filter: EchoFilter, *, destination: str | None = None) -> None:
        super().__init__()
        self._echo_filter, self._destination = echo_filter, destination

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if isinstance(frame, InterruptionFrame):
            self._echo_filter._clear()
        elif (
            isinstance(frame, OutputAudioRawFrame)
            and direction == FrameDirection.DOWNSTREAM
            and frame.transport_destination == self._destination
        ):
            await self._echo_filter._play(frame)
        await self.push_frame(frame, direction)
