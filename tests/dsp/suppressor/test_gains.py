import numpy as np
import pytest

from ptwola.dsp.bank.bands import BANDS
from tests.dsp.suppressor.decisions import BACKGROUND, Call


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
