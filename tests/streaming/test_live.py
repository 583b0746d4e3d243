import subprocess
import sys
import threading

import numpy as np
import pytest
import soxr
from pydantic import ValidationError

from ptwola import EchoCanceller, LiveCanceller, PtwolaError
from ptwola.streaming.pcm import CODECS
from tests.audio.encoded import pcm16
from tests.signals import call, echo_of, noise, ratio_db, talk
from tests.streaming.calls import cut, cut_at

RATE = 16000
FAR, MIC = (signal.astype(np.float32) for signal in call(1, delay_ms=10))


def test_any_block_gives_as_many_samples_and_they_are_the_cancellers_a_fixed_time_late():
    canceller, live = EchoCanceller(), LiveCanceller(RATE)
    wanted = np.concatenate([np.zeros(live.latency_samples), canceller.process(FAR, MIC), canceller.flush()])
    live.play(FAR)
    blocks = cut_at(MIC, [0, 1, 2, 319, 320, 640, 641, 5000, 5000, 5079])
    cleaned = [live.process(block) for block in blocks]
    assert list(map(len, cleaned)) == list(map(len, blocks))
    np.testing.assert_array_equal(np.concatenate([*cleaned, live.flush()]), wanted)


def test_a_bot_is_removed_and_the_caller_who_cuts_it_short_is_kept():
    speech, caller = talk(20, 24000), talk(1, seed=5)
    played = np.pad(soxr.resample(speech, 24000, RATE)[: 5 * RATE], (0, 2 * RATE))
    mic = echo_of(played) + noise(len(played))
    mic[6 * RATE :] += caller
    live = LiveCanceller(RATE, far_sample_rate=24000, suppression="high")
    live.play(speech)
    before = live.process(mic[: 5 * RATE])
    assert live.queued_s == 15
    assert live.stats.converged
    live.clear()
    out = np.concatenate([before, live.process(mic[5 * RATE :]), live.flush()])[live.latency_samples :]
    assert ratio_db(mic[3 * RATE : 6 * RATE], out[3 * RATE : 6 * RATE]) > 25
    assert abs(ratio_db(caller, out[6 * RATE :])) < 1
    assert live.summary.delay_ms == pytest.approx(60, abs=2)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_output_has_the_type_and_shape_of_the_input(channels):
    integers = pcm16(np.column_stack([MIC] * channels).squeeze())

    def cleaned(convert, **options):
        live = LiveCanceller(RATE, mic_channels=channels, **options)
        live.play(convert(pcm16(FAR)))
        out, rest = live.process(convert(integers)), live.flush()
        assert type(rest) is type(out)
        return out

    floats, shorts = cleaned(lambda pcm: pcm / 32768), cleaned(lambda pcm: pcm)
    assert (floats.dtype, floats.shape) == (np.float32, integers.shape)
    assert (shorts.dtype, shorts.shape) == (np.int16, integers.shape)
    np.testing.assert_array_equal(shorts, np.rint(floats * 32768))
    np.testing.assert_array_equal(cleaned(lambda pcm: (pcm / 32768).tolist()), floats)
    for convert in (np.ndarray.tobytes, bytearray, memoryview):
        assert cleaned(convert) == shorts.tobytes()
    assert cleaned(lambda pcm: (pcm / 32768).astype("<f4").tobytes(), encoding="f32le") == floats.tobytes()


def test_telephone_bytes_with_no_echo_come_back_as_they_were():
    live, spoken = (
        LiveCanceller(8000, encoding="mulaw", aligned=True),
        CODECS["mulaw"].encode(np.float32(talk(1, 8000))),
    )
    out = b"".join([*map(live.process, cut(spoken, 160)), live.flush()])
    np.testing.assert_array_equal(CODECS["mulaw"].decode(out), CODECS["mulaw"].decode(spoken))


@pytest.mark.parametrize("aligned", [False, True])
def test_lost_samples_leave_no_trace_in_the_output(aligned):
    live, spoken, out = LiveCanceller(RATE, aligned=aligned), talk(0.5), []
    for block, lost in zip(cut_at(spoken, [100, 150, 1000, 4000]), [5, 0, 3000, 1, 700], strict=True):
        out.append(live.process(block))
        assert aligned or len(out[-1]) == len(block)
        live.skip(lost)
    late = 0 if aligned else live.latency_samples
    np.testing.assert_allclose(np.concatenate([*out, live.flush()])[late:], spoken, atol=1e-4)


@pytest.mark.parametrize("lost_s", [1, 4])
def test_the_far_end_keeps_step_across_lost_samples(lost_s):
    (far, mic), live = call(5 + lost_s), LiveCanceller(RATE)
    live.play(far)
    live.process(mic[: 4 * RATE])
    live.skip(lost_s * RATE)
    assert live.queued_s == 1
    assert ratio_db(mic[-RATE:], live.process(mic[-RATE:])) > 25


def test_every_sample_played_from_another_thread_is_heard_once_and_in_order(monkeypatch):
    live, sent, heard = LiveCanceller(RATE), np.arange(1, 60_001, dtype=np.float32), []
    monkeypatch.setattr(EchoCanceller, "process", lambda _, far, mic: heard.append(far[:, 0]) or mic)
    player = threading.Thread(target=lambda: [live.play(block) for block in cut(sent, 7)])
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        player.start()
        while player.is_alive() or live.queued_s:
            live.process(bytes(22))
    finally:
        sys.setswitchinterval(interval)
    played = np.concatenate(heard)
    np.testing.assert_array_equal(played[played != 0], sent)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda live: live.process(np.array([0, np.nan])), "mic: .*NaN"),
        (lambda live: live.process(b"\0\0\x80\x7f\0"), "mic: .*infinite"),
        (lambda live: live.process([1, 2, 3]), "mic: .*int64; give floats, int16 or bytes"),
        (lambda live: live.process(np.zeros((320, 2))), r"mic: shape \(320, 2\)"),
        (lambda live: live.play(np.array([1e30])), "far: .*huge"),
        (lambda live: live.play("hello"), "far: .*give floats"),
        (lambda live: live.play(bytes(8 * RATE + 1)), "more than 2 s"),
        (lambda live: live.play(FAR, 24), "sample_rate: .*not 24"),
        (lambda live: live.skip(-1), "not -1"),
    ],
)
def test_a_bad_block_is_named_and_changes_nothing(misuse, cause):
    spared, misused = (LiveCanceller(RATE, encoding="f32le", max_queue_s=2) for _ in range(2))
    for live in (spared, misused):
        live.play(FAR[:2000].tobytes())
    with pytest.raises(PtwolaError, match=cause):
        misuse(misused)
    for live in (spared, misused):
        live.play(FAR[2000:4000].tobytes())
    assert misused.process(MIC[:4000].tobytes()) == spared.process(MIC[:4000].tobytes())


def test_a_misspelt_option_is_answered_with_the_nearest():
    with pytest.raises(ValidationError, match="did you mean 'suppression'"):
        LiveCanceller(RATE, supression="high")


def test_it_loads_no_web_code():
    code = "import ptwola, sys; ptwola.LiveCanceller; print(*{'fastapi', 'httpx', 'websockets'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
