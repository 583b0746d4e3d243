import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest

from ptwola.api.server.frames import WHOLE_BINARY
from ptwola.dsp.config import CancellerConfig
from tests.api.talk import (
    FORM_TYPE,
    begin_upload,
    exchange,
    fault_of,
    form,
    open_stream,
    problem_of,
    raw_request,
    raw_stream,
    read_until,
    ready_stream,
    refused_handshake,
    wav,
)
from tests.servers import running_server, wait_until
from tests.signals import call
from tests.streaming.calls import CLOSE, audio_of, control, far_message

FAR, MIC = call(1)
FILES = {"far": wav(FAR), "mic": wav(MIC)}
COSTLY = {"tail_ms": 1000, "taps": 40}
COST = CancellerConfig(**COSTLY).plan.cost
RESERVED = ("memory_reserved_bytes", "disk_reserved_bytes")
# An hour of audio that is a small upload.
ENDLESS = form(pair=wav(np.full((3600 * 8000, 2), 1000, np.int16), 8000, "PCM_16", "FLAC"))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch")


@pytest.fixture(scope="module")
def running(scratch):
    limits = {
        "MAX_SESSIONS": 3,
        "MAX_COST": 1.2 * COST,
        "MAX_TOTAL_COST": 1.9 * COST,
        "MAX_STATE_BYTES": 2 * CancellerConfig(**COSTLY).plan.state_bytes,
        "MAX_CHANNELS": 2,
        "MAX_MESSAGE_BYTES": 100_000,
        "MAX_FAR_AHEAD_S": 1,
        "MAX_UPLOAD_BYTES": 3_000_000,
        "MAX_SAMPLES": 60_000_000,
        "MAX_FILE_JOBS": 1,
        "MAX_WAITING_JOBS": 1,
        "MAX_QUERY_BYTES": 1000,
        "MAX_QUERY_S": 0.5,
        "MAX_QUERIES": 1,
        "MAX_WAITING_QUERIES": 0,
        "IDLE_TIMEOUT_S": 2,
        "READ_TIMEOUT_S": 1.5,
        "WRITE_TIMEOUT_S": 1,
    }
    with running_server({f"PTWOLA_{name}": value for name, value in limits.items()} | {"TMPDIR": scratch}) as server:
        yield server


@pytest.fixture
def strict(running, scratch):
    """The server with low limits. Each test must leave it with nothing held, and no fault of its own."""
    yield running
    for gauge in (
        "sessions_active",
        "sessions_cost",
        "file_jobs_active",
        "file_jobs_running",
        "queries_active",
        *RESERVED,
    ):
        wait_until(lambda gauge=gauge: running.metric(f"ptwola_{gauge}") == 0)
    open_files = psutil.Process(running.process.pid).open_files
    assert [line for line in running.logs() if line["level"] == "error"] == []
    assert [*scratch.iterdir(), *(file for file in open_files() if file.path.startswith(str(scratch)))] == []


def refusals(server, reason):
    return server.metric("ptwola_refusals_total", reason=reason)


def test_sessions(strict):
    with ready_stream(strict) as running, ready_stream(strict), ready_stream(strict):
        assert refused_handshake(strict)["code"] == "too_many_sessions"
        assert len(audio_of(exchange(running, [bytes(800)]))) == 100
        with ready_stream(strict):
            assert refusals(strict, "too_many_sessions") >= 1


def test_total_cost_still_lets_cheap_sessions_in(strict):
    with ready_stream(strict, COSTLY):
        assert refused_handshake(strict, COSTLY)["code"] == "too_many_sessions"
        with ready_stream(strict):
            assert strict.metric("ptwola_sessions_active") == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [(COSTLY | {"taps": 80}, "cost"), ({"fft_size": 8192, "hop": 4096, "taps": 30}, "bytes")],
    ids=["cost", "memory"],
)
def test_costly_options(strict, options, words):
    with open_stream(strict, options) as stream:
        fault = fault_of(stream)
    assert (fault["code"], fault["close"]) == ("too_costly", 1008)
    assert words in fault["message"]
    assert problem_of(strict.post("/v1/cancel", params=options, files=FILES), 422)["code"] == "too_costly"


def test_channels(strict):
    with open_stream(strict, {"mic_channels": 3}) as stream:
        assert fault_of(stream)["code"] == "too_many_channels"
    reply = strict.post("/v1/cancel", files=FILES | {"mic": wav(np.column_stack([MIC, FAR, -MIC]))})
    assert reply.json()["code"] == "too_many_channels"


@pytest.mark.parametrize("message", [bytes(100_001), [bytes(60_000)] * 2, bytes(2**24)], ids=["one", "parts", "huge"])
def test_message_size(strict, message):
    with ready_stream(strict) as stream:
        replies = exchange(stream, [bytes(100_000), message])
    assert len(audio_of(replies)) > 12_000
    assert "message_too_large" in replies[-1]
    assert stream.close_code == 1009


def test_a_message_is_refused_on_its_announced_size(strict):
    with raw_stream(strict) as connection:
        connection.sendall(bytes([WHOLE_BINARY, 0xFF]) + (2**40).to_bytes(8))
        assert b"100000 bytes" in read_until(connection, (1009).to_bytes(2))


def test_queued_far_end(strict):
    with ready_stream(strict, {"layout": "tagged"}) as stream:
        stream.send(far_message(np.zeros(16100)))
        fault = fault_of(stream)
    assert (fault["code"], fault["close"]) == ("far_queue_full", 1008)


def test_idle_sessions_end_unless_kept_alive(strict):
    with ready_stream(strict) as idle, ready_stream(strict) as kept, ready_stream(strict) as talking:
        for _ in range(13):
            kept.send(control("keepalive"))
            talking.send(bytes(160))
            time.sleep(0.2)
        assert fault_of(idle)["code"] == "idle_timeout"
        assert [len(audio_of(exchange(stream, []))) for stream in (kept, talking)] == [0, 260]
    assert (idle.close_code, kept.close_code, talking.close_code) == (1008, 1000, 1000)


def test_a_stream_that_is_not_read_is_slowed_and_then_dropped(strict):
    before = refusals(strict, "slow_reader")
    message = bytes([WHOLE_BINARY, 0xFE]) + (8000).to_bytes(2) + bytes(4 + 8000)
    with raw_stream(strict, "encoding=f32le") as connection, pytest.raises(ConnectionError):
        connection.sendall(message * 10_000)
    assert refusals(strict, "slow_reader") == before + 1


def begin_unread_call(server):
    """A socket that has sent a whole call without reading, and the bytes of audio that it is owed."""
    message = bytes([WHOLE_BINARY, 0xFE]) + (64_000).to_bytes(2) + bytes(4 + 64_000)
    connection = raw_stream(server, "encoding=f32le&sample_rate=48000")
    connection.sendall(message * 450 + bytes([0x81, 0x80 | len(CLOSE), 0, 0, 0, 0]) + CLOSE.encode())
    return connection, 450 * 32_000


def test_a_client_that_cannot_read_while_it_sends_gets_all_its_audio_even_slowly(strict):
    connection, owed = begin_unread_call(strict)
    with connection, connection.makefile("rb") as replies:
        audio = 0
        while (head := replies.read(2))[0] == WHOLE_BINARY:
            audio += len(replies.read(head[1] if head[1] < 126 else int.from_bytes(replies.read(2))))
            time.sleep(0.005)
    assert audio == owed


def test_a_finished_call_whose_replies_stay_unread_is_dropped(strict):
    before = refusals(strict, "slow_reader")
    with begin_unread_call(strict)[0]:
        wait_until(lambda: refusals(strict, "slow_reader") == before + 1, 30)


def test_a_reply_that_is_not_read_is_dropped(strict):
    before = refusals(strict, "slow_reader")
    body = form(pair=wav(np.zeros((4_000_000, 2), np.int16), 48000, "PCM_24", "FLAC"))
    with begin_upload(strict, len(body), body, "causal=true"):
        wait_until(lambda: refusals(strict, "slow_reader") == before + 1, 120)


def test_upload_size_is_refused_before_the_body_is_sent(strict):
    with begin_upload(strict, 3_000_001, Expect="100-continue") as connection:
        assert read_until(connection, b"PTWOLA_MAX_UPLOAD_BYTES").startswith(b"HTTP/1.1 413")


def test_upload_size_holds_without_a_declared_length(strict):
    reply = strict.post("/v1/cancel", content=iter([form(far=bytes(3_000_000))]), headers={"Content-Type": FORM_TYPE})
    assert problem_of(reply, 413)["code"] == "body_too_large"


def test_decoded_samples(strict):
    bomb = wav(np.zeros(60_000_001, np.int16), 48000, "PCM_16", "FLAC")
    assert problem_of(strict.post("/v1/cancel", files=FILES | {"mic": bomb}), 413)["detail"].startswith("mic")


def test_jobs_wait_then_are_refused_and_a_departure_stops_one(strict):
    with ThreadPoolExecutor(1) as pool:
        with begin_upload(strict, len(ENDLESS), ENDLESS, "tail_ms=600"):
            wait_until(lambda: strict.metric("ptwola_file_jobs_running") == 1)
            waiting = pool.submit(strict.post, "/v1/cancel", files=FILES)
            wait_until(lambda: strict.metric("ptwola_file_jobs_active") == 2)
            refused = strict.post("/v1/cancel", files=FILES)
            assert problem_of(refused, 503)["code"] == "too_many_jobs"
            assert "retry-after" in refused.headers
            assert not waiting.done()
        assert waiting.result(20).is_success
    assert strict.logs("request_abandoned")


def test_a_waiting_job_gives_up_its_place_when_its_client_leaves(strict):
    with begin_upload(strict, len(ENDLESS), ENDLESS, "tail_ms=600"):
        wait_until(lambda: strict.metric("ptwola_file_jobs_running") == 1)
        with begin_upload(strict, len(ENDLESS), ENDLESS):
            wait_until(lambda: strict.metric("ptwola_file_jobs_active") == 2)
        wait_until(lambda: strict.metric("ptwola_file_jobs_active") == 1)
        assert strict.metric("ptwola_file_jobs_running") == 1


def test_stalled_and_trickling_uploads(strict):
    start = form(far=bytes(500))[:-50]
    with begin_upload(strict, body=start) as stalled, begin_upload(strict, body=start) as trickling:
        before = refusals(strict, "slow_upload")
        with suppress(ConnectionError):
            for _ in range(100):
                trickling.sendall(b"x")
                time.sleep(0.1)
        assert read_until(stalled, b"slow_upload").startswith(b"HTTP/1.1 408")
        assert refusals(strict, "slow_upload") == before + 2


def test_slow_headers(strict):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=20) as connection:
        connection.sendall(b"POST /v1/cancel HTTP/1.1\r\nHost")
        assert connection.recv(1) == b""


def test_query_size_cost_and_number(strict):
    query = {"room": {"length": 512, "t60_ms": 70, "sample_rate": 16000}, "structure": "generalized", "taps": [1]}
    assert problem_of(strict.post("/v1/erle", json={"rir": [0.5] * 1000}), 413)["code"] == "body_too_large"
    costly = query | {"room": query["room"] | {"length": 16000}, "taps": list(range(400, 430))}
    assert problem_of(strict.post("/v1/erle", json=costly), 422)["code"] == "too_costly"
    wait_until(lambda: strict.metric("ptwola_queries_active") == 0)
    with raw_request(strict, "POST", "/v1/erle", {"Content-Type": "application/json", "Content-Length": 10}):
        wait_until(lambda: strict.metric("ptwola_queries_active") == 1)
        assert problem_of(strict.post("/v1/erle", json=query), 503)["code"] == "too_many_queries"
    wait_until(lambda: strict.post("/v1/erle", json=query).is_success)
