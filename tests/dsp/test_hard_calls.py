"""Live calls whose echo is not where the filter expects it, and calls with no echo at all."""

import numpy as np
import pytest

from ptwola.dsp.suppressor.decision import UNTRACKED, WHOLE
from tests.dsp import hard_calls as calls
from tests.dsp.scenes import RATE, canceller, erle, kept_db, only, stream, switched, tones
from tests.signals import call, echo_of, noise, talk


@pytest.mark.parametrize(
    ("make", "from_s", "least_db"),
    [
        (calls.stalls_in_each_reply, 0, 25),
        (calls.own_delay_for_each_reply, 0, 25),
        (calls.climbing_delay, 0, 22),
        (calls.very_late_echo, 0, 22),
        (calls.second_loudspeaker, 5, 25),
        (calls.earpiece_then_loudspeaker, 6.3, 18),
        (calls.leaking_handset, 4, 15),
        (calls.wild_far_end_sample, 7, 30),
        (calls.muted_to_a_noise_floor, 18, 30),
        (calls.ringback_then_greeting, 8, 30),
        (calls.overdriven_loudspeaker, 0, 25),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_echo_is_removed(make, from_s, least_db):
    far, mic = make()
    assert erle(mic, stream(far, mic)[0], from_s, len(mic) / RATE) > least_db


def test_a_delay_that_keeps_jumping_is_reported():
    assert stream(*calls.climbing_delay())[1].summary.warnings == ("delay_unstable",)
    assert stream(*calls.earpiece_then_loudspeaker())[1].summary.warnings == ()


@pytest.mark.parametrize(
    ("make", "share"), [(calls.climbing_delay, 1), (calls.second_loudspeaker, 1), (lambda: call(12), 0)]
)
def test_an_echo_is_untracked_where_the_filter_cannot_hold_it(make, share):
    (far, mic), running, verdicts = make(), canceller(), []
    decision = running._engine.channels[0].stages.suppressor.gains.decision
    for start in range(0, len(far), RATE // 10):
        running.process(far[start:][: RATE // 10], mic[start:][: RATE // 10])
        verdicts.append(decision[WHOLE, UNTRACKED])
    assert np.mean(verdicts[len(verdicts) // 2 :]) == pytest.approx(share, abs=0.1)


def test_the_stats_go_on_after_a_wild_sample():
    far, mic = calls.wild_far_end_sample()
    steady, turned_down = (stream(far, heard)[1].stats for heard in (mic, switched(mic, mic / 10, 5)))
    assert steady.erl_db == pytest.approx(6, abs=2)
    assert turned_down.erl_db > 15


def test_chimes_are_removed_and_the_commands_after_them_kept():
    starts = range(1, 28, 4)
    chime = tones(0.5, 880, 1760) * np.exp(-np.arange(RATE // 2) / RATE / 0.12) * 4
    far = sum(np.pad(chime, (start * RATE, (29 - start) * RATE - len(chime))) for start in starts)
    near = sum(only(talk(29, seed=4, level=0.03), start + 0.4, start + 2.5) for start in starts)
    mic = echo_of(far, delay_ms=120) + near + noise(len(far))
    out = stream(far, mic)[0]
    removed = [erle(mic, out, start + 0.1, start + 0.35) for start in starts[1:]]
    assert np.mean(removed) > 30
    assert min(removed) > 25  # the click of a chime's first 10 ms decides this
    assert min(kept_db(near, out, start + 0.8, start + 2.5) for start in starts) > -1


def test_a_barge_in_survives_stalling_playback():
    far, echo = calls.stalls_in_each_reply()
    voices = [only(talk(len(far) / RATE, seed=seed, level=0.03), 11.5, 14) for seed in range(4, 16)]
    kept = [kept_db(near, stream(far, echo + near)[0], 11.5, 14) for near in voices]
    assert np.mean(kept) > -3
    assert min(kept) > -7


def test_keys_pressed_over_the_greeting_are_kept():
    spans = [(0.6 + 0.2 * key, 0.68 + 0.2 * key) for key in range(10)]
    keys = sum(only(tones(4, (697, 852)[n % 2], (1209, 1336, 1477)[n % 3]), *at) for n, at in enumerate(spans))
    out = stream(talk(4), keys + noise(len(keys)))[0]
    assert min(kept_db(keys, out, *at) for at in spans) > -6


def test_a_word_in_the_first_second_is_kept_on_a_headset():
    words = [only(talk(3, seed=10 + n), at_s, at_s + 0.4) for n, at_s in enumerate(np.linspace(0.2, 1, 13))]
    outs = [stream(talk(3, seed=30 + n), word + noise(len(word)))[0] for n, word in enumerate(words)]
    assert np.median([kept_db(word, out, 0, 3) for word, out in zip(words, outs, strict=True)]) > -4


def short_prompts(seed):
    return sum(only(talk(15, seed=seed), start, start + 0.6) for start in (1, 4.5, 8, 11.5))


def test_many_quick_answers_on_a_headset_pass_untouched_once_a_prompt_has_had_no_echo():
    starts, kept = (5.4, 8.9, 12.4), []
    for seed in range(6):
        mic = sum(only(talk(15, seed=50 + seed), start, start + 0.4) for start in starts) + noise(15 * RATE)
        out = stream(short_prompts(seed), mic)[0]
        kept += [kept_db(mic, out, start, start + 0.4) for start in starts]
    assert np.mean(np.array(kept) > -0.01) >= 1 / 3  # without the detector's shortcut, about a tenth do
    assert np.mean(kept) > -0.6


@pytest.mark.parametrize("seed", range(6))
def test_an_echo_that_starts_after_such_a_prompt_gets_through_only_for_a_moment(seed):
    far = short_prompts(seed)
    mic = only(echo_of(far), 4.4, 15) + noise(len(far))
    out = stream(far, mic)[0]
    assert erle(mic, out, 4.5, 5.4) > 6
    assert erle(mic, out, 8, 15) > 35


def test_a_steady_near_tone_is_kept_beside_the_echo():
    far, tone = talk(10), only(tones(10, 1000), 4, 10) / 2
    assert kept_db(tone, stream(far, echo_of(far) + tone + noise(len(far)))[0], 5, 10) > -1


def test_the_callers_returning_voice_is_kept_and_blames_no_wiring():
    far, mic, near = calls.own_voice_returns()
    out, running = stream(far, mic)
    assert kept_db(near, out, 5, 11) > -1
    assert erle(mic, out, 12.5, 15) > 25
    assert not {"far_late", "inputs_swapped"} & set(running.summary.warnings)


def test_flushing_leaves_the_call_as_it_was():
    far, mic = calls.second_loudspeaker()
    running, parts = canceller(), []
    for played, heard in zip(far.reshape(-1, RATE), mic.reshape(-1, RATE), strict=True):
        parts += [running.process(played, heard), running.flush()]
    flushed, whole = (out.reshape(-1, RATE)[:, :-320] for out in (np.concatenate(parts), stream(far, mic)[0]))
    np.testing.assert_array_equal(flushed, whole)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-42, 1e-25, 1e4])
def test_no_scale_makes_numpy_warn(scale):
    far, mic = calls.climbing_delay()
    signals = [switched(x, x * scale, 4)[: 8 * RATE] for x in (far, mic)]
    assert np.isfinite(stream(*signals)[0]).all()
