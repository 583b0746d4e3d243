import os

import pytest

# Before numpy loads: threads only slow the small matrices here down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def server():
    """A service with default settings, shared by all tests."""
    from tests.servers import running_server

    with running_server() as shared:
        yield shared
