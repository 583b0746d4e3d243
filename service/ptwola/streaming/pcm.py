"""Headerless sample encodings, to and from float32 with full scale at ±1. Encoding saturates, and never wraps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ptwola.dsp.buffers.samples import from_16_bits, to_16_bits

Encoding = Literal["s16le", "f32le", "mulaw", "alaw"]
Floats = NDArray[np.float32]

_S16 = np.dtype("<i2")
_F32 = np.dtype("<f4")
_MULAW_BIAS = 132
_MULAW_INVERTED_BITS = 0xFF
_ALAW_INVERTED_BITS = 0x55
_SIGN_BIT = 0x80


@dataclass(frozen=True)
class Codec:
    """`decode` takes whole samples and gives a flat array; `encode` interleaves an array of (samples, channels)."""

    sample_bytes: int
    decode: Callable[[bytes], Floats]
    encode: Callable[[Floats], bytes]


class Decoder:
    """Bytes to (samples, channels). A sample that a message cuts in two waits for the next message."""

    def __init__(self, codec: Codec, channels: int) -> None:
        self._decode, self._channels = codec.decode, channels
        self.sample_bytes = codec.sample_bytes * channels
        self.rest = b""

    def read(self, data: bytes) -> Floats:
        if self.rest or len(data) % self.sample_bytes:
            data = self.rest + data
            whole = len(data) - len(data) % self.sample_bytes
            data, self.rest = data[:whole], data[whole:]
        return self._decode(data).reshape(-1, self._channels)


def _decode_s16(data: bytes) -> Floats:
    samples = np.empty((1, len(data) // 2), _F32)
    from_16_bits(bytes(data), samples, 0)
    return samples.ravel()


def quantize(samples: Floats) -> NDArray[np.int16]:
    block = samples if samples.ndim == 2 else samples[:, None]
    integers = np.empty(block.shape, _S16)
    to_16_bits(np.require(block, _F32, ["C", "A", "W"]).reshape(1, -1), integers.reshape(1, -1))
    return integers


def _g711(magnitudes: NDArray[np.int64], inverted_bits: int, positive_bit: int) -> Codec:
    """A codec from the 128 rising magnitudes of a companding law. It encodes to the nearest level."""
    codes = np.arange(256) ^ inverted_bits
    signs = np.where(codes & _SIGN_BIT == positive_bit, 1, -1)
    level_of_code = (signs * magnitudes[codes & ~_SIGN_BIT] / 32768).astype(np.float32)

    values = np.arange(65536).astype(np.int16).astype(np.int64)
    nearest = np.searchsorted((magnitudes[:-1] + magnitudes[1:]) / 2, np.abs(values))
    sign_bits = np.where(values >= 0, positive_bit, positive_bit ^ _SIGN_BIT)
    code_of_value = ((nearest | sign_bits) ^ inverted_bits).astype(np.uint8)
    return Codec(
        sample_bytes=1,
        decode=lambda data: level_of_code.take(np.frombuffer(data, np.uint8)),
        # A negative value indexes from the end, which is where the table has it.
        encode=lambda samples: code_of_value.take(quantize(samples)).tobytes(),
    )


_SEGMENT, _INTERVAL = np.divmod(np.arange(128), 16)
_MULAW_MAGNITUDES = ((8 * _INTERVAL + _MULAW_BIAS) << _SEGMENT) - _MULAW_BIAS
_ALAW_MAGNITUDES = np.where(_SEGMENT == 0, 16 * _INTERVAL + 8, (8 * _INTERVAL + 132) << _SEGMENT)

CODECS: dict[Encoding, Codec] = {
    "s16le": Codec(2, _decode_s16, lambda samples: quantize(samples).tobytes()),
    "f32le": Codec(4, lambda data: np.frombuffer(data, _F32), lambda samples: np.asarray(samples, _F32).tobytes()),
    "mulaw": _g711(_MULAW_MAGNITUDES, _MULAW_INVERTED_BITS, positive_bit=0),
    "alaw": _g711(_ALAW_MAGNITUDES, _ALAW_INVERTED_BITS, positive_bit=_SIGN_BIT),
}
