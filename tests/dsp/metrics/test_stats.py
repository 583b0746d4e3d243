import numpy as np
import pytest

from ptwola import Stats
from ptwola.dsp.stats import WARNINGS
from tests.dsp.scenes import RATE, canceller, erle, linear, only, stream, switched
from tests.signals import call, echo_of, noise, ratio_db, talk


def course(far, mic, step_s=0.1, **options):
    running, size, stats = canceller(**options), int(step_s * RATE), []
    for start in range(0, len(mic), size):
        running.process(far[start : start + size], mic[start : start + size])
        stats.append(running.stats)
    return stats


def test_nothing_is_known_at_first():
    assert canceller().stats == canceller().summary == Stats()


@pytest.mark.parametrize("gain", [0.05, 2])
def test_the_figures_match_the_truth(gain):
    far = talk(25)
    mic = echo_of(far, delay_ms=85, gain=gain) + noise(len(far), gain * 1e-3)
    out, running = linear(far, mic)
    stats = running.stats
    assert stats.erle_db == pytest.approx(erle(mic, out, 19, 25), abs=2)
    assert running.summary.erle_db == pytest.approx(ratio_db(mic, out), abs=1)
    assert stats.erl_db == pytest.approx(ratio_db(far, mic), abs=1.5)
    assert stats.delay_ms == pytest.approx(85, abs=0.2)
    assert stats.drift_ppm == pytest.approx(0, abs=2)
    assert (stats.converged, running.summary.double_talk, stats.warnings) == (True, False, ())


def test_the_paper_preset_reports_its_erle():
    far = noise(40 * RATE, 0.1)
    mic = echo_of(far, delay_ms=0, t60_s=0.03)
    out, running = stream(far, mic, preset="paper")
    assert running.stats.erle_db == pytest.approx(erle(mic, out, 30, 39), abs=1)
    assert running.stats.converged


def test_double_talk_is_flagged_and_left_out_of_the_erle():
    far, echo = call(12)
    stats = course(far, echo + only(talk(12, seed=6, level=0.02), 6, 9))
    flags = np.array([entry.double_talk for entry in stats])
    assert flags[62:90].mean() > 0.8
    assert not flags[:60].any()
    assert not flags[95:].any()
    assert stats[89].erle_db > 25
    assert stats[89].converged


def test_converged_drops_when_the_room_changes():
    far = talk(10)
    stats = course(far, switched(echo_of(far), echo_of(far, delay_ms=400, seed=2), 5) + noise(len(far)))
    flags = [entry.converged for entry in stats]
    assert (flags[0], flags[49], min(flags[50:60]), flags[-1]) == (False, True, False, True)


def test_plain_mistakes_are_named():
    far, mic = call(4)
    cases = {
        "far_silent": (0 * far, mic),
        "mic_silent": (far, 0 * mic),
        "inputs_identical": (far, far),
        "mic_clipped": (far, np.clip(20 * mic, -1, 1)),
        "no_echo_found": (talk(8), talk(8, seed=2)),
    }
    for code, signals in cases.items():
        assert stream(*signals)[1].stats.warnings == (code,)
        assert code in WARNINGS


def test_loud_audio_that_only_touches_full_scale_is_not_clipped():
    far, mic = call(4)
    assert stream(far, mic / np.abs(mic).max())[1].summary.warnings == ()


def test_erle_is_measured_in_the_pauses_of_a_talker_who_hardly_stops():
    far, mic = call(10)
    near = sum(only(talk(10, seed=5, level=0.03), at, at + 1) for at in np.arange(0, 10, 1.6))
    assert stream(far, mic + near)[1].summary.erle_db > 20
