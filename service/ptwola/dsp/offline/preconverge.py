"""A canceller for a recording that has been lined up, which knows the room before it starts."""

from bisect import bisect_right
from collections import deque
from itertools import pairwise

import numpy as np

from ptwola.dsp.aec.channel import Channel
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.buffers.input_checks import InputWatch
from ptwola.dsp.delay.clock_drift import restart_clock
from ptwola.dsp.delay.controller import JUMP_S, count_move
from ptwola.dsp.delay.cross_correlation import LEAST_CLARITY, strongest_echo
from ptwola.dsp.delay.echo_detector import expect
from ptwola.dsp.offline.aligned_far import aligned_far, silenced
from ptwola.dsp.offline.alignment import Alignment
from ptwola.dsp.offline.delay_course import Piece
from ptwola.dsp.offline.sources import BlockSource, Cursor, without_wild_samples
from ptwola.dsp.plan import HEADROOM_S, Plan

# The far end is fed this long before its echo, so that a shrinking delay has room: 500 ppm for nearly three hours.
_RESERVE_S = 5.0
_PRECONVERGE_S = 6.0
_MICROPHONES_APART_S = 1.0
_FOUND_S = 4.0
_LONGEST_UNRECORDED_S, _PLAYING = 0.3, 0.03
_PIECE_S = 0.5


class PreparedCanceller:
    """It is fed `far`, which is cut into `pieces` and runs ahead of the microphone."""

    def __init__(
        self, plan: Plan, far: BlockSource, mic: BlockSource, alignment: Alignment, pieces: list[Piece]
    ) -> None:
        course, rate = alignment.course, plan.sample_rate
        self.pieces, self._rate = pieces, rate
        self._time_s = 0.0
        moves = ((new.heard_s, new.offset_s - old.offset_s) for old, new in pairwise(pieces))
        self._jumps = deque((time_s, distance_s) for time_s, distance_s in moves if abs(distance_s) > JUMP_S)
        self.engine = RoomEngine(plan, round(_RESERVE_S * rate), lookahead=True)
        self._framer, self.inputs = Framer(plan, self.engine), InputWatch(rate)
        buffer = self._framer.buffer
        # The source starts where the buffer's history does.
        early = round(_RESERVE_S * rate) - buffer.history
        far = silenced(without_wild_samples(far, plan.far_channels), alignment.returned_s, rate)
        fed = aligned_far(far, plan.far_channels, rate, self.pieces, early)
        self.far = Cursor(fed, plan.far_channels)
        buffer.far[:, : buffer.history] = self.far.take(buffer.history).T
        self.inputs.heard_far(alignment.far_peak)
        if course.first_echo_s is not None:
            _preconverge(plan, self.engine, fed, mic, round(course.first_echo_s * rate), buffer.history, course.drift)
        opens_on_echo = course.pieces and 0 < pieces[0].offset_s < _LONGEST_UNRECORDED_S and _starts_playing(plan, far)
        for channel in self.engine.channels:
            channel.learn(buffer.far, buffer.mic[:1], buffer.position, 0)
            expect(channel.stages.suppressor.detector, course.first_echo_s is not None)
            if opens_on_echo:
                channel.stages.suppressor.gains.closed_s[0] += pieces[0].offset_s
        self.engine.recall_far(buffer)

    def lead(self, time_s: float) -> int:
        """Samples by which the engine's delay exceeds that between the recordings, at this time of the microphone."""
        index = max(bisect_right(self.pieces, time_s, key=lambda piece: piece.heard_s) - 1, 0)
        return round(_RESERVE_S * self._rate) - round(self.pieces[index].offset_s * self._rate)

    def process(self, far: Samples, mic: Samples) -> Samples:
        self.inputs.check(far, mic)
        self._time_s += len(mic) / self._rate
        # No cut is perfect, so the suppressor is told of each, as it would be of a jump in a call.
        while self._jumps and self._jumps[0][0] < self._time_s:
            _, distance_s = self._jumps.popleft()
            for channel in self.engine.channels:
                count_move(channel.controls, distance_s)
        return self._framer.process(far, mic)

    def flush(self) -> Samples:
        return self._framer.flush()


def _starts_playing(plan: Plan, far: BlockSource) -> bool:
    """Then the microphone opens on the echo of what was played before the recording."""
    start = Cursor(far, plan.far_channels).take_padded(plan.sample_rate)
    return bool(start[: plan.fft_size].var() > _PLAYING * start.var() > 0)


def _preconverge(
    plan: Plan, engine: RoomEngine, fed: BlockSource, mic: BlockSource, start: int, history: int, drift: float
) -> None:
    """Learn the first stretch of echo, last piece first, to end up at the room as it first was."""
    stretch = Cursor(mic, plan.mic_channels, start).take(round(_PRECONVERGE_S * plan.sample_rate))
    heard = next(without_wild_samples(lambda: iter([stretch]), plan.mic_channels)())
    spare = plan.fft_size + 16
    played = np.ascontiguousarray(Cursor(fed, plan.far_channels, start).take(history + len(heard) + spare).T)
    for index, channel in enumerate(engine.channels):
        if len(engine.channels) > 1:
            _place_apart(plan, channel, played[:, : history + len(heard)], heard[:, index])
        delay = channel.delay
        restart_clock(channel.stages.delay.controller.clock, drift)
        _learn_backwards(
            plan, channel, played, np.pad(heard[None, :, index], ((0, 0), (history, spare))), history, len(heard)
        )
        channel.place(delay - start * drift)
        # The echo has been found. How well it is cancelled, the suppressor must see for itself.
        controls = channel.controls
        controls["located"], controls["matched_s"], controls["placed_s"] = True, _FOUND_S, _FOUND_S
        channel.stages.subtractor.shadow.weights.fill(0)
        channel.relocator.restorer.keep()
    engine.centre_lags()


def _place_apart(plan: Plan, channel: Channel, far: Samples, mic: Samples) -> None:
    """The alignment heard the microphones together, and each may have a delay of its own."""
    reach = round(_MICROPHONES_APART_S * plan.sample_rate)
    peak = strongest_echo(far, mic, range(int(channel.delay) - reach, int(channel.delay) + reach), plan.sample_rate)
    if peak.clarity >= LEAST_CLARITY:
        channel.place(peak.onset - HEADROOM_S * plan.sample_rate)


def _learn_backwards(plan: Plan, channel: Channel, far: Samples, mic: Samples, first: int, length: int) -> None:
    delay, drift, piece = channel.delay, float(channel.clock["drift"]), plan.frames(_PIECE_S) * plan.hop
    # Frames that reach before the stretch's start would teach a silent room.
    for at in reversed(range(plan.fft_size, length, piece)):
        channel.place(delay + at * drift)
        channel.learn(far, mic, first + at, min(piece, length - at) // plan.hop)
