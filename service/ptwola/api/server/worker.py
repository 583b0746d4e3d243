"""One process that serves, and drains before it stops."""

import asyncio
import multiprocessing
import signal
import socket
import sys
import time
from collections.abc import Callable
from types import FrameType

import uvicorn

from ptwola.api.app import create_app
from ptwola.api.monitoring.counters import SharedCounters
from ptwola.api.monitoring.logs import capture_library_output, log
from ptwola.api.relay.audiosocket import answer
from ptwola.api.server.http import HttpConnection
from ptwola.api.server.listeners import BACKLOG, Sockets
from ptwola.api.server.websocket import WebSocketConnection
from ptwola.api.service import Service
from ptwola.api.settings import Settings
from ptwola.dsp.canceller import warm_up

_POLL_S = 0.05
# After the deadline, for flushing the calls and stopping the jobs.
_FAREWELL_S = 2
# How long a thread may keep the interpreter from the event loop. Python's 5 ms is a quarter of a message's time.
_SWITCH_INTERVAL_S = 0.0002
_PING_INTERVAL_S = 20
# Longer than proxies keep an idle connection, so that they never reuse one that is being closed.
_KEEP_ALIVE_S = 75


def run_worker(settings: Settings, sockets: Sockets, counters: SharedCounters) -> int:
    """Serve until SIGTERM or SIGINT. Returns the exit code."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    capture_library_output()
    if counters.own("warm_ups"):
        # A replacement leaves the connections to the other workers until it has its kernels.
        warm_up()
    app = create_app(settings, counters)
    config = uvicorn.Config(
        app,
        http=HttpConnection,
        ws=WebSocketConnection,
        ws_max_size=settings.max_message_bytes,
        ws_per_message_deflate=False,
        ws_ping_interval=_PING_INTERVAL_S,
        # A pong queues behind the audio of a sender that is being slowed. The idle limit finds dead clients.
        ws_ping_timeout=None,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=1,
        forwarded_allow_ips=list(settings.trusted_proxies) or None,
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        workers=1,
    )
    service: Service = app.state.service
    _DrainingServer(config, service, sockets.audiosocket).run([sockets.web])
    return int(service.lifecycle.broken)


class _DrainingServer(uvicorn.Server):
    """uvicorn would close every WebSocket at once. This keeps serving them, and the probes, until the deadline."""

    def __init__(self, config: uvicorn.Config, service: Service, audiosocket: socket.socket | None) -> None:
        super().__init__(config)
        self._service, self._audiosocket = service, audiosocket
        self._hurried = False

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and self._audiosocket:
            server = await asyncio.start_server(self._answer_audiosocket, sock=self._audiosocket, backlog=BACKLOG)
            self.servers.append(server)

    def _answer_audiosocket(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(answer(self._service, reader, writer))
        self.server_state.tasks.add(task)
        task.add_done_callback(self.server_state.tasks.discard)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._hurried |= self.should_exit and sig == signal.SIGINT
        self.should_exit = True

    async def on_tick(self, counter: int) -> bool:
        supervisor = multiprocessing.parent_process()
        orphaned = supervisor is not None and not supervisor.is_alive()
        return await super().on_tick(counter) or orphaned or self._service.lifecycle.broken

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        service, lifecycle = self._service, self._service.lifecycle
        lifecycle.begin_drain(service.settings.drain_s)
        log("draining", deadline_s=service.settings.drain_s, sessions=int(service.counters.own("sessions")))
        # Polled, since the work may be another worker's: this one answers probes and refuses calls until all is done.
        await _until(lambda: service.idle or self._hurried or lifecycle.broken, service.settings.drain_s)
        lifecycle.expire()
        await _until(self._all_said_goodbye, _FAREWELL_S)
        for connection in list(self.server_state.connections):
            # Its client does not read. Cancelling its task, as uvicorn would, logs a traceback.
            if connection.transport.get_write_buffer_size():
                connection.transport.abort()
        await super().shutdown(sockets)
        log("stopped")

    def _all_said_goodbye(self) -> bool:
        # Closing a socket that the client still sends to resets it, and the call's last audio could be lost.
        state = self.server_state
        return not state.tasks and not any(isinstance(each, WebSocketConnection) for each in state.connections)


async def _until(condition: Callable[[], bool], timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(_POLL_S)
