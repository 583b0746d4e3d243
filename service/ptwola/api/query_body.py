"""The values of a theory query, from its JSON body or its form. This runs in a thread, as the bodies can be large."""

import io
import json
from collections.abc import Iterable
from typing import Any

from pydantic_core import from_json
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

from ptwola.api.refusals import RefusalError
from ptwola.errors import InputError
from ptwola.theory.responses import with_response

_MAX_FORM_PARTS = 64
_MAX_QUOTED_CHARS = 40
_HOW_TO_SEND = "send a JSON object, or a form with the impulse response as the file `rir`"


def read_values(body: bytes, content_type: str, parameters: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """The body's values, joined by the URL's `parameters`."""
    media_type, attributes = parse_options_header(content_type)
    if media_type.lower() != b"multipart/form-data":
        return _merge([*parameters, *_json_object(body).items()])
    values = _merge([*parameters, *_form_parts(body, attributes.get(b"boundary", b""))])
    if not isinstance(file := values.pop("rir", None), io.BytesIO):
        raise InputError("missing_field", f"rir: the form has no such file; {_HOW_TO_SEND}")
    return with_response(values, file)


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        # Windows tools write a byte-order mark, and some UTF-16. Pydantic's parser holds the GIL far less than json's.
        values = from_json(body.decode(json.detect_encoding(body))) if body.strip() else {}
    except ValueError as error:
        raise RefusalError(400, "invalid_json", f"body: not valid JSON ({error}); {_HOW_TO_SEND}") from None
    if not isinstance(values, dict):
        raise InputError("invalid_request", f"body: not an object; {_HOW_TO_SEND}")
    return values


def _form_parts(body: bytes, boundary: bytes) -> list[tuple[str, object]]:
    parts: list[tuple[str, object]] = []
    ended: list[bool] = []

    def add(part: Field | File) -> None:
        if len(parts) == _MAX_FORM_PARTS:
            raise FormParserError
        name = (part.field_name or b"").decode(errors="replace")
        if isinstance(part, Field):
            parts.append((name, (part.value or b"").decode(errors="replace")))
        else:
            part.file_object.seek(0)
            parts.append((name, part.file_object))

    try:
        in_memory = {"MAX_MEMORY_FILE_SIZE": len(body)}
        parser = FormParser("multipart/form-data", add, add, lambda: ended.append(True), boundary, config=in_memory)
        parser.write(body)
    except ValueError:
        ended.clear()
    if not ended:
        raise RefusalError(
            400, "invalid_form", f"body: not a valid form of up to {_MAX_FORM_PARTS} parts; {_HOW_TO_SEND}"
        )
    return parts


def _merge(pairs: Iterable[tuple[str, object]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name == "taps" and isinstance(values.get(name), str) and isinstance(value, str):
            values[name] += f",{value}"
        elif name in values:
            raise InputError("duplicate_field", f"{name[:_MAX_QUOTED_CHARS]!r} is given twice; give it once")
        else:
            values[name] = value
    return values
