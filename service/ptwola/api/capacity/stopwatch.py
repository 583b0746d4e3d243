"""The CPU time of a call's messages. Reading that clock is a system call, so of a steady run only some are timed."""

import time
from collections.abc import Callable

from ptwola.streaming.protocol import Message

# A prime, so that the timed messages do not fall in step with the canceller's periodic work.
_TIMED_EVERY = 7
_STEADY_AFTER_MESSAGES = 50


class Stopwatch:
    __slots__ = ("_alike", "_size", "cpu_s")

    def __init__(self) -> None:
        self._size = self._alike = 0
        self.cpu_s = 0.0
        """Of the last message, or of the last timed one of its size."""

    def run(self, work: Callable[[bytes], list[Message]], audio: bytes) -> list[Message]:
        self._alike = self._alike + 1 if len(audio) == self._size else 0
        if self._alike > _STEADY_AFTER_MESSAGES and self._alike % _TIMED_EVERY:
            return work(audio)
        started = time.thread_time()
        replies = work(audio)
        self._size, self.cpu_s = len(audio), time.thread_time() - started
        return replies
