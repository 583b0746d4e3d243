"""What the networks are trained to lower. Powers are compressed, as loudness is."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as _cross_entropy

from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.suppressor.model import ECHO_PRESENT, FEATURES, NEAR_SPEECH, ONLY_SPEECH, WITHOUT_ECHO
from training.examples import ECHO_HEARD, ECHO_LEVEL, NEAR_SPEAKS, POWER_UNIT_OCTAVES, UNDER_WAY, WANTED

_NOISE_WEIGHT = 0.01  # comfort noise stands in for the background
_AUDIBLE_NEAR = 1e-3  # of the near end's usual power
_ALONE_WEIGHT = 7.0  # echo with no near speech over it is what callers notice most
_PASSING_NOISE_WEIGHT = 0.15  # of what stands out from the background
_ERASURE_WEIGHT = 0.12  # for each neper that is taken off a sound with little echo under it
_TONE_WEIGHT = 5.0  # a tone fills one band, and would count for little
_DENOISING_WEIGHT = 0.6
_TOO_QUIET_WEIGHT = 1.7  # speech that is taken out with the noise is worse than noise that is left
_NEAR_SPEECH_WEIGHT, _ECHO_PRESENT_WEIGHT, _VOICE_WEIGHT = 0.004, 0.0015, 0.025
_UNDER_WAY_WEIGHT = 0.1  # an error there seldom changes a speech event
# Hindsight can tell a pause between words from a stretch with no near speech, where echo can go at little risk.
_NEARBY_STEPS = 20
_NO_SPEECH_NEARBY_WEIGHT = 8.0


class Losses(NamedTuple):
    damage: Tensor
    leak: Tensor
    noise: Tensor
    verdicts: Tensor


def _near_sounds(rows: Tensor) -> Tensor:
    return (rows[..., FEATURES : FEATURES + BANDS] * POWER_UNIT_OCTAVES).exp2().sum(-1, keepdim=True) >= _AUDIBLE_NEAR


def losses(gains: Tensor, verdicts: Tensor, rows: Tensor, leak_weight: Tensor | float = 1) -> Losses:
    """`damage` is the loudness taken from the near end, and `leak` that which the echo adds over what masks it."""
    near, noise, residual, echo_level = (
        (rows[..., FEATURES : ECHO_LEVEL + 1] * POWER_UNIT_OCTAVES).exp2().split(BANDS, -1)
    )
    log_gain, log_speech_gain = (_log_sigmoid(gains[..., row, :]) for row in (WITHOUT_ECHO, ONLY_SPEECH))
    damage = _damage(log_gain, near, noise, residual, rows)
    reference = _power(echo_level, 0.7)
    mask = (0.1 * near + 0.03 * noise) / reference + 1e-8
    leak = (_power((2 * log_gain).exp() * residual / reference + mask, 0.175) - _power(mask, 0.175)).square()
    leak = leak * (leak_weight * torch.where(_near_sounds(rows), 1, _ALONE_WEIGHT))

    error = (0.36 * log_speech_gain).exp() * _power(near + noise + residual, 0.18) - _power(near, 0.18)
    # Where the echo is loud, its own gain decides.
    error = error.square() * (torch.where(error < 0, _TOO_QUIET_WEIGHT, 1) * rows[..., WANTED, None] / (1 + residual))
    wrong = _NEAR_SPEECH_WEIGHT * _cross_entropy(verdicts[..., NEAR_SPEECH], rows[..., NEAR_SPEAKS].float())
    wrong = wrong + _ECHO_PRESENT_WEIGHT * _cross_entropy(verdicts[..., ECHO_PRESENT], rows[..., ECHO_HEARD].float())
    return Losses(damage.mean(), leak.mean(), _DENOISING_WEIGHT * error.mean(), wrong)


def voice_loss(log_odds: Tensor, rows: Tensor) -> Tensor:
    weights = _VOICE_WEIGHT * torch.where(rows[..., UNDER_WAY] > 0, _UNDER_WAY_WEIGHT, 1.0)
    return _cross_entropy(log_odds, rows[..., NEAR_SPEAKS].float(), weights)


def hindsight_weights(rows: Tensor) -> Tensor:
    """The look-ahead's `leak_weight`."""
    sounds = _near_sounds(rows).float().transpose(0, 2)
    nearby = nn.functional.max_pool1d(sounds, 2 * _NEARBY_STEPS + 1, 1, _NEARBY_STEPS).transpose(0, 2)
    return nearby + _NO_SPEECH_NEARBY_WEIGHT * (1 - nearby)


def _damage(log_gain: Tensor, near: Tensor, noise: Tensor, echo: Tensor, rows: Tensor) -> Tensor:
    """Tones and passing noises count too, or the model keeps only what sounds like the voices that it has heard."""
    near = near + _PASSING_NOISE_WEIGHT * (noise - 3 * noise.log().mean(0).exp()).relu()
    lost = (1 - (0.7 * log_gain).exp()).square() - log_gain * (_ERASURE_WEIGHT * near / (near + 3 * echo))
    tonal = _near_sounds(rows) & (rows[..., NEAR_SPEAKS].amax(0) == 0)[..., None]
    return lost * (_power(near + _NOISE_WEIGHT * noise, 0.45) * torch.where(tonal, _TONE_WEIGHT, 1))


def _log_sigmoid(log_odds: Tensor) -> Tensor:
    return (log_odds.sigmoid() + 1e-7).log()


def _power(values: Tensor, exponent: float) -> Tensor:
    """Quicker than `pow`."""
    return (exponent * values.log()).exp()
