import gc
import json
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from ptwola import CancellerConfig, EchoCanceller
from ptwola.errors import InputError
from ptwola.streaming.options import StreamOptions
from ptwola.streaming.pcm import CODECS
from tests.signals import call, echo_of, noise, ratio_db, talk
from tests.streaming.calls import (
    CLOSE,
    audio_of,
    control,
    converse,
    cut,
    cut_at,
    interleave,
    new_session,
    texts_of,
)

seeded = settings(derandomize=True, deadline=None, max_examples=25)
FAR, MIC = call(0.6, delay_ms=10)


def test_a_session_gives_what_the_canceller_gives():
    canceller = EchoCanceller(CancellerConfig())
    expected = np.concatenate([canceller.process(FAR, MIC), canceller.flush()])
    np.testing.assert_array_equal(audio_of(converse(cut(interleave(FAR, MIC), 2560))), expected)


@pytest.mark.parametrize("encoding", CODECS)
def test_each_encoding_cancels_echo(encoding):
    far, mic = call(4, 8000)
    replies = converse(cut(interleave(far, mic, encoding), 640), encoding=encoding, sample_rate=8000)
    out = audio_of(replies, encoding)
    assert len(out) == len(mic)
    assert ratio_db(mic[-8000:], out[-8000:]) > 20


@seeded
@given(encoding=st.sampled_from(list(CODECS)), points=st.lists(st.integers(0, 19200), max_size=30))
def test_output_does_not_depend_on_where_messages_are_cut_even_inside_a_sample(encoding, points):
    data = interleave(FAR, MIC, encoding)
    whole, pieced = (converse(messages, encoding=encoding) for messages in ([data], cut_at(data, points)))
    np.testing.assert_array_equal(audio_of(pieced, encoding), audio_of(whole, encoding))


@seeded
@given(st.lists(st.integers(0, 900) | st.sampled_from(["stats", "reset", "clear", "keepalive"]), max_size=25))
def test_output_keeps_step_with_the_microphone_through_any_control_messages(steps):
    session = new_session()
    latency = json.loads(session.ready())["latency_samples"]
    mic, replies, sent = talk(1.5), [], 0
    for step in steps:
        if isinstance(step, str):
            replies += session.receive(control(step))
        else:
            replies += session.receive(interleave(np.zeros(step), mic[sent : sent + step]))
            sent += step
        assert sent - latency <= len(audio_of(replies)) <= sent
    replies += session.receive(CLOSE)
    np.testing.assert_allclose(audio_of(replies), mic[:sent], atol=1e-4)
    assert [text["type"] for text in texts_of(replies)] == ["stats"] * steps.count("stats") + ["summary"]
    assert session.finished


@settings(seeded, max_examples=150)
@given(
    layout=st.sampled_from(["interleaved", "tagged"]),
    encoding=st.sampled_from(list(CODECS)),
    messages=st.lists(
        st.binary(max_size=40) | st.binary(min_size=1, max_size=8).map(lambda part: part * 700) | st.text(max_size=20),
        max_size=6,
    ),
)
def test_arbitrary_messages_give_finite_audio_or_an_input_error(layout, encoding, messages):
    try:
        replies = converse(messages, layout=layout, encoding=encoding)
    except InputError as error:
        replies = []
        assert error.detail  # noqa: PT017
    assert np.isfinite(audio_of(replies, encoding)).all()


@pytest.mark.parametrize(
    "text", ["", "close", "[]", "{}", '{"type": "stop"}', '{"type": ["close"]}', "[" * 1000, " " * 2000 + CLOSE]
)
def test_a_bad_control_message_lists_the_good_ones(text):
    with pytest.raises(InputError, match="stats, reset, clear, keepalive, close"):
        new_session().receive(text)


def test_reset_forgets_the_room():
    far, mic = call(3)
    after_reset = converse([interleave(far, mic), control("reset"), interleave(FAR, MIC)])
    np.testing.assert_array_equal(audio_of(after_reset)[len(mic) :], audio_of(converse([interleave(FAR, MIC)])))


@pytest.mark.parametrize("size", [1000, 10**6])
def test_periodic_stats_follow_the_microphones_clock(size):
    replies = converse(cut(interleave(FAR, MIC), size), stats_interval_ms=200)
    *periodic, summary = texts_of(replies)
    assert [(text["type"], text["time_s"]) for text in periodic] == [("stats", 0.2), ("stats", 0.4), ("stats", 0.6)]
    assert {"erle_db", "erl_db", "delay_ms", "drift_ppm", "converged", "double_talk", "warnings"} < set(summary)
    np.testing.assert_array_equal(audio_of(replies), audio_of(converse([interleave(FAR, MIC)])))


def test_the_ready_message_holds_options_that_open_the_same_session():
    config = json.loads(new_session(sample_rate=48000, layout="tagged", far_sample_rate=24000).ready())["config"]
    assert None not in config.values()
    assert json.loads(new_session(**config).ready())["config"] == config


def test_two_loudspeakers_are_cancelled_from_each_of_two_microphones():
    far = np.column_stack([talk(6, seed=1), talk(6, seed=2)])
    echo = echo_of(far[:, 0], seed=3) + echo_of(far[:, 1], seed=4) + noise(len(far))
    near = talk(6, seed=5)
    data = interleave(far, np.column_stack([echo, near]))
    out = audio_of(converse(cut(data, 5001), far_channels=2, mic_channels=2)).reshape(-1, 2)
    last = slice(-32000, None)
    assert ratio_db(echo[last], out[last, 0]) > 15
    assert ratio_db(near[last], (out[:, 1] - near)[last]) > 10


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"far_sample_rate": 24000}, "layout=tagged"),
        ({"stats_interval_ms": 1}, "at least 10"),
        ({"samplerate": 8000}, "sample_rate"),
        ({"encoding": "opus"}, "s16le"),
    ],
)
def test_bad_options_name_the_remedy(options, hint):
    with pytest.raises(ValidationError, match=hint):
        StreamOptions(**options)


def test_ready_says_what_the_session_costs():
    assert json.loads(new_session().ready())["cost"] == 1
    assert json.loads(new_session(mic_channels=2, stats_interval_ms=100).ready())["cost"] == 2.5


@pytest.mark.parametrize("options", [{}, {"speech_events": True}, {"layout": "tagged", "stats_interval_ms": 100}])
def test_a_session_frees_its_audio_without_the_garbage_collector(options):
    gc.disable()
    try:
        session = new_session(encoding="s16le", **options)
        for _ in range(10):
            session.receive(bytes(1) * ("layout" in options) + bytes(range(160)) * 8)
        buffer = weakref.ref(session._canceller._framer.buffer)
        del session
        assert buffer() is None
    finally:
        gc.enable()
