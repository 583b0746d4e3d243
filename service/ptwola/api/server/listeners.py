"""The listening sockets."""

import socket
import sys

from ptwola.errors import PtwolaError

_BACKLOG = 2048


def listen(host: str, port: int, workers: int) -> list[socket.socket]:
    """A socket for each worker, all on one port."""
    listeners = _bind(host, port, workers)
    for listener in listeners:
        # Inherited by the connections, whose small replies must not wait to be merged.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listeners


def _bind(host: str, port: int, workers: int) -> list[socket.socket]:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)[0]
        dual_stack = host == "::" and socket.has_dualstack_ipv6()
        shared = socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=dual_stack)
        if workers == 1 or sys.platform != "linux":
            return [shared] * workers
        # Workers that share a socket get calls unevenly; Linux spreads them over several. The first bind has shown
        # that the port is free, which these could not: they would join another service's.
        with shared:
            address = shared.getsockname()
        return [
            socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=dual_stack, reuse_port=True)
            for _ in range(workers)
        ]
    except (OSError, UnicodeError) as error:
        detail = f"cannot listen on {host}:{port}: {error}; choose another --host or --port"
        raise PtwolaError("cannot_listen", detail) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if listener.family == socket.AF_INET6 else f"http://{host}:{port}"
