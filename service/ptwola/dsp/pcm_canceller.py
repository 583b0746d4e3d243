"""The canceller with a fast path for what most live calls send: mono 16-bit messages of one size.

For 20 ms of audio, making and checking arrays is a good part of the work. The fast path reuses one set of them.
Its output is the same, byte for byte.
"""

import numpy as np

from ptwola.dsp.buffers.samples import append_16_bits, to_16_bits
from ptwola.dsp.canceller import EchoCanceller
from ptwola.dsp.simd.jit import undispatched

_LONGEST_BLOCK_S = 0.1
_append, _to_16_bits = undispatched(append_16_bits), undispatched(to_16_bits)


class PcmCanceller(EchoCanceller):
    def reset(self) -> None:
        super().reset()
        self._size_blocks(0)

    @property
    def samples_heard(self) -> int:
        """Since the last reset."""
        return self._inputs.samples

    def takes_pcm(self, samples: int) -> bool:
        """Whether `process_pcm` can be given so many samples now. If so, `far_block` has that length."""
        if not 0 < samples < self._framer.buffer.free or self._idle_far_end.idle or not self._framer.in_step:
            return False
        if samples != len(self.far_block):
            plan = self._plan
            mono = plan.far_channels == plan.mic_channels == 1
            if not mono or samples % plan.hop or samples > _LONGEST_BLOCK_S * plan.sample_rate:
                return False
            self._size_blocks(samples)
        return True

    def process_pcm(self, pcm: bytes) -> bytes:
        """`pcm` is the microphone and the far end interleaved, or the microphone alone if `far_block` is filled."""
        buffer, far, mic = self._framer.buffer, self.far_block, self._mic_block
        far_peak, mic_peak = _append(pcm, far, mic, buffer.far, buffer.mic, buffer.written, buffer.limits)
        self._inputs.note(far, mic, far_peak, mic_peak)
        buffer.written += len(mic)
        buffer.free -= len(mic)
        self._engine.run(buffer, self._frames, self._out, 0)
        buffer.position = buffer.written
        _to_16_bits(self._out, self._integers)
        return self._integers.tobytes()

    def _size_blocks(self, samples: int) -> None:
        self.far_block, self._mic_block = np.zeros((2, samples, 1), np.float32)
        self._out, self._integers = np.zeros((1, samples), np.float32), np.zeros((1, samples), "<i2")
        self._frames = samples // self._plan.hop
