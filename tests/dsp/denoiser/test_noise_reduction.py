import numpy as np
import pytest

import ptwola
from tests.dsp.scenes import RATE, canceller, erle, kept_db, near_sdr, only, stream
from tests.signals import call, noise, talk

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


def test_it_adds_no_latency_and_works_without_suppression():
    assert canceller(noise_reduction="high").latency_samples == canceller().latency_samples
    out = stream(0 * NOISY, NOISY, noise_reduction="moderate", suppression="off")[0]
    assert erle(NOISY, out, 6.6, 8) > 15
    assert np.correlate(out[3 * RATE : 4 * RATE], NEAR[3 * RATE - 5 : 4 * RATE + 5]).argmax() == 5
