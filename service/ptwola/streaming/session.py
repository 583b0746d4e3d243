"""One call: the client's messages in, the server's messages out."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict

from ptwola.dsp.stats import Stats
from ptwola.streaming.layouts import Interleaved, Tagged
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.protocol import Message, parse_control, text_message


class Session:
    """`receive` raises InputError on a fault, which ends the session. Not for two threads at once."""

    def __init__(self, options: StreamOptions, limits: QueueLimits | None = None) -> None:
        self.id = uuid.uuid4().hex
        self.options = options
        self.finished = False
        self._layout = Tagged(options, limits or QueueLimits()) if options.layout == "tagged" else Interleaved(options)
        self._canceller = self._layout.canceller
        self._tells_speech = options.speech_events
        self._stats_period_bytes = round(options.stats_interval_ms * options.sample_rate / 1000) * self.sample_bytes

    @property
    def receive_audio(self) -> Callable[[bytes], list[Message]]:
        """`receive` for a binary message. Kept here, it would leave the session to the garbage collector."""
        return self._receive_and_tell if self._tells_speech or self._stats_period_bytes else self._layout.receive

    @property
    def mic_bytes(self) -> int:
        return self._layout.mic_bytes

    @property
    def samples(self) -> int:
        """Microphone samples received."""
        return self.mic_bytes // self._layout.sample_bytes

    @property
    def sample_bytes(self) -> int:
        """The bytes of a binary message that move the microphone's clock by one sample."""
        return self._layout.sample_bytes

    @property
    def bytes_per_s(self) -> int:
        """Of `mic_bytes`."""
        return self.options.sample_rate * self.sample_bytes

    @property
    def summary(self) -> Stats:
        return self._canceller.summary

    def ready(self) -> str:
        """The server's first message."""
        options = self.options
        config = asdict(options.plan) | {
            "encoding": options.encoding,
            "layout": options.layout,
            "far_sample_rate": options.far_rate,
            "stats_interval_ms": options.stats_interval_ms,
            "speech_events": options.speech_events,
        }
        latency = options.plan.latency_samples
        return text_message("ready", session_id=self.id, latency_samples=latency, cost=options.cost, config=config)

    def split(self, message: bytes, size: int) -> Iterator[bytes]:
        """Cut a binary message into ones of about `size` bytes, to be received one by one."""
        return self._layout.split(message, size, size)

    def receive(self, message: Message) -> list[Message]:
        """The replies to one message."""
        return self._obey(message) if isinstance(message, str) else self.receive_audio(message)

    def finish(self) -> list[Message]:
        """The audio still owed, and the summary."""
        self.finished = True
        return [*self._flush(), self._report("summary", self.summary)]

    def _receive_and_tell(self, message: bytes) -> list[Message]:
        """The cleaned audio, with the speech events and periodic stats that fall due."""
        layout, period = self._layout, self._stats_period_bytes
        before = layout.mic_bytes
        if period and layout.mic_bytes_in(message) > (until_due := period - before % period):
            pieces = layout.split(message, period, until_due)
            return [reply for piece in pieces for reply in self._receive_and_tell(piece)]
        replies = layout.receive(message)
        if layout.mic_bytes == before:
            return replies
        if period and not layout.mic_bytes % period:
            replies.append(self._stats())
        return self._speech_events() + replies

    def _obey(self, text: str) -> list[Message]:
        match parse_control(text):
            case "stats":
                return [self._stats()]
            case "reset":
                # Flushed first, so that output sample n is still microphone sample n.
                owed = self._flush()
                self._layout.reset()
                return [*self._speech_events(), *owed]
            case "clear":
                self._layout.clear()
                return []
            case "keepalive":
                return []
            case "close":
                return self.finish()

    def _speech_events(self) -> list[Message]:
        events = self._layout.take_speech_events() if self._tells_speech else ()
        return [text_message(event.type, time_s=event.time_s) for event in events]

    def _flush(self) -> list[Message]:
        owed = self._layout.flush()
        return [owed] if owed else []

    def _stats(self) -> str:
        return self._report("stats", self._canceller.stats)

    def _report(self, kind: str, stats: Stats) -> str:
        return text_message(kind, time_s=self.samples / self.options.sample_rate, **vars(stats))
