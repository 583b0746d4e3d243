"""What the decoder should be shown of a file, so that it finds all of the audio."""

import io
import re
from dataclasses import dataclass
from typing import BinaryIO

from ptwola.audio.riff import find_wav_samples

_HEAD_BYTES = 64
_ID3_HEADER_BYTES = 10
_ID3_FOOTER_FLAG = 0x10
_MAX_ID3_TAGS = 8
_MAX_ID3_PADDING_BYTES = 8192
_MPEG_FRAME = re.compile(rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]")
_MPEG_LENGTH_TAG = re.compile(rb"Xing|Info")
_OGG_MAX_PAGE_BYTES = 65_307
_OGG_PAGE_HEADER_BYTES = 27
_OGG_LAST_PAGE_FLAG = 0x04


@dataclass(frozen=True)
class Layout:
    """The decoder reads `header` and then `size` bytes of the file from `start`."""

    start: int
    size: int
    header: bytes = b""
    truncated: bool = False
    endless: bool = False
    """An MP3 that does not state its length. libsndfile would guess one from the first frame, and stop there."""


def find_layout(file: BinaryIO) -> Layout:
    """Raises `RiffError` for a WAV with no format or no samples."""
    end = file.seek(0, io.SEEK_END)
    start = min(_after_id3_tags(file), end)
    if wav := find_wav_samples(file, start):
        if not wav.holds_mp3:
            return Layout(wav.start, wav.size, wav.header, wav.truncated)
        start, end = wav.start, wav.start + wav.size
    head = read_at(file, start, _HEAD_BYTES)
    cut_ogg = head.startswith(b"OggS") and not _ends_properly(read_at(file, -_OGG_MAX_PAGE_BYTES))
    endless = bool(_MPEG_FRAME.match(head)) and not _MPEG_LENGTH_TAG.search(head)
    return Layout(start, end - start, truncated=cut_ogg or bool(wav and wav.truncated), endless=endless)


def read_at(file: BinaryIO, position: int, count: int = -1) -> bytes:
    """A negative position counts from the end."""
    file.seek(position if position >= 0 else max(0, file.seek(0, io.SEEK_END) + position))
    return file.read(count)


def _after_id3_tags(file: BinaryIO) -> int:
    """Some programs put these tags in front of any kind of audio file, and pad them beyond their stated size."""
    position = 0
    for _ in range(_MAX_ID3_TAGS):
        head = read_at(file, position, _ID3_HEADER_BYTES)
        if len(head) < _ID3_HEADER_BYTES or not head.startswith(b"ID3"):
            break
        position += sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:])))
        position += _ID3_HEADER_BYTES * (2 if head[5] & _ID3_FOOTER_FLAG else 1)
        ahead = read_at(file, position, _MAX_ID3_PADDING_BYTES)
        position += len(ahead) - len(ahead.lstrip(b"\0"))
    return position


def _ends_properly(ogg_tail: bytes) -> bool:
    page = ogg_tail[ogg_tail.rfind(b"OggS") :]
    if len(page) < _OGG_PAGE_HEADER_BYTES:
        return False
    segments = page[_OGG_PAGE_HEADER_BYTES - 1]
    body_bytes = sum(page[_OGG_PAGE_HEADER_BYTES : _OGG_PAGE_HEADER_BYTES + segments])
    return bool(page[5] & _OGG_LAST_PAGE_FLAG) and len(page) >= _OGG_PAGE_HEADER_BYTES + segments + body_bytes
