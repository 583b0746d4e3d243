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

_LONGEST_BLOCK_S = 0.1
_SAMPLE_BYTES = 2
_NOT_PREPARED = -1


class PcmCanceller(EchoCanceller):
    pcm_bytes: int
    """The size of the messages that `process_pcm` can be given now."""

    @property
    def samples_heard(self) -> int:
        """Since the last reset."""
        return self._inputs.samples

    def reset(self) -> None:
        self.pcm_bytes, self._samples = _NOT_PREPARED, 0
        super().reset()

    def process(self, far: ArrayLike, mic: ArrayLike) -> Samples:
        self.pcm_bytes = _NOT_PREPARED
        return super().process(far, mic)

    def flush(self) -> Samples:
        self.pcm_bytes = _NOT_PREPARED
        return super().flush()

    def prepare_pcm(self, size: int, *, interleaved: bool) -> bool:
        """Set `pcm_bytes` to `size`, if that can be. Messages that are not interleaved need `far_block` filled."""
        plan, engine, buffer = self._plan, self._engine, self._framer.buffer
        samples, cut = divmod(size, _SAMPLE_BYTES * (2 if interleaved else 1))
        if cut or samples % plan.hop or not 0 < samples <= min(_LONGEST_BLOCK_S * plan.sample_rate, buffer.free - 1):
            return False
        mono = plan.far_channels == plan.mic_channels == 1
        if not (mono and isinstance(engine, RoomEngine) and self._framer.in_step) or self._idle_far_end.idle:
            return False
        if samples != self._samples or self._blocks.far_rows is not buffer.far:
            self._blocks: pcm_loop.Blocks = pcm_loop.new_blocks(buffer, samples)
            # Kept here too, since each object on the way to them would be a cache miss for every message.
            self.far_block, self._mic_block, self._integers = self._blocks.far, self._blocks.mic, self._blocks.integers
            self._run, self._buffer, self._samples = pcm_loop.bind(engine, self._blocks), buffer, samples
        self.pcm_bytes, self._last_start = size, buffer.written + buffer.free - samples - 1
        return True

    def process_pcm(self, pcm: bytes) -> bytes:
        """`pcm` must have `pcm_bytes`, which the kernel does not check. As many samples come back."""
        buffer = self._buffer
        done, attention, far_peak, mic_peak = self._run(pcm, buffer.written)
        self._inputs.note(self.far_block, self._mic_block, far_peak, mic_peak)
        buffer.written = end = buffer.written + self._samples
        if attention:
            self._resume(done)
        buffer.position = end
        if end > self._last_start:
            self.pcm_bytes = _NOT_PREPARED
        return self._integers.tobytes()

    def _resume(self, done: int) -> None:
        """Take the steps for which the frame loop has stopped after `done` frames, and process the rest."""
        engine, buffer, blocks, hop = cast(RoomEngine, self._engine), self._buffer, self._blocks, self._plan.hop
        buffer.position += done * hop
        engine.attend(buffer, buffer.position)
        engine.run(buffer, self._samples // hop - done, blocks.out, done * hop)
        to_16_bits(blocks.out, blocks.integers)
