import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fastapi.testclient import TestClient
from websockets.exceptions import InvalidStatus
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect

from ptwola.api.app import create_app
from ptwola.api.settings import Settings
from tests.api.talk import exchange, fault_of, open_stream, problem_of, raw_stream, read_until, ready_stream, rest_of
from tests.servers import wait_until
from tests.signals import call, ratio_db
from tests.streaming.calls import (
    CLOSE,
    audio_of,
    control,
    converse,
    cut,
    cut_at,
    far_message,
    interleave,
    mic_message,
    texts_of,
)

FAR, MIC = call(3)
DATA = interleave(FAR, MIC)


@pytest.fixture(scope="module")
def expected():
    return audio_of(converse([DATA]))


def test_a_call_from_ready_to_summary(server, expected):
    with ready_stream(server) as stream:
        replies = exchange(stream, [*cut(DATA, 2560), control("keepalive"), control("stats")])
    np.testing.assert_array_equal(audio_of(replies), expected)
    assert ratio_db(MIC[-16000:], expected[-16000:]) > 20
    assert [text["type"] for text in texts_of(replies)] == ["stats", "summary"]
    assert isinstance(replies[-1], str)
    assert stream.close_code == 1000
    assert "sec-websocket-extensions" not in stream.response.headers


def test_each_message_is_answered_before_the_next_is_sent(server):
    with ready_stream(server) as stream:
        replies = []
        for count, message in enumerate(cut(DATA, 2560)[:20], start=1):
            stream.send(message)
            while len(audio_of(replies)) < 320 * count - stream.ready["latency_samples"]:
                replies.append(stream.recv(10))
    assert len(audio_of(replies)) <= 320 * 20


@pytest.mark.parametrize("seed", range(6))
def test_message_sizes_and_fragments_do_not_matter(server, expected, seed):
    rng = np.random.default_rng(seed)
    sizes = np.cumsum(np.exp(rng.uniform(0, 12, 60)).astype(int) - 1)
    messages = cut_at(DATA, sizes[sizes < len(DATA)])
    fragmented = [cut_at(message, [len(message) // 3]) if rng.random() < 0.3 else message for message in messages]
    with ready_stream(server) as stream:
        np.testing.assert_array_equal(audio_of(exchange(stream, fragmented)), expected)


def test_a_read_may_hold_several_frames_or_end_within_one(server, expected):
    frames = [Frame(Opcode.BINARY, message).serialize(mask=True) for message in cut(DATA, 1280)]
    ping, stats = Frame(Opcode.PING, b""), Frame(Opcode.TEXT, control("stats").encode())
    with ready_stream(server) as stream:
        for a, b, c, d, e, f in zip(*[iter(frames)] * 6, strict=True):
            for data in (a + b, c + d[:5], d[5:], e + stats.serialize(mask=True) + f, ping.serialize(mask=True)):
                stream.socket.sendall(data)
                time.sleep(0.002)  # so that each is a read of its own
        replies = exchange(stream, [])
    np.testing.assert_array_equal(audio_of(replies), expected)
    assert [text["time_s"] for text in texts_of(replies)[:-1]] == pytest.approx(0.05 + 0.06 * np.arange(50))


def test_audio_within_a_fragmented_message_is_a_protocol_error_also_in_a_read_of_its_own(server):
    with raw_stream(server) as connection:
        for is_final in (True, False, True):
            connection.sendall(Frame(Opcode.BINARY, bytes(128), is_final).serialize(mask=True))
            time.sleep(0.05)
        assert read_until(connection, (1002).to_bytes(2)).startswith(b"\x88")


def test_a_huge_message_is_answered_in_pieces_that_any_client_accepts(server):
    with ready_stream(server, max_size=2**20) as stream:
        assert len(audio_of(exchange(stream, [bytes(8 * 300_000)]))) == 300_000


def test_concurrent_sessions_do_not_affect_each_other(server):
    other_far, other_mic = call(3, 8000, seed=5, delay_ms=150)
    tagged = [far_message(other_far), *map(mic_message, cut(other_mic, 160))]
    calls = [
        ({}, cut(DATA, 2560)),
        ({"sample_rate": 8000, "layout": "tagged", "stats_interval_ms": 500}, tagged),
        ({"preset": "paper"}, cut(DATA, 9000)),
    ]
    with (
        ready_stream(server, calls[0][0]) as first,
        ready_stream(server, calls[1][0]) as second,
        ready_stream(server, calls[2][0]) as third,
        ThreadPoolExecutor(3) as pool,
    ):
        together = list(pool.map(exchange, [first, second, third], [messages for _, messages in calls]))
    for replies, (options, messages) in zip(together, calls, strict=True):
        alone = converse(messages, **options)
        np.testing.assert_array_equal(audio_of(replies), audio_of(alone))
        assert texts_of(replies) == texts_of(alone)


@pytest.mark.parametrize(
    ("query", "words"),
    [({"sample_rat": 8000}, "did you mean 'sample_rate'"), ({"sample_rate": 1}, "sample_rate"), ({"hop": 0}, "hop")],
)
def test_bad_options_are_an_error_message_that_a_browser_can_read(server, query, words):
    with open_stream(server, query) as stream:
        fault = fault_of(stream)
    assert (fault["code"], fault["close"]) == ("invalid_options", 1008)
    assert words in fault["message"]


def test_options_that_fail_only_when_the_canceller_is_built_are_told_too(server):
    options = {"synthesis_window": "min-distortion", "fft_size": 8192, "hop": 16, "tail_ms": 0, "taps": 1}
    with open_stream(server, options | {"sample_rate": 8000}) as stream:
        fault = fault_of(stream)
    assert fault["close"] == 1008
    assert fault["message"].startswith("synthesis_window")


@pytest.mark.parametrize(
    ("message", "words"),
    [("hello", "not JSON"), (b"\7", "byte 7"), (mic_message([np.nan]), "NaN"), (mic_message([np.inf] * 9000), "NaN")],
    ids=["text", "tag", "short", "long"],
)
def test_a_fault_ends_only_its_own_session(server, message, words):
    with ready_stream(server) as bystander, ready_stream(server, {"layout": "tagged"}) as stream:
        stream.send(message)
        fault = fault_of(stream)
        assert len(audio_of(exchange(bystander, [bytes(800)]))) == 100
    assert fault["close"] == 1007
    assert words in fault["message"]


def test_messages_after_close_are_ignored(server):
    with ready_stream(server) as stream:
        stream.socket.sendall(b"".join(b"\x81\x91\0\0\0\0" + CLOSE.encode() + b"\x82\x88" + bytes(12) for _ in "ab"))
        assert [text["type"] for text in texts_of(rest_of(stream))] == ["summary"]
    assert stream.close_code == 1000


def test_pings_are_answered(server):
    with ready_stream(server) as stream:
        stream.send(DATA[:2560])
        assert stream.ping().wait(10)


@pytest.mark.parametrize(
    "frames", [b"\x82\x02ab", b"\xc2\x80\0\0\0\0", b"\x02\x80\0\0\0\0\x82\x80\0\0\0\0"], ids=["bare", "rsv", "nested"]
)
def test_broken_framing_is_a_protocol_error(server, frames):
    with raw_stream(server) as connection:
        connection.sendall(frames)
        assert read_until(connection, (1002).to_bytes(2)).startswith(b"\x88")


def test_a_dropped_connection_frees_its_session(server):
    with raw_stream(server):
        assert server.metric("ptwola_sessions_active") >= 1
    wait_until(lambda: server.metric("ptwola_sessions_active") == server.metric("ptwola_sessions_cost") == 0)


def test_a_websocket_to_another_path_is_a_404(server):
    with pytest.raises(InvalidStatus) as refusal, connect(f"{server.ws_url}/assets/stream", proxy=None):
        pass
    assert "/v1/stream" in problem_of(refusal.value.response, 404)["detail"]


def test_plain_http_is_told_to_upgrade(server):
    assert problem_of(server.get("/v1/stream"), 426)["code"] == "upgrade_required"


def test_the_application_also_runs_on_other_asgi_servers(expected):
    with TestClient(create_app(Settings())) as client, client.websocket_connect("/v1/stream?encoding=f32le") as stream:
        assert stream.receive_json()["type"] == "ready"
        for message in cut(DATA, 2560):
            stream.send_bytes(message)
        stream.send_text(CLOSE)
        replies = []
        while (event := stream.receive()).get("bytes"):
            replies.append(event["bytes"])
    assert json.loads(event["text"])["type"] == "summary"
    np.testing.assert_array_equal(audio_of(replies), expected)
