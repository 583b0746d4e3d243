import asyncio
import time
from contextlib import AsyncExitStack, suppress

import pytest

from ptwola.api.capacity import host, sessions
from ptwola.api.monitoring.counters import SharedCounters
from ptwola.api.refusals import UnavailableError
from ptwola.api.service import Service
from ptwola.api.settings import Settings


@pytest.fixture
def start(monkeypatch):
    """Makes a warm worker on which a default call is expected to take 2% of the core, and 2.4% as it starts."""
    monkeypatch.setattr(sessions, "default_call_cpu_share", lambda: 0.01)

    def start(cores=1, **settings):
        monkeypatch.setattr(host, "cores", lambda: cores)
        service = Service(Settings(**settings), SharedCounters())
        service.sessions.calibrate()
        service.lifecycle.warm.set()
        return service

    return start


async def fill(service, calls, cost=1, most=1000):
    places = []
    with suppress(UnavailableError):
        while len(places) < most:
            places.append(await calls.enter_async_context(service.sessions.admit(cost, 2**20)))
    return places


async def measure(service):
    service.counters.set("load", -1)
    watching = asyncio.create_task(service.sessions.watch_load())
    while service.counters.own("load") < 0:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    watching.cancel()


@pytest.mark.parametrize(
    ("setup", "cost", "admitted"),
    [
        ({}, 1, 36),
        ({}, 4, 14),
        ({}, 100, 1),
        ({"cores": 0.5}, 1, 18),
        ({"cores": 8}, 1, 36),
        ({"cores": 2, "workers": 4}, 1, 18),
        ({"max_load": 0.27}, 1, 12),
        ({"max_sessions": 5}, 1, 5),
        ({"max_total_cost": 7}, 2, 3),
        ({"max_memory_bytes": 9 * 2**20}, 1, 4),
    ],
)
def test_a_burst_is_admitted_as_far_as_the_core_and_the_limits_go(start, setup, cost, admitted):
    service = start(**setup)

    async def burst():
        async with AsyncExitStack() as calls:
            return len(await fill(service, calls, cost))

    assert [asyncio.run(burst()) for _ in range(2)] == [admitted, admitted]
    assert [service.counters.own(gauge) for gauge in ("sessions", "session_cost", "memory_reserved_bytes")] == [0] * 3


def test_calls_that_come_one_by_one_fill_the_limit_and_no_more(start, monkeypatch):
    service = start(max_load=0.85)
    monkeypatch.setattr("ptwola.api.capacity.load._START_UP_S", 0)

    async def admitted():
        async with AsyncExitStack() as calls:
            return len(await fill(service, calls))

    assert asyncio.run(admitted()) == int(0.85 / 0.02)


@pytest.mark.parametrize(("cpu_s", "late_s", "room"), [(0.01, 0, True), (0.06, 0, False), (0.02, 0.5, False)])
def test_what_the_calls_are_measured_to_need_and_their_lateness_decide_on_the_next(start, cpu_s, late_s, room):
    service = start()

    async def has_room():
        async with AsyncExitStack() as calls:
            for place in await fill(service, calls, most=20):
                place.record(1, cpu_s, time.monotonic() - late_s)
            await measure(service)
            return bool(await fill(service, calls, most=1))

    assert asyncio.run(has_room()) == room


def test_a_few_calls_that_other_programs_make_late_keep_nobody_out(start):
    service = start()

    async def admitted():
        async with AsyncExitStack() as calls:
            for place in await fill(service, calls, most=4):
                place.record(1, 0.02, time.monotonic() - 5)
            await measure(service)
            assert service.sessions.timeliness.late
            return len(await fill(service, calls, most=10))

    assert asyncio.run(admitted()) == 10


def test_the_network_work_of_a_flood_of_untimed_messages_is_not_charged_to_the_other_calls(start):
    service = start()

    def work_for_100_ms():
        started = time.thread_time()
        while time.thread_time() - started < 0.1:
            pass

    async def load():
        async with AsyncExitStack() as calls:
            flooder, *others = await fill(service, calls, most=11)
            for place in others:
                place.record(1, 0.012, time.monotonic())
            flooder.record(0, 0, None, messages=10_000)
            asyncio.get_running_loop().call_later(0.01, work_for_100_ms)
            await measure(service)
            return service.counters.own("load")

    # Ten calls of 1% each once they have started, and the flooder as one more.
    assert asyncio.run(load()) == pytest.approx(0.115, abs=0.01)
