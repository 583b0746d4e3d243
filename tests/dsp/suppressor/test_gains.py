import numpy as np
import pytest

from ptwola import CancellerConfig
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.suppressor import gains as g
from ptwola.dsp.suppressor.model import ONLY_SPEECH, WITHOUT_ECHO

STEP_S = 0.01
BACKGROUND = 1e-4


@uncached_entry_point
def choose(gains):
    g.choose_gains(gains, 0.0)


class Call:
    """The gains of a call with an echo, which has heard its background."""

    def __init__(self, lookahead=False, noise_floor=1.0):
        self.gains, self.heard_s = g.new_gains(CancellerConfig().plan, 2, 0, noise_floor, lookahead=lookahead), 0
        self.hear(2, level=BACKGROUND)

    def hear(self, seconds, log_odds=-10, only_speech=20, near=0, level=1, voice=0, untracked=False):
        """Returns the last gain."""
        decision, state = self.gains.decision, handle(self.gains)
        for _ in range(round(seconds / STEP_S)):
            self.heard_s = self.heard_s + STEP_S if np.any(level) else 0
            decision[WITHOUT_ECHO], decision[ONLY_SPEECH], decision[g.LEVELS] = log_odds, only_speech, level
            decision[g.WHOLE, [g.SHARE, g.HEARD_S, g.NEAR, g.ECHO]] = 1, self.heard_s, near, 1
            decision[g.WHOLE, [g.VOICE, g.UNTRACKED]] = voice, untracked
            choose(state)
        return self.gains.bands[0].mean()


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


def test_an_untracked_echo_shuts_the_half_open_bands_but_not_the_open_ones():
    assert Call().hear(0.1, log_odds=-1.5) > 0.5
    assert Call().hear(0.1, log_odds=-1.5, untracked=True) == 0
    assert Call().hear(0.1, log_odds=3, untracked=True) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("lookahead", "voice"), [(False, 1), (True, 0)])
def test_an_untracked_echo_costs_a_turn_and_a_file_nothing(lookahead, voice):
    usual, untracked = (Call(lookahead).hear(0.1, log_odds=-1.5, voice=voice, untracked=each) for each in (False, True))
    assert untracked == usual > 0.3


def test_a_bands_gain_goes_to_the_bins_between_the_echos_harmonics():
    call = Call()
    call.gains.contrast[0, 40:42] = 3, 0.2
    band = call.hear(0.1, log_odds=0, voice=1)
    odds_against = 1 / call.gains.gains[39:42] - 1
    np.testing.assert_allclose(odds_against / (1 / band - 1), [1, 3, 0.2], rtol=1e-4)


@pytest.mark.parametrize(("log_odds", "gain"), [(-30, 0), (30, 1)])
def test_a_closed_band_stays_closed_between_the_harmonics_and_an_open_one_open_on_them(log_odds, gain):
    call = Call()
    call.gains.contrast[0, 40:42] = 3, 0.1
    call.hear(0.1, log_odds=log_odds, near=1)
    np.testing.assert_allclose(call.gains.gains[40:42], gain, atol=1e-6)


def test_comfort_noise_stays_out_of_a_pause_between_words_and_returns_after_the_turn():
    call = Call()
    call.hear(1, level=0.1)
    before = call.gains.fill.sum()
    call.hear(0.5, near=1, level=0.1)
    call.hear(0.1, level=0.1)
    assert call.gains.fill.sum() < 0.4 * before
    call.hear(5, level=0.1)
    assert call.gains.fill.sum() == pytest.approx(before, rel=0.02)


def test_comfort_noise_follows_the_background_but_keeps_within_44_db_of_a_loud_echo():
    def comfort_db(level):
        call = Call()
        call.hear(10, level=level)
        return 10 * np.log10(call.gains.bands[1].mean() / call.gains.independence)

    assert comfort_db(0.1) == pytest.approx(10 * np.log10(BACKGROUND) - 7, abs=0.1)
    assert comfort_db(1000) == pytest.approx(30 - 44, abs=0.2)


def test_a_loud_echo_in_the_treble_brings_comfort_noise_to_the_bass_too():
    call = Call()
    call.hear(10, level=np.repeat([1, 2000], BANDS // 2))
    np.testing.assert_allclose(10 * np.log10(call.gains.bands[1] / call.gains.independence), 30 - 44, atol=0.2)


def test_a_gated_microphone_that_opens_on_an_echo_keeps_its_background():
    call = Call()
    call.hear(0.5, level=0)
    call.hear(2)
    np.testing.assert_allclose(call.gains.background, BACKGROUND, rtol=0.01)


def test_comfort_noise_goes_on_at_once_after_a_short_mute():
    call = Call()
    call.hear(1, level=0.1)
    before = call.gains.fill.copy()
    call.hear(0.03, level=0)
    call.hear(0.1, level=0.1)
    assert before.any()
    np.testing.assert_allclose(call.gains.fill, before, rtol=0.05)
