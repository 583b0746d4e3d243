"""Keeps a worker's memory at what its work needs, where the C library is glibc. Elsewhere this does nothing.

By default glibc gives each thread a pool of its own, lets each pool grow to its busiest moment, and gives back only the
free memory at a pool's end. A worker with a dozen threads and a few long messages then grows from minute to minute.
"""

import asyncio
import ctypes
import platform

# The numbers of `mallopt`'s settings, from malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_POOLED_BELOW_BYTES = 4 * 2**20  # so a call's state is reused, and a long message goes straight back
_KEPT_FREE_BYTES = 16 * 2**20
_TRIM_PERIOD_S = 10

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_pool() -> None:
    """Call it before any thread starts, the log's too. Python's threads seldom allocate at once, so none waits."""
    if _glibc:
        _glibc.mallopt(_ARENA_MAX, 1)
        _glibc.mallopt(_MMAP_THRESHOLD, _POOLED_BELOW_BYTES)
        _glibc.mallopt(_TRIM_THRESHOLD, _KEPT_FREE_BYTES)


def trim() -> None:
    """Give back the free pages, wherever in the pool they are."""
    if _glibc:
        _glibc.malloc_trim(0)


async def keep_trimming() -> None:
    while True:
        await asyncio.sleep(_TRIM_PERIOD_S)
        trim()
