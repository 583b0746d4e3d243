import numpy as np
import pytest

from ptwola import CancellerConfig
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.linear.subtractor import ECHO, POWER_ROWS
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.simd.vector import zeros
from ptwola.dsp.suppressor.fine_structure import measure_contrast
from ptwola.dsp.suppressor.lookahead import WAIT_STEPS
from tests.signals import call

BINS, WIDTH = 161, 192


@uncached_entry_point
def measure(powers, contrast):
    measure_contrast(powers, contrast)


def contrast_of(echo):
    powers, contrast = zeros(POWER_ROWS, WIDTH), zeros(1, WIDTH)
    powers[:, :BINS], powers[ECHO, :BINS] = 1e6, echo
    measure(powers, contrast)
    return contrast[0, :BINS]


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_harmonics_stand_out_at_any_level(level):
    contrast = contrast_of(level * (np.arange(BINS) % 3 == 0))
    np.testing.assert_allclose(contrast[30:36], [2.76, 0.12, 0.12] * 2, rtol=1e-5)


def test_an_even_echo_and_a_missing_one_have_no_contrast():
    np.testing.assert_allclose(contrast_of(1)[6:-6], 1, rtol=1e-5)
    np.testing.assert_allclose(contrast_of(0), 1, rtol=1e-5)


def test_a_files_frames_meet_the_mean_contrast_of_their_step_and_the_next():
    far, mic = (signal.astype(np.float32).reshape(-1, 160, 1) for signal in call(2))

    def contrasts(lookahead):
        plan = CancellerConfig().plan
        engine = RoomEngine(plan, lookahead=lookahead)
        framer = Framer(plan, engine)
        for step in zip(far, mic, strict=True):
            framer.process(*step)
            yield engine.channels[0].stages.suppressor.gains.contrast.copy()

    live, file = np.array(list(contrasts(False))), list(contrasts(True))
    assert np.ptp(live) > 1.5
    np.testing.assert_array_equal(file[WAIT_STEPS:], (live[:-WAIT_STEPS] + live[1 : 1 - WAIT_STEPS]) / 2)
