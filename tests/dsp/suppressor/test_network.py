import numpy as np

from ptwola import CancellerConfig
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.reference import gain_model, vad
from ptwola.dsp.suppressor.lookahead import WAIT_STEPS
from tests.signals import call, talk

PLAN = CancellerConfig().plan


def steps(lookahead):
    """At each step of some double talk: the features, the model's two outputs, and the log-odds that were used."""
    far, mic = call(3)
    mic = mic + talk(3, seed=5, level=0.02)
    engine = RoomEngine(PLAN, lookahead=lookahead)
    framer, stage, rows = Framer(PLAN, engine), engine.channels[0].stages.suppressor, []
    for played, heard in zip(*(x.astype(np.float32).reshape(-1, 160, 1) for x in (far, mic)), strict=True):
        framer.process(played, heard)
        parts = stage.features.values, stage.network.log_odds, stage.network.verdicts[:2], stage.gains.decision[:2]
        rows.append([part.copy() for part in parts])
    return map(np.array, zip(*rows, strict=True))


def test_the_compiled_gain_model_follows_the_numpy_one():
    features, log_odds, verdicts, _ = steps(lookahead=False)
    expected = list(zip(*map(gain_model.GainModel().step, features), strict=True))
    assert np.ptp(expected[0]) > 5
    np.testing.assert_allclose(log_odds, expected[0], atol=0.1)
    np.testing.assert_allclose(verdicts, expected[1], atol=0.02)


def test_the_compiled_voice_activity_detector_follows_the_numpy_one():
    far, mic = call(3)
    mic = mic + talk(3, seed=5, level=0.02)
    engine, twin, rows = RoomEngine(PLAN), vad.Vad(), []
    framer, stage = Framer(PLAN, engine), engine.channels[0].stages.suppressor
    for played, heard in zip(*(x.astype(np.float32).reshape(-1, 160, 1) for x in (far, mic)), strict=True):
        framer.process(played, heard)
        first = float(stage.network.verdicts[0])
        rows.append((first, stage.vad.probability[0], twin.step(stage.vad.inputs[0], first)))
    first, revised, expected = np.transpose(rows)
    assert np.abs(expected - first).max() > 0.1
    np.testing.assert_allclose(revised, expected, atol=0.01)


def test_the_compiled_lookahead_follows_the_numpy_one():
    features, first, _, used = steps(lookahead=True)
    assert np.abs(used[WAIT_STEPS:] - first[:-WAIT_STEPS]).max() > 1
    np.testing.assert_allclose(used[WAIT_STEPS:], gain_model.look_ahead(features, first)[:-WAIT_STEPS], atol=0.02)
