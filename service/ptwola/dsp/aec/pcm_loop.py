"""The frame loop for one mono message, from 16-bit samples to 16-bit samples in one compiled call.

Among many live calls, each Python object that a message touches comes from main memory. This touches few.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptwola.dsp.aec import frame_loop
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.aec.frame_loop import NORMAL, Microphone
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.buffers.samples import append_row, decode_16_bits, encode_16_bits
from ptwola.dsp.buffers.signal_buffer import SignalBuffer
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import entry_point, undispatched
from ptwola.dsp.simd.linking import call_at, code_address

Outcome = tuple[int, bool, float, float]
"""What `frame_loop.run` returns, and the peaks of the far end and the microphone."""


class Blocks(NamedTuple):
    far: Samples  # (samples, 1), as is the next
    mic: Samples
    out: Samples  # (1, samples), as is the next
    integers: NDArray[np.int16]
    far_rows: Samples  # the signal buffer's, as are the next two
    mic_rows: Samples
    limits: Reals


def new_blocks(buffer: SignalBuffer, samples: int) -> Blocks:
    """They serve until the buffer grows, and so gets new rows."""
    far, mic, out = np.zeros((3, samples, 1), np.float32)
    return Blocks(far, mic, out.reshape(1, -1), np.zeros((1, samples), "<i2"), buffer.far, buffer.mic, buffer.limits)


def bind(engine: RoomEngine, blocks: Blocks) -> Callable[[bytes, int], Outcome]:
    """`run`, with all but its last two arguments given. `frame_loop.run` must have been compiled."""
    return partial(undispatched(run), code_address(frame_loop.run), *engine.handles, handle(blocks))


@entry_point
def run(loop_address: int, far: FarHistory, mic: Microphone, blocks: Blocks, pcm: bytes, start: int) -> Outcome:
    """Append a message to the signal buffer at index `start`, and process it into `blocks.integers`.

    `pcm` is the microphone and the far end interleaved, or the microphone alone if `blocks.far` has been filled.
    """
    played, heard = blocks.far[:, 0], blocks.mic[:, 0]
    if len(pcm) > 2 * len(heard):
        decode_16_bits(pcm, 0, 2, heard)
        decode_16_bits(pcm, 1, 2, played)
    else:
        decode_16_bits(pcm, 0, 1, heard)
    far_peak = append_row(played, blocks.far_rows[0], start, blocks.limits[0])
    mic_peak = append_row(heard, blocks.mic_rows[0], start, blocks.limits[1])
    frames = len(heard) // mic.analysis.hop
    arguments = far, mic, blocks.far_rows, blocks.mic_rows, start, frames, blocks.out, 0, NORMAL
    done, attention = call_at(loop_address, arguments, (frames, False))
    encode_16_bits(blocks.out[0], blocks.integers[0])
    return done, attention, far_peak, mic_peak
