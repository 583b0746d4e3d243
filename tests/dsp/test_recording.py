import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ptwola
from ptwola.dsp.recording import RecordingCanceller
from tests.dsp.scenes import RATE, erle, kept_db, linear, near_sdr, only, stream, switched
from tests.signals import call, echo_of, noise, talk


def run(far, mic, block=5000, **options):
    def source(signal):
        samples = signal.astype(np.float32)[:, None]
        return lambda: (samples[start : start + block] for start in range(0, len(samples), block))

    recording = RecordingCanceller(ptwola.CancellerConfig(**options), source(far), source(mic), charted=True)
    return np.concatenate(list(recording))[:, 0], recording


def test_causal_is_exactly_the_stream():
    far, mic = call(3.01)
    np.testing.assert_array_equal(ptwola.cancel(far, mic, RATE, causal=True), stream(far, mic)[0])


def test_a_recording_that_is_being_aligned_holds_up_no_other():
    far, mic = call(2)
    reading, go_on = threading.Event(), threading.Event()

    def stuck():
        reading.set()
        go_on.wait()
        yield far.astype(np.float32)[:, None]

    expected = run(far, mic)[0]
    with ThreadPoolExecutor(2) as threads:
        threads.submit(list, RecordingCanceller(ptwola.CancellerConfig(), stuck, stuck))
        try:
            assert reading.wait(60)
            np.testing.assert_array_equal(threads.submit(run, far, mic).result(60)[0], expected)
        finally:
            go_on.set()


def test_the_filter_is_converged_from_the_first_sample():
    far, mic = call(8, delay_ms=300)
    assert erle(mic, linear(far, mic)[0], 0, 0.6) < 18
    assert erle(mic, ptwola.cancel(far, mic, RATE, suppression="off"), 0, 0.6) > 28


def test_a_start_in_mid_echo_is_suppressed_but_a_first_word_is_kept():
    removed, kept = [], []
    for seed in (0, 2, 4):
        far, mic = (signal[RATE // 2 :] for signal in call(9, seed=seed, delay_ms=200))
        removed.append(erle(mic, ptwola.cancel(far, mic, RATE), 0, 0.2))
        near = only(talk(8.5, seed=seed + 20, level=0.025), 0, 1.5)
        kept.append(kept_db(near, ptwola.cancel(far, mic + near, RATE), 0.3, 1.5))
    assert np.median(removed) > 20
    assert min(removed) > 10
    assert np.median(kept) > -5


def test_it_starts_with_the_room_as_it_first_was():
    far = talk(10)
    mic = switched(echo_of(far), echo_of(far, delay_ms=64, seed=3), 5) + noise(len(far))
    assert erle(mic, ptwola.cancel(far, mic, RATE, suppression="off"), 0, 1) > 25


def test_a_file_beats_the_stream_when_both_talk_from_the_start():
    far, echo = call(6)
    near = talk(6, seed=9, level=0.025)
    live, whole = stream(far, echo + near)[0], ptwola.cancel(far, echo + near, RATE)
    assert near_sdr(near, whole, 0, 6) > near_sdr(near, live, 0, 6) + 1


@pytest.mark.parametrize("mic_late_s", [-30, -2.5, 0.3, 30])
def test_recordings_started_apart_are_lined_up(mic_late_s):
    far, mic = call(45)
    mic += only(talk(45, seed=9, level=0.02), 40, 45)
    cut = int(abs(mic_late_s) * RATE)
    far, mic = (far, mic[cut:]) if mic_late_s > 0 else (far[cut:], mic)
    out, recording = run(far, mic, suppression="off")
    assert len(out) == len(mic)
    assert recording.summary.delay_ms == pytest.approx(60 - 1000 * mic_late_s, abs=1)
    assert recording.summary.warnings == ()
    start_s = max(-mic_late_s, 0) + 0.3
    assert erle(mic, out, start_s, start_s + 2) > 25


def test_a_far_end_that_starts_late_is_still_rehearsed():
    far = np.pad(talk(6), (100 * RATE, 0))
    mic = echo_of(far, delay_ms=3000) + noise(len(far))
    assert erle(mic, run(far, mic, suppression="off")[0], 103, 104) > 25


def test_the_result_does_not_depend_on_how_the_source_is_read():
    far, mic = call(4)
    np.testing.assert_array_equal(run(far, mic, block=777)[0], run(far, mic, block=100000)[0])


def test_with_no_echo_a_file_is_untouched_from_its_first_sample():
    near = talk(8, seed=5) + noise(8 * RATE)
    out, recording = run(talk(8), near)
    assert near_sdr(near, out, 0, 8) > 60
    assert recording.summary.warnings == ("no_echo_found",)


def test_mistaken_files_are_named():
    far = talk(6)
    mic = echo_of(far, delay_ms=100, t60_s=0.5) + noise(len(far))
    assert run(mic, far)[1].summary.warnings == ("inputs_swapped",)
    assert run(far, far)[1].summary.warnings == ("inputs_identical",)
    assert run(0 * far, mic)[1].summary.warnings == ("far_silent",)


def test_the_course_stays_short_and_even():
    silence = np.zeros(700 * 8000)
    times = [seconds for seconds, _ in run(silence, silence, sample_rate=8000)[1].course]
    assert times == list(range(1, 701))
