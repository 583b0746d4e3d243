"""One random call, with the truth about what its microphone holds."""

from dataclasses import dataclass

import numpy as np
import soxr

from ptwola.dsp.arrays import Reals
from training import devices
from training.sounds import RATE, Voices, background, colour, music, unit

SECONDS = 12
_COUNT = SECONDS * RATE
_LEVEL = 0.02


@dataclass(frozen=True)
class Call:
    rate: int
    far: Reals
    mic: Reals
    speech: Reals
    noise: Reals
    speech_level: float
    """RMS of the near talker while speaking, or of the one who might have."""
    echo_level: float


def _gain(rng: np.random.Generator, low_db: float, high_db: float) -> float:
    return float(10 ** (rng.uniform(low_db, high_db) / 20))


def _far_end(rng: np.random.Generator, voices: Voices) -> tuple[Reals, list[int], bool]:
    """The signal, where a voice agent's utterances start, and whether it is more than noise."""
    kind = rng.random()
    if kind < 0.06:
        return background(rng, _COUNT), [], False
    if kind < 0.14:
        return music(rng, _COUNT), [], True
    if kind < 0.26:
        return *voices.talk(rng, _COUNT, rng.uniform(0, 1), 1.2), True
    start_s = 0 if rng.random() < 0.4 else rng.uniform(0, 3)
    far, _ = voices.talk(rng, _COUNT, start_s, rng.choice([0.02, 0.4, 1.5]))
    if rng.random() < 0.3:
        far = devices.through(far, devices.room(rng, rng.uniform(0.15, 0.6), rng.uniform(0, 15)))
    if rng.random() < 0.7:
        far = colour(rng, far, rng.uniform(0, 5), rng.uniform(20, 250))
    if rng.random() < 0.8:
        far = unit(far) + background(rng, _COUNT) * _gain(rng, -65, -8)
    return far, [], True


def _near_end(rng: np.random.Generator, voices: Voices) -> Reals:
    start_s = 0 if rng.random() < 0.2 else rng.uniform(0, 8)
    speech, _ = voices.talk(rng, _COUNT, start_s, rng.choice([0.05, 1, 3]))
    if rng.random() < 0.03:
        speech = music(rng, _COUNT) * (np.arange(_COUNT) > start_s * RATE)
    level = float(speech.std())
    if rng.random() < 0.6:
        speech = devices.through(speech, devices.room(rng, rng.uniform(0.15, 0.8), rng.uniform(-3, 18)))
    if rng.random() < 0.7:
        speech = colour(rng, speech, rng.uniform(0, 6), rng.uniform(20, 300), rng.normal(0, 1.5))
    return unit(speech) * level


def make_call(rng: np.random.Generator, voices: Voices) -> Call:
    far, utterances, far_speaks = _far_end(rng, voices)
    echo = unit(devices.echo_path(rng, devices.delayed(rng, devices.loudspeaker(rng, far), utterances)))
    kind, at = rng.random(), rng.integers(RATE, _COUNT)
    has_echo = kind > (0.08 if far_speaks else 0.6)
    if not has_echo:
        echo *= 0
    elif kind < 0.14:
        echo[slice(at) if rng.random() < 0.6 else slice(at, None)] *= _gain(rng, -50, -3)
    speech_level = _gain(rng, -15, 22) if far_speaks else _gain(rng, 15, 45)
    speech = _near_end(rng, voices) * speech_level * (rng.random() > 0.25 or not has_echo)
    noise = background(rng, _COUNT) * min(speech_level, 1 if far_speaks else 100) * _gain(rng, -60, -8)
    parts = np.stack([echo, speech, noise]) * (_LEVEL / max(speech_level, 1))
    if rng.random() < 0.22:
        parts = devices.device_processing(rng, parts)
    if rng.random() < 0.08:
        parts /= np.maximum(devices.envelope(parts.sum(axis=0), rng.uniform(0.02, 0.5)) / _LEVEL, rng.uniform(0.3, 1))
    if rng.random() < 0.15:
        parts[:, : rng.integers(RATE)] = 0
    mic = parts.sum(axis=0)
    if rng.random() < 0.1:
        ceiling = np.quantile(np.abs(mic), 1 - 0.1 * 0.01 ** rng.random())
        mic = np.clip(mic, -ceiling, ceiling)
    signals, rate = np.stack([_LEVEL * unit(far), mic, parts[1], parts[2]], axis=1).astype(np.float32), RATE
    if rng.random() < 0.1:
        signals, rate = soxr.resample(signals, RATE, RATE // 2), RATE // 2
    scale = _LEVEL / max(speech_level, 1)
    far, mic, speech, noise = signals.T
    return Call(rate, far, mic, speech, noise, scale * speech_level, scale * (1 if far_speaks else speech_level))
