"""Admission of live calls, whatever carries them.

    async with service.sessions.admit(options.cost, memory_bytes) as place:
        ...
        place.record(audio_s, cpu_s, arrived_at)  # after each message

That gives a call the limits, the admission by load, the memory budget and the metrics, and makes a drain wait for it.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from ptwola.api import refusals
from ptwola.api.capacity import host
from ptwola.api.capacity.budgets import Budget
from ptwola.api.capacity.calibration import default_call_cpu_share
from ptwola.api.capacity.load import CallLoad, LoadMeter
from ptwola.api.lifecycle import Lifecycle
from ptwola.api.monitoring.counters import SharedCounters
from ptwola.api.monitoring.timeliness import Timeliness
from ptwola.api.settings import Settings

# Costs are rounded to a binary fraction, so that adding and subtracting them leaves exactly zero.
_COST_STEP = 1 / 64
_SOCKET_BUFFER_BYTES = 2**20
_UPDATE_PERIOD_S = 0.25
# Of the limit: what calls may take for the few seconds in which many of them start.
_START_UP_SHARE = 1.1
# Late replies close a worker only from this share of its limit on. Below it, refusing calls would not cure them.
_LATE_FROM_SHARE = 0.3

# A call, and the arguments of `Place.record`, with the time of the answer after that of the arrival.
_Entry = tuple[CallLoad, float, float, float | None, float, bool, int]


class Sessions:
    def __init__(self, settings: Settings, counters: SharedCounters, lifecycle: Lifecycle, memory: Budget) -> None:
        self._settings, self._lifecycle, self._memory = settings, lifecycle, memory
        self.counters = counters
        self.timeliness = Timeliness(counters, self._settle)
        self._entries: list[_Entry] = []
        self._reported_loop_cpu_s = 0.0
        self._meter = LoadMeter()
        self._core_share = min(1, host.cores() / settings.workers)

    def calibrate(self) -> None:
        self._meter.calibrate(default_call_cpu_share())

    async def check_room(self, cost: float = 0) -> None:
        """Raise a 503 if this worker takes no such call now. A worker that is starting makes the call wait."""
        await self._lifecycle.warm.wait()
        self._lifecycle.check_open()
        if not self.counters.own("sessions"):
            return
        self._settle()
        limit = self._settings.max_load * self._core_share
        load = self._meter.total() + self._meter.expected(cost)
        full = load > limit or load + self._meter.start_up_extra(cost, time.monotonic()) > _START_UP_SHARE * limit
        # CPU time cannot show that other programs take the core away. Late replies do.
        if full or (self.timeliness.late and self._meter.measured() > _LATE_FROM_SHARE * limit):
            raise refusals.overloaded()

    @asynccontextmanager
    async def admit(self, cost: float, memory_bytes: int) -> AsyncIterator["Place"]:
        """Hold a place for the length of a call, or raise a 503. `memory_bytes` is the most that the call keeps."""
        await self.check_room(cost)
        with ExitStack() as held:
            self._take(held, "sessions", 1, self._settings.session_limit, "live sessions")
            counted_cost = math.floor(cost / _COST_STEP) * _COST_STEP
            self._take(
                held, "session_cost", counted_cost, self._settings.total_cost_limit, "live sessions of this cost"
            )
            held.enter_context(self._memory.reserve(memory_bytes + _SOCKET_BUFFER_BYTES))
            load = self._meter.add(cost, time.monotonic())
            held.callback(self._meter.remove, load)
            held.callback(self._settle)
            yield Place(load, self._entries)

    async def watch_load(self) -> None:
        while True:
            started_cpu_s, self._reported_loop_cpu_s = time.thread_time(), 0
            await asyncio.sleep(_UPDATE_PERIOD_S)
            self._settle()
            self._meter.update(time.thread_time() - started_cpu_s - self._reported_loop_cpu_s)
            self.counters.set("load", self._meter.total() / self._core_share)

    def _settle(self) -> None:
        """Book what the calls have recorded. One by one, between calls that empty the caches, it costs far more."""
        all_audio_s = all_cpu_s = 0.0
        for load, audio_s, cpu_s, arrived_at, answered_at, in_thread, messages in self._entries:
            load.add(audio_s, cpu_s, answered_at, messages)
            all_audio_s, all_cpu_s = all_audio_s + audio_s, all_cpu_s + cpu_s
            if not in_thread:
                self._reported_loop_cpu_s += cpu_s
            if audio_s and arrived_at is not None and not load.ahead:
                self.timeliness.count_replies(messages, arrived_at, answered_at, in_thread=in_thread)
        self._entries.clear()
        self.counters.add("audio_s:stream", all_audio_s)
        self.counters.add("processing_s:stream", all_cpu_s)

    def _take(self, held: ExitStack, gauge: str, amount: float, limit: float, kind: str) -> None:
        if not self.counters.take(gauge, limit, amount):
            raise refusals.too_many_sessions(kind)
        held.callback(self.counters.add, gauge, -amount)


class Place:
    """An admitted call's account. Use it only from the event loop."""

    def __init__(self, load: CallLoad, entries: list[_Entry]) -> None:
        self._load, self._entries = load, entries

    @property
    def ahead(self) -> bool:
        """Whether the audio comes faster than real time, as from a client that plays a file."""
        return self._load.ahead

    def record(
        self, audio_s: float, cpu_s: float, arrived_at: float | None, *, in_thread: bool = False, messages: int = 1
    ) -> None:
        """Note a message that has been dealt with, or several for which the last one stands.

        `audio_s` is the microphone audio in them, and `cpu_s` what they took by `time.thread_time`. `arrived_at` is
        when the last was read from its socket, by `time.monotonic`, or None if there is no reply to time.
        """
        self._entries.append((self._load, audio_s, cpu_s, arrived_at, time.monotonic(), in_thread, messages))
