import platform
import subprocess
import sys

import pytest

# A block that stays in use lies behind the freed ones, so glibc would keep them all.
PROGRAM = """
import psutil
from ptwola.api.capacity import allocator

allocator.share_one_pool()
*freed, kept = [b"x" * 2**20 for _ in range(100)]
del freed
before = psutil.Process().memory_info().rss
allocator.trim()
print(before - psutil.Process().memory_info().rss)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other C libraries are left as they are")
def test_freed_memory_goes_back_from_the_middle_of_the_pool():
    returned = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True).stdout
    assert int(returned) > 80 * 2**20
