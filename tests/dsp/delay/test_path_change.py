import numba
import numpy as np
import pytest

from ptwola.dsp.delay import path_change
from ptwola.dsp.linear.kalman import new_filters
from ptwola.dsp.metrics.readings import TICK_S, Readings

CANCELLING = {"mic": 1.0, "echo": 1.0, "error": 0.01}


@numba.njit
def watch(kept, filters, readings):
    return path_change.watch(kept, filters, readings)


def looks(ticks, **powers):
    """The ticks at which the kept path is looked for, once a filter that cancelled gives these readings."""
    filters = new_filters(np.array([4]), np.array([4]), 4)
    kept = path_change.new_kept_path(filters, TICK_S)
    course = [CANCELLING] * 20 + [powers] * ticks
    readings = [Readings(heard=1.0, sent=1.0, far=1.0, playing=1.0, **each) for each in course]
    return [tick - 19 for tick, each in enumerate(readings) if watch(kept, filters, each)]


@pytest.mark.parametrize(
    "powers",
    [
        pytest.param({"mic": 1.0, "echo": 1.0, "error": 2.0}, id="a jump, after which the filter adds power"),
        pytest.param({"mic": 1.0, "echo": 1.0, "error": 0.9, "advantage": 0.3}, id="a small step"),
        pytest.param({"mic": 4.0, "echo": 1.0, "error": 1.5, "advantage": 0.8}, id="a louder echo"),
    ],
)
def test_a_lost_echo_is_looked_for_after_100_ms_and_twice_more(powers):
    assert looks(10, **powers) == [2, 4, 7]


def test_a_near_talker_who_hides_the_echo_costs_no_look():
    assert looks(100, mic=4.0, echo=1.0, error=4.0) == []
