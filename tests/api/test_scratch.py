import tempfile
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from ptwola.api.board import Board
from ptwola.api.scratch import scratch_file
from ptwola.api.settings import Settings


@pytest.mark.parametrize(
    ("reserved_bytes", "jobs", "size", "on_disk"),
    [(12_000, 2, 1000, False), (12_000, 2, 1001, True), (12_000, 3, 1, True), (0, 1, 1, True)],
)
def test_only_the_short_files_of_the_first_jobs_stay_in_memory(monkeypatch, reserved_bytes, jobs, size, on_disk):
    opened, really_open = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **how: opened.append(how) or really_open(**how))
    service = SimpleNamespace(settings=Settings(reserved_bytes=reserved_bytes), board=Board())
    service.board.set("jobs", jobs)
    with ExitStack() as cleanup:
        file = scratch_file(service, cleanup)
        file.write(b"a" * size)
        file.seek(0)
        assert file.read() == b"a" * size
    assert file.closed
    assert bool(opened) == on_disk
