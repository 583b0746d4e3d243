"""Backgrounds, at an RMS of 1, and the noises that they are made of."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from ptwola.dsp.arrays import Reals
from training import sounds
from training.corpus import RATE, Corpus
from training.rooms import room
from training.signals import colour, excerpt, gain, log_uniform, pick, through, unit, wobble

_KINDS = {"recorded": 30, "babble": 22, "gusts": 22, "clatter": 12, "machine": 7, "chirps": 3, "music": 4}


def floor(rng: Generator, count: int) -> Reals:
    """What a quiet room and its electronics give: coloured noise, at times with the mains' hum or a whine."""
    noise = rng.standard_normal(count, np.float32)
    if rng.random() < 0.85:
        noise = colour(rng, noise, rng.uniform(0, 6), log_uniform(rng, 20, 200), rng.uniform(-7, 1))
    if rng.random() < 0.15:
        noise += gain(rng, -12, 12) * _buzz(rng, count, rng.choice([50, 60]), 0)
    if rng.random() < 0.1:
        noise += rng.uniform(0, 1.5) * sounds.chord([log_uniform(rng, 50, 7000)], count)
    return unit(noise)


def surroundings(rng: Generator, corpus: Corpus, count: int) -> Reals:
    """A floor under one to three livelier noises."""
    lively = np.sum([_lively(rng, corpus, count) * gain(rng, -10, 0) for _ in range(rng.choice([1, 1, 2, 3]))], axis=0)
    if rng.random() < 0.5:
        lively = through(lively, room(rng, corpus, log_uniform(rng, 0.2, 1.5), rng.uniform(-12, 8)))
    lively = colour(rng, lively, rng.uniform(0, 5), log_uniform(rng, 20, 200), rng.normal(-1, 1.5))
    return unit(lively + floor(rng, count) * gain(rng, -20, 12))


def _lively(rng: Generator, corpus: Corpus, count: int) -> Reals:
    match pick(rng, _KINDS):
        case "recorded":
            noise = excerpt(rng, corpus.noises[rng.integers(len(corpus.noises))], count, log_uniform(rng, 0.6, 1.6))
        case "babble":
            crowd = np.sum([sounds.talk(rng, corpus, count, [(0, count)]) for _ in range(3)], axis=0)
            crowd = np.sum([np.roll(crowd, rng.integers(count)) for _ in range(rng.integers(2, 8))], axis=0)
            noise = through(crowd, room(rng, corpus, rng.uniform(0.4, 1.5), rng.uniform(-15, -3)))
        case "gusts":
            swells = [np.exp(rng.uniform(0.1, 0.9) * wobble(rng, count, log_uniform(rng, 0.2, 10))) for _ in range(2)]
            noise = np.sum([floor(rng, count) * swell for swell in swells], axis=0)
        case "clatter":
            noise = clatter(rng, count)
        case "machine":
            noise = _buzz(rng, count, log_uniform(rng, 20, 400), log_uniform(rng, 0.002, 0.1))
        case "chirps":
            pitches_hz = log_uniform(rng, 800, 5000) * np.exp(0.15 * wobble(rng, count, log_uniform(rng, 1, 40)))
            noise = np.sin(2 * np.pi / RATE * np.cumsum(pitches_hz, dtype=float)) * wobble(rng, count, 8).clip(0) ** 3
        case _:
            noise = sounds.music(rng, corpus, count)
    return unit(noise)


def _buzz(rng: Generator, count: int, pitch_hz: float, wander: float) -> Reals:
    cycle = np.fft.irfft(rng.standard_normal(40) * np.arange(1, 41) ** -rng.uniform(0.3, 2) * (np.arange(40) > 0), 1024)
    phase = np.cumsum(pitch_hz / RATE * np.exp(wander * wobble(rng, count, 0.5)), dtype=float)
    return unit(cycle[(phase * len(cycle)).astype(int) % len(cycle)])


def clatter(rng: Generator, count: int) -> Reals:
    """Keys, steps, dishes and knocks."""
    noise, time = np.zeros(count + RATE // 2, np.float32), np.arange(RATE // 2, dtype=np.float32) / RATE
    for _ in range(rng.integers(1, 5)):
        knock = colour(rng, rng.standard_normal(len(time), np.float32), 9, tilt_db=rng.uniform(-6, 3))
        knock += rng.choice([0, 2]) * sounds.chord(list(rng.uniform(300, 7000, 4)), len(time))
        knock *= np.exp(-time / log_uniform(rng, 0.002, 0.08))
        for at in rng.integers(count, size=int(log_uniform(rng, 2, 60))):
            noise[at : at + len(time)] += knock * gain(rng, -15, 0)
    return noise[:count]


def thumps(rng: Generator, corpus: Corpus, count: int) -> Reals:
    """Wheels, doors, wind and handling: bursts through a few low resonances, which are easily taken for a voice."""
    hits = np.zeros(count)
    places = rng.integers(count, size=int(log_uniform(rng, 4, 80)))
    hits[places] = rng.uniform(0.1, 1, len(places)) ** 2
    for seconds in (log_uniform(rng, 0.001, 0.03), log_uniform(rng, 0.01, 0.15)):
        hits = signal.lfilter([1], [1, 1 / (seconds * RATE) - 1], hits)
    source = hits * rng.standard_normal(count)
    peaks = [
        signal.iirpeak(log_uniform(rng, 50, 1500), log_uniform(rng, 1, 20), RATE) for _ in range(rng.integers(1, 6))
    ]
    sound = np.sum([unit(signal.lfilter(*peak, source)) * gain(rng, -15, 0) for peak in peaks], axis=0)
    return unit(through(sound, room(rng, corpus, log_uniform(rng, 0.15, 0.8), rng.uniform(-6, 12))))
