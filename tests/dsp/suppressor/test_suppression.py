import numpy as np
import pytest

from tests.dsp.scenes import RATE, erle, linear, near_sdr, only, span, stream, switched
from tests.signals import call, echo_of, noise, ratio_db, talk

FAR = talk(10, seed=1)
NOISE = noise(len(FAR))


@pytest.mark.parametrize("delay_ms", [10, 120, 700])
@pytest.mark.parametrize("silence_s", [0, 4])
def test_a_greeting_is_not_heard_back(delay_ms, silence_s):
    far = np.pad(talk(3, seed=delay_ms), (silence_s * RATE, 0))
    far += noise(len(far), seed=1)
    mic = echo_of(far, delay_ms=delay_ms) + noise(len(far))
    assert erle(mic, stream(far, mic)[0], silence_s, silence_s + 2) > 25


@pytest.mark.parametrize(
    "echo", [echo_of(FAR, t60_s=1.0), echo_of(np.tanh(15 * FAR) / 15)], ids=["reverberant", "distorted"]
)
def test_it_covers_what_the_filter_cannot(echo):
    mic = echo + NOISE
    assert erle(mic, linear(FAR, mic)[0], 4, 10) < 22
    assert erle(mic, stream(FAR, mic)[0], 4, 10) > 32


def test_each_level_removes_more():
    mic = echo_of(FAR, t60_s=0.8) + NOISE
    erles = [erle(mic, stream(FAR, mic, suppression=level)[0], 3, 10) for level in ("off", "low", "moderate", "high")]
    assert np.diff(erles).min() > 1


@pytest.mark.parametrize(("near_level", "least_db"), [(0.025, 14), (0.008, 8)])
def test_the_near_talker_survives_double_talk(near_level, least_db):
    near = only(talk(10, seed=12, level=near_level), 5, 10) + NOISE
    assert near_sdr(near, stream(FAR, echo_of(FAR) + near)[0], 5, 10) > least_db


@pytest.mark.parametrize(("level", "lowest_db"), [("low", -5), ("moderate", -11)])
def test_comfort_noise_fills_in_steadily(level, lowest_db):
    far, background = only(FAR, 1, 10), noise(len(FAR), 3e-4)
    out = stream(far, echo_of(far, t60_s=0.6) + background, suppression=level)[0]
    quietest = min(ratio_db(out[span(t, t + 0.1)], background[span(t, t + 0.1)]) for t in np.arange(2, 9.9, 0.1))
    assert lowest_db < quietest < 0


def test_the_background_is_left_alone_once_the_loudspeaker_is_off():
    mic = only(echo_of(FAR), 0, 5) + NOISE
    assert erle(mic, stream(FAR, mic)[0], 8, 10) < 1


@pytest.mark.parametrize("level", ["low", "moderate"])
def test_comfort_noise_stops_with_the_background(level):
    far = only(FAR, 0, 5)
    mic = echo_of(far, t60_s=0.1) + only(noise(len(far), 5e-3, seed=4), 0, 5.3) + NOISE / 3
    assert erle(mic, stream(far, mic, suppression=level)[0], 5.32, 5.55) > -0.5


def test_the_tail_of_a_livelier_room_is_not_taken_for_a_near_talker():
    erles = []
    for seed in range(5):
        far = talk(14, seed=seed)
        mic = switched(echo_of(far, t60_s=0.1), echo_of(far, seed=seed + 1, t60_s=1.5), 8) + noise(len(far))
        erles.append(erle(mic, stream(far, mic)[0], 9.5, 14))
    assert np.mean(erles) > 30
    assert min(erles) > 15


def test_without_a_far_end_the_microphone_is_untouched():
    far, mic = call(8)
    near = only(talk(8, seed=3), 4, 8)
    mic = only(mic, 0, 3.3) + near + noise(len(far))
    assert near_sdr(mic, stream(only(far, 0, 3), mic)[0], 4.5, 8) > 100
    assert near_sdr(mic, stream(0 * far, mic)[0], 0, 8) > 100


def test_a_far_end_that_rests_beside_zero_is_silent():
    near = talk(3, seed=3)
    assert near_sdr(near, stream(np.full(len(near), 8 / 32768), near)[0], 0, 3) > 100
