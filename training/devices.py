"""What happens to sound on its way: loudspeakers, rooms, clocks and the microphone's own processing."""

import numpy as np
import soxr
from scipy import fft, ndimage, signal

from ptwola.dsp.arrays import Reals
from training.sounds import RATE, colour, unit, wobble

_CARRIED_SHARE = 0.08


def room(rng: np.random.Generator, t60_s: float, direct_db: float) -> Reals:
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


def through(sound: Reals, response: Reals) -> Reals:
    heard: Reals = signal.fftconvolve(sound, response)[: len(sound)]
    return heard


def envelope(sound: Reals, seconds: float) -> Reals:
    step = 1 / (seconds * RATE)
    level: Reals = np.sqrt(signal.lfilter([step], [1, step - 1], sound**2)).astype(np.float32)
    return level


def loudspeaker(rng: np.random.Generator, far: Reals) -> Reals:
    """Often overdriven, rattling or limited, and coloured after that."""
    played = unit(far)
    if rng.random() < 0.25:
        played = unit(played / np.maximum(envelope(played, rng.uniform(0.005, 0.2)), rng.uniform(0.3, 2)))
    kind, limit = rng.random(), 0.5 * 16 ** rng.random()
    if kind < 0.25:
        played = np.tanh(played / limit)
    elif kind < 0.35:
        played = np.clip(played, -limit * rng.uniform(0.7, 2), limit)
    elif kind < 0.5:
        played = played + 0.4 / limit * rng.random() * (np.abs(played) if rng.random() < 0.5 else played**2 / 2)
    if rng.random() < 0.15:
        rattle = colour(rng, np.maximum(np.abs(unit(played)) - rng.uniform(0, 2), 0), 10, rng.uniform(500, 5000))
        played = unit(played) + rattle * 10 ** (rng.uniform(-25, 3) / 20)
    if rng.random() < 0.75:
        return colour(rng, played, rng.uniform(0, 9), 60 * 15 ** rng.random(), rng.normal(0, 1.5))
    return unit(played)


def echo_path(rng: np.random.Generator, played: Reals) -> Reals:
    """A room, in which the device may be carried about or put down elsewhere."""
    t60_s, direct_db, count = 0.12 * 20 ** rng.random(), rng.uniform(-16, 18), len(played)
    echo, kind = through(played, room(rng, t60_s, direct_db)), rng.random()
    if rng.random() < _CARRIED_SHARE:
        return _carried(rng, played, t60_s, direct_db)
    if kind < 0.3:
        for _ in range(2):
            other = through(played, room(rng, t60_s, direct_db - 10))
            echo += other * wobble(rng, count, 0.3 * 30 ** rng.random()) * 10 ** (rng.uniform(-28, 3) / 20)
        if kind < 0.15:
            sway = ndimage.uniform_filter1d(wobble(rng, count, 0.5 * 12 ** rng.random()), RATE // 10)
            echo = np.interp(np.arange(count) - (sway - sway.min()) * 40 ** rng.random(), np.arange(count), echo)
    elif kind < 0.47:
        at, response = rng.integers(2 * RATE, count), room(rng, 0.1 * 10 ** rng.random(), rng.uniform(-12, 15))
        echo[at:] = through(played, np.pad(response, (int(rng.integers(60)), 0)))[at:] * 10 ** (rng.normal(0, 3) / 20)
    return echo


def _carried(rng: np.random.Generator, played: Reals, t60_s: float, direct_db: float) -> Reals:
    """A microphone waved about the loudspeaker, so that no filter keeps up."""
    count, hz, echo = len(played), rng.uniform(0.5, 4), np.zeros(len(played))
    for _ in range(3):
        sway = ndimage.uniform_filter1d(wobble(rng, count, hz), RATE // 10) * 60 ** rng.random()
        heard = through(played, room(rng, min(t60_s, 0.8), direct_db))
        moved = np.interp(np.arange(count) - (sway - sway.min()), np.arange(count), heard)
        echo += moved * np.exp(rng.uniform(0, 1) * wobble(rng, count, hz))
    return echo


def delayed(rng: np.random.Generator, sound: Reals, utterances: list[int]) -> Reals:
    """By a bulk delay that may drift, step, or differ between the `utterances` of a voice agent."""
    count = len(sound)
    if rng.random() < 0.3:
        ppm = rng.normal(0, 100) if rng.random() < 0.7 else rng.uniform(-500, 500)
        sound = np.pad(soxr.resample(sound, RATE, RATE * (1 + ppm / 1e6)), (0, RATE))[:count]
    longest_s = rng.choice([0.02, 0.25, 1.0], p=[0.2, 0.6, 0.2])
    delays, kind = np.full(count, int(rng.uniform(0.002, longest_s) * RATE)), rng.random()
    if kind < 0.1:
        delays[rng.integers(2 * RATE, count) :] += int(rng.normal(0, rng.choice([0.002, 0.1])) * RATE)
    base, jitter_s = delays[0], rng.choice([0, 0.04, 0.08], p=[0.25, 0.6, 0.15])
    for start in utterances:
        delays[start + base :] = base + int(rng.uniform(0, jitter_s) * RATE)
    source = np.arange(count) - np.clip(delays, 32, RATE)
    return np.where(source >= 0, sound[source], 0).astype(np.float32)


def device_processing(rng: np.random.Generator, parts: Reals) -> Reals:
    """A noise suppressor in the microphone's driver: one gain, from the sum, on each of `parts` (parts, samples)."""
    size, hop = 512, 256
    window = np.sqrt(signal.get_window("hann", size)).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(parts, ((0, 0), (hop, size))), size, axis=1)[:, ::hop]
    spectra = fft.rfft(frames * window)
    power = ndimage.uniform_filter(np.abs(spectra.sum(axis=0)) ** 2, (2, rng.choice([3, 9, 200])))
    threshold = np.quantile(power, rng.uniform(0.2, 0.7), axis=0) * rng.uniform(1, 4) + 1e-20
    gain = np.maximum(power**2 / (power**2 + threshold**2 + 1e-30), 10 ** rng.uniform(-2.5, -0.5))
    pieces = fft.irfft(spectra * gain) * window
    joined: Reals = (pieces[:, 1:, :hop] + pieces[:, :-1, hop:]).reshape(len(parts), -1)[:, : parts.shape[1]]
    return joined
