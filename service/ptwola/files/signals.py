"""A track's samples as the canceller needs them, and the way back to the file's rate, scale and channels."""

from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from ptwola._cached import cached_property
from ptwola.audio.channels import ChannelBasis, find_basis
from ptwola.audio.resample import fitted, resampled
from ptwola.audio.scale import find_full_scale
from ptwola.audio.source import FLOAT_SUBTYPES, Block, Source
from ptwola.audio.spool import try_to_spool
from ptwola.files.limits import FileLimits

Blocks = Callable[[], Iterator[Block]]
"""Each call reads anew from the start."""

_SLOW_CODECS = ("opus", "vorbis", "mp3")
_DEEP_SUBTYPES = ("PCM_24", "PCM_32", *FLOAT_SUBTYPES)


class DecodedTrack:
    """An audio track with full scale at 1, read within the job's limits. One that is slow to decode is decoded once."""

    def __init__(
        self, source: Source, limits: FileLimits, checkpoint: Callable[[], None], new_file: Callable[[], BinaryIO]
    ) -> None:
        self.source = source
        self._limits, self._checkpoint, self._new_file = limits, checkpoint, new_file
        self._working_rate = source.sample_rate

    def limit_at(self, working_rate: int) -> None:
        """From now on, count its length as it will be at this rate."""
        self._working_rate = working_rate
        self._limits.check_length(self.source, self.source.frames or 0, working_rate)

    @cached_property
    def full_scale(self) -> float:
        """The file's own."""
        return find_full_scale(self._unscaled) if self.source.subtype in FLOAT_SUBTYPES else 1

    def blocks(self) -> Iterator[Block]:
        gain = np.float32(1 / self.full_scale)
        return self._unscaled() if gain == 1 else (block * gain for block in self._unscaled())

    def downmix(self, rate: int) -> Iterator[Block]:
        """The mean of its channels, at `rate`."""
        self.limit_at(rate)
        mono = (block.mean(axis=1, keepdims=True) for block in self.blocks())
        return resampled(mono, 1, self.source.sample_rate, rate)

    def _unscaled(self) -> Iterator[Block]:
        return self._checked(self._read())

    @cached_property
    def _read(self) -> Blocks:
        source = self.source
        if not (source.in_container or source.codec in _SLOW_CODECS):
            return source.blocks
        spool = try_to_spool(self._new_file, self._checked(source.blocks()), deep=source.subtype in _DEEP_SUBTYPES)
        return spool.blocks if spool else source.blocks

    def _checked(self, blocks: Iterator[Block]) -> Iterator[Block]:
        frames = 0
        for block in blocks:
            self._checkpoint()
            frames += len(block)
            self._limits.check_length(self.source, frames, self._working_rate)
            yield block


class Signal:
    """The far end or the microphone: a track's distinct channels, at the rate the canceller works at."""

    def __init__(self, track: DecodedTrack, rate: int) -> None:
        self._track, self.source, self.rate = track, track.source, rate
        self.basis = ChannelBasis.single()
        track.limit_at(rate)

    @property
    def channels(self) -> int:
        return len(self.basis.kept)

    @property
    def file_channels(self) -> int:
        return int(self.basis.mix.shape[1])

    def drop_redundant_channels(self, floor_db: float) -> None:
        if self.source.channels > 1:
            self.basis = find_basis(self._track.blocks(), self.source.channels, floor_db)

    def max_frames(self) -> int:
        """The length in the file's own frames; less may come if it is truncated. Decodes it if nothing else tells."""
        return self._count_frames() if self.source.frames is None else self.source.frames

    def is_empty(self) -> bool:
        return next(self._track.blocks(), None) is None

    def blocks(self) -> Iterator[Block]:
        selected = map(self.basis.select, self._track.blocks())
        return resampled(selected, self.channels, self.source.sample_rate, self.rate)

    def like_file(self, blocks: Iterator[Block], *, keep_scale: bool) -> Iterator[Block]:
        """The way back from `blocks`: to the file's rate, length and channels, and if asked to its full scale."""
        if self.rate != self.source.sample_rate:
            at_own_rate = resampled(blocks, self.channels, self.rate, self.source.sample_rate)
            blocks = fitted(at_own_rate, self.channels, self._count_frames())
        if keep_scale and (full_scale := np.float32(self._track.full_scale)) != 1:
            blocks = (block * full_scale for block in blocks)
        return map(self.basis.restore, blocks)

    def _count_frames(self) -> int:
        return sum(len(block) for block in self._track.blocks())
