"""A stream's audio between the user's arrays or bytes and the wire."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptwola_client._errors import InputError
from ptwola_client._types import Encoding, Samples

Block = NDArray[Any] | bytes | bytearray | memoryview

_SAMPLE_TYPES: dict[Encoding, str] = {"s16le": "<i2", "f32le": "<f4", "mulaw": "u1", "alaw": "u1"}
_SILENT_BYTES: dict[Encoding | None, bytes] = {"mulaw": b"\xff", "alaw": b"\xd5"}
_INT16_FULL_SCALE = 32768


@dataclass(frozen=True)
class Signal:
    """The far end or the microphone. Without an `encoding` the user has arrays, and the wire has floats."""

    name: str
    encoding: Encoding | None
    channels: int

    @property
    def sample_bytes(self) -> int:
        return self.channels * np.dtype(_SAMPLE_TYPES[self.encoding or "f32le"]).itemsize

    def silence(self, samples: int) -> bytes:
        return _SILENT_BYTES.get(self.encoding, b"\0") * (samples * self.sample_bytes)

    def encode(self, block: Block) -> bytes:
        if not isinstance(block, bytes | bytearray | memoryview):
            return self._typed(self._shaped(np.asarray(block))).tobytes()
        if self.encoding is None:
            raise self._invalid("to send bytes, open the stream with their encoding")
        if len(audio := bytes(block)) % self.sample_bytes:
            raise self._invalid(f"{len(audio)} bytes are not whole {self.encoding} samples")
        return audio

    def decode(self, audio: bytes) -> Samples | bytes:
        if self.encoding:
            return audio
        samples = np.frombuffer(audio, "<f4").astype(np.float32)
        return samples if self.channels == 1 else samples.reshape(-1, self.channels)

    def _shaped(self, samples: NDArray[Any]) -> NDArray[Any]:
        if samples.shape[1:] != (self.channels,) and (samples.ndim, self.channels) != (1, 1):
            raise self._invalid(
                f"its shape is {samples.shape}, but the stream has {self.name}_channels={self.channels}"
            )
        return samples

    def _typed(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self.encoding:
            if samples.dtype != _SAMPLE_TYPES[self.encoding]:
                raise self._invalid(f"{samples.dtype} is not {self.encoding}. For arrays, leave encoding out")
            return samples
        if samples.dtype == np.int16:
            samples = samples / _INT16_FULL_SCALE
        if samples.dtype.kind != "f":
            raise self._invalid(f"its type is {samples.dtype}; use floats or int16")
        if not np.isfinite(samples).all():
            raise self._invalid("it holds NaN or infinity")
        return samples.astype("<f4")

    def _invalid(self, cause: str) -> InputError:
        return InputError("invalid_audio", f"{self.name}: {cause}")
