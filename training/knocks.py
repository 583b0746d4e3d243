"""Short noises near the microphone, which must not start a turn."""

import numpy as np
import soxr
from numpy.random import Generator

from ptwola.dsp.arrays import Reals
from training.corpus import RATE, Corpus
from training.noises import clatter, thumps
from training.rooms import room
from training.signals import colour, faded, gain, levelled, log_uniform, pick, through, wobble

_KINDS = {"handling": 65, "thumps": 25, "clatter": 10}


def knocks(rng: Generator, corpus: Corpus, count: int) -> Reals:
    """At a level of 1 while they sound."""
    match pick(rng, _KINDS):
        case "handling":
            return levelled(_handling(rng, corpus, count))
        case "thumps":
            return levelled(thumps(rng, corpus, count))
    return levelled(clatter(rng, count))


def _handling(rng: Generator, corpus: Corpus, count: int) -> Reals:
    """Someone moves about, or moves the device. Unlike thumps and clatter, no two of these sounds are alike."""
    noise, recorded_share = np.zeros(count, np.float32), rng.uniform(0.2, 0.9)
    for at in rng.integers(count, size=int(log_uniform(rng, 3, 30))):
        sound = _recorded(rng, corpus) if rng.random() < recorded_share else _rustle(rng)
        noise[at : at + len(sound)] += levelled(sound)[: count - at] * gain(rng, -20, 0)
    if rng.random() < 0.7:
        return through(noise, room(rng, corpus, log_uniform(rng, 0.15, 0.8), rng.uniform(-6, 15)))
    return noise


def _recorded(rng: Generator, corpus: Corpus) -> Reals:
    """At another speed, it is a larger or a smaller thing that sounds."""
    recording = corpus.knocks[rng.integers(len(corpus.knocks))][:RATE]
    sound = faded(soxr.resample(recording, RATE * log_uniform(rng, 0.4, 1.6), RATE, "MQ"), 0.001)
    return colour(rng, np.pad(sound, (0, RATE // 20)), rng.uniform(0, 8), log_uniform(rng, 30, 500), rng.normal(0, 2))


def _rustle(rng: Generator) -> Reals:
    """Anything from a tap to a long scrape."""
    rise_s, fall_s = log_uniform(rng, 0.001, 0.15), log_uniform(rng, 0.008, 0.15)
    time = np.arange(int((rise_s + 7 * fall_s) * RATE), dtype=np.float32) / RATE
    swell = np.minimum(time / rise_s, 1) * np.exp(-np.maximum(time - rise_s, 0) / fall_s)
    grain = np.exp(rng.uniform(0, 1.2) * wobble(rng, len(time), log_uniform(rng, 15, 400)))
    source = rng.standard_normal(len(time), np.float32) * swell * grain
    return colour(rng, source, rng.uniform(2, 12), log_uniform(rng, 40, 1500), rng.uniform(-7, 2))
