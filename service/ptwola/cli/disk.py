"""Opening the command line's inputs and outputs."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from ptwola.errors import InputError


@contextmanager
def open_input(path: Path, field: str) -> Iterator[BinaryIO]:
    """A seekable file. A pipe is first copied to a temporary one, since a job reads its inputs more than once."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError("missing_file", f"{field}: cannot open {path}: {error.strerror}") from None
    with file:
        if file.seekable():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield cast(BinaryIO, copy)


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once the block has ended without an error."""
    if path.exists() and not path.is_file():
        raise InputError("invalid_output", f"output: {path} is not a regular file. Name a file to write")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".ptwola-{secrets.token_hex(6)}.part")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
