"""How late a worker's event loop and its replies to live calls are."""

import asyncio
import math
import time
from collections.abc import Callable

from ptwola.api.monitoring.counters import LOOP_LAG, REPLY_LATENESS, SharedCounters

_PROBE_PERIOD_S = 0.05
_LATE_S = 0.05
_LATE_SHARE = 0.25
_MEMORY_S = 0.5


class Timeliness:
    def __init__(self, counters: SharedCounters, settle: Callable[[], None]) -> None:
        """`settle` calls `count_replies` for those not yet counted, while the lag that they met is still known."""
        self._counters, self._settle = counters, settle
        self._lag_s, self._probe_due = 0.0, math.inf
        self._replies = self._late_replies = 0.0

    @property
    def late(self) -> bool:
        """Whether many of the event loop's recent replies were late."""
        return self._late_replies > max(1, _LATE_SHARE * self._replies)

    def count_replies(self, count: int, arrived_at: float, now: float, *, in_thread: bool) -> None:
        # Before a message was read, it waited for the event loop about as long as a timer does.
        lateness_s = now - arrived_at + max(self._lag_s, now - self._probe_due)
        self._counters.observe(REPLY_LATENESS, lateness_s, count)
        if not in_thread:
            self._replies += count
            self._late_replies += count * (lateness_s > _LATE_S)

    async def watch_loop(self) -> None:
        kept = math.exp(-_PROBE_PERIOD_S / _MEMORY_S)
        while True:
            self._probe_due = time.monotonic() + _PROBE_PERIOD_S
            await asyncio.sleep(_PROBE_PERIOD_S)
            lag_s = max(0, time.monotonic() - self._probe_due)
            self._settle()
            self._lag_s = lag_s
            self._counters.observe(LOOP_LAG, self._lag_s)
            self._replies *= kept
            self._late_replies *= kept
