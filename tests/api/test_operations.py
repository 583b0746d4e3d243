import asyncio
import errno
import logging
import socket
import tempfile
import threading

import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from ptwola.api import lifecycle
from ptwola.api.app import create_app
from ptwola.api.server.listeners import listen
from ptwola.api.server.supervisor import warn_if_exposed
from ptwola.api.settings import Settings
from ptwola.errors import PtwolaError
from ptwola.streaming.session import Session
from tests.api.talk import exchange, problem_of, read_until, ready_stream, wav
from tests.servers import wait_until
from tests.signals import call
from tests.streaming.calls import cut, interleave

FAR, MIC = call(4)
FILES = {"far": wav(FAR), "mic": wav(MIC)}


@pytest.fixture
def client():
    with TestClient(create_app(Settings())) as in_process:
        yield in_process


def test_metrics_count_the_work(server):
    def read(kind):
        names = ("audio_seconds_total", "processing_seconds_total", "erle_db_count", "erle_db_sum")
        return [server.metric(f"ptwola_{name}", kind=kind) for name in names]

    wait_until(lambda: server.metric("ptwola_sessions_active") == 0)
    before = {kind: read(kind) for kind in ("stream", "file")}
    server.post("/v1/cancel", files=FILES)
    with ready_stream(server) as stream:
        data = interleave(FAR, MIC)
        exchange(stream, [data[:256_000], *cut(data[256_000:], 2560)])
    for kind, earlier in before.items():
        audio_s, processing_s, calls, erle_db = (now - then for now, then in zip(read(kind), earlier, strict=True))
        assert (audio_s, calls) == (pytest.approx(4), 1)
        assert processing_s > 0
        assert erle_db > 10


def test_logs_tie_a_session_to_its_request(server):
    with ready_stream(server, additional_headers={"X-Request-ID": "call-17"}) as stream:
        exchange(stream, [bytes(8 * 16000)])
    ended = wait_until(lambda: [line for line in server.logs("session_ended") if line["request_id"] == "call-17"])[0]
    assert (ended["session_id"], ended["outcome"], ended["audio_s"]) == (stream.ready["session_id"], "closed", 1)


def test_a_clients_text_cannot_forge_a_log_line_or_header(server):
    reply = server.get('/a%0A{"event":"forged"}', headers={"X-Request-ID": 'x" y'})
    request_id = problem_of(reply, 404)["request_id"]
    assert request_id.isalnum()
    (line,) = wait_until(lambda: [line for line in server.logs("request") if line["request_id"] == request_id])
    assert line["path"] == '/a\n{"event":"forged"}'


def test_routing_and_parsing_errors_are_problems_too(server):
    wrong_method = server.get("/v1/cancel")
    assert problem_of(wrong_method, 405)["code"] == "method_not_allowed"
    assert wrong_method.headers["allow"] == "POST"
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
        connection.sendall(b"hello\r\n\r\n")
        assert b"application/problem+json" in read_until(connection, b"invalid_http")


def test_ready_only_once_warm(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(lifecycle, "warm_up", compiled.wait)
    with TestClient(create_app(Settings())) as client:
        assert client.get("/healthz").status_code == 200
        assert problem_of(client.get("/readyz"), 503)["code"] == "starting"
        compiled.set()
        wait_until(lambda: client.get("/readyz").is_success)


def test_files_are_processed_off_the_event_loop_and_a_bug_reveals_nothing(client, monkeypatch, caplog):
    def fail(*_, **__):
        with pytest.raises(RuntimeError, match="no running event loop"):
            asyncio.get_running_loop()
        raise KeyError("secret")

    monkeypatch.setattr("ptwola.api.routes.cancel.cancel_files", fail)
    reply = client.post("/v1/cancel", files=FILES)
    assert problem_of(reply, 500)["code"] == "internal_error"
    assert "secret" not in reply.text
    assert "KeyError: 'secret'" in caplog.text


def test_a_bug_in_a_session_closes_it_with_1011(client, monkeypatch):
    monkeypatch.setattr(Session, "receive", lambda *_: 1 / 0)
    with client.websocket_connect("/v1/stream") as stream:
        stream.receive_json()
        stream.send_bytes(bytes(4))
        assert stream.receive_json()["code"] == "internal_error"
        assert stream.receive()["code"] == 1011


def test_a_full_disk_is_a_503(client, monkeypatch):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_space)
    monkeypatch.setattr("ptwola.api.scratch._SHARE_OF_RESERVE", 1e-6)
    assert problem_of(client.post("/v1/cancel", files=FILES), 503)["code"] == "no_storage"


def test_files_work_with_no_writable_folder(client, monkeypatch):
    def no_folder():
        raise FileNotFoundError

    wait_until(lambda: client.get("/readyz").is_success)
    monkeypatch.setattr(tempfile, "gettempdir", no_folder)
    assert client.post("/v1/cancel", files=FILES).is_success
    monkeypatch.setattr("ptwola.api.scratch._MAX_MEMORY_FILE_BYTES", len(FILES["mic"]) // 2)
    assert problem_of(client.post("/v1/cancel", files=FILES), 503)["code"] == "no_storage"


@pytest.mark.parametrize(
    ("address", "keys", "warned"), [("127.0.0.1", "", False), ("0.0.0.0", "", True), ("::", "key", False)]
)
def test_exposure_without_keys_is_warned_of(caplog, address, keys, warned):
    with caplog.at_level(logging.WARNING):
        warn_if_exposed(address, Settings(api_keys=keys))
    assert ("exposed_without_keys" in caplog.text) == warned


@pytest.mark.parametrize("workers", [1, 2])
def test_a_port_in_use_is_explained(workers):
    taken = listen("127.0.0.1", 0, workers)
    with pytest.raises(PtwolaError, match="--port"):
        listen("127.0.0.1", taken[0].getsockname()[1], workers)
    for listener in taken:
        listener.close()


@pytest.mark.parametrize("setting", [{"api_keys": " , "}, {"allowed_origins": "example.com"}, {"max_sessions": 0}])
def test_mistaken_settings_are_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        Settings(**setting)


def test_the_defaults_are_loopback_and_admit_a_two_hour_meeting():
    defaults = Settings.model_construct()
    stereo_samples = 2 * 3600 * 48000 * 2
    assert defaults.host == "127.0.0.1"
    assert defaults.max_samples >= stereo_samples
    assert defaults.max_upload_bytes >= 2 * 4 * stereo_samples
