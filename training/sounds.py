"""What is played and said in a generated call: speech, tones and music, at a level of about 1 while they sound."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from ptwola.dsp.arrays import Reals
from training.corpus import RATE, Corpus
from training.signals import Span, colour, excerpt, faded, levelled, log_uniform, only, unit, wobble

_ROBOT_SHARE = 0.06
_NEW_SPEAKER_SHARE = 0.15
_KEY_ROWS_HZ, _KEY_COLUMNS_HZ = (697, 770, 852, 941), (1209, 1336, 1477, 1633)


def turns(
    rng: Generator, count: int, start_s: float, lengths_s: tuple[float, float], pauses_s: tuple[float, float]
) -> list[Span]:
    spans, at = [], int(start_s * RATE)
    while at < count - RATE // 10:
        spans.append((at, min(at + int(log_uniform(rng, *lengths_s) * RATE), count)))
        at = spans[-1][1] + int(log_uniform(rng, *pauses_s) * RATE)
    return spans


def talk(rng: Generator, corpus: Corpus, count: int, spans: list[Span]) -> Reals:
    """Speech in each span, mostly from the start of a syllable. The speaker may change between them."""
    speech, voice = np.zeros(count, np.float32), None
    for start, stop in spans:
        if voice is None or rng.random() < _NEW_SPEAKER_SHARE:
            voice = _voice(rng, corpus, min(count, 2 * sum(b - a for a, b in spans) + RATE))
        at = int(rng.integers(len(voice)))
        at += int(np.argmax(np.abs(voice[at:]) > 1)) - int(log_uniform(rng, 0.005, 0.15) * RATE)
        piece = voice.take(at + np.arange(stop - start), mode="wrap")
        speech[start:stop] = faded(piece, rng.uniform(0.004, 0.025)) * 10 ** (rng.normal(0, 2.5) / 20)
    return speech


def _voice(rng: Generator, corpus: Corpus, count: int) -> Reals:
    if rng.random() < _ROBOT_SHARE:
        return _robot(rng, count)
    # A voice with hours of speech is drawn more often than one with seconds, but not in proportion.
    weights = np.power([len(voice) for voice in corpus.voices], 0.62)
    recording = corpus.voices[rng.choice(len(weights), p=weights / weights.sum())]
    return levelled(excerpt(rng, recording, count, float(np.exp(rng.normal(0, 0.12)))))


def _robot(rng: Generator, count: int) -> Reals:
    """Babble from pulses and resonances, with a wider range of pitch than the recorded voices have."""
    voice_hz, syllables = log_uniform(rng, 70, 350), list[Reals]()
    buzz = rng.choice([0, rng.uniform(0, 0.5)])
    while sum(map(len, syllables)) < count:
        length = int(rng.uniform(0.08, 0.4) * RATE)
        phase = np.cumsum(voice_hz * np.exp(0.12 * wobble(rng, length, 4))) / RATE
        source = np.diff(np.floor(phase), prepend=0) * (rng.random() < 0.85) + 0.02 * rng.standard_normal(length)
        formants = rng.uniform((250, 900, 2200), (900, 2300, 3800))
        peaks = [signal.lfilter(*signal.iirpeak(hz, rng.uniform(3, 12), RATE), source) / hz for hz in formants]
        sound = (unit(np.sum(peaks, axis=0)) + buzz * unit(source)) * source.std()
        syllables += [sound * np.hanning(length) ** 0.5 * rng.uniform(0.3, 1), np.zeros(int(rng.exponential(800)))]
    return levelled(np.concatenate(syllables))


def chord(pitches_hz: list[float], count: int) -> Reals:
    return unit(np.sin(2 * np.pi / RATE * np.outer(pitches_hz, np.arange(count))).sum(axis=0))


def tones(rng: Generator, count: int, spans: list[Span]) -> Reals:
    """The same steady tone or two in each span: ringback, a beep, an alarm."""
    pitch_hz = log_uniform(rng, 300, 3000) if rng.random() < 0.5 else rng.uniform(350, 500)
    return only(chord([pitch_hz, pitch_hz + rng.uniform(20, 150)][: rng.integers(1, 3)], count), spans)


def chimes(rng: Generator, count: int, spans: list[Span]) -> Reals:
    pitch_hz, ring_s, sound = log_uniform(rng, 400, 2000), log_uniform(rng, 0.05, 0.5), np.zeros(count, np.float32)
    partials = [pitch_hz * ratio for ratio in (1, *rng.choice([1.25, 1.5, 2, 2.76, 3], rng.integers(3)))]
    for start, stop in spans:
        decay = np.exp(-np.arange(stop - start) / (ring_s * RATE))
        sound[start:stop] = faded(chord(partials, stop - start) * decay, 0.004)
    return levelled(sound)


def keys(rng: Generator, count: int, start_s: float) -> Reals:
    """A telephone's keypad."""
    sound = np.zeros(count, np.float32)
    for start, stop in turns(rng, count, start_s, (0.05, 0.3), (0.05, 0.8))[: rng.integers(4, 30)]:
        sound[start:stop] = faded(chord([rng.choice(_KEY_ROWS_HZ), rng.choice(_KEY_COLUMNS_HZ)], stop - start), 0.003)
    return sound


def music(rng: Generator, corpus: Corpus, count: int) -> Reals:
    """A recording, or decaying harmonic notes and noise drums on a beat."""
    if rng.random() < 0.65:
        return unit(excerpt(rng, corpus.music[rng.integers(len(corpus.music))], count, log_uniform(rng, 0.75, 1.35)))
    beat, song = int(rng.uniform(0.12, 0.4) * RATE), np.zeros(count + 2 * RATE, np.float32)
    time = np.arange(2 * RATE, dtype=np.float32) / RATE
    overtones = np.arange(1, 13, dtype=np.float32)[:, None]
    notes = []
    for pitch_hz in 55 * 2 ** (rng.integers(0, 48, 10) / 12):
        levels = rng.random((12, 1)) / overtones ** rng.uniform(0.5, 2) * (overtones * pitch_hz < RATE / 2)
        tone = (levels * np.sin(np.float32(2 * np.pi * pitch_hz) * overtones * time)).sum(axis=0)
        notes.append(tone * np.exp(-time / rng.uniform(0.1, 1)) * np.minimum(200 * time, 1) * (1 - time / 2))
    notes += [colour(rng, rng.standard_normal(len(time), np.float32), 8) * np.exp(-time * 25) * 0.4 for _ in range(2)]
    for at in range(0, count, beat):
        for choice in rng.integers(len(notes), size=rng.integers(0, 4)):
            song[at : at + len(time)] += rng.uniform(0.3, 1) * notes[choice]
    return unit(song[:count])
