import numpy as np
import pytest

from ptwola.audio.channels import find_basis
from tests.signals import noise, ratio_db, talk

LEFT, RIGHT = talk(2, seed=1), 0.9 * talk(2, seed=2)
SILENCE, DITHER = 0 * LEFT, noise(len(LEFT), 2e-5)
LAST_MOMENT = np.where(np.arange(len(LEFT)) > len(LEFT) - 800, noise(len(LEFT), 0.05), 0)


@pytest.mark.parametrize(
    ("channels", "kept"),
    [
        ([LEFT, LEFT], (0,)),
        ([SILENCE, LEFT], (1,)),
        ([DITHER, LEFT], (1,)),
        ([0.3 * LEFT, -LEFT], (1,)),
        ([LEFT, RIGHT], (0, 1)),
        ([LEFT, 0.01 * RIGHT], (0, 1)),
        ([LEFT, LAST_MOMENT], (0, 1)),
        ([RIGHT, LEFT, (LEFT + RIGHT) / 2, SILENCE], (1, 0)),
    ],
    ids=["copied", "silent", "dither", "panned", "stereo", "quiet side", "late side", "centre"],
)
def test_only_channels_with_their_own_signal_are_kept(channels, kept):
    samples = np.stack(channels, axis=1).astype(np.float32)
    basis = find_basis(np.array_split(samples, 3), len(channels), floor_db=-60)
    assert basis.kept == kept
    assert ratio_db(samples, samples - basis.restore(basis.select(samples))) > 60


def test_silence_keeps_one_channel_and_comes_back_whole():
    samples = np.zeros((100, 3), np.float32)
    basis = find_basis([samples], 3, floor_db=-60)
    assert basis.select(samples).shape == (100, 1)
    np.testing.assert_array_equal(basis.restore(basis.select(samples)), samples)
