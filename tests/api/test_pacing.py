import numpy as np
import pytest

from ptwola.api.pacing import StartPacer


def test_calls_that_come_one_by_one_never_wait():
    pacer = StartPacer()
    assert [pacer.book(now, fullness=1) for now in np.arange(1, 3, 0.2)] == [0] * 10


@pytest.mark.parametrize(("fullness", "spacing_s"), [(0.1, 0.012), (0.5, 0.06), (1, 0.12), (3, 0.12)])
def test_a_burst_is_spread_the_more_the_fuller_the_worker_is(fullness, spacing_s):
    pacer = StartPacer()
    np.testing.assert_allclose([pacer.book(5, fullness) for _ in range(10)], spacing_s * np.arange(10), atol=1e-9)


def test_no_call_waits_over_five_seconds_and_a_burst_leaves_no_debt():
    pacer = StartPacer()
    assert max(pacer.book(5, fullness=1) for _ in range(1000)) == 5
    assert pacer.book(10.2, fullness=1) == 0
