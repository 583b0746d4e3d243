"""Cancelling whole recordings, block by block."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptwola._cached import cached_property
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.buffers.input_checks import as_block
from ptwola.dsp.canceller import EchoCanceller
from ptwola.dsp.config import MAX_OFFSET_MS, CancellerConfig
from ptwola.dsp.offline.aligned_far import aligned_far, mixed, silenced
from ptwola.dsp.offline.alignment import SPAN_S, Alignment, align
from ptwola.dsp.offline.delay_course import Piece
from ptwola.dsp.offline.preconverge import PreparedCanceller
from ptwola.dsp.offline.sources import BlockSource, Cursor
from ptwola.dsp.offline.uncleaned import Levels
from ptwola.dsp.stats import WARNINGS, Stats
from ptwola.dsp.summary import make_stats
from ptwola.errors import InputError

_MOST_POINTS = 1200
# The alignment has seen the whole of both recordings, and knows these better than the engine does.
_WIRING = {"far_late", "inputs_swapped", "near_in_far"}


class _StreamCanceller(EchoCanceller):
    """For a recording that is not lined up. It offers what `PreparedCanceller` does."""

    def __init__(self, config: CancellerConfig, far: BlockSource, offset_s: float) -> None:
        super().__init__(config)
        self._lead = -round(offset_s * config.sample_rate)
        self.engine, self.inputs, self.far = self._engine, self._inputs, Cursor(far, config.far_channels, self._lead)

    def lead(self, time_s: float) -> int:
        return self._lead


class RecordingCanceller:
    """Iterating yields the cleaned microphone in blocks (samples, channels), exactly as long as the microphone.

    With `causal` or the paper preset, that is what a stream gives. Otherwise the sources are read several times.
    """

    def __init__(
        self,
        config: CancellerConfig,
        far: BlockSource,
        mic: BlockSource,
        *,
        causal: bool = False,
        charted: bool = False,
        offset_ms: float | None = None,
    ) -> None:
        if offset_ms is not None and not abs(offset_ms) <= MAX_OFFSET_MS:
            raise InputError("invalid_options", f"offset_ms: give at most {MAX_OFFSET_MS} either way, not {offset_ms}")
        self._config, self._plan, self._far, self._mic, self._charted = config, config.plan, far, mic, charted
        self._causal = causal or config.preset == "paper"
        self._offset_s = None if offset_ms is None else offset_ms / 1000
        self.summary = Stats()
        self.course: list[tuple[float, Stats]] = []
        """If `charted`: seconds, and the stats then. Long recordings get fewer points a second."""
        self.uncleaned: list[tuple[float, float]] = []
        """From and to which second the echo was left."""
        self._canceller: _StreamCanceller | PreparedCanceller | None = None
        self._time_s = 0.0

    @property
    def echo_paths(self) -> list[tuple[float, Reals]]:
        """For each microphone, as last heard: the lag of the first sample, and responses (loudspeakers, samples)."""
        if not (canceller := self._canceller):
            return []
        return [(lag - canceller.lead(self._time_s), response) for lag, response in canceller.engine.echo_paths()]

    @property
    def offset_ms(self) -> float | None:
        """As given, or else that of the first echo."""
        if self._offset_s is None and self._alignment and self._alignment.course.pieces:
            return round(1000 * self._pieces[0].offset_s, 1)
        return None if self._offset_s is None else 1000 * self._offset_s

    def __iter__(self) -> Iterator[Samples]:
        plan, alignment, rate = self._plan, self._alignment, self._plan.sample_rate
        canceller = self._canceller = self._new_canceller()
        # What the linear filter alone leaves is no failure.
        levels = Levels(rate) if alignment and plan.suppression != "off" else None
        mic, size = Cursor(self._mic, plan.mic_channels), int(SPAN_S * rate)
        self.course, done, spacing = [], 0, size
        while len(block := mic.take(size)):
            out = canceller.process(canceller.far.take_padded(len(block)), block)
            if levels:
                levels.add(block, out)
            yield out
            done += len(block)
            self._time_s = done / rate
            if self._charted and done % spacing == 0:
                self.course.append((self._time_s, self._stats(canceller, whole_call=False)))
            if len(self.course) == _MOST_POINTS:
                self.course, spacing = self.course[1::2], 2 * spacing
        if alignment and levels:
            self.uncleaned = levels.uncleaned(alignment)
        self.summary = self._stats(canceller, whole_call=True)
        yield canceller.flush().reshape(-1, plan.mic_channels)

    def mixed(self) -> Iterator[Samples]:
        """The same with the aligned far end added, less what that holds of the near talker."""
        plan, alignment = self._plan, self._alignment
        far = silenced(self._far, alignment.returned_s if alignment else [], plan.sample_rate)
        return mixed(iter(self), aligned_far(far, plan.far_channels, plan.sample_rate, self._pieces), plan.far_channels)

    @cached_property
    def _alignment(self) -> Alignment | None:
        if self._causal:
            return None
        expected_s = self._offset_s if self._plan.delay_ms == "auto" else self._given_s
        return align(self._far, self._mic, self._plan.sample_rate, expected_s)

    @property
    def _given_s(self) -> float:
        return (self._offset_s or 0) + (0 if self._plan.delay_ms == "auto" else self._plan.delay_ms / 1000)

    @property
    def _pieces(self) -> list[Piece]:
        found = self._alignment.course.pieces if self._alignment and self._plan.delay_ms == "auto" else []
        return found or [Piece(-np.inf, self._given_s, 0.0)]

    def _new_canceller(self) -> _StreamCanceller | PreparedCanceller:
        alignment = self._alignment
        if alignment and alignment.far_peak and "inputs_identical" not in alignment.warnings:
            return PreparedCanceller(self._plan, self._far, self._mic, alignment, self._pieces)
        return _StreamCanceller(self._config, self._far, self._offset_s or 0)

    def _stats(self, canceller: _StreamCanceller | PreparedCanceller, *, whole_call: bool) -> Stats:
        lead, alignment = canceller.lead(self._time_s), self._alignment
        stats = make_stats(self._plan, canceller.engine, canceller.inputs, whole_call=whole_call, lead=lead)
        if not alignment:
            return stats
        codes = set(stats.warnings) - _WIRING | alignment.warnings
        if "inputs_swapped" in codes:
            codes.discard("no_echo_found")
        if whole_call and self.uncleaned:
            codes.add("partly_uncleaned")
        return replace(stats, warnings=tuple(code for code in WARNINGS if code in codes))


def prepare(far: ArrayLike, mic: ArrayLike, sample_rate: int, *, charted: bool, **options: Any) -> RecordingCanceller:
    """For arrays, with the options of `cancel`."""
    played, heard = as_block("far", far), as_block("mic", mic)
    causal, offset_ms = options.pop("causal", False), options.pop("offset_ms", None)
    config = CancellerConfig(
        sample_rate=sample_rate, far_channels=played.shape[1], mic_channels=heard.shape[1], **options
    )
    return RecordingCanceller(
        config, lambda: iter([played]), lambda: iter([heard]), causal=causal, charted=charted, offset_ms=offset_ms
    )


def cancel(
    far: ArrayLike,
    mic: ArrayLike,
    sample_rate: int,
    *,
    causal: bool = False,
    offset_ms: float | None = None,
    output: str = "mic",
    **options: Any,
) -> Samples:
    """The microphone without the far end's echo, as float32 in the microphone's shape.

    Both have shape (samples,) or (samples, channels), and may differ in length. `options` are those of
    `CancellerOptions`. Unless `causal`, the recordings may have been started up to 11 minutes apart, either one first,
    and may pause; `offset_ms` says how much later a sound is in `mic`. With `output="mix"`, the far end is added.
    """
    recording = prepare(far, mic, sample_rate, charted=False, causal=causal, offset_ms=offset_ms, **options)
    return collect(recording, output).reshape(np.shape(mic))


def collect(recording: RecordingCanceller, output: str) -> Samples:
    if output not in ("mic", "mix"):
        raise InputError("invalid_options", f"output: give 'mic' or 'mix', not {output!r}")
    return np.concatenate(list(recording.mixed() if output == "mix" else recording))
