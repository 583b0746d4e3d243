import io

import numpy as np
import pytest
import soundfile as sf

from ptwola.streaming.pcm import CODECS
from tests.signals import ratio_db, talk

ALL_CODES = bytes(range(256))


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_g711_decodes_as_libsndfile_does(encoding, subtype):
    expected, _ = sf.read(io.BytesIO(ALL_CODES), samplerate=8000, channels=1, format="RAW", subtype=subtype)
    np.testing.assert_array_equal(CODECS[encoding].decode(ALL_CODES), expected)


@pytest.mark.parametrize("encoding", ["mulaw", "alaw"])
def test_g711_encodes_to_the_nearest_level(encoding):
    codec = CODECS[encoding]
    values = np.arange(-32768, 32768, 3, dtype=np.float32) / 32768
    best = np.abs(values[:, None] - codec.decode(ALL_CODES)).min(axis=1)
    np.testing.assert_array_equal(np.abs(codec.decode(codec.encode(values)) - values), best)


@pytest.mark.parametrize(("encoding", "silence"), [("mulaw", b"\xff"), ("alaw", b"\xd5"), ("s16le", b"\0\0")])
def test_silence_has_its_usual_code(encoding, silence):
    assert CODECS[encoding].encode(np.zeros(1, np.float32)) == silence


def test_every_16_bit_value_survives():
    data = np.arange(-32768, 32768, dtype="<i2").tobytes()
    assert CODECS["s16le"].encode(CODECS["s16le"].decode(data)) == data


@pytest.mark.parametrize("encoding", ["s16le", "mulaw", "alaw"])
def test_overload_saturates(encoding):
    codec = CODECS[encoding]
    loud = np.array([1, 1.5, 3e38, -1, -1.5, -3e38], np.float32)
    np.testing.assert_allclose(codec.decode(codec.encode(loud)), np.sign(loud), atol=0.02)


@pytest.mark.parametrize(("encoding", "least_db"), [("s16le", 70), ("f32le", 200), ("mulaw", 35), ("alaw", 35)])
def test_channels_are_interleaved_whatever_the_memory_order(encoding, least_db):
    codec = CODECS[encoding]
    stereo = np.stack([talk(0.5, seed=1), talk(0.5, seed=2)]).astype(np.float32).T
    assert ratio_db(stereo, codec.decode(codec.encode(stereo)).reshape(-1, 2) - stereo) > least_db
