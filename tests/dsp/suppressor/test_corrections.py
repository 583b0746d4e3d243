import numpy as np
import pytest

from tests.dsp.suppressor.decisions import BACKGROUND, Call


def test_under_speech_the_gains_swing_less():
    def swing(near):
        return Call().hear(0.1, log_odds=2, near=near) - Call().hear(0.1, log_odds=-4, near=near)

    assert swing(1) < 0.6 * swing(0)


def test_the_start_of_a_word_is_not_lowered_like_certain_speech():
    assert Call().hear(0.1, log_odds=0, near=0.5, voice=1) == pytest.approx(0.67, abs=0.01)
    assert Call().hear(0.1, log_odds=0, near=1, voice=1) == pytest.approx(0.24, abs=0.01)


def test_speech_is_lowered_less_when_a_denoiser_follows():
    assert Call(noise_floor=0.1).hear(0.1, log_odds=0, near=1, voice=1) == pytest.approx(0.49, abs=0.01)


def test_a_sound_without_speech_is_lowered_outside_a_turn():
    speech, other = (Call().hear(0.1, log_odds=-1, only_speech=odds) for odds in (10, -10))
    assert other / speech == pytest.approx(0.41, abs=0.01)


def test_a_near_sound_of_which_the_model_is_sure_is_kept_without_speech():
    assert Call().hear(0.1, log_odds=8, only_speech=-10) > 0.99


def test_a_faint_sound_is_spared_within_a_turn_and_not_long_after():
    faint = {"log_odds": -1, "only_speech": -10}
    alone, call = Call().hear(0.1, **faint), Call()
    call.hear(0.5, log_odds=3, near=1, voice=1)
    assert call.hear(0.1, **faint) > 2 * alone
    assert call.hear(5, **faint) == pytest.approx(alone, rel=0.03)


def test_a_sound_that_is_no_voice_starts_no_turn():
    call = Call()
    call.hear(0.5, log_odds=3, near=1, voice=0.4)
    assert call.hear(0.1, log_odds=-1, only_speech=-10) == pytest.approx(Call().hear(0.1, log_odds=-1, only_speech=-10))


@pytest.mark.parametrize(("voice", "ends"), [(0, [0.67, 0.4]), (1, [0.535, 0.535])])
def test_the_bass_is_more_open_than_the_treble_outside_a_turn(voice, ends):
    call = Call()
    call.hear(0.1, log_odds=-1.5, voice=voice)
    np.testing.assert_allclose(call.gains.bands[0, [0, -1]], ends, atol=0.01)


@pytest.mark.parametrize("echo", [{"untracked": 1}, {"new": 1}])
def test_an_untracked_or_new_echo_shuts_the_half_open_bands_but_not_the_open_ones(echo):
    assert Call().hear(0.1, log_odds=-1.5) > 0.5
    assert Call().hear(0.1, log_odds=-1.5, **echo) == 0
    assert Call().hear(0.1, log_odds=3, **echo) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("lookahead", "voice"), [(False, 1), (True, 0)])
def test_an_untracked_echo_costs_a_turn_and_a_file_nothing(lookahead, voice):
    usual, untracked = (Call(lookahead).hear(0.1, log_odds=-1.5, voice=voice, untracked=each) for each in (False, True))
    assert untracked == usual > 0.3


@pytest.mark.parametrize(
    ("change", "shut"),
    [
        ({}, True),
        ({"near": 0.05}, False),
        ({"echo": 0.9}, False),
        ({"voice": 1}, False),
        ({"level": 30 * BACKGROUND}, False),
    ],
)
def test_a_hint_of_speech_in_a_certain_and_loud_echo_is_shut_out_until_it_is_confirmed(change, shut):
    call, step = Call(), {"near": 0.3, "level": 1} | change
    call.hear(2, level=step["level"])
    assert (call.hear(0.1, log_odds=-1.5, **step) == 0) == shut


def test_at_a_likely_onset_half_open_bands_are_shut_before_the_model_hears_the_echo():
    def gain(log_odds, onset):
        call = Call()
        call.hear(5, echo=0, level=BACKGROUND)
        return call.hear(0.01, log_odds=log_odds, echo=0, onset=onset)

    assert gain(-1.5, onset=False) > 0.5
    assert gain(-1.5, onset=True) < 1e-3
    assert gain(4, onset=True) > 0.99
