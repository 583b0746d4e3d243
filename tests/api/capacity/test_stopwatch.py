from types import SimpleNamespace

import pytest

from ptwola.api.capacity.stopwatch import Stopwatch


def booked_and_timed(monkeypatch, messages):
    """Each message is a size and what it takes. Returns the time booked for each, and how many were timed."""
    readings, spent, booked, stopwatch = [], [], [], Stopwatch()
    clock = SimpleNamespace(thread_time=lambda: readings.append(1) or sum(spent))
    monkeypatch.setattr("ptwola.api.capacity.stopwatch.time", clock)
    for size, cpu_s in messages:
        assert stopwatch.run(lambda audio, cpu_s=cpu_s: spent.append(cpu_s) or [audio], bytes(size)) == [bytes(size)]
        booked.append(stopwatch.cpu_s)
    return booked, len(readings) // 2


def test_a_steady_run_is_sampled_and_its_periodic_work_counts_in_full(monkeypatch):
    costs = [9, *[1, 1, 1, 1, 6] * 200]
    booked, timed = booked_and_timed(monkeypatch, [(640, cost) for cost in costs])
    assert booked[:50] == costs[:50]
    assert sum(booked) == pytest.approx(sum(costs), rel=0.02)
    assert timed < 200


def test_a_message_of_another_size_is_always_timed(monkeypatch):
    messages = [*[(640, 1)] * 100, (6400, 10), (640, 2), (2, 3)]
    booked, _ = booked_and_timed(monkeypatch, messages)
    assert booked == [cost for _, cost in messages]
