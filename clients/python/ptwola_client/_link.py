"""One WebSocket session. A call outlives its sessions."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from ptwola_client._endpoint import CONNECT_TIMEOUT_S, Endpoint
from ptwola_client._errors import BusyError, InputError, PtwolaError, UnreachableError, refusal, unexpected_reply
from ptwola_client._journal import Message

_KEEPALIVE = '{"type": "keepalive"}'
_KEEPALIVE_INTERVAL_S = 5
_CLOSE_TIMEOUT_S = 1
_OUR_FAULTS = (
    CloseCode.UNSUPPORTED_DATA,
    CloseCode.INVALID_DATA,
    CloseCode.POLICY_VIOLATION,
    CloseCode.MESSAGE_TOO_BIG,
)


class Link:
    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self._outbox: asyncio.Queue[Message] = asyncio.Queue()
        self._fault: Mapping[str, Any] | None = None
        self.ready: Mapping[str, Any] = {}

    @classmethod
    async def open(cls, endpoint: Endpoint, query: Mapping[str, Any]) -> "Link":
        """Returns once the service is ready for audio."""
        url = endpoint.url("/v1/stream", query)
        try:
            socket = await connect(
                str(url.copy_with(scheme=url.scheme.replace("http", "ws"))),
                additional_headers=endpoint.headers,
                proxy=endpoint.uses_proxy or None,
                compression=None,
                open_timeout=CONNECT_TIMEOUT_S,
                close_timeout=_CLOSE_TIMEOUT_S,
                ping_interval=None,
                max_size=None,
                max_queue=None,
            )
        except InvalidStatus as error:
            reply = error.response
            raise refusal(reply.status_code, bytes(reply.body), reply.headers.get("Retry-After")) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise endpoint.unreachable(error) from error
        link = cls(socket)
        try:
            first = await link.read(CONNECT_TIMEOUT_S)
            if first is None:
                raise endpoint.unreachable(TimeoutError("it accepted the stream, but did not get ready"))
            if isinstance(first, bytes) or first["type"] != "ready":
                raise unexpected_reply()
        except BaseException:
            await link.close()
            raise
        link.ready = first
        return link

    def post(self, message: Message) -> None:
        self._outbox.put_nowait(message)

    async def write(self) -> None:
        """Sends what is posted until the connection ends, which `read` reports."""
        with suppress(ConnectionClosed):
            while True:
                message: Message = _KEEPALIVE
                with suppress(TimeoutError):
                    async with asyncio.timeout(_KEEPALIVE_INTERVAL_S):
                        message = await self._outbox.get()
                await self._socket.send(message)

    async def close(self) -> None:
        try:
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await self._socket.close()
        except TimeoutError:
            pass
        finally:
            self._socket.transport.abort()

    async def read(self, patience_s: float) -> bytes | dict[str, Any] | None:
        """The next audio or event, or None after `patience_s` of quiet. Raises why the connection ended, if it has."""
        while True:
            try:
                async with asyncio.timeout(patience_s):
                    message = await self._socket.recv()
            except TimeoutError:
                return None
            except ConnectionClosed as closed:
                raise self._ending(closed) from None
            if isinstance(message, bytes):
                return message
            try:
                event: dict[str, Any] = json.loads(message)
                if event["type"] != "error":
                    return event
            except (ValueError, KeyError, TypeError):
                raise unexpected_reply() from None
            self._fault = event

    def _ending(self, closed: ConnectionClosed) -> PtwolaError:
        close_code = closed.rcvd.code if closed.rcvd else None
        fault = self._fault or {"code": "connection_lost", "message": f"the stream ended: {closed}"}
        # We send keep-alives, so an idle time-out means that this process was suspended, and may go on now.
        ours = close_code in _OUR_FAULTS and fault["code"] != "idle_timeout"
        kind = InputError if ours else BusyError if self._fault else UnreachableError
        return kind(fault["code"], fault["message"])
