"""Finding the samples in a WAV file, whatever its header claims.

Recorders that write to a pipe, or that crash, leave lengths of 0, placeholders or stale values, and editors add chunks
with and without padding. The decoder gets a fresh header with only the format and the true length.
"""

import io
import re
import struct
from dataclasses import dataclass
from typing import BinaryIO

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_FILE_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
_CHUNK_NAME = re.compile(rb"[A-Za-z0-9_ ]{4}")
_TAG_STARTS = (b"ID3", b"TAG", b"APETAGEX")
_MP3_FORMAT_TAG = 0x55
_MAX_CHUNKS = 1000
_MAX_FORMAT_BYTES = 1024
_MAX_SIZE_FIELD = 2**32 - 1
# Piped recorders write the largest signed or unsigned length, each rounded down in its own way.
_PLACEHOLDERS = (2**31, 2**32, 2**63, 2**64)
_PLACEHOLDER_SLACK_BYTES = 2**17
# More unexplained bytes than this after the samples are audio that the header never caught up with.
_MAX_TRAILER_BYTES = 4096


class RiffError(ValueError):
    """The file begins as a WAV, but its format or its samples cannot be found."""


@dataclass(frozen=True)
class WavSamples:
    """`size` bytes of the file from `start`, which make a plain WAV when put behind `header`."""

    start: int
    size: int
    header: bytes
    truncated: bool
    holds_mp3: bool


def find_wav_samples(file: BinaryIO, origin: int = 0) -> WavSamples | None:
    """None if no WAV begins at `origin`."""
    wav = _Wav(file, origin)
    return wav.samples() if wav.order else None


class _Wav:
    def __init__(self, file: BinaryIO, origin: int) -> None:
        self._file, self._origin = file, origin
        self._end = file.seek(0, io.SEEK_END)
        head = self._read(origin, _FILE_HEADER_BYTES)
        self.order = _BYTE_ORDERS.get(head[:4], "") if head[8:] == b"WAVE" else ""

    def samples(self) -> WavSamples:
        position, long_size = self._origin + _FILE_HEADER_BYTES, None
        format_chunk, data = b"", None
        for _ in range(_MAX_CHUNKS):
            if position + _CHUNK_HEADER_BYTES > self._end or (format_chunk and data):
                break
            name, size = self._chunk_at(position)
            start = position + _CHUNK_HEADER_BYTES
            if name == b"fmt ":
                format_chunk = self._read(start, min(size, _MAX_FORMAT_BYTES))
            elif name == b"ds64":
                long_size = int.from_bytes(self._read(start + 8, 8), "little")
            elif name == b"data":
                size = long_size if long_size is not None and size == _MAX_SIZE_FIELD else size
                data = (start, size)
            position = self._after(start, size)
        if not format_chunk or data is None:
            raise RiffError(f"its WAV header is cut off or has no {'data' if format_chunk else 'format'} chunk")
        start, declared = data
        size, truncated = self._true_size(start, declared)
        holds_mp3 = format_chunk.startswith(struct.pack(f"{self.order}H", _MP3_FORMAT_TAG))
        return WavSamples(start, size, self._fresh_header(format_chunk, size), truncated, holds_mp3)

    def _true_size(self, start: int, declared: int) -> tuple[int, bool]:
        available = self._end - start
        # A file may have been cut within a chunk that follows the samples.
        stated_end = self._origin + _CHUNK_HEADER_BYTES + self._chunk_at(self._origin)[1]
        end = max(self._end, stated_end) if declared else self._end
        if declared <= available and self._trailer_at(self._after(start, declared), end):
            return declared, False
        unknown = declared == 0 or any(0 <= top - declared <= _PLACEHOLDER_SLACK_BYTES for top in _PLACEHOLDERS)
        if unknown or available - declared > _MAX_TRAILER_BYTES:
            return available - self._final_list_bytes(available), False
        return min(declared, available), declared > available

    def _trailer_at(self, position: int, end: int) -> bool:
        head = self._read(position, _CHUNK_HEADER_BYTES)
        if len(head) < _CHUNK_HEADER_BYTES:
            return not head
        fits = position + _CHUNK_HEADER_BYTES + self._chunk_at(position)[1] <= end
        return head.startswith(_TAG_STARTS) or (fits and bool(_CHUNK_NAME.match(head)))

    def _final_list_bytes(self, available: int) -> int:
        """Some recorders append their tags even to samples of unknown length."""
        tail = self._read(self._end - min(available, _MAX_TRAILER_BYTES), _MAX_TRAILER_BYTES)
        _, name, body = tail.rpartition(b"LIST")
        if name and body[:4] == struct.pack(f"{self.order}i", len(body) - 4):
            return len(name) + len(body)
        return 0

    def _after(self, start: int, size: int) -> int:
        """Where the next chunk begins. One of odd size should be followed by a pad byte, but is not always."""
        end = min(start + size, self._end)
        if size % 2 == 0 or end == self._end:
            return end
        ahead = self._read(end, _CHUNK_HEADER_BYTES)
        unpadded = ahead.startswith(_TAG_STARTS) or (_CHUNK_NAME.match(ahead) and not ahead.startswith(b" "))
        return end if unpadded else end + 1

    def _fresh_header(self, format_chunk: bytes, size: int) -> bytes:
        format_chunk += bytes(len(format_chunk) % 2)
        chunks = b"fmt " + struct.pack(f"{self.order}I", len(format_chunk)) + format_chunk + b"data"
        total = len(b"WAVE") + len(chunks) + 4 + size
        if total <= _MAX_SIZE_FIELD:
            magic = b"RIFF" if self.order == "<" else b"RIFX"
            return struct.pack(f"{self.order}4sI4s{len(chunks)}sI", magic, total, b"WAVE", chunks, size)
        sizes = struct.Struct("<4sIQQQI")
        long_sizes = sizes.pack(b"ds64", sizes.size - _CHUNK_HEADER_BYTES, total + sizes.size, size, 0, 0)
        see_ds64 = struct.pack("<I", _MAX_SIZE_FIELD)
        return b"RF64" + see_ds64 + b"WAVE" + long_sizes + chunks + see_ds64

    def _chunk_at(self, position: int) -> tuple[bytes, int]:
        name, size = struct.unpack(f"{self.order}4sI", self._read(position, _CHUNK_HEADER_BYTES))
        return name, size

    def _read(self, position: int, count: int) -> bytes:
        self._file.seek(position)
        return self._file.read(count)
