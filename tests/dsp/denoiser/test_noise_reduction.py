import numpy as np
import pytest
import soxr
from scipy import signal

import ptwola
from ptwola.dsp.denoiser.stage import lower_gains, new_denoiser
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from tests.dsp.scenes import RATE, canceller, erle, kept_db, near_sdr, only, stream
from tests.signals import call, noise, ratio_db, talk

NEAR = only(talk(8, seed=3), 3, 6)
NOISY = NEAR + noise(len(NEAR), 0.008)


def test_each_level_removes_more_noise_with_a_silent_far_end():
    outs = [stream(0 * NOISY, NOISY, noise_reduction=level)[0] for level in ("off", "low", "moderate", "high")]
    removed = [erle(NOISY, out, 6.6, 8) for out in outs]
    assert near_sdr(NOISY, outs[0], 0, 8) > 100
    assert removed[1] == pytest.approx(12, abs=2)
    assert removed[1] + 5 < removed[2] < removed[3]
    assert min(kept_db(NEAR, out, 3, 6) for out in outs) > -3


@pytest.mark.parametrize("causal", [True, False])
def test_noise_and_echo_go_together(causal):
    far, echo = call(8)
    out = ptwola.cancel(far, echo + NOISY, RATE, noise_reduction="moderate", causal=causal)
    assert erle(NOISY, out, 1.5, 2.9) > 15
    assert kept_db(NEAR, out, 3, 6) > -3


@uncached_entry_point
def lower(denoiser, log_odds, gains):
    lower_gains(denoiser, log_odds, gains)


def test_its_gains_multiply_the_suppressors():
    def lowered(gain):
        denoiser, gains = new_denoiser(ptwola.CancellerConfig(noise_reduction="moderate").plan, 2), np.full(192, gain)
        lower(handle(denoiser), np.zeros(32, np.float32), gains)
        return gains[:161]

    alone = lowered(np.float32(1))
    assert 0.15 < alone.min() < alone.max() < 0.95
    np.testing.assert_allclose(lowered(np.float32(0.5)), alone / 2)


def test_it_adds_no_latency_and_works_without_suppression():
    assert canceller(noise_reduction="high").latency_samples == canceller().latency_samples
    out = stream(0 * NOISY, NOISY, noise_reduction="moderate", suppression="off")[0]
    assert erle(NOISY, out, 6.6, 8) > 15
    assert np.correlate(out[3 * RATE : 4 * RATE], NEAR[3 * RATE - 5 : 4 * RATE + 5]).argmax() == 5


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 48000])
def test_it_works_at_any_rate(rate):
    near = soxr.resample(NEAR, RATE, rate)
    noisy = near + noise(len(near), 0.005)
    out = ptwola.cancel(0 * noisy, noisy, rate, noise_reduction="moderate", causal=True)
    assert ratio_db(noisy[rate : 2 * rate - 500], out[rate : 2 * rate - 500]) > 25
    assert ratio_db(near, out - near) > 12


def test_a_bank_that_the_noise_model_does_not_know_is_denoised_by_the_gain_model():
    options = {"noise_reduction": "moderate", "fft_size": 256}
    assert not ptwola.CancellerConfig(**options).plan.denoised
    out = stream(0 * NOISY, NOISY, **options)[0]
    assert erle(NOISY, out, 6.6, 8) > 15
    assert kept_db(NEAR, out, 3, 6) > -3


def test_thumps_are_no_speech():
    time_s = np.arange(len(NEAR)) / RATE
    thumps = signal.lfilter(*signal.iirpeak(180, 4, RATE), noise(len(NEAR), 0.3, 1) * np.exp(-(time_s % 0.7) / 0.05))
    out = stream(0 * NOISY, NOISY + thumps, noise_reduction="moderate")[0]
    assert erle(thumps, out, 1, 2.9) > 25


def test_keypad_tones_are_kept():
    time_s = np.arange(len(NEAR)) / RATE
    keys = 0.03 * (np.sin(2 * np.pi * 770 * time_s) + np.sin(2 * np.pi * 1336 * time_s)) * (time_s % 0.4 > 0.28)
    out = stream(0 * keys, keys + noise(len(keys), 0.003), noise_reduction="moderate")[0]
    assert kept_db(keys, out, 0, 4) > -3


def test_neither_the_level_nor_a_flush_changes_what_follows():
    usual = stream(0 * NOISY, NOISY, noise_reduction="moderate")[0]
    assert near_sdr(usual, 256 * stream(0 * NOISY, NOISY / 256, noise_reduction="moderate")[0], 0, 8) > 40
    flushed = canceller(noise_reduction="moderate")
    flushed.process(0 * NOISY[: 4 * RATE], NOISY[: 4 * RATE])
    flushed.flush()
    rest = flushed.process(0 * NOISY[4 * RATE :], NOISY[4 * RATE :])
    np.testing.assert_array_equal(rest, usual[4 * RATE :][: len(rest)])


def test_it_is_priced():
    assert 1.2 < ptwola.CancellerConfig(noise_reduction="low").plan.cost < 2


def test_an_offset_goes_with_the_noise():
    out = stream(0 * NOISY, NOISY + 0.05, noise_reduction="moderate")[0]
    assert np.abs(out[RATE : 2 * RATE]).max() < 0.001
