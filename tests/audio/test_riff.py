import io
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptwola.audio.reader import AudioReader
from ptwola.errors import InputError
from tests.audio.encoded import chunk, encode, format_chunk, riff

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
SAMPLES = np.random.default_rng(0).integers(-3000, 3000, 5000).astype("<i2")
TAGS = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"recorder"))

extra_chunks = st.lists(
    st.tuples(st.sampled_from([b"JUNK", b"LIST", b"bext", b"id3 ", b"fact", b"iXML"]), st.binary(max_size=41)),
    max_size=3,
)


def read(data):
    reader = AudioReader(io.BytesIO(data), "mic")
    return np.concatenate([np.zeros((0, reader.channels)), *reader.blocks()]), reader


@seeded
@given(
    extras=st.tuples(extra_chunks, extra_chunks, extra_chunks),
    order=st.sampled_from("<>"),
    padded=st.booleans(),
    format_first=st.booleans(),
    riff_size=st.none() | st.integers(0, 2**32 - 1),
    frames=st.integers(0, 40),
    channels=st.integers(1, 3),
)
def test_chunks_in_any_order_and_padding(extras, order, padded, format_first, riff_size, frames, channels):
    samples = np.arange(frames * channels, dtype=np.uint8).reshape(frames, channels)
    before, between, after = (b"".join(chunk(*x, order=order, padded=padded) for x in group) for group in extras)
    needed = [format_chunk(8, channels, order=order), chunk(b"data", samples.tobytes(), order=order, padded=padded)]
    first, second = needed if format_first else needed[::-1]
    got, reader = read(riff(before, first, between, second, after, size=riff_size, order=order))
    np.testing.assert_array_equal(got, samples / 128 - 1)
    assert not reader.truncated


@pytest.mark.parametrize("trailer", [b"", TAGS], ids=["bare", "tagged"])
@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF, 0xFFFFFFDB, 0x7FFFFFFF, 0x7FFFF000, 0x7FFF0000, 0x80000000, 2048])
def test_a_length_that_the_recorder_never_filled_in(stated, trailer):
    got, reader = read(riff(format_chunk(), chunk(b"data", SAMPLES.tobytes(), stated), trailer, size=stated))
    np.testing.assert_array_equal(got[:, 0] * 32768, SAMPLES)
    assert not reader.truncated


@pytest.mark.parametrize("trailer", [b"\r\n", bytes(512), b"TAG" + bytes(125), chunk(b"id3 ", bytes(50_000))], ids=len)
def test_what_follows_the_samples_is_not_audio(trailer):
    got, _ = read(riff(format_chunk(), chunk(b"data", SAMPLES.tobytes())) + trailer)
    np.testing.assert_array_equal(got[:, 0] * 32768, SAMPLES)


def test_a_cut_within_the_final_tags_leaves_the_samples_alone():
    got, reader = read(riff(format_chunk(), chunk(b"data", SAMPLES.tobytes()), chunk(b"id3 ", bytes(50_000)))[:-9000])
    np.testing.assert_array_equal(got[:, 0] * 32768, SAMPLES)
    assert not reader.truncated


@pytest.mark.parametrize("magic", [b"RF64", b"BW64"])
@pytest.mark.parametrize("stated", [SAMPLES.nbytes, 0, 2**64 - 1])
def test_long_sizes(magic, stated):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, stated, 0, 0))
    got, reader = read(magic + riff(sizes, format_chunk(), chunk(b"data", SAMPLES.tobytes(), 2**32 - 1), TAGS)[4:])
    np.testing.assert_array_equal(got[:, 0] * 32768, SAMPLES)
    assert not reader.truncated


def test_a_piped_recording_beyond_4_gib_keeps_its_length(tmp_path):
    header, frames = riff(format_chunk(), chunk(b"data", b"", 2**32 - 1)), 2**31 + 12345
    with (tmp_path / "sparse.wav").open("w+b") as file:
        file.write(header + SAMPLES.tobytes())
        file.truncate(len(header) + 2 * frames)
        reader = AudioReader(file, "mic")
        assert reader.frames == frames
        np.testing.assert_array_equal(next(reader.blocks())[: len(SAMPLES), 0] * 32768, SAMPLES)
        file.truncate(0)


@seeded
@given(st.integers(0, SAMPLES.nbytes - 1))
def test_a_cut_file_gives_its_whole_samples_and_says_so(kept):
    got, reader = read(riff(format_chunk(), chunk(b"data", SAMPLES.tobytes()))[: 44 + kept])
    np.testing.assert_array_equal(got[:, 0] * 32768, SAMPLES[: kept // 2])
    assert reader.truncated


@pytest.mark.parametrize(
    ("format", "subtype"),
    [("WAV", "FLOAT"), ("RF64", "PCM_24"), ("WAV", "MS_ADPCM"), ("FLAC", None), ("OGG", None), ("MP3", None)],
)
def test_a_damaged_header_is_read_or_refused_by_name(format, subtype):
    whole = encode(SAMPLES / 32768, subtype=subtype, format=format)

    @settings(seeded, max_examples=100)
    @given(st.dictionaries(st.integers(0, 110), st.integers(0, 255), max_size=4), st.none() | st.integers(0, 150))
    def check(changes, kept):
        data = bytearray(whole)
        for position, value in changes.items():
            data[position] = value
        try:
            got, reader = read(data[:kept])
        except InputError as error:
            refused = error.detail
        else:
            assert np.isfinite(got).all()
            assert len(got) == reader.frames
            return
        assert refused.startswith("mic: ")

    check()
