"""Dropping a client that does not read."""

import asyncio

from ptwola.api.logs import log
from ptwola.api.service import Service


class StallGuard:
    """Aborts a connection whose writes stay blocked. Closing it would wait, for ever, for them to get through."""

    def __init__(self, transport: asyncio.Transport, service: Service) -> None:
        self._transport, self._service = transport, service
        self._timer: asyncio.TimerHandle | None = None
        # Any byte that the kernel does not take then counts as blocked, also the last few before a close.
        transport.set_write_buffer_limits(high=0)

    def blocked(self) -> None:
        self.unblocked()
        self._timer = asyncio.get_running_loop().call_later(self._service.settings.write_timeout_s, self._abort)

    def unblocked(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _abort(self) -> None:
        self._service.board.add("refusals:slow_reader")
        log("slow_reader_dropped")
        self._transport.abort()
