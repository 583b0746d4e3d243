from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from ptwola import CancellerConfig, EchoCanceller
from ptwola.errors import InputError
from ptwola.theory import DesignQuery, ErleQuery, PolackRoom, design, erle_curve
from ptwola.theory.cost import QueryLimits
from tests.signals import noise, ratio_db

ROOM = {"length": 600, "t60_ms": 50}


@pytest.fixture(scope="module")
def advice():
    return design(DesignQuery(room=ROOM, max_latency_ms=10, max_multiplications_per_s=3e7, max_results=100)).results


def test_each_result_is_within_the_limits_and_none_is_beaten(advice):
    assert len(advice) > 5
    assert all(one.latency_ms <= 10 and one.multiplications_per_s <= 3e7 for one in advice)
    assert all(one.options["fft_size"] - 1 == one.latency_ms * 16 for one in advice)
    for better, cheaper in pairwise(advice):
        assert better.erle_db > cheaper.erle_db
        assert better.multiplications_per_s > cheaper.multiplications_per_s


def test_the_erle_is_near_the_expectation_for_the_same_options(advice):
    for one in advice:
        (point,) = erle_curve(ErleQuery(room=ROOM, **one.options)).results
        assert one.erle_db == pytest.approx(point.erle_db, abs=0.4)
        assert one.multiplications_per_s == point.multiplications_per_s


def test_the_best_beats_the_usual_choices(advice):
    usual = [
        erle_curve(ErleQuery(room=ROOM, fft_size=160, hop=hop, taps=taps, tail_ms=tail_ms)).results[0]
        for hop in (40, 80)
        for taps in (1, 3, 9)
        for tail_ms in (0, 15, 38)
    ]
    assert advice[0].erle_db > max(point.erle_db for point in usual if point.multiplications_per_s <= 3e7)


@pytest.mark.parametrize(
    ("rate", "given"),
    [(16000, {}), (8000, {"structure": "pt-wola", "analysis_window": "hann"}), (44100, {"tail_ms": 0})],
)
def test_the_canceller_reaches_the_predicted_erle_on_white_noise(rate, given):
    response = np.pad(0.1 * PolackRoom(**ROOM, seed=2).draw(), (333, 0))
    query = DesignQuery(rir=response.tolist(), sample_rate=rate, max_multiplications_per_s=4e7, max_results=4, **given)
    far = noise(10 * rate, 0.1)
    mic = signal.fftconvolve(far, response)[: len(far)]
    results = design(query).results
    assert results[0].erle_db > 20
    for one in results:
        assert given.items() <= one.options.items()
        out = EchoCanceller(CancellerConfig(sample_rate=rate, **one.options)).process(far, mic)
        assert ratio_db(mic[8 * rate : len(out)], out[8 * rate :]) == pytest.approx(one.erle_db, abs=1)


def test_a_filter_that_rls_cannot_bring_to_its_steady_state_is_not_advised():
    options = {"analysis_window": "rectangular", "synthesis_window": "min-distortion", "fft_size": 128, "hop": 32}
    (fragile,) = erle_curve(ErleQuery(room=ROOM, taps=1, tail_ms=38, **options)).results
    best = design(DesignQuery(room=ROOM, **options)).results[0]
    assert best.erle_db < 45 < fragile.erle_db


def test_advice_respects_the_limit_on_a_call():
    query = DesignQuery(room=ROOM, fft_size=64, analysis_window="hann")

    def highest_cost(limits):
        return max(CancellerConfig(**one.options).plan.cost for one in design(query, limits).results)

    unlimited = highest_cost(QueryLimits())
    assert highest_cost(QueryLimits(max_cost=0.7 * unlimited)) <= 0.7 * unlimited


def test_a_generous_latency_and_budget_do_not_use_up_the_search():
    query = DesignQuery(room={"length": 20_000, "t60_ms": 400}, max_latency_ms=500, max_multiplications_per_s=1e12)
    assert design(query, QueryLimits(max_seconds=1)).results[0].erle_db > 15


def test_a_search_that_is_cut_short_says_so():
    found = design(DesignQuery(room=ROOM), QueryLimits(max_seconds=0.05))
    assert found.results
    assert not found.complete


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"max_multiplications_per_s": 1000}, r"the cheapest configuration needs \d+"),
        ({"max_settling_s": 0.001}, "max_settling_s"),
        ({"max_latency_ms": 0.1}, "max_latency_ms"),
        ({"max_latency_ms": 10, "fft_size": 1024}, "max_latency_ms"),
        ({"fft_size": 64, "hop": 7}, "does not divide"),
        ({"taps": 3, "cross_terms": 4}, "at least 9 taps"),
    ],
)
def test_an_impossible_design_says_why(given, words):
    with pytest.raises(InputError, match=words):
        design(DesignQuery(room=ROOM, **given))
