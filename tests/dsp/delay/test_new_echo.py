import numpy as np
import pytest

from ptwola.dsp.suppressor.decision import NEW_ECHO, VOICE, WHOLE
from tests.dsp.scenes import canceller, only
from tests.signals import echo_of, noise, talk

STEPS_PER_S = 100


def trace(far, mic):
    """At each step: the evidence of a new echo, and the share of the detector's probability that is believed."""
    running, steps = canceller(), []
    suppressor = running._engine.channels[0].stages.suppressor
    for played, heard in zip(far.reshape(-1, 160), mic.reshape(-1, 160), strict=True):
        running.process(played, heard)
        whole = suppressor.gains.decision[WHOLE]
        steps.append((whole[NEW_ECHO], whole[VOICE] / suppressor.vad.probability[0]))
    return np.transpose(steps)


@pytest.mark.parametrize("seed", range(3))
def test_a_loudspeaker_that_joins_is_noticed_and_casts_doubt_on_a_voice(seed):
    far = talk(8, seed=seed)
    second = only(echo_of(far, delay_ms=440, gain=0.35, seed=1, t60_s=0.4), 4, 8)
    new, believed = trace(far, echo_of(far, delay_ms=40) + second + noise(len(far)))
    assert new[: 4 * STEPS_PER_S].mean() < 0.06
    assert new[4 * STEPS_PER_S : 5 * STEPS_PER_S].mean() > 0.25
    assert believed.min() == pytest.approx(0.4)
    assert not new[6 * STEPS_PER_S :].any()  # by then the gain model knows of it
