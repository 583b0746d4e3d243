import platform
import subprocess
import sys

import pytest

FAULTS_OF_A_THREAD = """
import resource, sys, threading
from ptwola.api import heap

def write():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    held = [b"a" * 500_000 for _ in range(40)]
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)

heap.keep_freed(int(sys.argv[1]))
heap.reserve(int(sys.argv[1]))
threading.Thread(target=write).start()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the reserve needs glibc")
def test_reserved_memory_serves_any_thread_without_page_faults():
    without, reserved = (
        int(subprocess.check_output([sys.executable, "-c", FAULTS_OF_A_THREAD, str(size)])) for size in (0, 2**25)
    )
    assert reserved < without / 10


GROWTH_OF_A_RESERVE = """
import psutil, sys
from ptwola.api import heap

heap.keep_freed(int(sys.argv[1]))
before = psutil.Process().memory_info().rss
heap.reserve(int(sys.argv[1]))
print(psutil.Process().memory_info().rss - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the reserve needs glibc")
@pytest.mark.parametrize("size", [7 * 2**20, 24 * 2**20])
def test_the_reserve_is_as_large_as_asked(size):
    growth = int(subprocess.check_output([sys.executable, "-c", GROWTH_OF_A_RESERVE, str(size)]))
    assert growth == pytest.approx(size, abs=3 * 2**20)
