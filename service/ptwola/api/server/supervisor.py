"""Starts the service: in this process, or in several that it keeps alive."""

import ipaddress
import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import Any

from ptwola.api.capacity import allocator
from ptwola.api.monitoring.counters import SharedCounters, Table, new_table
from ptwola.api.monitoring.logs import configure_logging, log
from ptwola.api.server.listeners import Listeners, Sockets
from ptwola.api.settings import Settings

_POLL_S = 0.2
# Before each attempt to replace a worker. If all of them die before they are ready, the service stops.
_RESTART_PAUSES_S = (0.5, 1, 2, 4, 8, 16)
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def serve(settings: Settings) -> int:
    """Serve until SIGTERM or SIGINT. Returns the exit code."""
    allocator.share_one_pool()
    configure_logging(settings.log_level)
    # For the libraries that are yet to be loaded; each worker limits the others when it has warmed up.
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    _allow_many_connections()
    _check_relays(settings)
    listeners = Listeners(settings.host, settings.port, settings.workers)
    audiosocket = _listen_for_audiosocket(settings)
    url = listeners.url
    print(f"ptwola is at {url} (API reference: {url}/docs)", flush=True)
    log("listening", url=url, workers=settings.workers)
    warn_if_exposed(str(listeners.address[0]), settings)
    if settings.workers > 1:
        return Supervisor(settings, listeners, audiosocket).run()
    from ptwola.api.server.worker import run_worker

    with _sockets_for_worker(listeners, audiosocket) as sockets:
        return run_worker(settings, sockets, SharedCounters())


def warn_if_exposed(address: str, settings: Settings) -> None:
    if not settings.api_keys and not ipaddress.ip_address(address).is_loopback:
        detail = f"listening on {address} with no keys, so anyone who can reach it can use it; set PTWOLA_API_KEYS"
        log("exposed_without_keys", logging.WARNING, detail=detail)


def _check_relays(settings: Settings) -> None:
    """What would fail every call is told at the start."""
    if settings.twilio_upstream or settings.audiosocket_upstream:
        from ptwola.api.live.needs import relay_needs

        relay_needs(settings)
    if settings.twilio_upstream and settings.api_keys and not settings.twilio_auth_token:
        detail = "Twilio cannot send a key, so its calls will be refused; set PTWOLA_TWILIO_AUTH_TOKEN"
        log("twilio_locked_out", logging.WARNING, detail=detail)


def _listen_for_audiosocket(settings: Settings) -> Listeners | None:
    if settings.audiosocket_port is None:
        return None
    flags = "--audiosocket-host or --audiosocket-port"
    listeners = Listeners(settings.audiosocket_host, settings.audiosocket_port, settings.workers, flags)
    host, port = listeners.address[:2]
    log("listening_for_audiosocket", host=host, port=port)
    if not ipaddress.ip_address(host).is_loopback:
        detail = f"AudioSocket has no authentication; let only Asterisk reach port {port!s} of {host!s}"
        log("audiosocket_exposed", logging.WARNING, detail=detail)
    return listeners


@contextmanager
def _sockets_for_worker(web: Listeners, audiosocket: Listeners | None) -> Iterator[Sockets]:
    with web.for_worker() as first, audiosocket.for_worker() if audiosocket else nullcontext() as second:
        yield Sockets(first, second)


def _allow_many_connections() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))


class Supervisor:
    def __init__(self, settings: Settings, listeners: Listeners, audiosocket: Listeners | None = None) -> None:
        self._settings, self._listeners = settings, (listeners, audiosocket)
        self._table = new_table(settings.workers)
        self._workers: dict[int, BaseProcess] = {}
        self._attempts = [0] * settings.workers
        """Replacements since a worker in that place was last ready."""
        self._restart_at: dict[int, float] = {}
        self._stopping = self._failed = False

    def run(self) -> int:
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop_signal, self._stop)
        for index in range(self._settings.workers):
            self._start(index)
        while self._workers or (self._restart_at and not self._stopping):
            wait([worker.sentinel for worker in self._workers.values()], _POLL_S)
            for index, worker in list(self._workers.items()):
                if not worker.is_alive():
                    del self._workers[index]
                    self._plan_restart(index, "worker_died", worker_pid=worker.pid, exit_code=worker.exitcode)
            for index, due in list(self._restart_at.items()):
                if time.monotonic() >= due and not self._stopping:
                    del self._restart_at[index]
                    self._start(index)
        return int(self._failed)

    def _start(self, index: int) -> None:
        try:
            with _sockets_for_worker(*self._listeners) as sockets:
                arguments = (self._settings, sockets, self._table, index)
                worker = multiprocessing.get_context("spawn").Process(target=_work, args=arguments)
                worker.start()
        except OSError as error:
            self._plan_restart(index, "worker_not_started", detail=str(error))
            return
        self._workers[index] = worker
        if self._stopping:
            worker.terminate()

    def _plan_restart(self, index: int, event: str, **fields: Any) -> None:
        counters = SharedCounters(self._table, index)
        attempts = 0 if counters.own("ready") else self._attempts[index]
        counters.clear_gauges()
        if self._stopping:
            return
        # Where no worker has ever got ready, the next would not either.
        if not counters.own("warm_ups") or attempts == len(_RESTART_PAUSES_S):
            log(event, logging.ERROR, **fields)
            self._failed = True
            self._stop(signal.SIGTERM, None)
            return
        log(event, logging.ERROR, **fields, restart_in_s=_RESTART_PAUSES_S[attempts])
        self._restart_at[index] = time.monotonic() + _RESTART_PAUSES_S[attempts]
        self._attempts[index] = attempts + 1

    def _stop(self, received: int, frame: FrameType | None) -> None:
        self._stopping = True
        for worker in list(self._workers.values()):
            if worker.pid and worker.exitcode is None:
                with suppress(ProcessLookupError):
                    os.kill(worker.pid, received)


def _work(settings: Settings, sockets: Sockets, table: Table, index: int) -> None:
    if sys.platform != "win32":
        # Out of the terminal's reach, or one Ctrl+C would come twice: from there and from the supervisor.
        os.setsid()
    allocator.share_one_pool()
    configure_logging(settings.log_level)
    from ptwola.api.server.worker import run_worker

    sys.exit(run_worker(settings, sockets, SharedCounters(table, index)))
