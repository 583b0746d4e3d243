"""Reading an audio file in blocks, as often as needed."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from ptwola.audio import diagnosis
from ptwola.audio.riff import Layout, RiffError, wav_layout
from ptwola.audio.views import ReadView

Block = NDArray[np.float32]
"""Shape (frames, channels), with full scale at 1."""

_MAX_BLOCK_SAMPLES = 2**17
_MAX_BLOCK_S = 4
_FLOAT_SUBTYPES = ("FLOAT", "DOUBLE")
# Float files scaled like 32-bit integers exist. Anything larger is not audio, and its square would overflow.
_MAX_SAMPLE = 2.0**32
_UNKNOWN_FRAMES = 2**62


class _Decoder(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which garbles MP3 and fails on a FLAC of unknown length.
        return False


class AudioReader:
    """The audio in a seekable binary file. `field` is its name in error messages.

    `frames` is what the header promises, or None, until `blocks` has once run to the end; then it is exact.
    `blocks` never yields more than that.
    """

    def __init__(self, file: BinaryIO, field: str) -> None:
        self.field, self._file = field, file
        try:
            self._layout = wav_layout(file) or Layout(0, file.seek(0, io.SEEK_END))
        except RiffError as error:
            raise diagnosis.damaged(field, str(error)) from None
        with self._open(self._view()) as decoder:
            self.sample_rate: int = decoder.samplerate
            self.channels: int = decoder.channels
            self.subtype: str = decoder.subtype
            self.frames: int | None = decoder.frames if decoder.frames < _UNKNOWN_FRAMES else None
        self.truncated = self._layout.truncated

    def blocks(self) -> Iterator[Block]:
        """The samples from the start. Several of these iterators may be in use at once, in one thread."""
        size = max(1, min(_MAX_BLOCK_SAMPLES // self.channels, _MAX_BLOCK_S * self.sample_rate))
        view, done = self._view(), 0
        with self._open(view) as decoder:
            while len(block := self._read(decoder, view, size, done)):
                self._check_values(block, done)
                done += len(block)
                yield block
                if len(block) < size:
                    break
        self.truncated |= self.frames is not None and done < self.frames
        self.frames = done

    def _view(self) -> ReadView:
        return ReadView(self._file, self._layout.start, self._layout.size, self._layout.header)

    def _open(self, view: ReadView) -> _Decoder:
        try:
            return _Decoder(view)
        except soundfile.LibsndfileError as error:
            view.raise_fault()
            self._file.seek(0)
            raise diagnosis.unreadable(self.field, self._file.read(diagnosis.HEAD_BYTES), error.error_string) from None

    def _read(self, decoder: _Decoder, view: ReadView, size: int, done: int) -> Block:
        block = np.empty((size, self.channels), np.float32)
        try:
            return block[: decoder.buffer_read_into(block, "float32")]
        except soundfile.LibsndfileError as error:
            if not view.exhausted:
                raise diagnosis.damaged(self.field, error.error_string) from None
            self.truncated = True
            return block[: decoder.tell() - done]
        finally:
            view.raise_fault()

    def _check_values(self, block: Block, done: int) -> None:
        if self.subtype in _FLOAT_SUBTYPES and not (block.max() <= _MAX_SAMPLE and block.min() >= -_MAX_SAMPLE):
            frame = np.argmin((np.abs(block) <= _MAX_SAMPLE).all(axis=1))
            raise diagnosis.bad_samples(self.field, (done + int(frame)) / self.sample_rate)
