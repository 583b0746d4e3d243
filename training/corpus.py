"""The recordings that calls are made from: voices, rooms, loudspeakers, noises, music and knocks."""

from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr

from ptwola.dsp.arrays import Reals

RATE = 16_000
_SUFFIXES = {".flac", ".wav", ".ogg", ".mp3", ".g722"}
_HOLD_OUT_EVERY = 12  # of the voices and the rooms
_SHORTEST_FILE_S = 1.2  # in a voice's folder; shorter prompts are mostly beeps and digits
_ONSET = 0.1  # of a response's peak
_BEFORE_ONSET_SAMPLES = 8


@dataclass(frozen=True)
class Folders:
    """In a speech folder, each file is one voice, and so is each subfolder."""

    speech: list[Path]
    rooms: list[Path]
    loudspeakers: list[Path]
    noise: list[Path]
    music: list[Path]
    knocks: list[Path] = field(default_factory=list)
    """Each file is one short sound. The denoiser trains without them."""


@dataclass(frozen=True)
class Corpus:
    voices: list[Reals]
    rooms: list[Reals]
    loudspeakers: list[Reals]
    noises: list[Reals]
    music: list[Reals]
    knocks: list[Reals] = field(default_factory=list)


def load_corpus(folders: Folders, *, held_out: bool) -> Corpus:
    """Either the voices and rooms to train on, or those that are held out to check on."""

    def share(paths: list[Path]) -> list[Path]:
        return [path for n, path in enumerate(paths, 1) if (n % _HOLD_OUT_EVERY == 0) == held_out]

    speakers = [path for folder in folders.speech for path in sorted(folder.iterdir()) if _files([path])]
    corpus = Corpus(
        voices=[_voice(path) for path in share(speakers)],
        rooms=[_response(path) for path in share(_files(folders.rooms))],
        loudspeakers=[_response(path) for path in _files(folders.loudspeakers)],
        noises=[_read(path) for path in _files(folders.noise)],
        music=[_read(path) for path in _files(folders.music)],
        knocks=[_read(path) for path in _files(folders.knocks)],
    )
    for name, recordings in vars(corpus).items():
        if not recordings and (name != "knocks" or folders.knocks):
            raise ValueError(f"The folders hold too few {name}. One in {_HOLD_OUT_EVERY} voices and rooms is held out.")
    return corpus


def _files(places: list[Path]) -> list[Path]:
    return [path for place in places for path in [place, *sorted(place.rglob("*"))] if path.suffix in _SUFFIXES]


def _read(path: Path) -> Reals:
    if path.suffix == ".g722":
        with av.open(path, format="g722") as file:
            frames = [frame.to_ndarray()[0] for frame in file.decode(audio=0)]
        return np.concatenate([[0], *frames]).astype(np.float32) / 2**15
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    mono: Reals = soxr.resample(samples[:, 0], rate, RATE)
    return mono


def _voice(place: Path) -> Reals:
    recordings = [_read(path) for path in _files([place])]
    return np.concatenate([sound for sound in recordings if len(sound) >= _SHORTEST_FILE_S * RATE] or recordings)


def _response(path: Path) -> Reals:
    response = _read(path)
    onset = int(np.argmax(np.abs(response) > _ONSET * np.abs(response).max()))
    return response[max(onset - _BEFORE_ONSET_SAMPLES, 0) :] / float(np.linalg.norm(response))
