"""Mono 16-bit messages take a fast path, which must change nothing."""

import numpy as np
import pytest
import soxr

from ptwola import LiveCanceller, PtwolaError
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.pcm_canceller import PcmCanceller
from tests.signals import call, talk
from tests.streaming.calls import control, converse, cut, cut_at, encode, interleave, new_session

FAR, ECHO = call(8)
MIC = np.clip(ECHO + 30 * talk(8, seed=5) * (np.arange(len(ECHO)) > 80_000), -1, 1)
PAPER = {"preset": "paper", "fft_size": 1280, "hop": 320, "speech_events": False}
OPTIONS = {"encoding": "s16le", "speech_events": True, "stats_interval_ms": 1000}


def fast_outputs(monkeypatch):
    """A list that gets each output of the fast path from now on."""
    taken, process_pcm = [], PcmCanceller.process_pcm
    monkeypatch.setattr(PcmCanceller, "process_pcm", lambda *args: taken.append(process_pcm(*args)) or taken[-1])
    return taken


def both_ways(monkeypatch, messages, **options):
    """Checks the replies against those without the fast path. Returns the share of the audio that took it."""
    taken = fast_outputs(monkeypatch)
    quick = converse(messages, **OPTIONS | options)
    monkeypatch.setattr(PcmCanceller, "prepare_pcm", lambda *_, **__: False)
    monkeypatch.setattr("ptwola.streaming.playout.PlayoutQueue.add_pcm", lambda *_: False)
    assert quick == converse(messages, **OPTIONS | options)
    return len(b"".join(taken)) / 2 / len(MIC)


@pytest.mark.parametrize("noise_reduction", ["off", "low"])
def test_interleaved_messages_of_changing_sizes(monkeypatch, noise_reduction):
    pcm = interleave(FAR, MIC, "s16le")
    messages = cut_at(pcm, [*range(0, len(pcm), 1280), 64_001, 70_500, 71_040, 128_640])
    messages.insert(200, control("reset"))
    assert both_ways(monkeypatch, messages, noise_reduction=noise_reduction) > 0.8


def test_a_signal_buffer_that_grows_as_it_does_with_a_drifting_delay(monkeypatch):
    make_room = RoomEngine.make_room
    monkeypatch.setattr(RoomEngine, "make_room", lambda engine: make_room(engine) + engine.channels[0].stages.frames[0])
    assert both_ways(monkeypatch, cut(interleave(FAR, MIC, "s16le"), 1280)) > 0.8


def test_clipping_is_noted_though_it_sets_no_new_peak(monkeypatch):
    far, mic = call(16)
    for start_s in (1, 4):
        mic[start_s * 16000 + 100 :][:20] = 1
    messages = cut(interleave(far, mic, "s16le"), 1280)
    taken, session = fast_outputs(monkeypatch), new_session(encoding="s16le")
    warned = [session.receive(message) and "mic_clipped" in session._canceller.stats.warnings for message in messages]
    assert len(taken) > 700
    assert np.flatnonzero(np.diff(warned)) / 50 == pytest.approx([1, 14], abs=0.05)


def test_inputs_that_stop_being_identical_in_a_quiet_moment(monkeypatch):
    mic = FAR * np.where(np.arange(len(FAR)) // 320 == 200, 0, 1)
    taken, session = fast_outputs(monkeypatch), new_session(encoding="s16le")
    for step, message in enumerate(cut(interleave(FAR + 1e-3, mic + 1e-3, "s16le"), 1280)):
        session.receive(message)
        assert ("inputs_identical" in session.summary.warnings) == (step < 200)
    assert len(taken) > 350


@pytest.mark.parametrize("options", [PAPER, {"encoding": "mulaw"}, {"mic_channels": 3}])
def test_other_calls_keep_off_it(monkeypatch, options):
    assert both_ways(monkeypatch, cut(interleave(FAR, MIC, "s16le")[:128_000], 1280), **options) == 0


@pytest.mark.parametrize("aligned", [False, True])
def test_whatever_else_a_live_canceller_is_given_between_its_messages(monkeypatch, aligned):
    def run():
        live, out = LiveCanceller(aligned=aligned), []
        live.play(FAR)
        others = [
            lambda: live.skip(480),
            live.flush,
            live.reset,
            lambda: live.process(MIC[:320]).tobytes(),
            lambda: live.process(b"\1"),
            lambda: live.process(bytes(639)),
            lambda: live.process(b""),
        ]
        for step, heard in enumerate(cut(encode(MIC, "s16le"), 640)):
            out.append(live.process(heard))
            if step % 20 == 19:
                out.append(others[step // 20 % len(others)]())
        return out, live.summary

    taken = fast_outputs(monkeypatch)
    quick = run()
    # Unless it is aligned, it always holds some output back, which the fast path would overtake.
    assert len(taken) > 200 if aligned else not taken
    monkeypatch.setattr(PcmCanceller, "prepare_pcm", lambda *_, **__: False)
    assert quick == run()


@pytest.mark.parametrize("far_rate", [16000, 24000, 22050])
def test_tagged_messages_with_a_far_end_that_runs_dry_and_is_cleared(monkeypatch, far_rate):
    far = cut(encode(soxr.resample(FAR, 16000, far_rate), "s16le"), far_rate // 25)
    messages = []
    for step, (played, heard) in enumerate(zip(far, cut(encode(MIC, "s16le"), 640), strict=True)):
        pieces = {50: [played[:3], played[3:]], 100: [played[:100]], 101: [], 150: [20 * played]}.get(step, [played])
        messages += [*(b"\1" + piece for piece in pieces), b"\0" + heard, *[control("clear")] * (step == 160)]
    assert both_ways(monkeypatch, messages, layout="tagged", far_sample_rate=far_rate) > 0.8


@pytest.mark.parametrize("limit", [{"max_queue_s": 0.1}, {"max_queue_bytes": 6400}])
def test_the_queues_limits_hold(limit):
    live = LiveCanceller(**limit)
    for _ in range(5):
        live.play(bytes(640))
    with pytest.raises(PtwolaError, match="far: more than"):
        live.play(bytes(640))
