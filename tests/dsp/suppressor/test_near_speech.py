import numpy as np
import pytest
from scipy import signal

from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.suppressor.near_speech import follow_speech, is_sounding, new_near_speech
from tests.dsp import hard_calls
from tests.dsp.scenes import RATE, canceller, only, stream
from tests.signals import call, talk


def test_a_barge_in_is_announced_within_300_ms_and_so_is_its_end():
    far, echo = call(8)
    mic, running, events = echo + only(talk(8, seed=6, level=0.03), 4, 5.5), canceller(), []
    for step, (played, heard) in enumerate(zip(far.reshape(400, -1), mic.reshape(400, -1), strict=True), 1):
        running.process(played, heard)
        events += [(event, step * 320 / RATE, running.stats.near_speech) for event in running.take_speech_events()]
    (start, told_s, speaking), (stop, _, still_speaking) = events[0], events[-1]
    assert (start.type, speaking, stop.type, still_speaking) == ("speech_started", True, "speech_stopped", False)
    assert (start.time_s, stop.time_s) == pytest.approx((4, 5.5), abs=0.2)
    assert told_s <= 4.32  # one block later


@pytest.mark.parametrize("make", [hard_calls.second_loudspeaker, hard_calls.very_late_echo, lambda: call(8)])
def test_echo_is_never_announced(make):
    assert stream(*make())[1].take_speech_events() == []


def thumps(seconds, seed):
    """Bursts that die away through a low resonance, as when a device is handled."""
    rng, hits = np.random.default_rng(seed), np.zeros(seconds * RATE)
    hits[2 * RATE :: round(0.9 * RATE)] = 1
    envelope = signal.lfilter([1], [1, 1 / (0.06 * RATE) - 1], hits)
    sound = signal.lfilter(
        *signal.iirpeak(rng.uniform(150, 600), 3, fs=RATE), envelope * rng.standard_normal(len(hits))
    )
    return 0.1 * sound / np.abs(sound).max()


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_thumps_are_not_announced_but_a_word_among_them_is(seed):
    far, echo = call(10, seed=seed)
    word = np.pad(talk(0.6, seed=3, level=0.03), 8 * RATE)[: len(far)]
    events = stream(far, echo + thumps(10, seed) + word)[1].take_speech_events()
    assert [event.time_s for event in events if event.type == "speech_started"] == [pytest.approx(8, abs=0.2)]


def scrapes(seconds, seed):
    """Swells of noise, each of its own length and pitch, as when a device is slid over a desk."""
    rng, sound = np.random.default_rng(seed), np.zeros(seconds * RATE)
    for at in range(2 * RATE, len(sound) - RATE, RATE):
        swell = np.hanning(round(rng.uniform(0.15, 0.4) * RATE))
        peak = signal.iirpeak(rng.uniform(400, 3000), 2, fs=RATE)
        scrape = signal.lfilter(*peak, swell * rng.standard_normal(len(swell)))
        sound[at : at + len(scrape)] = rng.uniform(0.005, 0.03) * scrape / scrape.std()
    return sound


def test_at_most_two_of_56_scrapes_over_an_echo_are_announced():
    events = []
    for seed in range(8):
        far, echo = call(10, seed=seed)
        events += stream(far, echo + scrapes(10, seed))[1].take_speech_events()
    assert sum(event.type == "speech_started" for event in events) <= 2


@pytest.mark.parametrize(
    ("rate", "options"), [(8000, {}), (44100, {}), (16000, {"fft_size": 512}), (16000, {"fft_size": 128})]
)
def test_a_barge_in_is_announced_at_other_rates_and_with_other_banks(rate, options):
    far, echo = call(7)
    mic = echo + np.pad(talk(1.5, seed=3, level=0.03), 4 * RATE)[: len(far)]
    far, mic = signal.resample_poly([far, mic], rate, RATE, axis=1)
    events = stream(far, mic, rate, **options)[1].take_speech_events()
    assert [event.time_s for event in events] == pytest.approx([4, 5.5], abs=0.2)


@uncached_entry_point
def sounds_after(near, voice, sound, steps):
    for _ in range(steps):
        follow_speech(near, voice, sound)
    return is_sounding(near)


@pytest.mark.parametrize(("pause_steps", "is_the_talkers"), [(60, True), (300, False)])
def test_a_sound_too_short_for_a_turn_is_the_talkers_only_soon_after_one(pause_steps, is_the_talkers):
    near = handle(new_near_speech(0.01))
    assert sounds_after(near, 1.0, 1.0, 50)
    assert not sounds_after(near, 0.0, 0.0, pause_steps)
    assert sounds_after(near, 0.9, 0.9, 4) == is_the_talkers


def test_a_sound_that_is_no_voice_starts_no_turn_but_keeps_one_going():
    state = new_near_speech(0.01)
    near = handle(state)
    assert not sounds_after(near, 0.1, 1.0, 50)
    assert sounds_after(near, 1.0, 1.0, 50)
    assert sounds_after(near, 0.1, 1.0, 50)
    assert state.state[0]["speaking"]
