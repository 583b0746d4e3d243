"""Speech in noise, mixed anew for each use from a stock of both."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from ptwola.dsp.arrays import Reals
from training import devices, noises, sounds
from training.corpus import RATE, Corpus
from training.rooms import room
from training.signals import active_level, colour, gain, log_uniform, only, pick, through, unit, wobble

SECONDS = 8
_COUNT = SECONDS * RATE
_TALKS = {"monologue": 50, "turns": 33, "words": 12, "keys": 3, "nobody": 2}
_EARLY_S = 0.04  # of a room's response: this part belongs to the voice
_KEPT_T60_S = 0.3
_HISS_QUANTILE, _OVER_HISS = 0.1, 4.0
_TELEPHONE = signal.firwin(101, 3850, window=("kaiser", 9), fs=RATE)


class Talk(NamedTuple):
    heard: Reals
    wanted: Reals


class Stock(NamedTuple):
    talks: list[Talk]
    noises: list[Reals]


def without_hiss(corpus: Corpus) -> Corpus:
    """A model that is shown the recordings' own backgrounds as speech learns to leave noise."""

    def gated(voice: Reals) -> Reals:
        spectra = signal.stft(voice, nperseg=512)[2]
        power = ndimage.uniform_filter(np.abs(spectra) ** 2, 3)
        hiss = _OVER_HISS * np.quantile(power, _HISS_QUANTILE, axis=1, keepdims=True) + 1e-14
        kept: Reals = signal.istft(spectra * (power**2 / (power**2 + hiss**2)), nperseg=512)[1]
        return kept

    return replace(corpus, voices=[gated(voice) for voice in corpus.voices])


def make_stock(rng: Generator, corpus: Corpus, size: int) -> Stock:
    return Stock([_talk(rng, corpus) for _ in range(size)], [_noise(rng, corpus) for _ in range(size)])


def mix(rng: Generator, stock: Stock) -> Talk:
    heard, wanted = stock.talks[rng.integers(len(stock.talks))]
    noise = np.roll(stock.noises[rng.integers(len(stock.noises))], rng.integers(_COUNT))
    if rng.random() < 0.25:
        noise = unit(noise + stock.noises[rng.integers(len(stock.noises))] * gain(rng, -10, 0))
    if rng.random() < 0.2:  # as a suppressor, or a door, makes it come and go
        turns = sounds.turns(rng, _COUNT, rng.uniform(0, 3), (0.3, 5), (0.1, 3))
        noise = noise - only(noise, turns) * (1 - gain(rng, -40, -5))
    both = np.stack([heard + noise * (gain(rng, -22, 2) if rng.random() < 0.85 else gain(rng, -60, -22)), wanted])
    if rng.random() < 0.08:
        both = signal.oaconvolve(both, _TELEPHONE[None].astype(np.float32), "same", axes=1)
    if rng.random() < 0.1:
        muted_from = int(rng.choice([0, int(rng.integers(_COUNT))]))
        both[:, muted_from:][:, : rng.integers(RATE)] = 0
    return Talk(*both)


def _talk(rng: Generator, corpus: Corpus) -> Talk:
    """At a level of 1 while it sounds."""
    start_s = 0 if rng.random() < 0.3 else rng.uniform(0, 1.5)
    match kind := pick(rng, _TALKS):
        case "nobody":
            return Talk(*np.zeros((2, _COUNT), np.float32))
        case "keys":
            dry = sounds.keys(rng, _COUNT, start_s)
        case "monologue":
            dry = sounds.talk(rng, corpus, _COUNT, [(int(start_s * RATE), _COUNT)])
        case _:
            lengths_s = (0.25, 1) if kind == "words" else (0.8, 6)
            dry = sounds.talk(rng, corpus, _COUNT, sounds.turns(rng, _COUNT, start_s, lengths_s, (0.2, 2)))
    if rng.random() < 0.7:
        dry = colour(rng, dry, rng.uniform(0, 4), log_uniform(rng, 20, 300), rng.normal(0, 1.2))
    if rng.random() < 0.2:
        dry = dry * np.exp(0.6 * wobble(rng, _COUNT, 0.7))
    heard = wanted = dry
    if rng.random() < 0.3:
        response = room(rng, corpus, log_uniform(rng, 0.15, 0.8), rng.uniform(0, 18))
        late_s = np.maximum(np.arange(len(response)) / RATE - _EARLY_S, 0)
        heard, wanted = through(dry, response), through(dry, response * 10 ** (-3 * late_s / _KEPT_T60_S))
    level = active_level(heard)
    return Talk(*(np.stack([heard, wanted]) / level).astype(np.float32))


def _noise(rng: Generator, corpus: Corpus) -> Reals:
    noise = noises.surroundings(rng, corpus, _COUNT) if rng.random() < 0.8 else noises.floor(rng, _COUNT)
    if rng.random() < 0.2:
        noise = unit(noise + unit(devices.half_cancelled(rng, noises.floor(rng, _COUNT))) * gain(rng, -8, 8))
    if rng.random() < 0.35:
        noise = unit(noise + noises.thumps(rng, corpus, _COUNT) * gain(rng, -10, 6))
    return noise
