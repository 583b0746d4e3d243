"""Answers a call's short binary messages on the spot, and books what they take.

Among many calls, timing and booking a message adds a few percent to its cost. So only some are timed, and each of those
stands for the ones before it. They are chosen at random, since both the canceller and its clients work in cycles.
"""

import random
import time
from collections.abc import Callable

from ptwola.api.capacity.sessions import Place
from ptwola.api.live.shortcut import Shortcut
from ptwola.streaming.protocol import Message
from ptwola.streaming.session import Session

_ALL_TIMED_MESSAGES = 50  # at a call's start, when its load is first measured
_RUN_BITS = 5  # up to 31 messages in a row go untimed


class QuickAudio:
    __slots__ = (
        "_booked_bytes", "_bytes_per_s", "_cpu_s", "_fail", "_most_bytes", "_place", "_receive", "_run", "_session",
        "_shortcut", "_timed", "_untimed",
    )  # fmt: skip

    def __init__(
        self, session: Session, place: Place, shortcut: Shortcut, most_bytes: int, fail: Callable[[Exception], None]
    ) -> None:
        """`fail` is given whatever the session raises."""
        self._session, self._receive = session, session.receive_audio
        self._bytes_per_s = session.bytes_per_s
        self._place, self._shortcut, self._most_bytes, self._fail = place, shortcut, most_bytes, fail
        self._timed, self._cpu_s = 0, 0.0
        # Of the present run of untimed messages: its length, how many have come, and the session's clock before them.
        self._run = self._untimed = self._booked_bytes = 0

    def answer(self, message: bytes) -> list[Message] | None:
        """The replies, or None if the message is too long to hold up the event loop for."""
        if len(message) > self._most_bytes:
            return None
        try:
            if self._untimed < self._run:
                self._untimed += 1
                return self._receive(message)
            return self._receive_timed(message)
        except Exception as error:
            self._fail(error)
            return []

    def book(self) -> None:
        """End the run of untimed messages. Call it before the session is given audio in any other way."""
        if self._untimed:
            audio_s = (self._session.mic_bytes - self._booked_bytes) / self._bytes_per_s
            self._place.record(audio_s, self._untimed * self._cpu_s, None, messages=self._untimed)
        self._run = self._untimed = 0

    def _receive_timed(self, message: bytes) -> list[Message]:
        before, started = self._session.mic_bytes, time.thread_time()
        replies = self._receive(message)
        self._cpu_s, after, count = time.thread_time() - started, self._session.mic_bytes, self._untimed + 1
        audio_s = (after - (self._booked_bytes if self._untimed else before)) / self._bytes_per_s
        arrived_at = self._shortcut.arrived_at if after > before else None
        self._place.record(audio_s, count * self._cpu_s, arrived_at, messages=count)
        self._timed, self._untimed, self._booked_bytes = self._timed + 1, 0, after
        self._run = random.getrandbits(_RUN_BITS) if self._timed >= _ALL_TIMED_MESSAGES else 0
        return replies
