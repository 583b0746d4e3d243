"""A bounded queue of long computations, each of which stops when its client leaves."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from starlette.requests import ClientDisconnect, Request

from ptwola.api import refusals
from ptwola.api.board import Board
from ptwola.api.lifecycle import Lifecycle
from ptwola.api.threads import BATCH_NICENESS, Result, Threads

Checkpoint = Callable[[], None]

# Another worker cannot wake this one when it frees a place.
_POLL_S = 0.02


class JobQueue:
    def __init__(
        self, name: Literal["jobs", "queries"], board: Board, lifecycle: Lifecycle, *, running: int, waiting: int
    ) -> None:
        self._name, self._board, self._lifecycle = name, board, lifecycle
        self._max_running, self._max_admitted = running, running + waiting
        self._threads = Threads(name, running, BATCH_NICENESS)
        self._front_of_line = asyncio.Lock()

    @contextmanager
    def place(self) -> Iterator[None]:
        """Held from before a request's body is read until its reply is sent."""
        if not self._board.take(self._name, self._max_admitted):
            raise refusals.busy(f"too_many_{self._name}", self._name)
        try:
            yield
        finally:
            self._board.add(self._name, -1)

    async def run(self, request: Request, work: Callable[[Checkpoint], Result]) -> Result:
        """Run `work` in a thread when its turn comes. The request's body must have been read.

        `work` is given a function to call between its steps, which raises if the result is no longer wanted.
        """
        departure = asyncio.ensure_future(request.receive())

        def checkpoint() -> None:
            self._lifecycle.check_deadline()
            if departure.done():
                raise ClientDisconnect

        turn = asyncio.ensure_future(self._await_turn(checkpoint))
        try:
            await asyncio.wait([turn, departure], return_when=asyncio.FIRST_COMPLETED)
            if not turn.done():
                raise ClientDisconnect
            turn.result()
            return await self._threads.run(lambda: work(checkpoint))
        finally:
            departure.cancel()
            if not turn.cancel() and turn.exception() is None:
                self._board.add(f"{self._name}_running", -1)

    def close(self) -> None:
        self._threads.close()

    async def _await_turn(self, checkpoint: Checkpoint) -> None:
        async with self._front_of_line:
            while True:
                checkpoint()
                if self._lifecycle.warm.is_set() and self._board.take(f"{self._name}_running", self._max_running):
                    return
                await asyncio.sleep(_POLL_S)
