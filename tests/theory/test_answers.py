import numpy as np
import pytest
from scipy import signal

from ptwola import CancellerConfig, EchoCanceller
from ptwola.errors import InputError
from ptwola.theory import ErleQuery, FilterBank, PolackRoom, WindowsQuery, erle_curve, residual_echo, window_pair
from ptwola.theory.cost import QueryLimits
from ptwola.theory.reproduction.curves import ALL_CURVES
from tests.signals import noise, ratio_db

PAPER_ROOM = {"length": 512, "t60_ms": 70}


@pytest.mark.parametrize("curve", ALL_CURVES, ids=lambda curve: f"{curve.window}, {curve.name}")
def test_the_papers_curves_are_met_up_to_15_taps_and_near_beyond(curve):
    published = curve.published("erle", "min-norm") or curve.published("erle", "min-distortion")
    assert published
    for synthesis in ("min-norm", "min-distortion"):
        for taps, paper_db in curve.published("erle", synthesis).items():
            plan = curve.plan(taps)
            options = {name: getattr(plan, name) for name in ("structure", "analysis_window", "taps", "cross_terms")}
            (point,) = erle_curve(ErleQuery(room=PAPER_ROOM, synthesis_window=synthesis, **options)).results
            slack_db = 0.5 if taps <= 15 else 1.6
            assert point.erle_db > paper_db - slack_db
            assert synthesis == "min-distortion" or point.erle_db < paper_db + slack_db


@pytest.mark.parametrize(
    "options", [{"structure": "generalized"}, {"cross_terms": 1}, {}, {"tail_ms": 80}, {"preset": "default"}], ids=str
)
def test_each_point_of_a_curve_is_the_bank_that_the_canceller_runs(options):
    room = PolackRoom(length=600, t60_ms=50, seed=1)
    options = {"fft_size": 128, "synthesis_window": "min-distortion", **options}
    curve = erle_curve(ErleQuery(room=room, taps=[7, 20, 3], **options))
    assert [point.taps for point in curve.results] == [7, 20, 3]
    for point in curve.results:
        alone = residual_echo(FilterBank.from_options(taps=point.taps, **options), room.draw())
        assert (point.distortion_db, point.aliasing_db) == pytest.approx((alone.distortion_db, alone.aliasing_db))


def test_the_default_preset_comes_from_the_plan_at_the_rooms_rate():
    room = PolackRoom(length=3000, t60_ms=200, sample_rate=8000, seed=0)
    plan = CancellerConfig(sample_rate=8000).plan
    (point,) = erle_curve(ErleQuery(room=room, preset="default")).results
    assert point.total_taps == len(plan.terms)
    assert point.erle_db == pytest.approx(residual_echo(FilterBank.from_plan(plan), room.draw()).erle_db)


def test_a_delay_skips_the_responses_silent_start():
    response = PolackRoom(**PAPER_ROOM, seed=0).draw()
    late = erle_curve(ErleQuery(rir=np.pad(response, (1600, 0)).tolist(), delay_ms=100))
    assert late.results[0].erle_db == pytest.approx(erle_curve(ErleQuery(rir=response.tolist())).results[0].erle_db)


def test_the_default_preset_finds_the_delay_as_the_canceller_does():
    response = np.pad(PolackRoom(length=4000, t60_ms=300, seed=0).draw(), (3000, 0)) / 40
    far = noise(16000 * 8, 0.1)
    mic = signal.fftconvolve(far, response)[: len(far)]
    out = EchoCanceller(CancellerConfig(suppression="off")).process(far, mic)
    (point,) = erle_curve(ErleQuery(rir=response.tolist(), preset="default")).results
    assert point.erle_db > 12
    assert ratio_db(mic[-32000 : len(out)], out[len(mic) - 32000 :]) == pytest.approx(point.erle_db, abs=3)


def test_the_windows_are_the_cancellers():
    pair = window_pair(WindowsQuery(preset="default", synthesis_window="min-distortion", sample_rate=8000))
    windows = CancellerConfig(synthesis_window="min-distortion", sample_rate=8000).plan.windows
    np.testing.assert_array_equal([pair.analysis, pair.synthesis], windows)
    assert pair.reconstruction_error < 1e-14


def test_the_reconstruction_error_is_measured():
    hann = np.hanning(9)[:-1]
    assert FilterBank(hann, hann, 4, FilterBank.from_options().terms).reconstruction_error == pytest.approx(0.5)


def test_a_costly_query_is_refused_before_any_of_it_is_done():
    steps = []
    query = ErleQuery(room=PAPER_ROOM, fft_size=8192, taps=[500] * 100)
    with pytest.raises(InputError, match="the limit is 5 s"):
        erle_curve(query, QueryLimits(max_seconds=5), lambda: steps.append(1))
    assert not steps
