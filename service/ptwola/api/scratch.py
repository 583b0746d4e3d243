"""Files for a request's upload and result. They have no name, and so cannot outlive it."""

import errno
import io
import tempfile
from contextlib import ExitStack
from typing import Any, BinaryIO, cast

from ptwola.api.service import Service

_MAX_MEMORY_FILE_BYTES = 64 * 2**20
# The first jobs keep short files in the worker's reserved memory: half of it, at three files each.
_JOBS_IN_MEMORY = 2
_SHARE_OF_RESERVE = 1 / 2 / _JOBS_IN_MEMORY / 3


class _MemoryFile(io.BytesIO):
    def write(self, data: Any, /) -> int:
        if self.tell() + len(data) > _MAX_MEMORY_FILE_BYTES:
            raise OSError(errno.ENOSPC, "it has no temporary folder, and holds only short files in memory")
        return super().write(data)


def scratch_file(service: Service, cleanup: ExitStack) -> BinaryIO:
    """A file that `cleanup` closes. Where no folder can be written, it stays in memory."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        return cleanup.enter_context(_MemoryFile())
    short_bytes = int(_SHARE_OF_RESERVE * service.settings.reserved_bytes)
    if short_bytes and service.board.own("jobs") <= _JOBS_IN_MEMORY:
        return cast(BinaryIO, cleanup.enter_context(tempfile.SpooledTemporaryFile(short_bytes)))
    return cleanup.enter_context(tempfile.TemporaryFile())
