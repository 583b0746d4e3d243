"""Keeps some memory mapped and ready for new calls. It needs glibc, and does nothing elsewhere.

A call touches some 500 fresh pages as it starts. In a virtual machine, those faults can cost as much as a second of
the call's audio, and they hold up the event loop.
"""

import ctypes
import mmap
import platform

# Numbers from mman.h and malloc.h.
_MADV_HUGEPAGE = 14
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_FROM_HEAP_BYTES = 32 * 2**20
_PIECE_BYTES = 16 * 2**20  # many huge pages, since the one with malloc's header cannot be huge
_LARGEST_C_INT = 2**31 - 1


def keep_freed(size: int) -> None:
    """Have all threads share one heap, which keeps what is freed. Call it before any thread starts."""
    if size and _has_glibc():
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_FROM_HEAP_BYTES)
        mallopt(_M_TRIM_THRESHOLD, min(size + size // 2, _LARGEST_C_INT))


def reserve(size: int) -> None:
    """Write to `size` bytes and free them again. Huge pages, where Linux grants them, save 2% of a busy core."""
    if not _has_glibc():
        return
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    lengths = [min(size - start, _PIECE_BYTES) for start in range(0, size, _PIECE_BYTES)]
    pieces = [(address, length) for length in lengths if (address := libc.malloc(length))]
    for address, length in pieces:
        libc.madvise(ctypes.c_void_p(address - address % mmap.PAGESIZE), length + mmap.PAGESIZE, _MADV_HUGEPAGE)
        ctypes.memset(address, 1, length)
    for address, _ in pieces:
        libc.free(ctypes.c_void_p(address))


def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
