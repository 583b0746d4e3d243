import numpy as np
import pytest

from ptwola.streaming import express
from tests.signals import call
from tests.streaming.calls import control, converse, cut, cut_at, interleave

FAR, MIC = call(4)
PLAIN = interleave(FAR, MIC, "s16le")
CALLS = {
    "20 ms": cut(PLAIN, 1280),
    "changing sizes": cut_at(PLAIN, np.cumsum(np.resize([320, 1280, 1280, 28, 640, 6400], 100))),
    "cut inside a sample": cut_at(PLAIN, [*range(1280, 64000, 1280), *range(64001, len(PLAIN), 1280)]),
    "reset": [*cut(PLAIN[:128000], 1280), control("reset"), *cut(PLAIN[128000:], 1280)],
    "clipped": cut(interleave(FAR, 30 * MIC, "s16le"), 1280),
    "idle far end": cut(interleave(np.where(np.arange(len(FAR)) < 16000, 0.001, FAR), MIC, "s16le"), 1280),
    "identical at first": cut(interleave(FAR, np.where(np.arange(len(FAR)) < 32000, FAR, MIC), "s16le"), 1280),
}


@pytest.mark.parametrize("stats_interval_ms", [0, 110])
@pytest.mark.parametrize("messages", CALLS.values(), ids=CALLS)
def test_the_replies_are_those_of_the_general_path(messages, stats_interval_ms, monkeypatch):
    options, answered, answer = (
        {"encoding": "s16le", "stats_interval_ms": stats_interval_ms},
        [],
        express.Express.answer,
    )

    def counted(self, message):
        answered.append(answer(self, message))
        return answered[-1]

    monkeypatch.setattr(express.Express, "answer", counted)
    quick = converse(messages, **options)
    monkeypatch.setattr(express, "suits", lambda options: False)
    assert quick == converse(messages, **options)
    assert sum(map(bool, answered)) > 20
