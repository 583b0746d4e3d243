"""The canceller with a fast path for what most live calls send: mono 16-bit messages of one size.

For 20 ms of audio, making and checking arrays is a good part of the work. The fast path is checked and prepared once,
and then serves until the signal buffer is full or anything else is done. Its output is the same, byte for byte.
"""

from typing import cast

from numpy.typing import ArrayLike

from ptwola.dsp.aec import pcm_loop
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.samples import to_16_bits
from ptwola.dsp.canceller import EchoCanceller
from ptwola.dsp.stats import Stats

_LONGEST_BLOCK_S = 0.1
_SAMPLE_BYTES = 2
_NOT_PREPARED = -1


class PcmCanceller(EchoCanceller):
    pcm_bytes: int
    """The size of the messages that `process_pcm` can be given now."""

    @property
    def samples_heard(self) -> int:
        """Since the last reset."""
        self._count_samples()
        return self._inputs.samples

    @property
    def stats(self) -> Stats:
        self._count_samples()
        return super().stats

    @property
    def summary(self) -> Stats:
        self._count_samples()
        return super().summary

    def reset(self) -> None:
        self.pcm_bytes, self._samples = _NOT_PREPARED, 0
        super().reset()

    def process(self, far: ArrayLike, mic: ArrayLike) -> Samples:
        self._leave_fast_path()
        return super().process(far, mic)

    def flush(self) -> Samples:
        self._leave_fast_path()
        return super().flush()

    def prepare_pcm(self, size: int, *, interleaved: bool) -> bool:
        """Set `pcm_bytes` to `size`, if that can be. Messages that are not interleaved need `far_block` filled."""
        self._leave_fast_path()
        plan, engine, buffer = self._plan, self._engine, self._framer.buffer
        samples, cut = divmod(size, _SAMPLE_BYTES * (2 if interleaved else 1))
        if cut or samples % plan.hop or not 0 < samples <= min(_LONGEST_BLOCK_S * plan.sample_rate, buffer.free - 1):
            return False
        mono = plan.far_channels == plan.mic_channels == 1
        if not (mono and isinstance(engine, RoomEngine) and self._framer.in_step) or self._idle_far_end.idle:
            return False
        if samples != self._samples or self._loop.far_rows is not buffer.far:
            self._loop: pcm_loop.PcmLoop = pcm_loop.new_pcm_loop(engine, buffer, samples // plan.hop, plan.hop)
            self._state, self._samples = self._loop.state[0], samples
            # Kept here too, since each object on the way to them would be a cache miss for every message.
            self.far_block, self._integers, self._run = self._loop.far, self._loop.integers, pcm_loop.bind(self._loop)
        state = self._state
        state["start"], state["last_start"] = buffer.written, buffer.written + buffer.free - samples - 1
        state["plain_far_peak"], state["plain_mic_peak"] = self._inputs.plain_peaks
        self._samples_before_buffer, self.pcm_bytes = self._inputs.samples - buffer.written, size
        return True

    def process_pcm(self, pcm: bytes) -> bytes:
        """`pcm` must have `pcm_bytes`, which the kernel does not check. As many samples come back."""
        if self._run(pcm):
            self._attend()
        return self._integers.tobytes()

    def _count_samples(self) -> None:
        """With those that the loop has taken without telling."""
        if self.pcm_bytes != _NOT_PREPARED:
            self._inputs.samples = self._samples_before_buffer + int(self._state["start"])

    def _catch_up(self) -> None:
        self._count_samples()
        if self.pcm_bytes != _NOT_PREPARED:
            buffer = self._framer.buffer
            buffer.position = buffer.written = int(self._state["start"])

    def _leave_fast_path(self) -> None:
        self._catch_up()
        self.pcm_bytes = _NOT_PREPARED

    def _attend(self) -> None:
        """Do what the loop has left undone of the last message."""
        self._catch_up()
        state, inputs = self._state, self._inputs
        inputs.note(self.far_block, self._loop.mic, float(state["far_peak"]), float(state["mic_peak"]))
        state["plain_far_peak"], state["plain_mic_peak"] = inputs.plain_peaks
        if state["attention"]:
            self._resume(int(state["done"]))
        if state["start"] > state["last_start"]:
            self.pcm_bytes = _NOT_PREPARED

    def _resume(self, done: int) -> None:
        """Take the steps for which the frame loop has stopped after `done` frames, and process the rest."""
        engine, buffer, loop, hop = cast(RoomEngine, self._engine), self._framer.buffer, self._loop, self._plan.hop
        buffer.position -= (loop.frames - done) * hop
        engine.attend(buffer, buffer.position)
        engine.run(buffer, loop.frames - done, loop.out, done * hop)
        buffer.position = buffer.written
        to_16_bits(loop.out, loop.integers)
