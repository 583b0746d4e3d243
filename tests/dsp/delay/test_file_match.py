import numpy as np
import pytest

from ptwola.dsp.bank.fingerprint import SIZE, UNIT
from ptwola.dsp.delay.file_match import add_matches


@pytest.mark.parametrize("shift", [-30, 0, 7, 45, 200])
@pytest.mark.parametrize("far_steps", [3, 50])
def test_each_lag_gets_its_cosines_and_rows_that_are_not_there_match_nothing(far_steps, shift):
    rng = np.random.default_rng(0)
    mic, far = (rng.integers(-30, 30, (steps, SIZE), np.int8) for steps in (40, far_steps))
    steps, sums = np.arange(40).reshape(4, 10), np.zeros((4, 37), np.float32)
    add_matches(mic, far, steps, shift, sums)
    rows = steps[..., None] + shift - np.arange(37)
    cosines = (mic.astype(int) @ far.T)[steps[..., None], rows.clip(0, far_steps - 1)] / UNIT**2
    np.testing.assert_allclose(sums, np.sum(cosines * ((rows >= 0) & (rows < far_steps)), axis=1), atol=1e-6)
