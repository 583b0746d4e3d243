"""What is played and said in a generated call: speech, music and noise, at unit level."""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import fft, signal

from ptwola.dsp.arrays import Reals

RATE = 16_000
# Playing a voice faster or slower shifts its pitch and formants, which makes another speaker of it.
_SPEEDS = (0.78, 0.85, 0.92, 0.97, 1.04, 1.1, 1.18, 1.28)
_FADE_SAMPLES = 160
_ROBOT_SHARE = 0.08
_NEW_SPEAKER_SHARE = 0.3


def unit(sound: Reals) -> Reals:
    scaled: Reals = (sound / (float(np.mean(sound**2)) ** 0.5 + 1e-12)).astype(np.float32)
    return scaled


def wobble(rng: np.random.Generator, count: int, hz: float) -> Reals:
    """A random curve of about unit size that turns some `hz` times a second."""
    knots = max(2, int(count / RATE * hz) + 2)
    return np.interp(np.linspace(0, knots - 1, count), np.arange(knots), rng.standard_normal(knots)).astype(np.float32)


def colour(rng: np.random.Generator, sound: Reals, ripple_db: float, low_hz: float = 20, tilt_db: float = 0) -> Reals:
    """Through a random smooth response with a roll-off below `low_hz`, and a tilt per octave."""
    octaves = np.log2(np.maximum(fft.rfftfreq(len(sound), 1 / RATE), 10) / 1000)
    knots = np.linspace(-4, 3, rng.integers(4, 20))
    gain_db = np.interp(octaves, knots, ripple_db * rng.standard_normal(len(knots))) + tilt_db * octaves
    gain_db += 14 * np.minimum(octaves - np.log2(low_hz / 1000), 0)
    if rng.random() < 0.25:
        gain_db -= np.clip(250 * (octaves - np.log2(rng.uniform(3.4, 7.8))), 0, 60)
    return unit(fft.irfft(fft.rfft(sound) * np.exp(gain_db.astype(np.float32) * 0.115), len(sound)))


def robot(rng: np.random.Generator, count: int) -> Reals:
    """Babble from pulses and resonances, with a wider range of pitch than the recorded voices have."""
    voice_hz, syllables = 70 * 5 ** rng.random(), list[Reals]()
    buzz = rng.choice([0, rng.uniform(0, 0.5)])
    while sum(map(len, syllables)) < count:
        length = int(rng.uniform(0.08, 0.4) * RATE)
        phase = np.cumsum(voice_hz * np.exp(0.12 * wobble(rng, length, 4))) / RATE
        source = np.diff(np.floor(phase), prepend=0) * (rng.random() < 0.85) + 0.02 * rng.standard_normal(length)
        formants = rng.uniform((250, 900, 2200), (900, 2300, 3800))
        peaks = [signal.lfilter(*signal.iirpeak(hz, rng.uniform(3, 12), RATE), source) / hz for hz in formants]
        sound = (unit(np.sum(peaks, axis=0)) + buzz * unit(source)) * source.std()
        syllables += [sound * np.hanning(length) ** 0.5 * rng.uniform(0.3, 1), np.zeros(int(rng.exponential(800)))]
    return unit(np.concatenate(syllables))


class Voices:
    """Speech from folders of mono files. Each folder is drawn from equally often."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = [[self._load(path) for path in sorted(folder.iterdir())] for folder in folders]

    @staticmethod
    def _load(path: Path) -> list[Reals]:
        samples, rate = soundfile.read(path, dtype="float32")
        return [unit(soxr.resample(samples, rate * speed, RATE)) for speed in _SPEEDS]

    def talk(self, rng: np.random.Generator, count: int, start_s: float, pause_s: float) -> tuple[Reals, list[int]]:
        """Utterances with pauses of about `pause_s`, and the samples at which they start. The speaker may change."""
        voice = self._voice(rng, count)
        speech, starts, at = np.zeros(count, np.float32), [], int(start_s * RATE)
        while at < count - 2 * _FADE_SAMPLES:
            length = min(int(rng.uniform(0.5, 6) * RATE), len(voice) - 1, count - at)
            piece = voice[rng.integers(len(voice) - length) :][:length]
            fade = np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / _FADE_SAMPLES, 1)
            speech[at : at + length] = piece * fade * 10 ** (rng.normal(0, 3) / 20)
            starts.append(at)
            at += length + int(rng.exponential(pause_s) * RATE)
            if rng.random() < _NEW_SPEAKER_SHARE:
                voice = self._voice(rng, count)
        return speech, starts

    def _voice(self, rng: np.random.Generator, count: int) -> Reals:
        if rng.random() < _ROBOT_SHARE:
            return robot(rng, count)
        folder = self._folders[rng.integers(len(self._folders))]
        voice: Reals = folder[rng.integers(len(folder))][rng.integers(len(_SPEEDS))]
        return voice


def music(rng: np.random.Generator, count: int) -> Reals:
    """Decaying harmonic notes and noise drums on a beat."""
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


def background(rng: np.random.Generator, count: int) -> Reals:
    """Coloured noise, at times unsteady, humming or with knocks."""
    noise = colour(rng, rng.standard_normal(count, np.float32), rng.uniform(0, 6), tilt_db=rng.uniform(-7, 1))
    if rng.random() < 0.3:
        noise *= np.exp(rng.uniform(0, 0.5) * wobble(rng, count, rng.uniform(0.3, 8)))
    if rng.random() < 0.2:
        noise += rng.uniform(0, 2) * np.sin(2 * np.pi * 50 * 80 ** rng.random() / RATE * np.arange(count))
    if rng.random() < 0.2:
        for at in rng.integers(count - 2000, size=rng.integers(1, 8)):
            noise[at : at + 2000] *= 1 + rng.uniform(2, 20) * np.exp(-np.arange(2000) / rng.uniform(30, 400))
    return noise
