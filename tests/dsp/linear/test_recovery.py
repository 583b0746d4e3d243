import numpy as np
import pytest
import soxr

from ptwola import cancel
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.buffers.framer import Framer
from tests.dsp.scenes import (
    RATE,
    canceller,
    erle,
    linear,
    loudest_excess_db,
    near_sdr,
    only,
    stream,
    switched,
    tones,
    tune,
)
from tests.signals import echo_of, noise, ratio_db, talk

FAR = talk(12, seed=7)
ECHO = echo_of(FAR)
NOISE = noise(len(FAR))
# Each is over by 7 s.
UPSETS = {
    "device moved": switched(ECHO, echo_of(FAR, delay_ms=63, seed=5), 7) + NOISE,
    "loudspeaker on": only(ECHO, 7, 12) + NOISE,
    "loudspeaker off and on": ECHO - only(ECHO, 4, 7) + NOISE,
    "microphone muted": ECHO + NOISE - only(ECHO + NOISE, 4, 7),
    "20 dB louder": switched(0.1 * ECHO, ECHO, 7) + NOISE,
    "20 dB softer": switched(10 * ECHO, ECHO, 7) + NOISE,
    "clipping": switched(np.clip(ECHO, -0.01, 0.01), ECHO, 7) + NOISE,
    "loud interruption": ECHO + only(talk(12, seed=8, level=0.5), 4, 7) + NOISE,
}


@pytest.mark.parametrize("upset", UPSETS)
def test_the_filter_recovers_and_is_never_louder_than_the_microphone(upset):
    mic = UPSETS[upset]
    out = linear(FAR, mic)[0]
    assert erle(mic, out, 9, 12) > 27
    assert loudest_excess_db(mic, out) < 1
    out = stream(FAR, mic)[0]
    assert erle(mic, out, 8.5, 12) > 35
    assert loudest_excess_db(mic, out) < 1


@pytest.mark.parametrize("upset", ["microphone muted", "loud interruption"])
def test_the_filter_survives_what_is_not_a_change_of_room(upset):
    assert erle(UPSETS[upset], linear(FAR, UPSETS[upset])[0], 7.1, 7.6) > 22


def test_it_converges_while_both_talk():
    near = talk(12, seed=11, level=0.025) + NOISE
    assert near_sdr(near, linear(FAR, ECHO + near)[0], 3, 12) > 17


@pytest.mark.parametrize("dither", [0, 1e-4])
def test_long_silence_keeps_the_filter(dither):
    far = np.concatenate([FAR[: 6 * RATE], np.zeros(120 * RATE), FAR[6 * RATE :]])
    far += noise(len(far), dither, seed=3)
    near = only(np.resize(talk(10, seed=4), len(far)), 20, 100)
    mic = echo_of(far) + near + noise(len(far))
    assert erle(mic, linear(far, mic)[0], 126.3, 127.3) > 25


def test_a_far_end_turned_right_down_is_still_learnt():
    far = switched(FAR, 0.003 * FAR, 4)
    mic = switched(ECHO, echo_of(FAR, seed=5), 4) + NOISE
    assert erle(mic, linear(far, mic)[0], 10, 12) > 20


def test_an_hour_in_float32_leaves_the_state_finite_and_the_erle_whole():
    minute = np.concatenate([talk(20), tones(10, 440), np.zeros(10 * RATE), tune(10), tones(10, 50, 3000, 3001)])
    far = minute.astype(np.float32)[:, None]
    mic = (echo_of(np.tile(minute, 2))[len(minute) :] + noise(len(minute), 1e-5)).astype(np.float32)[:, None]
    plan = canceller(suppression="off").config.plan
    engine = RoomEngine(plan)
    framer, erles = Framer(plan, engine), []
    for _ in range(60):
        # After the first block the output runs behind by the part of a frame that is still owed.
        out = framer.process(far, mic)
        erles.append(erle(mic, out, 5, 19))
    main = engine.channels[0].stages.subtractor.main
    assert all(np.isfinite(array).all() for array in (main.covariance, main.variance, main.weights))
    assert main.variance.min() >= 0
    assert min(erles) > 30
    assert erles[-1] > erles[1] - 1


def test_an_echo_that_comes_back_is_cancelled_at_once():
    far = noise(6 * RATE, 0.1, seed=1)
    mic = echo_of(far) - only(echo_of(far), 4, 5) + noise(len(far))
    assert erle(mic, linear(far, mic)[0], 5.01, 5.04) > 20


def test_treble_that_the_far_end_gains_late_is_learnt_quickly():
    rate = 48000
    wide = noise(7 * rate, 0.1, seed=1)
    far = np.where(np.arange(len(wide)) < 4 * rate, soxr.resample(soxr.resample(wide, rate, RATE), RATE, rate), wide)
    mic = echo_of(far, rate, t60_s=0.02) + noise(len(far))
    out = cancel(far, mic, rate, causal=True, suppression="off")
    for second in (2, 6):
        assert ratio_db(mic[second * rate :][:rate], out[second * rate :][:rate]) > 30
