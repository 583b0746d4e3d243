"""What the requests of one worker share."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from ptwola.api import refusals
from ptwola.api.board import Board
from ptwola.api.jobs import JobQueue
from ptwola.api.lifecycle import Lifecycle
from ptwola.api.metrics import ProcessGauge
from ptwola.api.pacing import StartPacer
from ptwola.api.settings import Settings
from ptwola.api.threads import BATCH_NICENESS, STREAM_NICENESS, Threads

# Few, since each busy thread takes a share of the core from the event loop.
_STREAM_THREADS = 3
_DISK_THREADS = 2
_GAUGE_PERIOD_S = 1
# Costs are rounded to a binary fraction, so that adding and subtracting them leaves exactly zero.
_COST_STEP = 1 / 64


class Service:
    def __init__(self, settings: Settings, board: Board) -> None:
        self.settings = settings
        self.board = board
        self.lifecycle = Lifecycle(board)
        self.files = JobQueue(
            "jobs", board, self.lifecycle, running=settings.file_job_limit, waiting=settings.max_waiting_jobs
        )
        self.queries = JobQueue(
            "queries", board, self.lifecycle, running=settings.query_limit, waiting=settings.max_waiting_queries
        )
        self.stream_threads = Threads("streams", _STREAM_THREADS, STREAM_NICENESS)
        self.disk_threads = Threads("disk", _DISK_THREADS, BATCH_NICENESS)
        self._pacer = StartPacer()

    @property
    def idle(self) -> bool:
        """Whether no worker has any work."""
        return not any(self.board.total(name) for name in ("sessions", "jobs", "queries"))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.lifecycle.start(self.settings.reserved_bytes)
        gauging = asyncio.create_task(self._post_gauges())
        try:
            yield
        finally:
            gauging.cancel()
            for threads in (self.files, self.queries, self.stream_threads, self.disk_threads):
                threads.close()

    @contextmanager
    def session_place(self, cost: float) -> Iterator[None]:
        """Held for the length of a call."""
        cost = math.floor(cost / _COST_STEP) * _COST_STEP
        if not self.board.take("sessions", self.settings.session_limit):
            raise refusals.busy("too_many_sessions", "live sessions")
        try:
            if not self.board.take("session_cost", self.settings.total_cost_limit, cost):
                raise refusals.busy("too_many_sessions", "live sessions of this cost")
            try:
                yield
            finally:
                self.board.add("session_cost", -cost)
        finally:
            self.board.add("sessions", -1)

    async def wait_to_start(self) -> None:
        """For a call that holds its place."""
        fullness = self.board.own("session_cost") * self.settings.workers / self.settings.total_cost_limit
        await asyncio.sleep(self._pacer.book(time.monotonic(), fullness))

    async def _post_gauges(self) -> None:
        gauge = ProcessGauge(self.board)
        while True:
            gauge.post()
            await asyncio.sleep(_GAUGE_PERIOD_S)
