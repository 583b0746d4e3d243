import errno
import io

import numpy as np
import pytest

from ptwola.audio.writer import choose_encoding, write_blocks
from ptwola.errors import InputError
from tests.audio.encoded import decode, describe


def write(samples, source_subtype, format="wav", frames=0):
    output, block = io.BytesIO(), np.asarray(samples, np.float32)[:, None]
    assert write_blocks(output, choose_encoding(format, source_subtype, 16000, 1, frames), [block]) == len(block)
    return output.getvalue()


@pytest.mark.parametrize("format", ["wav", "flac"])
@pytest.mark.parametrize(("subtype", "bits"), [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24)])
def test_integers_are_rounded_to_the_nearest(format, subtype, bits):
    step = 2.0 ** (1 - bits)
    got = decode(write(step * np.array([-1.6, -0.4, 0.4, 0.6, 2.9]), subtype, format))
    np.testing.assert_array_equal(got / step, [-2, 0, 0, 1, 3])


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW"])
def test_overload_clips_and_does_not_wrap(subtype):
    np.testing.assert_allclose(decode(write([1, 1.5, 1e9, -1, -1.5], subtype)), [1, 1, 1, -1, -1], atol=0.03)


def test_floats_keep_their_headroom():
    np.testing.assert_array_equal(decode(write([1.5, -20000], "FLOAT")), [1.5, -20000])


@pytest.mark.parametrize(("frames", "container"), [(2**30 - 2000, "WAV"), (2**30, "RF64")])
def test_rf64_only_when_wav_is_too_small(frames, container):
    data = write([0.25, -0.5], "FLOAT", frames=frames)
    assert describe(data).format == container
    np.testing.assert_array_equal(decode(data), [0.25, -0.5])


@pytest.mark.parametrize(("rate", "channels"), [(16000, 9), (705_600, 1), (88_201, 1)])
def test_what_flac_cannot_hold_is_refused(rate, channels):
    with pytest.raises(InputError, match="use format=wav"):
        choose_encoding("flac", "PCM_16", rate, channels, 100)


@pytest.mark.parametrize("format", ["wav", "flac"])
@pytest.mark.parametrize("room_bytes", [0, 1000])
def test_a_full_disk_is_an_error(format, room_bytes):
    class SmallDisk(io.BytesIO):
        def write(self, data):
            if self.tell() + len(data) > room_bytes:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    noise = np.random.default_rng(0).uniform(-1, 1, (2000, 1)).astype(np.float32)
    with pytest.raises(OSError, match="No space"):
        write_blocks(SmallDisk(), choose_encoding(format, "PCM_16", 16000, 1, 2000), [noise])
