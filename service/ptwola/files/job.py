"""Cancelling the echo in files, block by block, so that memory does not grow with their length."""

from collections.abc import Callable, Iterator
from typing import BinaryIO

from pydantic import ValidationError

from ptwola.audio.reader import Block
from ptwola.audio.writer import FileFormat, choose_encoding, write_blocks
from ptwola.dsp.config import CancellerOptions
from ptwola.dsp.recording import RecordingCanceller
from ptwola.errors import InputError
from ptwola.files.limits import FileLimits
from ptwola.files.report import Report, make_report
from ptwola.files.tracks import FileInputs, open_tracks
from ptwola.model import explain

__all__ = ["FileInputs", "FileLimits", "Report", "cancel_files"]

_NO_LIMITS = FileLimits()


def cancel_files(
    inputs: FileInputs,
    output: BinaryIO,
    options: CancellerOptions,
    *,
    causal: bool = False,
    format: FileFormat = "wav",
    course: bool = True,
    limits: FileLimits = _NO_LIMITS,
    checkpoint: Callable[[], None] = lambda: None,
    progress: Callable[[float], None] = lambda share: None,
) -> Report:
    """Write the cleaned microphone to the empty, seekable `output`, with the microphone's rate, length and channels.

    Without `course` the report's course stays empty, which saves a tenth of the time.
    `checkpoint` is called between blocks, and may raise to stop the job. `progress` gets the share that is done.
    Raises `InputError` for files or options that cannot be used; `output` is then incomplete.
    """
    far, mic = open_tracks(inputs, limits, checkpoint)
    try:
        config = options.for_audio(mic.rate, far.channels, mic.channels)
    except ValidationError as error:
        raise InputError("invalid_options", explain(error)) from None
    limits.check_plan(config.plan)
    source, max_frames = mic.reader, mic.max_frames()
    encoding = choose_encoding(format, source.subtype, source.sample_rate, mic.file_channels, max_frames)
    if next(source.blocks(), None) is None:
        raise InputError("empty_audio", f"{source.field}: the file has a header but no samples. Check the recorder")
    canceller = RecordingCanceller(config, far.blocks, mic.blocks, causal=causal, charted=course)

    def cleaned() -> Iterator[Block]:
        done = 0
        for block in mic.like_file(iter(canceller)):
            checkpoint()
            done += len(block)
            progress(done / max_frames)
            yield block

    frames = write_blocks(output, encoding, cleaned())
    truncated = far.reader.truncated or source.truncated
    return make_report(canceller.summary, canceller.course, frames, source.sample_rate, truncated)
