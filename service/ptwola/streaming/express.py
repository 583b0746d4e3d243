"""The commonest message in the fewest steps: whole hops of a mono, interleaved, 16-bit call.

It gives the bytes that the general path would, for some 5% less of a busy core. Among many calls each step of Python
runs from cold caches.
"""

import numpy as np

from ptwola.dsp.driver import Driver
from ptwola.dsp.kernels.blocks import append_pcm, to_16_bits
from ptwola.streaming.layouts import Decoder
from ptwola.streaming.options import StreamOptions

_S16 = np.dtype("<i2")
_SAMPLE_BYTES = 2 * _S16.itemsize


def suits(options: StreamOptions) -> bool:
    return (options.preset, options.encoding, options.far_channels, options.mic_channels) == ("default", "s16le", 1, 1)


class Express:
    def __init__(self, driver: Driver, decoder: Decoder, hop: int) -> None:
        self._driver, self._channel, self._hop = driver, driver.engine.channels[0], hop
        self._decoder = decoder
        self._resize(0)

    def _resize(self, samples: int) -> None:
        self._out, self._integers = np.empty(samples, np.float32), np.empty((samples, 1), _S16)
        self._column = self._out[:, None]

    def answer(self, message: bytes) -> bytes | None:
        """The cleaned microphone. None leaves the message, and the call as it was, to the general path."""
        driver, tape = self._driver, self._driver.tape
        frames, rest = divmod(len(message), self._hop * _SAMPLE_BYTES)
        samples = frames * self._hop
        if rest or self._decoder.rest or not 0 < samples < tape.free or not driver.under_way:
            return None
        far_peak, mic_peak = append_pcm(np.frombuffer(message, _S16), tape.far, tape.mic, tape.written)
        if not driver.inputs.check_by_peaks(samples, far_peak, mic_peak):
            return None
        if samples != len(self._out):
            self._resize(samples)
        tape.extend(samples)
        self._channel.run(tape, tape.mic[0], frames, self._out)
        tape.position += samples
        to_16_bits(self._column, self._integers)
        return self._integers.tobytes()
