"""Generated test signals: speech-like talk, rooms, and calls made of them."""

import numpy as np
from scipy import signal


def talk(seconds, rate=16000, seed=0, level=0.05):
    """Syllables with a gliding pitch, formants, some fricatives and short pauses, at RMS `level`."""
    rng = np.random.default_rng(seed)
    voice_hz = rng.uniform(95, 230)
    parts, total = [], 0
    while total < seconds * rate:
        count = int(rng.uniform(0.1, 0.3) * rate)
        pitch = voice_hz * np.linspace(*rng.uniform(0.8, 1.25, 2), count)
        pulses = np.diff(np.floor(np.cumsum(pitch) / rate), prepend=0)
        voiced = rng.random() < 0.8
        source = (pulses if voiced else 0) + 0.02 * rng.standard_normal(count)
        syllable = 0.3 * source
        for low, high in ((300, 800), (900, 2200), (2300, 3500)):
            resonator = signal.iirpeak(rng.uniform(low, high), 6, fs=rate)
            syllable = syllable + 1500 / low * signal.lfilter(*resonator, source)
        pause = np.zeros(int(rng.choice([0.0, 0.02, 0.05, 0.25], p=[0.4, 0.3, 0.2, 0.1]) * rate))
        parts += [syllable * signal.windows.tukey(count, 0.5) * rng.uniform(0.4, 1), pause]
        total += count + len(pause)
    speech = np.concatenate(parts)[: int(seconds * rate)]
    return level * speech / speech.std()


def room(rate=16000, seed=0, t60_s=0.2):
    """A direct sound and a decaying tail of equal energy, with unit gain overall."""
    time = np.arange(int(t60_s * rate)) / rate
    response = np.random.default_rng(seed).standard_normal(len(time)) * 10 ** (-3 * time / t60_s)
    response[0] = np.linalg.norm(response)
    return response / np.linalg.norm(response)


def echo_of(far, rate=16000, delay_ms=60, gain=0.5, seed=0, t60_s=0.2):
    delayed = np.pad(far, (round(delay_ms * rate / 1000), 0))
    return gain * signal.fftconvolve(delayed, room(rate, seed, t60_s))[: len(far)]


def noise(count, level=1e-4, seed=0):
    return level * np.random.default_rng(seed + 1000).standard_normal(count)


def call(seconds, rate=16000, seed=0, delay_ms=60):
    """The far end, and a microphone that holds its echo and faint noise."""
    far = talk(seconds, rate, seed)
    return far, echo_of(far, rate, delay_ms, seed=seed) + noise(len(far), seed=seed)


def ratio_db(a, b):
    energy_a, energy_b = (np.sum(np.square(x, dtype=float)) + 1e-30 for x in (a, b))
    return 10 * np.log10(energy_a / energy_b)
