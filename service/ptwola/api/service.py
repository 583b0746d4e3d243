"""What the requests of one worker share."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from ptwola.api.capacity.allocator import keep_trimming
from ptwola.api.capacity.budgets import memory_budget
from ptwola.api.capacity.jobs import JobQueue, file_job_limits, query_limits
from ptwola.api.capacity.scratch import ScratchSpace
from ptwola.api.capacity.sessions import Sessions
from ptwola.api.capacity.threads import BATCH_NICENESS, STREAM_NICENESS, Threads
from ptwola.api.lifecycle import Lifecycle
from ptwola.api.monitoring.counters import SharedCounters
from ptwola.api.monitoring.metrics import post_process_figures
from ptwola.api.settings import Settings

# Few, since each busy thread takes a share of the core from the event loop.
_THREADS_PER_POOL = 2


class Service:
    def __init__(self, settings: Settings, counters: SharedCounters) -> None:
        self.settings = settings
        self.counters = counters
        self.lifecycle = Lifecycle(counters)
        self.memory = memory_budget(settings, counters)
        self.scratch = ScratchSpace(settings, counters, self.memory)
        self.sessions = Sessions(settings, counters, self.lifecycle, self.memory)
        self.files = JobQueue(file_job_limits(settings), counters, self.lifecycle, self.memory)
        self.queries = JobQueue(query_limits(settings), counters, self.lifecycle, self.memory)
        self.control_threads = Threads("control", _THREADS_PER_POOL, STREAM_NICENESS)
        """For reading a call's options, building its canceller, and its text messages."""
        self.stream_threads = Threads("streams", _THREADS_PER_POOL, STREAM_NICENESS)
        """For real-time audio that is too much work for the event loop."""
        self.bulk_threads = Threads("bulk", _THREADS_PER_POOL, STREAM_NICENESS)
        """For audio that is sent faster than real time."""
        self.disk_threads = Threads("disk", _THREADS_PER_POOL, BATCH_NICENESS)

    @property
    def idle(self) -> bool:
        """Whether no worker has any work."""
        return not any(self.counters.total(name) for name in ("sessions", "jobs", "queries"))

    @asynccontextmanager
    async def running(self, *warm_up_steps: Callable[[], object]) -> AsyncIterator[None]:
        self.lifecycle.start([self.sessions.calibrate, *warm_up_steps])
        watches = post_process_figures(self.counters), self.sessions.watch_load(), self.sessions.timeliness.watch_loop()
        tasks = [asyncio.create_task(watch) for watch in (*watches, keep_trimming())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            for pool in (self.control_threads, self.stream_threads, self.bulk_threads, self.disk_threads):
                pool.close()
            self.files.close()
            self.queries.close()
