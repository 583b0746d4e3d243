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
