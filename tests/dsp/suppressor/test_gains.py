import numpy as np
import pytest

from ptwola import CancellerConfig
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.suppressor import gains as g
from ptwola.dsp.suppressor.model import WITHOUT_ECHO

STEP_S = 0.01
BACKGROUND = 1e-4


@uncached_entry_point
def choose(gains):
    g.choose_gains(gains, 0.0)


class Call:
    """The gains of a call with an echo, which has heard its background."""

    def __init__(self, lookahead=False):
        self.gains, self.heard_s = g.new_gains(CancellerConfig().plan, 2, 0, 1.0, lookahead=lookahead), 0
        self.hear(2, level=BACKGROUND)

    def hear(self, seconds, log_odds=-10, near=0, level=1, voice=0, untracked=False):
        """Returns the last gain."""
        decision, state = self.gains.decision, handle(self.gains)
        for _ in range(round(seconds / STEP_S)):
            self.heard_s = self.heard_s + STEP_S if level else 0
            decision[WITHOUT_ECHO], decision[g.LEVELS] = log_odds, level
            decision[g.WHOLE, [g.SHARE, g.HEARD_S, g.NEAR, g.ECHO]] = 1, self.heard_s, near, 1
            decision[g.WHOLE, [g.VOICE, g.UNTRACKED]] = voice, untracked
            choose(state)
        return self.gains.bands[0].mean()


def test_under_speech_low_gains_rise_and_high_ones_fall():
    assert Call().hear(0.1, log_odds=-6, near=1) > Call().hear(0.1, log_odds=-6, near=0) + 0.002
    assert Call().hear(0.1, log_odds=3, near=1) < 0.8 * Call().hear(0.1, log_odds=3, near=0)


@pytest.mark.parametrize(("lookahead", "least"), [(False, 3.5), (True, 5)])
def test_a_faint_sound_is_spared_within_a_turn_and_not_long_after(lookahead, least):
    alone, call = Call(lookahead).hear(0.1, log_odds=-4), Call(lookahead)
    call.hear(0.5, log_odds=3, near=1, voice=1)
    assert call.hear(0.1, log_odds=-4) > least * alone
    assert call.hear(5, log_odds=-4) == pytest.approx(alone, rel=0.03)


def test_a_sound_that_is_no_voice_starts_no_turn():
    call = Call()
    call.hear(0.5, log_odds=3, near=1, voice=0.4)
    assert call.hear(0.1, log_odds=-4) == pytest.approx(Call().hear(0.1, log_odds=-4))


def test_a_confirmed_voice_is_cut_less():
    assert Call().hear(0.1, log_odds=0, near=1) == pytest.approx(0.3, abs=0.01)
    assert Call().hear(0.1, log_odds=0, near=1, voice=0.9) == pytest.approx(0.38, abs=0.01)


def test_an_untracked_echo_shuts_the_half_open_bands_but_not_the_open_ones():
    assert Call().hear(0.1, log_odds=-1.5) > 0.3
    assert Call().hear(0.1, log_odds=-1.5, untracked=True) == 0
    assert Call().hear(0.1, log_odds=3, untracked=True) == 1


@pytest.mark.parametrize(("lookahead", "voice"), [(False, 1), (True, 0)])
def test_an_untracked_echo_costs_a_turn_and_a_file_nothing(lookahead, voice):
    usual, untracked = (Call(lookahead).hear(0.1, log_odds=-1.5, voice=voice, untracked=each) for each in (False, True))
    assert untracked == usual > 0.3


@pytest.mark.parametrize(("near", "share"), [(1, 1), (0, 0.6)])
def test_a_bands_gain_goes_to_the_bins_between_the_echos_harmonics(near, share):
    call = Call()
    call.gains.contrast[0, 40:42] = 3, 0.2
    band = call.hear(0.1, log_odds=0, near=near)
    odds_against = 1 / call.gains.gains[39:42] - 1
    np.testing.assert_allclose(odds_against / (1 / band - 1), [1, 1 + 2 * share, 1 - 0.8 * share], rtol=1e-4)


@pytest.mark.parametrize(("log_odds", "gain"), [(-30, 0), (30, 1)])
def test_a_closed_band_stays_closed_between_the_harmonics_and_an_open_one_open_on_them(log_odds, gain):
    call = Call()
    call.gains.contrast[0, 40:42] = 3, 0.1
    call.hear(0.1, log_odds=log_odds, near=1)
    np.testing.assert_allclose(call.gains.gains[40:42], gain, atol=1e-6)


def test_comfort_noise_stays_out_of_a_pause_between_words_and_returns_after_the_turn():
    call = Call()
    call.hear(1)
    before = call.gains.fill.sum()
    call.hear(0.5, near=1)
    call.hear(0.1)
    assert call.gains.fill.sum() < 0.4 * before
    call.hear(5)
    assert call.gains.fill.sum() == pytest.approx(before, rel=0.02)


def test_comfort_noise_follows_the_background_but_keeps_within_55_db_of_a_loud_echo():
    def comfort_db(level):
        call = Call()
        call.hear(10, level=level)
        return 10 * np.log10(call.gains.bands[1].mean() / call.gains.independence)

    assert comfort_db(1) == pytest.approx(10 * np.log10(BACKGROUND) - 7, abs=0.1)
    assert comfort_db(1000) == pytest.approx(30 - 55, abs=0.2)


def test_a_gated_microphone_that_opens_on_an_echo_keeps_its_background():
    call = Call()
    call.hear(0.5, level=0)
    call.hear(2)
    np.testing.assert_allclose(call.gains.background, BACKGROUND, rtol=0.01)


def test_comfort_noise_goes_on_at_once_after_a_short_mute():
    call = Call()
    call.hear(1)
    before = call.gains.fill.copy()
    call.hear(0.03, level=0)
    call.hear(0.1)
    assert before.any()
    np.testing.assert_allclose(call.gains.fill, before, rtol=0.05)
