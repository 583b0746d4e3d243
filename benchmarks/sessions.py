"""Real-time calls against a service of its own on one core, over loopback: reply times, CPU and memory. Linux only."""

import argparse
import asyncio
import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np
import psutil
import uvloop
from websockets.asyncio.client import connect

from benchmarks.material import LOUDSPEAKERS, PARTS, make_call
from ptwola.dsp.arrays import Reals

_RATE = 16_000
_SECONDS = 15
_MESSAGE_SAMPLES = 320
_MESSAGE_S = _MESSAGE_SAMPLES / _RATE
_START_UP_S = 180
_DEFAULT_LIMIT = 100
_COLUMNS = (
    "sessions", "median reply, ms", "99th percentile, ms", "longest handshake, s", "CPU ms per second of audio", "MB",
    "MB added a session",
)  # fmt: skip


@contextlib.contextmanager
def service(core: int, sessions: int) -> Iterator[tuple[int, psutil.Process]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = ["taskset", "-c", str(core), str(Path(sys.executable).with_name("ptwola")), "serve", "--port", str(port)]
    settings = {"PTWOLA_HOST": "127.0.0.1", "PTWOLA_DRAIN_S": "0"}
    settings |= dict.fromkeys(("PTWOLA_MAX_SESSIONS", "PTWOLA_MAX_TOTAL_COST"), str(max(sessions, _DEFAULT_LIMIT)))
    with subprocess.Popen(
        command, env=os.environ | settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        try:
            for _ in range(_START_UP_S):
                with contextlib.suppress(httpx.TransportError):
                    if httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success:
                        break
                time.sleep(1)
            yield port, psutil.Process(run.pid)
        finally:
            run.terminate()


def as_messages(far: Reals, mic: Reals) -> list[bytes]:
    pcm = (np.stack([mic, far], axis=1).clip(-1, 1) * 32767).astype("<i2")
    return [row.tobytes() for row in pcm.reshape(-1, 2 * _MESSAGE_SAMPLES)]


async def call(port: int, messages: list[bytes], starts_in_s: float) -> tuple[float, list[float]]:
    """Seconds: to connect, and for each message from when it was due until the audio that it completes came back."""
    await asyncio.sleep(starts_in_s)
    asked = time.perf_counter()
    async with connect(f"ws://127.0.0.1:{port}/v1/stream", proxy=None, compression=None) as connection:
        latency = json.loads(await connection.recv())["latency_samples"]
        start, received, replies = time.perf_counter(), 0, []
        for number, message in enumerate(messages):
            due = start + number * _MESSAGE_S
            await asyncio.sleep(due - time.perf_counter())
            await connection.send(message)
            while received < (number + 1) * _MESSAGE_SAMPLES - latency:
                reply = await connection.recv()
                received += len(reply) // 2 if isinstance(reply, bytes) else 0
            replies.append(time.perf_counter() - due)
        return start - asked, replies


async def load(port: int, server: psutil.Process, scripts: list[list[bytes]], sessions: int) -> str:
    idle_bytes, cpu_before = server.memory_info().rss, sum(server.cpu_times()[:2])
    calls = asyncio.gather(*(call(port, scripts[n % len(scripts)], 2.01 * n / sessions) for n in range(sessions)))
    await asyncio.sleep(_SECONDS - 1)
    busy_bytes = server.memory_info().rss
    waits_s, replies_s = zip(*await asyncio.wait_for(calls, 4 * _SECONDS), strict=True)
    cpu_ms = 1000 * (sum(server.cpu_times()[:2]) - cpu_before) / (sessions * _SECONDS)
    figures = (
        *1000 * np.percentile(replies_s, [50, 99]),
        max(waits_s),
        cpu_ms,
        busy_bytes / 1e6,
        (busy_bytes - idle_bytes) / sessions / 1e6,
    )
    return f"| {sessions} | " + " | ".join(f"{figure:.1f}" for figure in figures) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of speech files")
    parser.add_argument("--sessions", type=int, nargs="+", default=[40, 50, 60, 80])
    parser.add_argument("--loudspeaker", choices=LOUDSPEAKERS, default="clean")
    args = parser.parse_args()
    # Double talk costs more, and real calls do not all have it at once.
    scripts = [as_messages(*make_call(args.speech, _SECONDS, _RATE, args.loudspeaker, part)) for part in range(PARTS)]
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[-1:])
    # The service's reserve hides a session's memory. PTWOLA_RESERVED_BYTES=0 shows it.
    print("|", " | ".join(_COLUMNS), "|\n|" + " ---: |" * len(_COLUMNS))
    for sessions in args.sessions:
        with service(cores[0], sessions) as (port, server):
            print(uvloop.run(load(port, server, scripts, sessions)), flush=True)


if __name__ == "__main__":
    main()
