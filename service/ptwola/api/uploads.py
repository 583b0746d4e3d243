"""Spooling a multipart upload to files."""

from collections.abc import Callable
from functools import partial
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request

from ptwola.api.refusals import RefusalError
from ptwola.api.threads import Threads
from ptwola.errors import InputError

FIELDS = ("far", "mic", "pair")
_BATCH_BYTES = 2**20
_MAX_QUOTED_CHARS = 40
_HOW_TO_SEND = "send the files `far` and `mic`, or one two-channel file `pair`, as multipart/form-data"


async def read_files(request: Request, threads: Threads, new_file: Callable[[], BinaryIO]) -> dict[str, BinaryIO]:
    """The uploaded files by field, rewound. Their names and declared types are ignored."""
    media_type, parameters = parse_options_header(request.headers.get("content-type", ""))
    if media_type.lower() != b"multipart/form-data":
        raise RefusalError(415, "unsupported_media_type", f"Content-Type: not a form; {_HOW_TO_SEND}")
    if not parameters.get(b"boundary"):
        raise _malformed("Content-Type names no boundary")
    try:
        form = _Form(parameters[b"boundary"], new_file)
        batch: list[bytes] = []
        size = 0
        async for chunk in request.stream():
            batch.append(chunk)
            size += len(chunk)
            if size >= _BATCH_BYTES:
                await threads.run(partial(form.feed, batch))
                batch, size = [], 0
        return await threads.run(partial(form.finish, batch))
    except FormParserError:
        raise _malformed("it does not follow its boundary") from None


class _Form:
    def __init__(self, boundary: bytes, new_file: Callable[[], BinaryIO]) -> None:
        self._new_file = new_file
        self._files: dict[str, BinaryIO] = {}
        self._header_name, self._header_value = bytearray(), bytearray()
        self._field = ""
        self._ended = False
        self._parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._header_name.extend(data[start:end]),
                "on_header_value": lambda data, start, end: self._header_value.extend(data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._open_part,
                "on_part_data": self._write,
                "on_part_end": self._end_part,
                "on_end": self._end,
            },
        )

    def feed(self, chunks: list[bytes]) -> None:
        for chunk in chunks:
            self._parser.write(chunk)

    def finish(self, chunks: list[bytes]) -> dict[str, BinaryIO]:
        self.feed(chunks)
        if not self._ended:
            raise _malformed("it ends before its closing boundary")
        return self._files

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._field = parse_options_header(bytes(self._header_value))[1].get(b"name", b"").decode(errors="replace")
        self._header_name.clear()
        self._header_value.clear()

    def _open_part(self) -> None:
        if self._field not in FIELDS:
            quoted = repr(self._field[:_MAX_QUOTED_CHARS])
            raise InputError("unknown_field", f"unknown form field {quoted}; {_HOW_TO_SEND}, and options in the query")
        if self._field in self._files:
            raise InputError("duplicate_field", f"{self._field}: sent twice; send one file in each field")
        self._files[self._field] = self._new_file()

    def _write(self, data: bytes, start: int, end: int) -> None:
        self._files[self._field].write(memoryview(data)[start:end])

    def _end_part(self) -> None:
        self._files[self._field].seek(0)
        self._field = ""

    def _end(self) -> None:
        self._ended = True


def _malformed(cause: str) -> RefusalError:
    return RefusalError(400, "invalid_form", f"body: not a valid form, since {cause}; {_HOW_TO_SEND}")
