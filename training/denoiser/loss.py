"""The distance between the denoised audio and the speech, in compressed spectra."""

from functools import reduce

import torch
from torch import Tensor

from ptwola.dsp.bank.bands import band_weights
from ptwola.dsp.denoiser.model import NARROW_CENTRES_HZ
from training.denoiser.examples import PLAN

_COMPRESSION = 0.3
# The complex term charges for a wrong phase, so the model also closes the bands in which speech is drowned.
_COMPLEX_SHARE = 0.7
_LEAST_POWER = 1e-6  # against the speech's
_FRAME_SAMPLES = 512  # longer than the bank's frames, so that a gain that flutters shows

_SPREAD = torch.tensor(band_weights(PLAN.fft_size, PLAN.sample_rate, NARROW_CENTRES_HZ).T, dtype=torch.float32)
_SYNTHESIS_WINDOW = torch.tensor(PLAN.windows[1], dtype=torch.float32)
_WINDOW = (torch.hann_window(_FRAME_SAMPLES) * 2 / _FRAME_SAMPLES).sqrt()


def loss(log_odds: Tensor, spectra: Tensor, wanted: Tensor) -> Tensor:
    """All have the first dimensions (calls, steps). The others are those of an `Example`."""
    re, im, size = _compressed(_synthesised(log_odds.sigmoid(), spectra))
    wanted_re, wanted_im, wanted_size = _compressed(wanted.flatten(1)[:, PLAN.fft_size - PLAN.hop :])
    complex_error = ((re - wanted_re).square() + (im - wanted_im).square()).mean()
    return _COMPLEX_SHARE * complex_error + (1 - _COMPLEX_SHARE) * (size - wanted_size).square().mean()


def _synthesised(gains: Tensor, spectra: Tensor) -> Tensor:
    """The samples (calls, samples) for which all frames are there."""
    kept = (spectra * (gains @ _SPREAD)[:, :, None, :, None]).flatten(1, 2)
    hops = (torch.fft.irfft(torch.view_as_complex(kept)) * _SYNTHESIS_WINDOW).unflatten(2, (-1, PLAN.hop)).unbind(2)
    count = kept.shape[1] - len(hops) + 1
    return reduce(torch.add, (part.narrow(1, age, count) for age, part in enumerate(reversed(hops)))).flatten(1)


def _compressed(samples: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    re, im = torch.view_as_real(
        torch.fft.rfft(samples.unfold(1, _FRAME_SAMPLES, _FRAME_SAMPLES // 2) * _WINDOW)
    ).unbind(-1)
    power = re * re + im * im + _LEAST_POWER
    scale = (power.log() * ((_COMPRESSION - 1) / 2)).exp()
    return re * scale, im * scale, power.sqrt() * scale
