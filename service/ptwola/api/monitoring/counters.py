"""The numbers that all workers share: what is in use now, for the limits, and what has happened, for the metrics.

Each worker writes only its own row of a table in shared memory, and each cell from one thread at a time. So there is
no shared lock for a killed worker to take with it, and no file to clean up.
"""

import ctypes
import math
from bisect import bisect_left
from multiprocessing.sharedctypes import RawArray


class Histogram:
    """The names of its columns: a count for each upper bound, and the sum."""

    def __init__(self, name: str, bounds: tuple[float, ...]) -> None:
        self.bounds = (*bounds, math.inf)
        self.buckets = tuple(f"{name}:{bound}" for bound in self.bounds)
        self.sum = f"{name}:sum"


KINDS = ("stream", "file")
STATUS_CLASSES = ("2xx", "3xx", "4xx", "5xx")
REFUSAL_REASONS = (
    "unauthorized", "origin_not_allowed", "invalid_input", "too_large", "too_costly", "far_queue_full",
    "too_many_sessions", "too_many_jobs", "too_many_queries", "draining", "idle_timeout", "slow_upload", "slow_reader",
    "no_storage", "no_memory", "invalid_signature", "upstream_unavailable", "upstream_slow",
)  # fmt: skip

_DELAY_BOUNDS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5)
LOOP_LAG = Histogram("loop_lag_s", _DELAY_BOUNDS_S)
REPLY_LATENESS = Histogram("reply_lateness_s", _DELAY_BOUNDS_S)
ERLE = {kind: Histogram(f"erle_db:{kind}", (0, 5, 10, 15, 20, 30, 40, 50, 60)) for kind in KINDS}

_GAUGES = (
    "ready", "sessions", "session_cost", "load", "jobs", "jobs_running", "queries", "queries_running", "memory_bytes",
    "memory_reserved_bytes", "disk_reserved_bytes", "tasks",
)  # fmt: skip
_COUNTERS = (
    "warm_ups",
    "cpu_s",
    "sessions_started",
    "relays_uncleaned",
    "log_lines_dropped",
    *(f"{name}:{kind}" for name in ("audio_s", "processing_s") for kind in KINDS),
    *(name for each in (LOOP_LAG, REPLY_LATENESS, *ERLE.values()) for name in (*each.buckets, each.sum)),
    *(f"responses:{status}" for status in STATUS_CLASSES),
    *(f"refusals:{reason}" for reason in REFUSAL_REASONS),
)
_COLUMNS = {name: column for column, name in enumerate(_GAUGES + _COUNTERS)}

Table = ctypes.Array[ctypes.c_double]


def new_table(workers: int) -> Table:
    """A table that can be handed to spawned processes. A lone worker's is ordinary memory."""
    size = workers * len(_COLUMNS)
    return RawArray(ctypes.c_double, size) if workers > 1 else (ctypes.c_double * size)()


class SharedCounters:
    """One worker's view of the table."""

    def __init__(self, table: "Table | None" = None, worker: int = 0) -> None:
        self._cells = memoryview(new_table(1) if table is None else table).cast("B").cast("d")
        self._row = self._cells[worker * len(_COLUMNS) : (worker + 1) * len(_COLUMNS)]

    def add(self, name: str, amount: float = 1) -> None:
        self._row[_COLUMNS[name]] += amount

    def set(self, name: str, value: float) -> None:
        self._row[_COLUMNS[name]] = value

    def observe(self, histogram: Histogram, value: float, count: int = 1) -> None:
        self._row[_COLUMNS[histogram.buckets[bisect_left(histogram.bounds, value)]]] += count
        self._row[_COLUMNS[histogram.sum]] += count * value

    def own(self, name: str) -> float:
        return self._row[_COLUMNS[name]]

    def per_worker(self, name: str) -> list[float]:
        return list(self._cells[_COLUMNS[name] :: len(_COLUMNS)])

    def total(self, name: str) -> float:
        return sum(self.per_worker(name))

    def take(self, name: str, limit: float, amount: float = 1) -> bool:
        """Add to a gauge unless that puts the total over the limit."""
        # Claim first, then look: two workers that race for the last place may both lose it, but never both get it.
        self.add(name, amount)
        if self.total(name) <= limit:
            return True
        self.add(name, -amount)
        return False

    def clear_gauges(self) -> None:
        """Free what a dead worker held. Its counters stay, for its successor to add to."""
        for name in _GAUGES:
            self.set(name, 0)
