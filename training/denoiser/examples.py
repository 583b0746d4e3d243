"""A mixture as the noise model meets it: frames of the default bank, and the features at each step."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptwola import CancellerConfig
from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS, STEP_S
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.denoiser.features import NoiseFeatures, hear_frame, measure_step, new_noise_features
from ptwola.dsp.denoiser.model import FEATURES, HALVES
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.simd.vector import LANES, load, store, zeros
from training.corpus import RATE
from training.denoiser.mixtures import Talk

PLAN = CancellerConfig(sample_rate=RATE).plan
STRIDE = PLAN.frames(STEP_S)
_WINDOW = torch.tensor(PLAN.windows[0], dtype=torch.float32)


class Example(NamedTuple):
    """Each has a first dimension of steps."""

    features: Tensor  # (HALVES, FEATURES, BANDS)
    spectra: Tensor  # (STRIDE, bins, 2): the frames that the step's gains apply to
    wanted: Tensor  # (STRIDE × hop,): the samples with which those frames start


def example(talk: Talk) -> Example:
    size, hop, steps = PLAN.fft_size, PLAN.hop, len(talk.heard) // (STRIDE * PLAN.hop)
    heard, wanted = (torch.from_numpy(np.pad(sound, (size - hop, 0))) for sound in talk)
    spectra = torch.view_as_real(torch.fft.rfft(heard.unfold(0, size, hop) * _WINDOW))
    values, frame = np.empty((steps, HALVES, FEATURES, BANDS), np.float32), zeros(2, spectrum_width(size))
    _measure(handle(new_noise_features(PLAN, STRIDE)), spectra.numpy(), frame, values)
    return Example(
        torch.from_numpy(values), spectra.unflatten(0, (steps, STRIDE)), wanted[: len(talk.heard)].view(steps, -1)
    )


@uncached_entry_point
def _measure(features: NoiseFeatures, spectra: Samples, frame: Samples, values: Samples) -> None:
    for index in range(len(spectra)):
        for k in range(spectra.shape[1]):
            frame[0, k], frame[1, k] = spectra[index, k, 0], spectra[index, k, 1]
        hear_frame(features, frame)
        if index % STRIDE == 0:
            measure_step(features, frame)
            for n in range(0, features.values.size, LANES):
                store(values, (index // STRIDE, 0, 0, n), load(features.values, (0, 0, n)))
