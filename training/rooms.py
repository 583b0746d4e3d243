"""Rooms, measured and made up, and echo paths that move."""

import numpy as np
import soxr
from numpy.random import Generator
from scipy import ndimage, signal

from ptwola.dsp.arrays import Reals
from training.corpus import RATE, Corpus
from training.signals import colour, gain, log_uniform, through, unit, wobble

_MEASURED_SHARE = 0.5
_DIRECT_SAMPLES = 48


def room(rng: Generator, corpus: Corpus, t60_s: float, direct_db: float) -> Reals:
    """A response of unit energy. A measured room keeps its own ring where that is the shorter."""
    if rng.random() >= _MEASURED_SHARE:
        return _made_up(rng, t60_s, direct_db)
    response = soxr.resample(corpus.rooms[rng.integers(len(corpus.rooms))], RATE * log_uniform(rng, 0.8, 1.25), RATE)
    response = response[: int(1.2 * t60_s * RATE)]
    response *= 10 ** (-2 * np.arange(len(response)) / (t60_s * RATE))
    direct, tail = response[:_DIRECT_SAMPLES], response[_DIRECT_SAMPLES:]
    if rng.random() < 0.7:
        direct *= 10 ** (direct_db / 20) * np.linalg.norm(tail) / np.linalg.norm(direct)
    scaled: Reals = response / np.linalg.norm(response)
    return scaled


def echo_path(rng: Generator, corpus: Corpus, played: Reals, movement: str) -> Reals:
    """A room, in which people may move, and the device may sway, be put down elsewhere or be carried about."""
    t60_s, direct_db, count = log_uniform(rng, 0.12, 2.2), rng.uniform(-14, 18), len(played)
    if movement == "carried":
        return _carried(rng, corpus, played, t60_s, direct_db)
    echo = through(played, room(rng, corpus, t60_s, direct_db))
    if movement in ("people", "swaying"):
        for _ in range(2):
            other = through(played, room(rng, corpus, t60_s, direct_db - 10))
            echo += other * wobble(rng, count, log_uniform(rng, 0.3, 9)) * gain(rng, -28, 3)
    if movement == "swaying":
        echo = _swayed(rng, echo, log_uniform(rng, 0.5, 6), log_uniform(rng, 1, 40))
    if movement == "put down":
        at, response = rng.integers(2 * RATE, count), room(rng, corpus, log_uniform(rng, 0.1, 1), rng.uniform(-12, 15))
        echo[at:] = through(played, np.pad(response, (int(rng.integers(60)), 0)))[at:] * gain(rng, -5, 5)
    return echo


def _swayed(rng: Generator, sound: Reals, hz: float, samples: float) -> Reals:
    sway, places = ndimage.uniform_filter1d(wobble(rng, len(sound), hz), RATE // 10), np.arange(len(sound))
    moved: Reals = np.interp(places - (sway - sway.min()) * samples, places, sound).astype(np.float32)
    return moved


def _carried(rng: Generator, corpus: Corpus, played: Reals, t60_s: float, direct_db: float) -> Reals:
    """A microphone waved about the loudspeaker, so that no filter keeps up."""
    hz, echo = rng.uniform(0.5, 4), np.zeros_like(played)
    for _ in range(3):
        heard = through(played, room(rng, corpus, min(t60_s, 0.8), direct_db))
        echo += _swayed(rng, heard, hz, log_uniform(rng, 1, 60)) * np.exp(rng.random() * wobble(rng, len(played), hz))
    return echo


def _made_up(rng: Generator, t60_s: float, direct_db: float) -> Reals:
    """A direct sound, a few reflections, and a tail that dies sooner in its highs, and often at two speeds."""
    time = np.arange(int(t60_s * RATE)) / RATE
    noise = rng.standard_normal(len(time))
    pole = rng.uniform(0.5, 0.95)
    low = signal.lfilter([1 - pole], [1, -pole], noise) * rng.uniform(1, 2)
    tail = low * 10 ** (-3 * time / t60_s) + (noise - low) * 10 ** (-3 * time / (t60_s * rng.uniform(0.35, 1)))
    tail *= 1 + rng.choice([0, rng.uniform(0, 8)]) * np.exp(-time / rng.uniform(0.01, 0.05))
    tail[rng.integers(8, min(600, len(tail)), 8)] *= rng.uniform(1, 8)
    if rng.random() < 0.3:
        for at in rng.integers(len(tail) // 2, size=rng.integers(1, 4)):  # echoes off far walls
            tail[at : at + rng.integers(20, 600)] *= rng.uniform(2, 6)
    if rng.random() < 0.6:
        tail = unit(tail) * rng.random() + colour(rng, noise, 10) * 10 ** (-3 * time / t60_s) * rng.uniform(1, 4)
    tail *= np.minimum(time / rng.uniform(0.001, 0.02), 1) / np.linalg.norm(tail)
    tail[:16] += 10 ** (direct_db / 20) * np.sinc(np.arange(16) - rng.uniform(3, 8))
    response: Reals = (tail / np.linalg.norm(tail)).astype(np.float32)
    return response
