"""uvicorn's WebSocket connection, with a shortcut for short messages, a fair share and a memory budget.

Through ASGI, a 20 ms message takes a detour through a parser, a queue and a task switch. So while the call waits for
a message, a short one goes straight to its `Shortcut`. uvicorn keeps the handshake, pings, closing and whatever the
application sends. A connection gets a few kilobytes for each turn of the event loop; the rest waits unparsed in a
backlog, and then in the kernel, which slows the sender.
"""

import asyncio
import time
from collections import deque
from typing import Any

from uvicorn._types import ASGIReceiveEvent, ASGISendEvent
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from ptwola.api.live.shortcut import EXTENSION, Shortcut
from ptwola.api.monitoring.metrics import count_refusal
from ptwola.api.server.frames import (
    SHORT_BYTES,
    ControlFrame,
    FrameError,
    MessageReader,
    audio_frame,
    binary_header,
    frame,
)
from ptwola.api.server.stalls import StallGuard
from ptwola.streaming.protocol import Message, error_message

_MAX_BACKLOG_BYTES = 2 * SHORT_BYTES
# Enough for a real-time call to catch up beside clients that always have more.
_TURN_BYTES, _TURN_FRAMES = 4096, 4
_FREE_UNREAD_BYTES = 2**18
_MAX_TIMED_READS = 1024


class WebSocketConnection(StallGuard, WebSocketsSansIOProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        settings, memory = self._service.settings, self._service.memory
        self._message_memory, self._unread_memory = memory.reserve(), memory.reserve()
        self._reader = MessageReader(settings.max_message_bytes, self._message_memory.resize)
        self._backlog = self._reader.backlog
        self._max_unread_bytes = settings.max_unread_bytes
        self._allow_unread(min(_FREE_UNREAD_BYTES, self._max_unread_bytes))
        self._shortcut = Shortcut()
        self._reads: deque[tuple[int, float]] = deque(maxlen=_MAX_TIMED_READS)
        """For the reads in the backlog: `_received_bytes` after each, and its time."""
        self._received_bytes = 0
        self._app_waits = self._app_runs = self._turn_booked = False
        self._direct_bytes = 0
        """A read of up to this size may skip the backlog. It is 0 unless nothing is in the way."""

    def connection_lost(self, exc: Exception | None) -> None:
        self._reader.discard()
        self._unread_memory.resize(0)
        super().connection_lost(exc)
        if not self._app_runs:
            self._drop_messages()

    def on_task_complete(self, task: asyncio.Task[None]) -> None:
        super().on_task_complete(task)
        self._app_runs = False
        self._drop_messages()
        if not self.disconnected and self.transport.get_write_buffer_size():
            self.guard_every_byte()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._direct_bytes = 0

    def resume_writing(self) -> None:
        super().resume_writing()
        self._book_turn()

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            self._app_runs = True
            extensions: dict[str, Any] = self.scope["extensions"]
            extensions[EXTENSION] = self._shortcut

    def data_received(self, data: bytes) -> None:
        # Most reads are one or two audio messages. Among many calls, each function on their way adds half a percent.
        shortcut, transport, arrived_at = self._shortcut, self.transport, time.monotonic()
        while len(data) <= self._direct_bytes and shortcut.answer_audio and (found := audio_frame(data)):
            shortcut.arrived_at = arrived_at
            if (replies := shortcut.answer_audio(found[0])) is None:
                break
            if len(replies) == 1 and type(reply := replies[0]) is bytes and not transport.get_write_buffer_size():
                transport.write(binary_header(len(reply)) + reply)
            elif replies:
                self._write(replies)
            if not (data := found[1]) or transport.is_closing():
                return
        self._direct_bytes = 0
        if not self.handshake_initiated:
            super().data_received(data)
        elif self.conn.eof_sent:
            # The connection has failed. Reading on lets the client finish its send and see why.
            pass
        else:
            self._backlog += data
            self._received_bytes += len(data)
            self._reads.append((self._received_bytes, time.monotonic()))
            if not self._turn_booked:
                self._take_turn()
            elif len(self._backlog) > _MAX_BACKLOG_BYTES:
                self._throttle()

    async def receive(self) -> ASGIReceiveEvent:
        if self._message_memory.size and not self._reader.within_message and self.queue.empty():
            self._message_memory.resize(0)
        self._app_waits = True
        self._book_turn()
        try:
            return await self.queue.get()
        finally:
            self._app_waits, self._direct_bytes = False, 0

    async def send(self, message: ASGISendEvent) -> None:
        if message["type"] == "websocket.send" and not self.disconnected:
            self._make_room(len(message.get("bytes") or message.get("text") or ""))
        await super().send(message)
        if self.close_sent:
            self._direct_bytes = 0
            # The client's answer to the close may be behind audio that is no longer wanted.
            self._book_turn()

    def _drop_messages(self) -> None:
        """A finished connection is part of reference cycles, and would keep them until a full garbage collection."""
        while not self.queue.empty():
            self.queue.get_nowait()
        if not self._reader.within_message:
            self._message_memory.resize(0)

    def _allow_unread(self, size: int) -> None:
        self._unread_limit = size
        self.transport.set_write_buffer_limits(high=size, low=size // 2)

    def _make_room(self, reply_bytes: int) -> None:
        """Let the unread replies grow, as far as the limit and the budget allow. Past that the sender is slowed.

        Some clients, such as websockets' threaded one, cannot read while a send blocks. If their first unread reply
        stopped this side from reading, both would wait for ever.
        """
        wanted = min(2 * (self.transport.get_write_buffer_size() + reply_bytes), self._max_unread_bytes)
        if wanted > self._unread_limit and self._unread_memory.resize(wanted):
            self._allow_unread(wanted)

    def _book_turn(self) -> None:
        if self._backlog and not self._turn_booked:
            self._turn_booked = True
            self.loop.call_soon(self._take_turn)

    def _take_turn(self) -> None:
        self._turn_booked = False
        backlog = self._backlog
        turn_ends_at = len(backlog) - _TURN_BYTES
        for _ in range(_TURN_FRAMES):
            wanted = self.close_sent or self._wants_message()
            if not wanted or self.transport.is_closing() or not self._take_frame() or not backlog:
                break
            if len(backlog) <= turn_ends_at:
                self._book_turn()
                break
        else:
            self._book_turn()
        if self.read_paused or len(backlog) > _MAX_BACKLOG_BYTES:
            self._throttle()
        if not (backlog or self.close_sent or self._reader.within_message) and self._wants_message():
            self._direct_bytes = min(_TURN_BYTES, self._service.settings.max_message_bytes)

    def _wants_message(self) -> bool:
        return self._app_waits and self.queue.empty() and self.writable.is_set()

    def _write(self, replies: list[Message]) -> None:
        for reply in replies:
            if self.transport.get_write_buffer_size():
                self._make_room(len(reply))
            self.transport.write(frame(reply))

    def _throttle(self) -> None:
        full = len(self._backlog) > _MAX_BACKLOG_BYTES
        if full != self.read_paused and not self.transport.is_closing():
            self.read_paused = full
            self.transport.pause_reading() if full else self.transport.resume_reading()

    def _take_frame(self) -> bool:
        """Deal with the first frame of the backlog, or what has come of it. False if more must come first."""
        before = len(self._backlog)
        try:
            taken = self._reader.step()
        except FrameError as error:
            self._fail(error)
            return False
        if isinstance(taken, ControlFrame):
            super().data_received(taken.data)
        elif taken is not None and not self.close_sent:
            self._deliver(taken)
        return len(self._backlog) < before

    def _deliver(self, message: Message) -> None:
        shortcut, reads, taken_bytes = self._shortcut, self._reads, self._received_bytes - len(self._backlog)
        while reads[0][0] < taken_bytes:
            reads.popleft()
        shortcut.arrived_at = reads[0][1]
        replies = shortcut.answer(message) if len(message) <= SHORT_BYTES else None
        if replies is not None:
            self._write(replies)
        elif isinstance(message, str):
            self.queue.put_nowait({"type": "websocket.receive", "text": message})
        else:
            self.queue.put_nowait({"type": "websocket.receive", "bytes": message})

    def _fail(self, error: FrameError) -> None:
        self._reader.discard()
        self._message_memory.resize(0)
        if not self.close_sent:
            if error.explanation:
                count_refusal(self._service.counters, error.explanation)
                self.conn.send_text(error_message(error.explanation.code, error.explanation.detail).encode())
            self.queue.put_nowait({"type": "websocket.disconnect", "code": error.close_code, "reason": error.reason})
            self.close_sent = True
            self.close_timer = self.loop.call_later(self.close_timeout, self.transport.close)
        self.conn.fail(error.close_code, error.reason)
        self.transport.write(b"".join(self.conn.data_to_send()))
        if self.transport.can_write_eof():
            self.transport.write_eof()
