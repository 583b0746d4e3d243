import platform
import subprocess
import sys

import psutil
import pytest

from tests.servers import running_server

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other C libraries are left as they are")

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


def test_freed_memory_goes_back_from_the_middle_of_the_pool():
    returned = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True).stdout
    assert int(returned) > 80 * 2**20


def test_the_thread_that_writes_a_piped_log_gets_no_pool_of_its_own():
    with running_server(stderr=subprocess.DEVNULL) as server:
        regions = psutil.Process(server.process.pid).memory_maps(grouped=False)
    # A further pool starts as 64 MiB of reserved addresses.
    assert not [region for region in regions if region.perms == "---p" and region.size > 2**23]
