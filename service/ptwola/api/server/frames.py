"""As much of RFC 6455's framing as it takes to find where a frame ends, and to write a whole message."""

import struct

from ptwola.streaming.protocol import Message

WHOLE_BINARY = 0x82
"""The first byte of a binary message that is one frame."""
MASK_BYTES = 4

_WHOLE_TEXT = 0x81
_MASKED = 0x80
_LENGTH_IN_2_BYTES = 126
_LENGTH_IN_8_BYTES = 127


def measure(buffer: bytearray) -> tuple[int, int] | None:
    """Where the first frame's payload starts and ends; None until enough of its header is there."""
    if len(buffer) < 2:
        return None
    length = buffer[1] & ~_MASKED
    header = 2
    if length >= _LENGTH_IN_2_BYTES:
        header = 4 if length == _LENGTH_IN_2_BYTES else 10
        if len(buffer) < header:
            return None
        length = int.from_bytes(buffer[2:header])
    if buffer[1] & _MASKED:
        header += MASK_BYTES
    return header, header + length


def is_plain_audio(buffer: bytearray) -> bool:
    """Whether the first frame is a whole binary message, masked as a client's must be."""
    return buffer[0] == WHOLE_BINARY and buffer[1] >= _MASKED


def frame(message: Message) -> bytes:
    """The message as a server sends it."""
    kind, payload = (_WHOLE_TEXT, message.encode()) if isinstance(message, str) else (WHOLE_BINARY, message)
    if len(payload) < _LENGTH_IN_2_BYTES:
        return struct.pack("!BB", kind, len(payload)) + payload
    if len(payload) < 2**16:
        return struct.pack("!BBH", kind, _LENGTH_IN_2_BYTES, len(payload)) + payload
    return struct.pack("!BBQ", kind, _LENGTH_IN_8_BYTES, len(payload)) + payload
