import numpy as np

from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.suppressor.echo_onset import follow_onset, new_echo_onset

STEP_S, STEPS = 0.01, np.arange(100)


@uncached_entry_point
def follow(onset, level, heard_s, playing, muted):
    follow_onset(onset, level, heard_s, playing, muted)


def likely_steps(levels, playing=True, muted=False):
    onset, found = new_echo_onset(STEP_S), []
    for step, level, plays, mute in zip(*np.broadcast_arrays(STEPS, levels, playing, muted), strict=True):
        follow(onset, float(level), (step + 1) * STEP_S, bool(plays), bool(mute))
        found += [int(step)] * bool(onset.state[0]["likely"])
    return found


def test_a_sudden_sound_just_after_the_far_ends_first_is_likely_its_echo():
    assert likely_steps(np.where(STEPS >= 40, 1, 1e-5), playing=STEPS >= 30) == list(range(40, 49))


def test_a_sound_before_the_far_end_or_well_after_its_start_is_not():
    assert likely_steps(np.where((STEPS // 10 == 2) | (STEPS >= 50), 1, 1e-5), playing=STEPS >= 30) == []


def test_a_talker_who_speaks_from_the_start_is_not():
    assert likely_steps(np.where(STEPS < 2, 1e-5, 1)) == []


def test_an_echo_is_likely_until_just_after_a_mute():
    assert likely_steps(1, muted=STEPS // 10 == 6) == list(range(60, 74))
