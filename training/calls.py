"""One random call, with the truth about what its microphone holds. Each table gives its kinds' shares in percent."""

from dataclasses import dataclass

import numpy as np
import soxr
from numpy.random import Generator

from ptwola.dsp.arrays import Reals
from training import devices, noises, sounds
from training.corpus import RATE, Corpus
from training.knocks import knocks
from training.playback import played_back
from training.rooms import echo_path, room
from training.signals import Span, active_level, colour, envelope, gain, late, levelled, only, pick, through

SECONDS = 12
_COUNT = SECONDS * RATE
_LEVEL = 0.02
_KNOCKED_SHARE, _HANDLED_KNOCKED_SHARE = 0.2, 0.7  # a device that moves is mostly being handled
_ECHO_SOUNDS_FROM, _ECHO_SOUNDS_S = 0.1, 0.1  # of the echo's level, over this time

_FAR_ENDS = {"person": 44, "agent": 25, "prompts": 5, "music": 6, "ringback": 3, "chimes": 3, "noise": 4, "silent": 12}
_NEAR_ENDS = {"nobody": 18, "turns": 33, "words": 25, "monologue": 15, "keys": 5, "tones": 2, "music": 2}
_ECHOES = {"plain": 52, "none": 15, "second": 10, "switched": 5, "bursts": 7, "stops": 5, "half cancelled": 6}
_MOVEMENTS = {"still": 56, "people": 15, "swaying": 13, "put down": 9, "carried": 7}


@dataclass(frozen=True)
class Call:
    rate: int
    far: Reals
    mic: Reals
    near: Reals
    noise: Reals
    near_kind: str
    near_level: float
    """RMS of the near end while it sounds, or of the talker who might have."""
    echo_level: float
    knocks: Reals | float = 0.0
    """Those that sound with the echo. The others are in `noise`."""


def make_call(rng: Generator, corpus: Corpus) -> Call:
    far_kind, near_kind, movement = pick(rng, _FAR_ENDS), pick(rng, _NEAR_ENDS), pick(rng, _MOVEMENTS)
    far, spans = _far_end(rng, corpus, far_kind)
    far_speaks = far_kind not in ("noise", "silent")
    has_echo = far_speaks or (far_kind == "noise" and rng.random() < 0.4)
    echo_kind = pick(rng, _ECHOES) if has_echo else "none"
    if near_kind == "nobody" and echo_kind == "none":
        near_kind = "words" if far_speaks else "turns"
    near = _near_end(rng, corpus, near_kind, spans)
    if far_kind in ("person", "noise") and rng.random() < 0.1:
        far = far + _returned(rng, corpus, near)
    echo = _echo(rng, corpus, echo_kind, movement, far, spans if far_kind in ("agent", "prompts") else [])

    # Against the near talker.
    echo_level = gain(rng, -22, 16) if rng.random() < 0.92 else gain(rng, -40, -22)
    echo_level = echo_level if far_speaks else gain(rng, -45, -15)
    if far_speaks and rng.random() < 0.08:
        # A distant talker and a low volume, both near the microphone's own noise.
        noise, echo_level = noises.floor(rng, _COUNT) * gain(rng, -10, 10), gain(rng, -10, 12)
    elif rng.random() < (0.3 if far_speaks else 0.9):
        noise = noises.surroundings(rng, corpus, _COUNT) * (gain(rng, -26, -3) if far_speaks else gain(rng, -22, 0))
    else:
        noise = noises.floor(rng, _COUNT) * min(echo_level if has_echo else 1, 1) * gain(rng, -62, -6)
    with_echo = np.zeros(_COUNT, np.float32)
    if rng.random() < (_HANDLED_KNOCKED_SHARE if movement in ("swaying", "carried") else _KNOCKED_SHARE):
        knocked = knocks(rng, corpus, _COUNT) * gain(rng, -20, 6)
        with_echo = knocked * np.clip(envelope(echo, _ECHO_SOUNDS_S) * far_speaks / _ECHO_SOUNDS_FROM - 1, 0, 1)
        noise = noise + knocked - with_echo
    scale = _LEVEL / max(echo_level, 1)
    heard = _microphone(rng, np.stack([echo * echo_level, near, noise, with_echo]) * scale)
    signals, rate = np.stack([_LEVEL * far, *heard], axis=1).astype(np.float32), RATE
    if rng.random() < 0.11:
        signals, rate = soxr.resample(signals, RATE, RATE // 2), RATE // 2
    far, mic, near, noise, with_echo = np.ascontiguousarray(signals.T)
    return Call(rate, far, mic, near, noise, near_kind, scale, scale * (echo_level if far_speaks else 1), with_echo)


def _far_end(rng: Generator, corpus: Corpus, kind: str) -> tuple[Reals, list[Span]]:
    start_s = 0 if rng.random() < 0.35 else rng.uniform(0, 2.5)
    match kind:
        case "silent":
            return np.zeros(_COUNT, np.float32), []
        case "noise":
            return noises.floor(rng, _COUNT) * gain(rng, -50, 0), []
        case "music":
            spans = [(int(start_s * RATE), _COUNT)]
            return only(sounds.music(rng, corpus, _COUNT), spans), spans
        case "chimes":
            spans = sounds.turns(rng, _COUNT, start_s, (0.15, 1), (1.5, 4))
            return sounds.chimes(rng, _COUNT, spans), spans
        case "ringback":
            rings = sounds.turns(rng, _COUNT // 2, start_s, (0.4, 2), (0.4, 4))
            spans = sounds.turns(rng, _COUNT, rings[-1][1] / RATE + rng.uniform(0.1, 2), (1, 6), (0.2, 2))
            return sounds.tones(rng, _COUNT, rings) * gain(rng, -6, 6) + sounds.talk(rng, corpus, _COUNT, spans), rings
        case "prompts":
            spans = sounds.turns(rng, _COUNT, start_s, (0.4, 1.5), (1, 4))
        case "agent":
            spans = sounds.turns(rng, _COUNT, start_s, (1.2, 8), (0.5, 3))
        case _:
            spans = sounds.turns(rng, _COUNT, start_s, (1, 16), (0.05, 3))
    far = sounds.talk(rng, corpus, _COUNT, spans)
    if kind != "person":
        return far, spans
    if rng.random() < 0.35:
        far = through(far, room(rng, corpus, rng.uniform(0.15, 0.7), rng.uniform(0, 15)))
    if rng.random() < 0.6:
        far = colour(rng, far, rng.uniform(0, 5), rng.uniform(20, 250))
    if rng.random() < 0.8:
        noise = noises.surroundings(rng, corpus, _COUNT) if rng.random() < 0.15 else noises.floor(rng, _COUNT)
        far = levelled(far) + noise * gain(rng, -65, -12)
    return levelled(far), spans


def _near_end(rng: Generator, corpus: Corpus, kind: str, far_spans: list[Span]) -> Reals:
    # Callers often speak into the greeting, before any filter can have converged.
    early = rng.random() < (0.8 if kind == "keys" else 0.45)
    start_s = (
        (far_spans[0][0] / RATE if far_spans else 0) + rng.uniform(-0.4, 1.3) if early else rng.uniform(0, SECONDS / 2)
    )
    start_s = max(start_s, 0)
    match kind:
        case "nobody":
            return np.zeros(_COUNT, np.float32)
        case "keys":
            near = sounds.keys(rng, _COUNT, start_s)
        case "tones":
            near = sounds.tones(rng, _COUNT, sounds.turns(rng, _COUNT, start_s, (0.3, 12), (0.2, 4)))
        case "music":
            near = only(sounds.music(rng, corpus, _COUNT), [(int(start_s * RATE), _COUNT)])
        case "words":
            near = sounds.talk(rng, corpus, _COUNT, sounds.turns(rng, _COUNT, start_s, (0.25, 1), (0.8, 5)))
        case "turns":
            near = sounds.talk(rng, corpus, _COUNT, sounds.turns(rng, _COUNT, start_s, (0.6, 6), (0.3, 5)))
        case _:
            near = sounds.talk(rng, corpus, _COUNT, [(int(start_s * RATE), _COUNT)])
    if rng.random() < (0.15 if kind == "keys" else 0.5):
        near = through(near, room(rng, corpus, rng.uniform(0.15, 0.9), rng.uniform(-2, 18)))
    if rng.random() < 0.6:
        near = colour(rng, near, rng.uniform(0, 5), rng.uniform(20, 300), rng.normal(0, 1.5))
    return levelled(near)


def _returned(rng: Generator, corpus: Corpus, near: Reals) -> Reals:
    """The near talker inside the far end: monitored, bled into another microphone, or sent back by the other side."""
    if rng.random() < 0.7:
        near = through(near, room(rng, corpus, rng.uniform(0.15, 0.8), rng.uniform(-8, 10)))
    return late(near, rng.uniform(0.003, 0.03) if rng.random() < 0.5 else rng.uniform(0.1, 0.9)) * gain(rng, -25, -3)


def _echo(rng: Generator, corpus: Corpus, kind: str, movement: str, far: Reals, replies: list[Span]) -> Reals:
    if kind == "none":
        return np.zeros(_COUNT, np.float32)
    played = played_back(rng, devices.coded(rng, far) if rng.random() < 0.04 else far, replies)
    if rng.random() < 0.05:
        played = devices.with_lost_packets(rng, played)
    at = int(rng.integers(2 * RATE, _COUNT - RATE))
    level = active_level(played)
    if kind == "stops" and np.abs(played[:at]).max() > level:
        played = only(played, [(0, at)])
    echo = levelled(echo_path(rng, corpus, devices.loudspeaker(rng, corpus, played), movement))
    if kind in ("second", "switched"):
        moved = late(played, rng.uniform(0.05, 0.5) if kind == "second" else rng.choice([0, rng.uniform(0, 0.2)]))
        other = levelled(echo_path(rng, corpus, devices.loudspeaker(rng, corpus, moved), movement))
        if kind == "second":
            echo += other * gain(rng, -15, 2)
        else:
            weak, before, after = gain(rng, -50, -3), only(echo, [(0, at)]), only(other, [(at, _COUNT)])
            echo = weak * before + after if rng.random() < 0.7 else before + weak * after
    elif kind == "bursts":
        leaks = only(echo, sounds.turns(rng, _COUNT, rng.uniform(0, 3), (0.2, 1.2), (0.7, 6)))
        echo = leaks + echo * rng.choice([0, gain(rng, -50, -20)])
    elif kind == "half cancelled":
        echo = levelled(devices.half_cancelled(rng, echo))
    return devices.coded(rng, echo) if rng.random() < 0.03 else echo


def _microphone(rng: Generator, parts: Reals) -> list[Reals]:
    """From the echo, the near end, the noise and the knocks, the microphone, and what it holds of all but the echo."""
    if rng.random() < 0.18:
        parts = devices.denoised(rng, parts)
    if rng.random() < 0.08:
        parts /= np.maximum(envelope(parts.sum(axis=0), rng.uniform(0.02, 0.5)) / _LEVEL, rng.uniform(0.3, 1))
    if rng.random() < 0.12:
        parts[:, : rng.integers(RATE)] = 0
    if rng.random() < 0.05:
        muted = parts[:, rng.integers(_COUNT - RATE) :][:, : rng.integers(RATE, 7 * RATE)]
        muted[:] = 0
        muted[2] = rng.standard_normal(muted.shape[1]) * _LEVEL * rng.choice([0, gain(rng, -75, -45)])
    mic = parts.sum(axis=0)
    if rng.random() < 0.1:
        ceiling = np.quantile(np.abs(mic), 1 - 0.1 * 0.01 ** rng.random())
        mic = np.clip(mic, -ceiling, ceiling)
    return [mic, *parts[1:]]
