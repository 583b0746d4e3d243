"""RFC 6455's data frames, to and from messages, with no I/O. Control frames are left to the websockets library."""

import io
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from websockets.frames import apply_mask  # type: ignore[attr-defined]

from ptwola.api.refusals import UnavailableError
from ptwola.errors import PtwolaError, TooLargeError
from ptwola.streaming.protocol import CloseCode, Message

WHOLE_BINARY = 0x82
"""The first byte of a binary message that is one frame."""
SHORT_BYTES = 2**16
"""A message of up to this size needs no reservation."""

_WHOLE_TEXT = 0x81
_FINAL, _RESERVED, _CONTROL, _OPCODE = 0x80, 0x70, 0x08, 0x0F
_CONTINUATION, _TEXT, _BINARY = 0, 1, 2
_MASKED = 0x80
_MASK_BYTES = 4
_LENGTH_IN_2_BYTES = 126
_LENGTH_IN_8_BYTES = 127
_AUDIO_HEADER = struct.Struct("!HH4s")
_AUDIO_HEADER_BYTES = _AUDIO_HEADER.size
_AUDIO_FRAME = WHOLE_BINARY << 8 | _MASKED | _LENGTH_IN_2_BYTES
_MAX_FRAGMENTS = 2**16
_MESSAGE_COPIES = 2  # A growing buffer may be moved.


@dataclass(frozen=True)
class ControlFrame:
    data: bytes


class FrameError(Exception):
    """Ends the connection. A client that framed its message correctly gets an `explanation` first."""

    def __init__(self, close_code: CloseCode, cause: str | PtwolaError) -> None:
        self.close_code = close_code
        self.explanation = None if isinstance(cause, str) else cause
        self.reason = cause if isinstance(cause, str) else cause.code
        super().__init__(self.reason)


class MessageReader:
    """Takes a client's frames out of `backlog`. A long frame is taken as it arrives, so no step is long."""

    def __init__(self, max_message_bytes: int, reserve: Callable[[int], bool]) -> None:
        """`reserve` is told the memory that a long message is about to take, and says whether there is room."""
        self.backlog = bytearray()
        self._max_message_bytes, self._reserve = max_message_bytes, reserve
        self._message: io.BytesIO | None = None
        self._is_text = self._is_final = False
        self._fragments = self._missing_bytes = 0
        self._mask = b""

    @property
    def within_message(self) -> bool:
        return self._message is not None

    def discard(self) -> None:
        self.backlog.clear()
        self._message, self._missing_bytes = None, 0

    def step(self) -> Message | ControlFrame | None:
        """Take one frame, or what has come of it. Returns what that completes. Raises FrameError."""
        backlog = self.backlog
        if self._missing_bytes:
            return self._take_payload()
        if len(backlog) < 2:
            return None
        first, length, start = backlog[0], backlog[1] & ~_MASKED, 2 + _MASK_BYTES
        if backlog[1] < _MASKED or first & _RESERVED or (first & _CONTROL and length >= _LENGTH_IN_2_BYTES):
            raise FrameError(CloseCode.PROTOCOL_ERROR, "a frame is unmasked, too long, or has reserved bits set")
        if length >= _LENGTH_IN_2_BYTES:
            start += 2 if length == _LENGTH_IN_2_BYTES else 8
            if len(backlog) < start - _MASK_BYTES:
                return None
            length = int.from_bytes(backlog[2 : start - _MASK_BYTES])
        end = start + length
        if first == WHOLE_BINARY and self._message is None and length <= min(SHORT_BYTES, self._max_message_bytes):
            if len(backlog) < end:
                return None
            message: bytes = apply_mask(backlog[start:end], backlog[start - _MASK_BYTES : start])
            del backlog[:end]
            return message
        if first & _CONTROL:
            return ControlFrame(self._take(end)) if len(backlog) >= end else None
        self._check(first & _OPCODE, length)
        if len(backlog) < start:
            return None
        if self._message is None:
            self._message, self._is_text, self._fragments = io.BytesIO(), first & _OPCODE == _TEXT, 0
        self._fragments += 1
        self._mask, self._missing_bytes, self._is_final = self._take(start)[-_MASK_BYTES:], length, first >= _FINAL
        return self._take_payload()

    def _check(self, opcode: int, length: int) -> None:
        if opcode not in ((_TEXT, _BINARY) if self._message is None else (_CONTINUATION,)):
            raise FrameError(CloseCode.PROTOCOL_ERROR, "a frame's opcode is unknown or out of turn")
        size = length if self._message is None else length + self._message.tell()
        if size > self._max_message_bytes or (opcode == _CONTINUATION and self._fragments >= _MAX_FRAGMENTS):
            detail = f"a message is over {self._max_message_bytes} bytes or {_MAX_FRAGMENTS} frames; send smaller ones"
            raise FrameError(CloseCode.TOO_BIG, TooLargeError("message_too_large", detail))
        if size > SHORT_BYTES and not self._reserve(_MESSAGE_COPIES * size):
            detail = "the service has no memory left for so long a message; send shorter ones, or try again shortly"
            raise FrameError(CloseCode.TRY_AGAIN_LATER, UnavailableError("no_memory", detail))

    def _take(self, count: int) -> bytes:
        data = bytes(self.backlog[:count])
        del self.backlog[:count]
        return data

    def _take_payload(self) -> Message | None:
        assert self._message is not None
        part = self._take(self._missing_bytes)
        self._message.write(apply_mask(part, self._mask))
        self._missing_bytes -= len(part)
        turn = len(part) % _MASK_BYTES
        self._mask = self._mask[turn:] + self._mask[:turn]
        if self._missing_bytes or not self._is_final:
            return None
        data, self._message = self._message.getvalue(), None
        try:
            return data.decode() if self._is_text else data
        except UnicodeDecodeError:
            raise FrameError(CloseCode.INVALID_DATA, "a text message is not UTF-8") from None


def audio_frame(data: bytes) -> tuple[bytes, bytes] | None:
    """A fast path: the message and the rest of `data`, if that starts with a binary one of 126 to 65,535 bytes."""
    if len(data) > _AUDIO_HEADER_BYTES:
        kind, length, mask = _AUDIO_HEADER.unpack_from(data)
        end = _AUDIO_HEADER_BYTES + length
        if kind == _AUDIO_FRAME and end <= len(data):
            return apply_mask(data[_AUDIO_HEADER_BYTES:end], mask), data[end:]
    return None


def frame(message: Message) -> bytes:
    """The message as a server sends it."""
    kind, payload = (_WHOLE_TEXT, message.encode()) if isinstance(message, str) else (WHOLE_BINARY, message)
    return _header(kind, len(payload)) + payload


def _header(kind: int, length: int) -> bytes:
    if length < _LENGTH_IN_2_BYTES:
        return struct.pack("!BB", kind, length)
    if length < 2**16:
        return struct.pack("!BBH", kind, _LENGTH_IN_2_BYTES, length)
    return struct.pack("!BBQ", kind, _LENGTH_IN_8_BYTES, length)


binary_header = lru_cache(maxsize=32)(partial(_header, WHOLE_BINARY))
"""What goes before a binary message of that length."""
