import pytest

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


@uncached_entry_point
def sounds_after(near, probability, steps):
    for _ in range(steps):
        follow_speech(near, probability)
    return is_sounding(near)


@pytest.mark.parametrize(("pause_steps", "is_the_talkers"), [(60, True), (300, False)])
def test_a_sound_too_short_for_a_turn_is_the_talkers_only_soon_after_one(pause_steps, is_the_talkers):
    near = handle(new_near_speech(0.01))
    assert sounds_after(near, 1.0, 50)
    assert not sounds_after(near, 0.0, pause_steps)
    assert sounds_after(near, 0.9, 4) == is_the_talkers
