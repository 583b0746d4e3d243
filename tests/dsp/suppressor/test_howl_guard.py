import numpy as np
import pytest
from scipy import signal

from tests.dsp.scenes import RATE, canceller, kept_db, only, span, stream, tones
from tests.signals import echo_of, noise, room, talk

BLOCK, NETWORK = RATE // 10, 2400


def loudest_sent_by_two_devices(mics, coupling):
    """They are in one room, and call each other. Returns the level of the first one's loudest half second."""
    length = len(mics[0])
    own, across = np.pad(room(seed=1), (480, 0)), coupling * np.pad(room(seed=2, t60_s=0.3), (560, 0))
    air = np.pad(mics, ((0, 0), (0, RATE)))
    sent, done, devices = np.zeros((2, NETWORK + length)), [NETWORK, NETWORK], (canceller(), canceller())
    for at in range(0, length, BLOCK):
        played = sent[::-1, at : at + BLOCK].clip(-1, 1)
        for side in (0, 1):
            for hearer, path in ((side, own), (1 - side, across)):
                air[hearer, at : at + BLOCK + len(path) - 1] += signal.fftconvolve(played[side], path)
        for side, device in enumerate(devices):
            out = device.process(played[side], air[side, at : at + BLOCK].clip(-1, 1))
            sent[side, done[side] : done[side] + len(out)] = out
            done[side] += len(out)
    return sent[0, NETWORK:].reshape(-1, RATE // 2).std(axis=1).max()


def test_two_devices_in_one_room_do_not_howl():
    voice = only(talk(10, level=0.03), 0.5, 5)
    mics = np.stack([voice, echo_of(voice, delay_ms=3, seed=3)]) + noise(len(voice))
    assert loudest_sent_by_two_devices(mics, 0.6) < 2 * voice[span(0.5, 5)].std()


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_nor_do_they_in_a_live_room_where_each_microphone_has_a_noise_of_its_own(seed):
    voice = only(talk(10, level=0.03, seed=seed), 0.5, 5)
    mics = voice + noise(len(voice), seed=1), echo_of(voice, delay_ms=3, seed=3, t60_s=0.6) + noise(len(voice), seed=2)
    assert loudest_sent_by_two_devices(mics, 0.9) < 2.5 * voice[span(0.5, 5)].std()


def test_a_talker_who_repeats_a_phrase_is_not_taken_for_a_loop():
    returned = only(talk(14, seed=12), 0.5, 4)
    far = echo_of(returned, delay_ms=300, gain=0.1, seed=2, t60_s=0.4)
    near = returned + only(np.tile(talk(1, seed=4), 14), 9, 14) + noise(14 * RATE)
    assert kept_db(near, stream(far, near)[0], 12, 14) > -0.5


def test_a_howl_that_keeps_growing_is_turned_down_by_18_db():
    voice = only(talk(12, seed=12), 0.5, 4)
    far = echo_of(voice, delay_ms=300, gain=0.1, seed=2, t60_s=0.4)
    howl = only(tones(12, 1000), 5, 12) * np.geomspace(0.01, 4, len(voice))
    assert kept_db(howl, stream(far, voice + howl + noise(len(far)))[0], 11, 12) == pytest.approx(-18, abs=0.5)
