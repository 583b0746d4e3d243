import random

import pytest

from ptwola.api.live.quick_audio import QuickAudio
from ptwola.api.live.shortcut import Shortcut

BYTES_PER_S = 32_000
MIC, FAR = bytes(640), b"\1" * 960


class Account:
    """Stands in for a session, its place and the CPU's clock."""

    bytes_per_s = BYTES_PER_S

    def __init__(self, monkeypatch):
        self.mic_bytes = self.spent = self.readings = 0
        self.records, self.errors = [], []
        monkeypatch.setattr("ptwola.api.live.quick_audio.time", self)
        monkeypatch.setattr("ptwola.api.live.quick_audio.random", random.Random(0))
        self.quick = QuickAudio(self, self, Shortcut(arrived_at=5), 6400, self.errors.append)

    def thread_time(self):
        self.readings += 1
        return self.spent

    def receive_audio(self, message):
        if message == b"bad":
            raise ValueError(message)
        self.spent += self.cost
        self.mic_bytes += len(message) * (message != FAR)
        return [] if message == FAR else [message]

    def record(self, audio_s, cpu_s, arrived_at, messages):
        self.records.append((audio_s, cpu_s, messages, messages * (arrived_at is not None)))

    def send(self, messages):
        """Returns what has been booked in all: audio, CPU, messages and timed replies."""
        for message, self.cost in messages:
            assert self.quick.answer(message) == ([] if message == FAR else [message])
        self.quick.book()
        return [sum(column) for column in zip(*self.records, strict=True)]


@pytest.fixture
def account(monkeypatch):
    return Account(monkeypatch)


def test_a_calls_first_messages_are_all_timed(account):
    account.send((MIC, cost) for cost in range(50))
    assert account.records == [(0.02, cost, 1, 1) for cost in range(50)]


@pytest.mark.parametrize("period", [2, 5, 7, 16])
def test_later_ones_are_sampled_and_periodic_work_counts_in_full(account, period):
    audio_s, cpu_s, messages, replies = account.send((MIC, 1 if n % period else 6) for n in range(40_000))
    assert (audio_s, messages) == (pytest.approx(800), 40_000)
    assert (cpu_s, replies) == (pytest.approx(account.spent, rel=0.06), pytest.approx(40_000, abs=31))
    assert account.readings / 2 < 3000


def test_a_far_end_counts_as_messages_but_neither_as_audio_nor_as_replies(account):
    audio_s, cpu_s, messages, replies = account.send([(FAR, 1), (MIC, 9)] * 20_000)
    assert (audio_s, messages) == (pytest.approx(400), 40_000)
    assert (cpu_s, replies) == pytest.approx((account.spent, 20_000), rel=0.06)


def test_audio_that_the_session_gets_in_another_way_is_not_booked_here(account):
    for _ in range(20):
        audio_s, *_ = account.send([(MIC, 1)] * 10)
        account.mic_bytes += BYTES_PER_S
    assert audio_s == pytest.approx(4)


def test_a_long_message_is_declined_and_a_fault_is_passed_on(account):
    account.send([(MIC, 1)] * 60)
    assert account.quick.answer(bytes(6401)) is None
    assert account.mic_bytes == 60 * len(MIC)
    assert account.quick.answer(b"bad") == []
    assert [type(error) for error in account.errors] == [ValueError]
