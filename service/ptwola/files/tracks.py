"""From the user's files to the two signals that the canceller reads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from ptwola.audio.channels import ChannelBasis, find_basis
from ptwola.audio.reader import AudioReader, Block
from ptwola.audio.resample import fitted, resampled
from ptwola.dsp.config import MAX_FAR_CHANNELS, MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ
from ptwola.errors import InputError
from ptwola.files.limits import FileLimits

# The echo of a far-end channel this faint is inaudible. A microphone channel must come back, so it has to match.
_FAR_FLOOR_DB = -60
_MIC_FLOOR_DB = -110


@dataclass(frozen=True)
class FileInputs:
    """Seekable binary files: `far` and `mic`, or one two-channel `pair` with the far end in `far_channel`."""

    far: BinaryIO | None = None
    mic: BinaryIO | None = None
    pair: BinaryIO | None = None
    far_channel: int = 1


class Track:
    """One signal of a file: its distinct channels, at the rate the canceller works at."""

    def __init__(self, reader: AudioReader, rate: int, limits: FileLimits, checkpoint: Callable[[], None]) -> None:
        self.reader, self.rate = reader, rate
        self._limits, self._checkpoint = limits, checkpoint
        self.basis = ChannelBasis.single()
        limits.check_length(reader, reader.frames or 0, rate)

    @property
    def channels(self) -> int:
        return len(self.basis.kept)

    @property
    def file_channels(self) -> int:
        return int(self.basis.mix.shape[1])

    def drop_redundant_channels(self, floor_db: float) -> None:
        if self.reader.channels > 1:
            self.basis = find_basis(self._file_blocks(), self.reader.channels, floor_db)

    def max_frames(self) -> int:
        """The length in the file's own frames; less may come if it is truncated. Decodes it if nothing else tells."""
        if self.reader.frames is None:
            return sum(len(block) for block in self._file_blocks())
        return self.reader.frames

    def blocks(self) -> Iterator[Block]:
        selected = map(self.basis.select, self._file_blocks())
        return resampled(selected, self.channels, self.reader.sample_rate, self.rate)

    def like_file(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The way back from `blocks`: to the file's rate, length and channels."""
        if self.rate != self.reader.sample_rate:
            frames = sum(len(block) for block in self._file_blocks())
            blocks = fitted(resampled(blocks, self.channels, self.rate, self.reader.sample_rate), self.channels, frames)
        return map(self.basis.restore, blocks)

    def _file_blocks(self) -> Iterator[Block]:
        frames = 0
        for block in self.reader.blocks():
            self._checkpoint()
            frames += len(block)
            self._limits.check_length(self.reader, frames, self.rate)
            yield block


def open_tracks(inputs: FileInputs, limits: FileLimits, checkpoint: Callable[[], None]) -> tuple[Track, Track]:
    """The far end and the microphone."""
    readers = _open_readers(inputs)
    for reader in readers:
        limits.check_shape(reader)
    rate = min(max(readers[1].sample_rate, MIN_SAMPLE_RATE_HZ), MAX_SAMPLE_RATE_HZ)
    far, mic = (Track(reader, rate, limits, checkpoint) for reader in readers)
    if inputs.pair is not None:
        far.basis, mic.basis = ChannelBasis.single(inputs.far_channel), ChannelBasis.single(1 - inputs.far_channel)
        return far, mic
    far.drop_redundant_channels(_FAR_FLOOR_DB)
    if far.channels > MAX_FAR_CHANNELS:
        raise InputError(
            "too_many_channels",
            f"far: {far.channels} channels carry different signals, and the limit is {MAX_FAR_CHANNELS}. "
            "Mix them down with: ffmpeg -i INPUT -ac 2 far.wav",
        )
    mic.drop_redundant_channels(_MIC_FLOOR_DB)
    return far, mic


def _open_readers(inputs: FileInputs) -> tuple[AudioReader, AudioReader]:
    remedy = "Send the files far and mic, or one two-channel file as pair"
    if inputs.far_channel not in (0, 1):
        raise InputError("invalid_options", f"far_channel: it is 0 or 1, not {inputs.far_channel}")
    if inputs.pair is None:
        if inputs.far is None or inputs.mic is None:
            missing = " and ".join(name for name in ("far", "mic") if getattr(inputs, name) is None)
            raise InputError("missing_file", f"{missing}: missing. {remedy}")
        if inputs.far_channel != 1:
            raise InputError("invalid_options", "far_channel: it picks a channel of pair; leave it out for far and mic")
        return AudioReader(inputs.far, "far"), AudioReader(inputs.mic, "mic")
    if inputs.far is not None or inputs.mic is not None:
        raise InputError("conflicting_files", f"pair: it cannot be sent together with far or mic. {remedy}")
    pair = AudioReader(inputs.pair, "pair")
    if pair.channels != 2:
        raise InputError("not_a_pair", f"pair: it has {pair.channels} channel(s), not 2. {remedy}")
    return pair, pair
