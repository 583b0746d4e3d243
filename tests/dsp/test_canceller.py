import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import ptwola
from tests.dsp.scenes import RATE, canceller, erle, linear, near_sdr, only, stream, switched
from tests.signals import call, echo_of, noise, ratio_db, talk


def eventful_call():
    """Long enough to find the delay, lose it in a step, and hear a near talker."""
    far = talk(5)
    mic = switched(echo_of(far, delay_ms=150), echo_of(far, delay_ms=210), 3) + noise(len(far))
    return far, mic + only(talk(5, seed=9, level=0.02), 4, 5)


@pytest.fixture(scope="module", params=["default", "paper"])
def whole(request):
    far, mic = eventful_call()
    return far, mic, stream(far, mic, preset=request.param)[0], request.param


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.integers(0, 400) | st.integers(0, 40000), min_size=1, max_size=6).filter(lambda s: sum(s) > 60)
)
def test_the_output_is_the_same_for_any_blocks_and_never_late(whole, sizes):
    far, mic, expected, preset = whole
    running, parts, sent, received = canceller(preset=preset), [], 0, 0
    while sent < len(mic):
        until = min(sent + sizes[len(parts) % len(sizes)], len(mic))
        parts.append(running.process(far[sent:until], mic[sent:until]))
        sent, received = until, received + len(parts[-1])
        assert sent - running.latency_samples <= received <= sent
    np.testing.assert_array_equal(np.concatenate([*parts, running.flush()]), expected)


@pytest.mark.parametrize(("far_scale", "mic_scale"), [(1e-3, 1e-3), (30000, 30000), (0.01, 7), (5, 0.003)])
def test_the_signals_levels_do_not_matter(far_scale, mic_scale):
    far, mic = eventful_call()
    out = stream(far, mic)[0]
    assert ratio_db(out, stream(far_scale * far, mic_scale * mic)[0] / mic_scale - out) > 40


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 32000, 44100, 48000, 96000])
def test_every_rate_cancels_within_20_ms(rate):
    far = signal.lfilter(*signal.butter(2, min(5000, 0.4 * rate), fs=rate), talk(4, rate))
    mic = echo_of(far, rate) + noise(len(far))
    out, running = linear(far, mic, rate)
    assert running.latency_samples <= 0.020 * rate
    assert out.shape == mic.shape
    assert erle(mic, out, 2, 4, rate) > 25


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "conventional"},
        {"structure": "generalized", "taps": 4},
        {"taps": 9, "cross_terms": 2, "forgetting": 0.995},
        {"analysis_window": "root-hann", "synthesis_window": "min-distortion"},
        {"fft_size": 512, "hop": 128, "tail_ms": 400},
        {"fft_size": 200, "hop": 50, "delay_ms": 60},
    ],
    ids=str,
)
def test_other_filter_banks_cancel_too(options):
    far, mic = call(4)
    assert erle(mic, linear(far, mic, **options)[0], 2, 4) > 22
    assert erle(mic, stream(far, mic, **options)[0], 2, 4) > 30


@pytest.mark.parametrize(("fft_size", "hop"), [(4, 1), (6, 3), (34, 17), (8192, 4096)])
def test_extreme_filter_banks_stay_finite_and_reconstruct(fft_size, hop):
    far, mic = call(1.1)
    options = {"fft_size": fft_size, "hop": hop, "tail_ms": 1}
    assert np.isfinite(stream(far, mic, **options)[0]).all()
    assert ratio_db(mic, stream(0 * far, mic, **options)[0] - mic) > 100


def test_cross_terms_model_an_echo_that_leaves_no_headroom():
    far = talk(6)
    mic = 0.5 * np.pad(far, (20, 0))[: len(far)] + noise(len(far), 1e-5)
    assert erle(mic, linear(far, mic)[0], 3, 6) > 49
    assert erle(mic, linear(far, mic, structure="conventional")[0], 3, 6) < 43


def test_unrelated_signals_do_not_converge():
    far, mic = noise(6 * RATE, 0.1, seed=1), noise(6 * RATE, 0.1, seed=2)
    out, running = linear(far, mic)
    assert abs(erle(mic, out, 0.5, 2.4)) < 0.5
    assert near_sdr(mic, out, 3, 6) > 100
    assert not running.stats.converged


def test_reset_forgets_and_flush_lets_the_call_go_on():
    far, mic = call(3)
    first, running = stream(far, mic)
    running.reset()
    np.testing.assert_array_equal(np.concatenate([running.process(far, mic), running.flush()]), first)
    assert len(running.flush()) == 0
    near = talk(3, seed=4)
    again = np.concatenate([running.process(0 * near, near), running.flush()])
    assert near_sdr(near, again, 1.5, 3) > 100


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("short_of_full", [1, 79, 200])
def test_a_flush_hears_silence_after_the_call_and_not_what_the_buffer_held_there(preset, short_of_full):
    def flushed(stale):
        running = canceller(preset=preset)
        buffer = running._framer.buffer
        running.process(*(x[: buffer.free - short_of_full] for x in call(3)))
        buffer.far[:, buffer.written :] = buffer.mic[:, buffer.written :] = stale
        return running.flush()

    np.testing.assert_array_equal(flushed(np.nan), flushed(0))


@pytest.mark.parametrize("count", [0, 1, 79, 321])
def test_clips_shorter_than_a_frame_come_back_whole(count):
    mic = noise(count, 0.1)
    np.testing.assert_allclose(stream(np.zeros(count), mic)[0], mic, atol=1e-6)
    np.testing.assert_allclose(ptwola.cancel(np.zeros(count), mic, RATE), mic, atol=1e-6)
    assert ptwola.cancel(mic[::-1], mic, RATE).shape == (count,)


def test_integer_samples_are_pcm():
    mic = np.array([16384, -32768, 0], np.int16)
    np.testing.assert_allclose(stream(0 * mic, mic)[0], [0.5, -1, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("far", "mic", "complaint"),
    [
        ([0.0, np.nan], [0.0, 0.0], "far: a sample is NaN"),
        ([0.0, 0.0], [np.inf, 0.0], "mic: a sample is NaN, infinite"),
        ([0.0], [1e300], "mic: .* huge"),
        ([0.0], [0.0, 0.0], "far: 1 samples, but mic has 2"),
        (np.zeros((4, 2)), np.zeros(4), r"far: shape \(4, 2\)"),
        (["a"], [0.0], "far: samples of type"),
    ],
)
def test_bad_blocks_are_refused_and_change_nothing(far, mic, complaint):
    good, running = call(0.5), canceller()
    with pytest.raises(ptwola.PtwolaError, match=complaint):
        running.process(far, mic)
    np.testing.assert_array_equal(np.concatenate([running.process(*good), running.flush()]), stream(*good)[0])


def test_the_public_names_load_no_web_code():
    names = ["CancellerConfig", "CancellerOptions", "EchoCanceller", "PtwolaError", "Stats", "cancel"]
    assert set(ptwola.__all__) == {*names, "Analysis", "LiveCanceller", "SpeechEvent", "analyze"}
    script = "from ptwola import *; import sys; print(sorted({'fastapi', 'uvicorn', 'httpx'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
