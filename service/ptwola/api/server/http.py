"""uvicorn's HTTP connection, with the limits that it lacks: on headers, and on clients that stop reading."""

import asyncio
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ptwola.api.problems import problem
from ptwola.api.server.stalls import StallGuard

_MAX_HEADER_BYTES = 2**16


class HttpConnection(StallGuard, HttpToolsProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._header_bytes: int | None = 0
        """None while a body is being read."""
        self._deadline = self.loop.call_later(self._service.settings.read_timeout_s, transport.close)

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._header_bytes is not None:
            self._header_bytes += len(data)
        super().data_received(data)
        if (self._header_bytes or 0) > _MAX_HEADER_BYTES:
            detail = f"headers: larger than {_MAX_HEADER_BYTES} bytes; send fewer"
            self._reject(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "headers_too_large", detail)

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        self._deadline.cancel()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._header_bytes = 0
        super().on_message_complete()

    def on_response_complete(self) -> None:
        if not self.pipeline:
            # uvicorn's own timer stops at the first byte, be it of slow headers or of a body already refused.
            seconds = self._service.settings.read_timeout_s if self.cycle.more_body else self.timeout_keep_alive
            self._deadline = self.loop.call_later(seconds, self.transport.close)
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._reject(HTTPStatus.BAD_REQUEST, "invalid_http", "the request is not HTTP/1.1; for https, add a proxy")

    def _reject(self, status: HTTPStatus, code: str, detail: str) -> None:
        if self.transport.is_closing():
            return
        reply = problem(status, code, detail, {"Connection": "close"})
        lines = [f"HTTP/1.1 {status.value} {status.phrase}".encode(), *map(b": ".join, reply.raw_headers)]
        self.transport.write(b"\r\n".join([*lines, b"", reply.body]))
        self.transport.close()
