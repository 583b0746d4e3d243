import numpy as np

from ptwola import CancellerConfig
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.reference import gain_model, vad
from ptwola.dsp.suppressor.lookahead import WAIT_STEPS
from tests.signals import call, talk

PLAN = CancellerConfig().plan


def steps(arrays_of, lookahead=False):
    """What some of the suppressor's arrays hold at each step of some double talk."""
    far, mic = call(3)
    mic = mic + talk(3, seed=5, level=0.02)
    engine = RoomEngine(PLAN, lookahead=lookahead)
    framer, arrays, rows = Framer(PLAN, engine), arrays_of(engine.channels[0].stages.suppressor), []
    for played, heard in zip(*(x.astype(np.float32).reshape(-1, 160, 1) for x in (far, mic)), strict=True):
        framer.process(played, heard)
        rows.append([array.copy() for array in arrays])
    return map(np.array, zip(*rows, strict=True))


def test_the_compiled_gain_model_follows_the_numpy_one():
    features, log_odds, verdicts = steps(lambda s: (s.features.values, s.network.log_odds, s.network.verdicts[:2]))
    expected = list(zip(*map(gain_model.GainModel().step, features), strict=True))
    assert np.ptp(expected[0]) > 5
    np.testing.assert_allclose(log_odds, expected[0], atol=0.1)
    np.testing.assert_allclose(verdicts, expected[1], atol=0.02)


def test_the_compiled_voice_activity_detector_follows_the_numpy_one():
    inputs, verdicts, probabilities = steps(lambda s: (s.vad.inputs[0], s.network.verdicts, s.vad.probability))
    first, revised = verdicts[:, 0].astype(float), probabilities[:, 0]
    expected = np.array(list(map(vad.Vad().step, inputs, first)))
    assert np.abs(expected - first).max() > 0.1
    np.testing.assert_allclose(revised, expected, atol=0.01)


def test_the_compiled_lookahead_follows_the_numpy_one():
    features, first, used = steps(
        lambda s: (s.features.values, s.network.log_odds, s.gains.decision[:2]), lookahead=True
    )
    assert np.abs(used[WAIT_STEPS:] - first[:-WAIT_STEPS]).max() > 1
    np.testing.assert_allclose(used[WAIT_STEPS:], gain_model.look_ahead(features, first)[:-WAIT_STEPS], atol=0.02)
