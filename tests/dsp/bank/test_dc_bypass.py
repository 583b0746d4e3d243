import numpy as np
import pytest

import ptwola
from tests.dsp.scenes import RATE, erle, only, span, stream
from tests.signals import echo_of, noise, talk

FAR = talk(10, seed=1)
NOISE = noise(len(FAR))
MIC = echo_of(FAR) + NOISE


@pytest.mark.parametrize("offset", [1e-3, -0.05])
@pytest.mark.parametrize("times_s", [(0.1, 2), (4, 9.9)], ids=["at the start", "later"])  # the call's ends are steps
def test_an_offset_costs_none_of_the_echo_removed(offset, times_s):
    without = erle(MIC, stream(FAR, MIC)[0], *times_s)
    assert erle(MIC, stream(FAR, MIC + offset)[0] - offset, *times_s) > without - 1.5


@pytest.mark.parametrize("rate", [8000, 48000])
def test_an_offset_is_passed_on_in_a_call_and_in_a_file(rate):
    far = talk(6, rate, seed=1)
    mic = echo_of(far, rate) + noise(len(far)) + 0.02
    for out in (stream(far, mic, rate)[0], ptwola.cancel(far, mic, rate)):
        assert out[span(1, 5.9, rate)].mean() == pytest.approx(0.02, rel=0.01)
        assert erle(mic - 0.02, out - 0.02, 1, 5.9, rate) > 45


def test_an_offset_that_settles_is_followed():
    offset = 0.02 * np.exp(-np.arange(len(MIC)) / RATE / 2)
    out = stream(FAR, MIC + offset)[0]
    assert erle(np.diff(MIC), np.diff(out), 2, 9.9) > 40


def test_a_hum_in_the_echo_that_cancels_the_offset_for_a_moment_makes_no_click():
    far = FAR + 0.02 * np.sin(2 * np.pi * 50 * np.arange(len(FAR)) / RATE)
    mic = 0.5 * np.pad(far, (960, 0))[: len(far)] + NOISE
    assert np.abs(stream(far, mic + 0.01)[0] - 0.01)[span(4, 9.9)].max() < 2e-3


def test_a_rumble_in_the_echo_does_not_linger_in_the_next_pause():
    far = only(noise(len(FAR), 0.05, seed=3), 0, 6)
    mic = echo_of(far) + 0.1 * np.abs(echo_of(far)) + NOISE
    assert erle(mic, stream(far, mic)[0], 6.3, 6.55) > 0


def test_a_mute_is_silent_and_the_offset_returns_after_it():
    heard = MIC + 0.05
    heard[span(4, 6)] = 0
    out = stream(FAR, heard)[0]
    assert not out[span(4.05, 5.95)].any()
    assert erle(MIC, out - 0.05, 6.1, 9.9) > 45


@pytest.mark.parametrize("seconds", [0.04, 0.3])
@pytest.mark.parametrize("value", [0.02, 0.3])
def test_a_sample_that_is_held_through_a_dropout_is_no_offset(value, seconds):
    heard = MIC.copy()
    heard[span(4, 4 + seconds)] = value
    assert erle(MIC, stream(FAR, heard)[0], 5, 10) > 45
