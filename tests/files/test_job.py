import io
import tracemalloc

import numpy as np
import pytest
import soxr

from ptwola import CancellerConfig, CancellerOptions, EchoCanceller
from ptwola.errors import InputError, TooLargeError
from ptwola.files.job import FileInputs, FileLimits, cancel_files
from tests.audio.encoded import decode, describe, encode, pcm16
from tests.signals import call, echo_of, noise, ratio_db, talk

FAR, MIC = (signal.astype(np.float32) for signal in call(4))
LATE = slice(-16000, None)


def run(far=None, mic=None, pair=None, far_channel=1, options=None, **settings):
    files = (None if data is None else io.BytesIO(data) for data in (far, mic, pair))
    output = io.BytesIO()
    report = cancel_files(FileInputs(*files, far_channel), output, CancellerOptions(**options or {}), **settings)
    return output.getvalue(), report


def cleaned(*files, **settings):
    return decode(run(*files, **settings)[0])


def stereo(*channels):
    return encode(np.stack(channels, axis=1))


@pytest.fixture(scope="module")
def reference():
    return cleaned(encode(FAR), encode(MIC))


def test_the_echo_goes_and_the_report_says_so():
    output, report = run(encode(FAR), encode(MIC))
    assert ratio_db(MIC, decode(output)) > 20
    assert (report.duration_s, report.sample_rate, report.warnings) == (4, 16000, [])
    assert report.erle_db > 20
    assert report.delay_ms == pytest.approx(60, abs=5)
    times = [point.time_s for point in report.course]
    assert times == sorted(times)
    assert times[-1] == pytest.approx(4, abs=1)


def test_causal_float_output_is_exactly_the_stream():
    canceller = EchoCanceller(CancellerConfig())
    pieces = [canceller.process(FAR[i : i + 320], MIC[i : i + 320]) for i in range(0, len(MIC), 320)]
    streamed = np.concatenate([*pieces, canceller.flush()])
    np.testing.assert_array_equal(cleaned(encode(FAR), encode(MIC), causal=True), streamed)


@pytest.mark.parametrize(
    ("container", "subtype", "as_wav", "as_flac"),
    [
        ("WAV", "PCM_U8", "PCM_U8", "PCM_S8"),
        ("WAV", "PCM_16", "PCM_16", "PCM_16"),
        ("WAVEX", "PCM_24", "PCM_24", "PCM_24"),
        ("RF64", "PCM_32", "PCM_32", "PCM_24"),
        ("WAV", "DOUBLE", "DOUBLE", "PCM_24"),
        ("WAV", "ULAW", "ULAW", "PCM_16"),
        ("WAV", "IMA_ADPCM", "PCM_16", "PCM_16"),
        ("FLAC", "PCM_24", "PCM_24", "PCM_24"),
        ("MP3", "MPEG_LAYER_III", "PCM_16", "PCM_16"),
    ],
)
def test_the_reply_is_shaped_like_the_microphone(container, subtype, as_wav, as_flac):
    mic = encode(np.stack([talk(0.3, 22050, seed) for seed in (1, 2)], axis=1), 22050, subtype, container)
    for format, expected in (("wav", as_wav), ("flac", as_flac)):
        output, _ = run(encode(np.zeros(1000)), mic, format=format)
        reply = describe(output)
        assert (reply.format, reply.subtype, reply.samplerate) == (format.upper(), expected, 22050)
        assert ratio_db(decode(mic), decode(mic) - decode(output)) > 45


def test_the_container_makes_no_difference():
    far, mic = pcm16(FAR), pcm16(MIC)
    plain = cleaned(encode(far, subtype="PCM_16"), encode(mic, subtype="PCM_16"))
    other = cleaned(encode(far, subtype="PCM_24", format="FLAC"), encode(mic, subtype="PCM_16", endian="BIG"))
    np.testing.assert_array_equal(other, plain)


@pytest.mark.parametrize("channels", [(FAR, FAR), (0 * FAR, FAR), (FAR, *[0 * FAR] * 11)], ids=["copy", "right", "12"])
def test_a_mono_far_end_in_more_channels_costs_and_gives_the_same(channels, reference):
    limits = FileLimits(max_cost=CancellerConfig().plan.cost)
    np.testing.assert_array_equal(cleaned(stereo(*channels), encode(MIC), limits=limits), reference)


def test_a_mono_microphone_in_more_channels_comes_back_in_them(reference):
    output = cleaned(encode(FAR), stereo(0 * MIC, MIC, MIC), limits=FileLimits(max_cost=CancellerConfig().plan.cost))
    np.testing.assert_array_equal(output, np.stack([0 * reference, reference, reference], axis=1))


def test_true_stereo_is_cancelled_on_every_microphone():
    other = talk(4, seed=5)
    mic = np.stack([gain * (MIC + echo_of(other, seed=seed)) for gain, seed in ((0.5, 6), (1, 7))], axis=1)
    output = cleaned(stereo(FAR, other), encode(mic), options={"suppression": "off"})
    assert min(ratio_db(mic[LATE, channel], output[LATE, channel]) for channel in (0, 1)) > 12


def test_a_pair_is_the_same_as_two_files(reference):
    np.testing.assert_array_equal(cleaned(pair=stereo(MIC, FAR)), reference)
    np.testing.assert_array_equal(cleaned(pair=stereo(FAR, MIC), far_channel=0), reference)


@pytest.mark.parametrize(("far_rate", "mic_rate"), [(44100, 16000), (16000, 96000), (16000, 6000), (48000, 352_800)])
def test_any_two_rates(far_rate, mic_rate):
    mic = soxr.resample(MIC[:48001], 16000, mic_rate)
    output, report = run(encode(soxr.resample(FAR, 16000, far_rate), far_rate), encode(mic, mic_rate))
    assert (describe(output).samplerate, describe(output).frames) == (mic_rate, len(mic))
    assert ratio_db(mic[-mic_rate:], decode(output)[-mic_rate:]) > 15
    assert report.delay_ms == pytest.approx(60, abs=5)


def test_a_rate_that_is_resampled_for_processing_stays_aligned():
    mic = soxr.resample(talk(1, 8000), 8000, 384_000)
    assert ratio_db(mic, mic - cleaned(encode(np.zeros(10)), encode(mic, 384_000))) > 40


@pytest.mark.parametrize(("far_frames", "mic_frames"), [(1, 1), (5000, 7), (0, 5000), (100, 5000)])
def test_any_two_lengths(far_frames, mic_frames):
    assert cleaned(encode(noise(far_frames, 0.1)), encode(noise(mic_frames, 0.1, seed=1))).shape == (mic_frames,)


@pytest.mark.parametrize(("far_bytes", "mic_bytes"), [(-40_000, None), (None, -40_000)])
def test_a_truncated_file_is_processed_with_a_warning(far_bytes, mic_bytes):
    output, report = run(encode(FAR)[:far_bytes], encode(MIC)[:mic_bytes])
    assert describe(output).frames == len(MIC) + (mic_bytes or 0) // 4
    assert "truncated_file" in report.warnings


@pytest.mark.parametrize(
    ("arguments", "code", "field"),
    [
        ({"mic": encode(MIC)}, "missing_file", "far"),
        ({"far": encode(FAR), "pair": stereo(MIC, FAR)}, "conflicting_files", "pair"),
        ({"pair": encode(MIC)}, "not_a_pair", "pair"),
        ({"pair": stereo(MIC, FAR), "far_channel": 2}, "invalid_options", "far_channel"),
        ({"far": encode(FAR), "mic": encode(MIC), "far_channel": 0}, "invalid_options", "far_channel"),
        ({"far": encode(FAR), "mic": encode(MIC[:0])}, "empty_audio", "mic"),
        ({"far": encode(FAR, 10), "mic": encode(MIC)}, "unsupported_rate", "far"),
        ({"far": encode(noise(9000).reshape(-1, 9)), "mic": encode(MIC)}, "too_many_channels", "far"),
        ({"pair": stereo(MIC, FAR), "options": {"fft_size": 320, "hop": 77}}, "invalid_options", "hop"),
        ({"pair": stereo(MIC, FAR), "limits": FileLimits(max_channels=1)}, "too_many_channels", "pair"),
        ({"pair": stereo(MIC, FAR), "limits": FileLimits(max_cost=0.01)}, "too_costly", "options"),
        ({"pair": stereo(MIC, FAR), "limits": FileLimits(max_state_bytes=1000)}, "too_costly", "options"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_field(arguments, code, field):
    with pytest.raises(InputError, match=f"^{field}: ") as raised:
        run(**arguments)
    assert raised.value.code == code


def test_the_sample_limit_is_exact_and_checked_before_any_decoding():
    pair = stereo(MIC[:1000], FAR[:1000])
    assert len(cleaned(pair=pair, limits=FileLimits(max_samples=2000))) == 1000
    with pytest.raises(TooLargeError, match=r"^pair: "):
        run(pair=pair, limits=FileLimits(max_samples=1999), checkpoint=pytest.fail)


def test_the_sample_limit_holds_for_a_file_that_hides_its_length():
    silence = bytearray(encode(np.zeros(16000 * 300, np.int16), subtype="PCM_16", format="FLAC"))
    silence[22:42] = bytes(20)
    blocks = []
    with pytest.raises(TooLargeError, match=r"^mic: "):
        run(encode(FAR), silence, limits=FileLimits(max_samples=100_000), checkpoint=lambda: blocks.append(1))
    assert len(blocks) <= 2


def test_the_sample_limit_counts_a_far_end_after_resampling():
    with pytest.raises(TooLargeError, match=r"^far: "):
        run(encode(FAR, 1000), encode(MIC), limits=FileLimits(max_samples=len(FAR)))


def test_a_checkpoint_stops_the_job_half_way():
    shares = []

    def stop_once_begun():
        if shares:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        run(encode(FAR), encode(np.tile(MIC, 4)), checkpoint=stop_once_begun, progress=shares.append)
    assert shares[-1] < 0.5


def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak_bytes(repeats):
        pair = io.BytesIO(stereo(np.tile(MIC, repeats), np.tile(FAR, repeats)))
        with (tmp_path / "clean.wav").open("wb") as output:
            tracemalloc.start()
            try:
                cancel_files(FileInputs(pair=pair), output, CancellerOptions(tail_ms=0), causal=True)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    extra_audio_bytes = 25 * MIC.nbytes
    assert peak_bytes(30) - peak_bytes(5) < extra_audio_bytes / 4
