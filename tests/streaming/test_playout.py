import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from ptwola.streaming.playout import PlayoutQueue
from tests.signals import ratio_db, talk
from tests.streaming.calls import cut

RATE_PAIRS = [(24000, 16000), (16000, 16000), (8000, 48000), (44100, 16000), (22050, 48000), (16001, 16000)]


def column(samples):
    return np.asarray(samples, np.float32).reshape(-1, 1)


@pytest.mark.parametrize(("far_rate", "mic_rate"), RATE_PAIRS)
def test_audio_sent_ahead_plays_as_if_resampled_whole(far_rate, mic_rate):
    far = column(talk(3, far_rate))
    queue = PlayoutQueue(far_rate, mic_rate, 1)
    for chunk in cut(far, 961):
        queue.add(chunk)
    played = np.concatenate([queue.take(mic_rate // 50) for _ in range(150)])
    assert ratio_db(played, played - soxr.resample(far, far_rate, mic_rate)) > 90


@pytest.mark.parametrize(("far_rate", "mic_rate"), RATE_PAIRS[:5])
def test_audio_sent_just_in_time_is_not_delayed(far_rate, mic_rate):
    far = column(soxr.resample(talk(2, 8000), 8000, far_rate))
    queue, played = PlayoutQueue(far_rate, mic_rate, 1), []
    for chunk in cut(far, far_rate // 25):
        queue.add(chunk)
        played.append(queue.take(mic_rate // 25))
    played = np.concatenate(played)
    assert ratio_db(played, played - soxr.resample(far, far_rate, mic_rate)) > 30


def test_an_utterance_plays_to_its_end_and_nothing_of_it_later():
    first, second = column(np.ones(2400)), column(talk(0.2, 24000))
    queue = PlayoutQueue(24000, 16000, 1)
    queue.add(first)
    played = queue.take(1601)
    np.testing.assert_allclose(played[100:1595], 1, atol=0.02)
    assert played[1599] > 0.8
    assert played[1600] == 0
    queue.add(second)
    np.testing.assert_allclose(queue.take(3200), soxr.resample(second, 24000, 16000), atol=1e-5)


def test_clear_silences_at_once_and_the_next_utterance_starts_clean():
    queue = PlayoutQueue(24000, 16000, 1)
    queue.add(column(np.ones(24000)))
    queue.take(100)
    queue.clear()
    assert queue.seconds == 0
    queue.add(column(np.zeros(240)))
    assert not queue.take(1000).any()


def test_a_queue_that_never_runs_dry_does_not_grow():
    queue = PlayoutQueue(44100, 16000, 2)
    for _ in range(500):
        queue.add(np.ones((1764, 2), np.float32))
        queue.take(640)
    assert queue.memory_bytes < 4 * 1764 * 8


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    rates=st.sampled_from(RATE_PAIRS),
    steps=st.lists(st.tuples(st.integers(-1, 9000), st.lists(st.integers(0, 2000), max_size=5)), max_size=8),
)
def test_what_plays_does_not_depend_on_how_the_microphone_is_cut(rates, steps):
    whole, pieced = PlayoutQueue(*rates, 1), PlayoutQueue(*rates, 1)
    rng = np.random.default_rng(0)
    for far_samples, mic_sizes in steps:
        far = column(rng.standard_normal(max(0, far_samples)))
        for queue in (whole, pieced):
            queue.clear() if far_samples < 0 else queue.add(far)
        pieces = [pieced.take(size) for size in [0, *mic_sizes]]
        np.testing.assert_array_equal(np.concatenate(pieces), whole.take(sum(mic_sizes)))
