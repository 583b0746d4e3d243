"""What stands between a client and a service in these tests."""

import json
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def _serving(server):
    server.daemon_threads = True
    server.url = f"http://127.0.0.1:{server.server_address[1]}"
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


def balancer(backend):
    """Joins each new connection to the server in `.backend`, or hangs up if that is None. `.lag_s` slows replies."""

    def pump(source, sink, slowed):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            while data := source.recv(2**20):
                time.sleep(front.lag_s if slowed else 0)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    class Joiner(socketserver.BaseRequestHandler):
        def handle(self):
            if backend := front.backend:
                with suppress(OSError), socket.create_connection(("127.0.0.1", backend.port)) as upstream:
                    threading.Thread(target=pump, args=(self.request, upstream, False), daemon=True).start()
                    pump(upstream, self.request, True)

    front = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Joiner)
    front.backend, front.lag_s = backend, 0
    return _serving(front)


def scripted(*replies):
    """Answers with each (status, headers, body) in turn, then repeats the last. `.requests` has (time, path, body)."""

    class Replier(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def reply(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, answer = replies[min(len(front.requests), len(replies) - 1)]
            front.requests.append((time.monotonic(), self.path, body))
            answer = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(answer), "Connection": "close"}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST = reply  # noqa: N815

        def log_message(self, *_):
            pass

    front = ThreadingHTTPServer(("127.0.0.1", 0), Replier)
    front.requests = []
    return _serving(front)


def busy(retry_after):
    return 503, {"Retry-After": retry_after}, {"code": "overloaded", "detail": "try later"}
