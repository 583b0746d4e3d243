import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.dsp.scenes import RATE, erle, kept_db, only, stream, tones, tune
from tests.signals import echo_of, noise, talk


def filtered(signal, hz, kind):
    return sosfilt(butter(12, hz, kind, fs=RATE, output="sos"), signal)


FAR = filtered(talk(12, seed=1), 2500, "lowpass")
NEAR = only(filtered(talk(12, seed=12, level=0.02), 2500, "lowpass"), 4, 12)
NOISE = noise(len(FAR), 2e-3)


def treble(far, mic, **options):
    """Of the microphone and the output. Only the background reaches so high."""
    return [filtered(signal, 4500, "highpass") for signal in (mic, stream(far, mic, **options)[0])]


@pytest.mark.parametrize(("level", "cut_db"), [("off", 0), ("low", 4), ("moderate", 8), ("high", 10)])
def test_the_background_is_low_in_bands_that_the_echo_does_not_reach(level, cut_db):
    mic, out = treble(FAR, echo_of(FAR) + NOISE, suppression=level)
    assert erle(mic, out, 2, 11.5) == pytest.approx(cut_db, abs=1)


def test_it_is_still_low_at_a_turns_first_word_and_returns_within_the_turn():
    mic, out = treble(FAR, echo_of(FAR) + NEAR + NOISE)
    assert erle(mic, out, 4, 4.2) > 5
    assert erle(mic, out, 5.5, 11.5) < 3


def test_the_background_returns_by_degrees_once_the_far_end_stops():
    far = only(FAR, 0, 7)
    mic, out = treble(far, echo_of(far) + NOISE)
    cuts_db = [erle(mic, out, start, start + 0.1) for start in np.arange(7, 9, 0.1)]
    assert cuts_db[0] > 7
    assert np.diff(cuts_db).min() > -4
    assert cuts_db[-1] == pytest.approx(0, abs=0.01)


def test_a_headsets_background_is_left_alone_while_an_echo_is_looked_for():
    mic, out = treble(FAR, NEAR + NOISE)
    assert erle(mic, out, 0, 4) < 0.5


@pytest.mark.parametrize("hz", [440, 1000])
def test_a_tone_that_was_there_from_the_start_is_no_background(hz):
    tone = tones(12, hz) / 2
    assert kept_db(tone, stream(FAR, echo_of(FAR) + tone + NOISE / 10)[0], 4, 12) > -1.5


def test_near_music_is_no_background():
    music = only(tune(12), 4, 12) / 2
    assert kept_db(music, stream(FAR, echo_of(FAR) + music + NOISE / 10)[0], 5, 12) > -1.5
