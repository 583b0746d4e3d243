import numpy as np

from ptwola import CancellerConfig
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.reference.noise_model import NoiseModel
from tests.signals import noise, talk


def test_the_compiled_noise_model_follows_the_numpy_one():
    plan = CancellerConfig(noise_reduction="moderate").plan
    engine, twin, compiled, expected = RoomEngine(plan), NoiseModel(), [], []
    framer, denoiser = Framer(plan, engine), engine.channels[0].stages.suppressor.denoiser
    for heard in (talk(3) + noise(48000, 0.01)).astype(np.float32).reshape(-1, 160, 1):
        framer.process(0 * heard, heard)
        compiled.append(denoiser.network.log_odds.copy())
        expected.append(twin.step(denoiser.features.values))
    assert np.ptp(expected) > 5
    np.testing.assert_allclose(compiled, expected, atol=0.1)
