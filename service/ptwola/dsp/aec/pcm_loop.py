"""The frame loop for one mono message, from 16-bit samples to 16-bit samples in one compiled call.

Among many live calls, each Python object that a message touches comes from main memory, and so does each number that
such an object holds. So the loop keeps its own place in the signal buffer, and says when Python has anything to do.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptwola.dsp.aec import frame_loop
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.aec.frame_loop import NORMAL
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.buffers.samples import append_row, decode_16_bits, encode_16_bits
from ptwola.dsp.buffers.signal_buffer import SignalBuffer
from ptwola.dsp.simd.handle import handle, table_address
from ptwola.dsp.simd.jit import entry_point, undispatched
from ptwola.dsp.simd.linking import call_at, code_address
from ptwola.dsp.simd.records import Records, new_record, record_type

# Python sets where the next message goes, and the last such place and the peaks up to which it need not be told.
# The rest is of the last message: its peaks, and what `frame_loop.run` returned.
_STATE = record_type(
    numbers="plain_far_peak plain_mic_peak far_peak mic_peak", counts="start last_start done", flags="attention"
)


class PcmLoop(NamedTuple):
    state: Records  # (1,)
    far: Samples  # (samples, 1), as is the next
    mic: Samples
    out: Samples  # (1, samples), as is the next
    integers: NDArray[np.int16]
    far_rows: Samples  # the signal buffer's, as are the next two
    mic_rows: Samples
    limits: Reals
    frames: int
    # Of `frame_loop.run`, and of the handles that it takes.
    code_address: int
    far_address: int
    mic_address: int


def new_pcm_loop(engine: RoomEngine, buffer: SignalBuffer, frames: int, hop: int) -> PcmLoop:
    """It serves as long as the engine lives and the buffer keeps its rows. `frame_loop.run` must have been compiled."""
    far, mic, out = np.zeros((3, frames * hop, 1), np.float32)
    blocks = far, mic, out.reshape(1, -1), np.zeros((1, frames * hop), "<i2")
    addresses = code_address(frame_loop.run), *map(table_address, engine.handles)
    state = new_record(_STATE, start=buffer.written)
    return PcmLoop(state, *blocks, buffer.far, buffer.mic, buffer.limits, frames, *addresses)


def bind(loop: PcmLoop) -> Callable[[bytes], bool]:
    """`run`, with its first argument given."""
    return partial(undispatched(run), handle(loop))


@entry_point
def run(loop: PcmLoop, pcm: bytes) -> bool:
    """Append a message to the signal buffer, and process it into `integers`. Returns whether Python must be told.

    `pcm` is the microphone and the far end interleaved, or the microphone alone if `far` has been filled.
    """
    state, played, heard = loop.state[0], loop.far[:, 0], loop.mic[:, 0]
    if len(pcm) > 2 * len(heard):
        decode_16_bits(pcm, 0, 2, heard)
        decode_16_bits(pcm, 1, 2, played)
    else:
        decode_16_bits(pcm, 0, 1, heard)
    start = state.start
    state.far_peak = append_row(played, loop.far_rows[0], start, loop.limits[0])
    state.mic_peak = append_row(heard, loop.mic_rows[0], start, loop.limits[1])
    signals = loop.far_rows, loop.mic_rows, start, loop.frames, loop.out, 0, NORMAL
    arguments = (loop.far_address, loop.mic_address, *signals)
    state.done, state.attention = call_at(loop.code_address, arguments, (loop.frames, False))
    encode_16_bits(loop.out[0], loop.integers[0])
    state.start += len(heard)
    louder = state.far_peak > state.plain_far_peak or state.mic_peak > state.plain_mic_peak
    return bool(state.attention or louder or state.start > state.last_start)
