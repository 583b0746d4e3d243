import pytest

from ptwola import CancellerConfig
from ptwola.theory import PolackRoom
from ptwola.theory.misadjustment import remembered_frames
from ptwola.theory.simulation import simulate

RESPONSE = PolackRoom(length=128, t60_ms=17.5, seed=0).draw()


def trials(**options):
    plan = CancellerConfig(preset="paper", fft_size=256, **options).plan
    return simulate(plan, RESPONSE, 1500, ["min-norm", "min-distortion"])


@pytest.mark.parametrize("window", ["rectangular", "hann", "root-hann"])
@pytest.mark.parametrize(("structure", "taps"), [("conventional", 1), ("generalized", 15), ("pt-wola", 15)])
def test_rls_reaches_the_analytic_erle_less_its_misadjustment(window, structure, taps):
    for trial in trials(structure=structure, taps=taps, analysis_window=window):
        assert trial.simulated_db == pytest.approx(trial.predicted_db, abs=0.5)


def test_misadjustment_is_predicted_where_it_is_most_of_the_error():
    trial = trials(taps=25, cross_terms=10, analysis_window="rectangular", forgetting=0.995)[1]
    assert trial.analytic_db > trial.simulated_db + 4
    assert trial.simulated_db == pytest.approx(trial.predicted_db, abs=0.5)


def test_remembered_frames():
    assert remembered_frames(1, 700) == pytest.approx(700)
    assert remembered_frames(0.999, 50_000) == pytest.approx(1999)
