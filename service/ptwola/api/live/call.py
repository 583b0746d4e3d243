"""Runs a session on an accepted WebSocket, until the client, a fault, the idle limit or a shutdown ends it."""

import asyncio
import logging
import time
from functools import partial

from starlette.types import Message as Event
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from ptwola.api.capacity.sessions import Place
from ptwola.api.capacity.threads import Threads
from ptwola.api.live.needs import Needs
from ptwola.api.live.quick_audio import QuickAudio
from ptwola.api.live.shortcut import EXTENSION, Shortcut
from ptwola.api.monitoring.logs import client_address, log
from ptwola.api.monitoring.metrics import count_erle, count_refusal
from ptwola.api.problems import INTERNAL_ERROR_DETAIL
from ptwola.api.service import Service
from ptwola.errors import InputError
from ptwola.streaming.protocol import CloseCode, Message, error_message, parse_control, text_message
from ptwola.streaming.session import Session

# Work is measured in seconds of a default 16 kHz call. This much holds up the event loop for under a millisecond.
_INLINE_WORK_S = 0.2
# A thread gets this much at a time, so that a long message does not keep the call from ending.
_PIECE_WORK_S = 4
# Keeps each reply under the 1 MiB that many clients accept by default.
_MAX_PIECE_BYTES = 2**18
_QUICK_CONTROLS = ("stats", "clear", "keepalive")
_POLICY_FAULTS = ("far_queue_full", "idle_timeout")
_CUT_OFF_BY_SERVER: dict[int, str] = {CloseCode.TOO_BIG: "message_too_large", CloseCode.TRY_AGAIN_LATER: "no_memory"}


class Call:
    def __init__(self, websocket: WebSocket, service: Service, place: Place, needs: Needs) -> None:
        """This builds the canceller, so call it in a thread."""
        self._websocket, self._service, self._place, self._options = websocket, service, place, needs.options
        self._session = session = Session(needs.options, needs.queue_limits)
        self._ready = session.ready()
        extensions = websocket.scope.get("extensions") or {}
        self._has_shortcut = EXTENSION in extensions
        self._shortcut: Shortcut = extensions.get(EXTENSION) or Shortcut()
        samples_per_work_s = session.options.sample_rate / max(needs.cost, 1)
        inline_samples = int(_INLINE_WORK_S * samples_per_work_s)
        # Even one sample can complete a frame, so where a frame is too much work, no message is short enough.
        self._inline_bytes = inline_samples * session.sample_bytes if inline_samples >= session.options.plan.hop else -1
        piece_samples = max(1, int(_PIECE_WORK_S * samples_per_work_s))
        self._piece_bytes = min(_MAX_PIECE_BYTES, piece_samples * session.sample_bytes)
        self._listening_since = time.monotonic()
        self._listening: asyncio.Timeout | None = None
        self._interruption: Exception | None = None

    async def run(self) -> None:
        self._service.counters.add("sessions_started")
        chosen = self._options.model_dump(exclude_defaults=True)
        if isinstance(window := chosen.get("analysis_window"), tuple):
            chosen["analysis_window"] = f"{len(window)} numbers"
        log("session_started", session_id=self._session.id, client=client_address(self._websocket.scope), **chosen)
        watchers = [asyncio.create_task(self._watch_idling()), asyncio.create_task(self._watch_shutdown())]
        outcome = "disconnected"
        try:
            outcome = await self._converse()
        finally:
            for watcher in watchers:
                watcher.cancel()
            self._shortcut.close()
            # Its traceback refers back to this call, whose canceller would then wait for the garbage collector.
            self._interruption = None
            self._record(outcome)

    async def _converse(self) -> str:
        """Returns how the call ended."""
        try:
            await self._send([self._ready])
            quick = QuickAudio(self._session, self._place, self._shortcut, self._inline_bytes, self._interrupt)
            self._shortcut.answer_audio, self._shortcut.answer_text = quick.answer, self._obey_at_once
            while not self._session.finished:
                await self._answer(await self._listen(quick))
            return await self._close([], CloseCode.NORMAL, "closed")
        except _DeadlineError:
            farewell = await self._service.control_threads.run(self._session.finish)
            return await self._close(farewell, CloseCode.RESTART, "draining")
        except InputError as error:
            count_refusal(self._service.counters, error)
            code = CloseCode.POLICY if error.code in _POLICY_FAULTS else CloseCode.INVALID_DATA
            return await self._close([error_message(error.code, error.detail)], code, error.code)
        except WebSocketDisconnect as end:
            return _CUT_OFF_BY_SERVER.get(end.code, "disconnected")
        except Exception:
            log("internal_error", logging.ERROR, traceback=True, session_id=self._session.id)
            farewell = [error_message("internal_error", INTERNAL_ERROR_DETAIL)]
            return await self._close(farewell, CloseCode.INTERNAL_ERROR, "internal_error")

    async def _listen(self, quick: QuickAudio) -> Message:
        """The next message that the shortcut has not answered."""
        self._check_interruption()
        self._listening_since = time.monotonic()
        try:
            async with asyncio.timeout(None) as self._listening:
                event: Event = await self._websocket.receive()
        except TimeoutError:
            self._check_interruption()
            raise
        finally:
            self._listening = None
            quick.book()
        if event["type"] == "websocket.disconnect":
            raise WebSocketDisconnect(event.get("code", CloseCode.NORMAL))
        if not self._has_shortcut:
            self._shortcut.arrived_at = time.monotonic()
        message: Message = event["text"] if event.get("bytes") is None else event["bytes"]
        return message

    async def _answer(self, message: Message) -> None:
        if self._is_quick(message):
            await self._send(self._process_inline(message))
            # A client that sends at full speed always has a next message. The other calls go first.
            await asyncio.sleep(0)
        elif isinstance(message, str):
            await self._process_in(self._service.control_threads, message)
        else:
            for piece in self._session.split(message, self._piece_bytes):
                self._check_interruption()
                bulk = self._place.ahead or len(message) > self._piece_bytes
                await self._process_in(self._service.bulk_threads if bulk else self._service.stream_threads, piece)

    def _is_quick(self, message: Message) -> bool:
        if isinstance(message, bytes):
            return len(message) <= self._inline_bytes
        return self._inline_bytes >= 0 and parse_control(message) in _QUICK_CONTROLS

    def _obey_at_once(self, text: str) -> list[Message] | None:
        """The replies to a control message that is answered on the spot; None leaves it to `_listen`."""
        try:
            return self._process_inline(text) if self._is_quick(text) else None
        except Exception as error:
            self._interrupt(error)
            return []

    def _process_inline(self, message: Message) -> list[Message]:
        replies, audio_s, cpu_s = self._process(message)
        self._place.record(audio_s, cpu_s, self._shortcut.arrived_at)
        return replies

    async def _process_in(self, threads: Threads, message: Message) -> None:
        replies, audio_s, cpu_s = await threads.run(partial(self._process, message))
        self._place.record(audio_s, cpu_s, self._shortcut.arrived_at, in_thread=True)
        await self._send(replies)

    def _process(self, message: Message) -> tuple[list[Message], float, float]:
        """The replies, the seconds of microphone audio in the message, and the CPU seconds that it took."""
        session, started = self._session, time.thread_time()
        before = session.mic_bytes
        replies = session.receive(message)
        return replies, (session.mic_bytes - before) / session.bytes_per_s, time.thread_time() - started

    async def _send(self, messages: list[Message]) -> None:
        for message in messages:
            if self._websocket.application_state is WebSocketState.DISCONNECTED:
                raise WebSocketDisconnect
            await self._websocket.send(
                {"type": "websocket.send", "text" if isinstance(message, str) else "bytes": message}
            )

    async def _close(self, farewell: list[Message], code: CloseCode, outcome: str) -> str:
        await self._send(farewell)
        await self._websocket.close(code, "" if code == CloseCode.NORMAL else outcome)
        return outcome

    def _interrupt(self, reason: Exception) -> None:
        """End the call now if it is waiting for a message, or else after the piece in hand."""
        if self._interruption is None:
            self._interruption = reason
            self._shortcut.close()
            if self._listening:
                self._listening.reschedule(0)

    def _check_interruption(self) -> None:
        if self._interruption:
            raise self._interruption

    async def _watch_idling(self) -> None:
        limit_s, idle_s = self._service.settings.idle_timeout_s, 0.0
        while idle_s < limit_s:
            await asyncio.sleep(limit_s - idle_s)
            idle_s = time.monotonic() - max(self._listening_since, self._shortcut.arrived_at) if self._listening else 0
        detail = f'no message came for {limit_s:g} s; send {{"type": "keepalive"}} while there is no audio'
        self._interrupt(InputError("idle_timeout", detail))

    async def _watch_shutdown(self) -> None:
        lifecycle = self._service.lifecycle
        await lifecycle.draining.wait()
        deadline_s = round(max(0, lifecycle.deadline - time.monotonic()), 1)
        try:
            await self._send([text_message("draining", deadline_s=deadline_s)])
        except (WebSocketDisconnect, RuntimeError):
            return
        await lifecycle.expired.wait()
        self._interrupt(_DeadlineError())

    def _record(self, outcome: str) -> None:
        summary = self._session.summary
        count_erle(self._service.counters, "stream", summary.erle_db)
        log(
            "session_ended",
            session_id=self._session.id,
            outcome=outcome,
            audio_s=round(self._session.samples / self._options.sample_rate, 3),
            erle_db=summary.erle_db,
            warnings=summary.warnings,
        )


class _DeadlineError(Exception):
    """The service has waited as long as it will."""
