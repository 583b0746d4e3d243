"""What devices and networks do to sound: loudspeakers, codecs, lost packets and a microphone's own processing."""

import io
from collections.abc import Callable

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft, ndimage, signal

from ptwola.dsp.arrays import Reals
from training.corpus import RATE, Corpus
from training.signals import colour, envelope, gain, levelled, log_uniform, pick, through, unit

_DISTORTIONS = {"none": 39, "soft": 31, "clipped": 10, "asymmetric": 14, "false bass": 6}
_CODECS = (("WAV", "ULAW"), ("WAV", "GSM610"), ("OGG", "OPUS"), ("OGG", "VORBIS"), ("WAV", "IMA_ADPCM"))
_PACKET_SAMPLES = 320
_FRAME_SAMPLES = 512


def loudspeaker(rng: Generator, corpus: Corpus, far: Reals) -> Reals:
    """Often compressed, overdriven or rattling, and coloured after that."""
    played, limit = levelled(far), log_uniform(rng, 0.1, 6)
    if rng.random() < 0.25:
        played = levelled(played / np.maximum(envelope(played, rng.uniform(0.005, 0.2)), rng.uniform(0.2, 1.5)))
    match pick(rng, _DISTORTIONS):
        case "soft":
            played = np.tanh(played / limit)
        case "clipped":
            played = np.clip(played, -limit * rng.uniform(0.7, 2), limit)
        case "asymmetric":
            played = played + 0.4 / max(limit, 0.35) * rng.random() * (
                np.abs(played) if rng.random() < 0.5 else played**2 / 2
            )
        case "false bass":
            bass = signal.lfilter(*signal.butter(2, rng.uniform(150, 400), fs=RATE), played)
            played = played - bass + colour(rng, np.abs(bass), 3, 300) * bass.std() * gain(rng, -12, 3)
    if rng.random() < 0.15:
        rattle = colour(rng, np.maximum(np.abs(unit(played)) - rng.uniform(0, 2), 0), 10, rng.uniform(500, 5000))
        played = unit(played) + rattle * gain(rng, -25, 3)
    if rng.random() < 0.3:
        return unit(through(played, corpus.loudspeakers[rng.integers(len(corpus.loudspeakers))]))
    if rng.random() < 0.7:
        return colour(rng, played, rng.uniform(0, 9), log_uniform(rng, 60, 900), rng.normal(0, 1.5))
    return unit(played)


def coded(rng: Generator, sound: Reals) -> Reals:
    container, codec = _CODECS[rng.integers(len(_CODECS))]
    file, scale = io.BytesIO(), 0.5 / (float(np.abs(sound).max()) + 1e-9)
    quality = {"compression_level": rng.uniform(0.9, 0.99)} if container == "OGG" else {}
    soundfile.write(file, sound * scale, RATE, codec, format=container, **quality)
    file.seek(0)
    decoded: Reals = soundfile.read(file, len(sound), dtype="float32", fill_value=0)[0] / scale
    return decoded


def with_lost_packets(rng: Generator, sound: Reals) -> Reals:
    """Each is left silent, or concealed by repeating the one before it."""
    packets, concealment = sound.reshape(-1, _PACKET_SAMPLES).copy(), rng.choice([0, 0.7])
    for first in rng.integers(1, len(packets), int(len(packets) * log_uniform(rng, 0.003, 0.05))):
        for index in range(first, min(first + rng.geometric(0.5), len(packets))):
            packets[index] = concealment * packets[index - 1]
    return packets.ravel()


def half_cancelled(rng: Generator, echo: Reals) -> Reals:
    """What another canceller or an effect on the way has left: gains that wander over time and frequency."""

    def gains(spectra: Reals) -> Reals:
        wander = rng.standard_normal(spectra.shape[1:], np.float32)
        wander = ndimage.uniform_filter(wander, rng.integers(3, 40, 2).tolist())
        wandering: Reals = 10 ** (np.minimum(rng.uniform(2, 12) * (unit(wander) - rng.uniform(0, 1.5)), 0) / 20)
        return wandering

    altered: Reals = _filtered(echo[None], gains)[0]
    return altered


def denoised(rng: Generator, parts: Reals) -> Reals:
    """A noise suppressor in the microphone's driver: one gain, from the sum, on each of `parts` (parts, samples)."""

    def gains(spectra: Reals) -> Reals:
        power = ndimage.uniform_filter(np.abs(spectra.sum(axis=0)) ** 2, (2, rng.choice([3, 9, 200])))
        threshold = np.quantile(power[::4], rng.uniform(0.15, 0.6), axis=0) * rng.uniform(1, 4) + 1e-20
        gating: Reals = np.maximum(power**2 / (power**2 + threshold**2 + 1e-30), gain(rng, -50, -10))
        return gating

    return _filtered(parts, gains)


def _filtered(parts: Reals, gains: Callable[[Reals], Reals]) -> Reals:
    size, hop = _FRAME_SAMPLES, _FRAME_SAMPLES // 2
    window = np.sqrt(signal.get_window("hann", size)).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(parts, ((0, 0), (hop, size))), size, axis=1)[:, ::hop]
    spectra = fft.rfft(frames * window)
    pieces = fft.irfft(spectra * gains(spectra)) * window
    joined: Reals = (pieces[:, 1:, :hop] + pieces[:, :-1, hop:]).reshape(len(parts), -1)[:, : parts.shape[1]]
    return joined
