"""Recorded pairs: NAME_mic.wav with NAME_lpb.wav or NAME_far.wav, as in Microsoft's AEC Challenge."""

from dataclasses import dataclass
from pathlib import Path

import soundfile

from ptwola.dsp.arrays import Reals

_TALK_TYPES = {"doubletalk": "dt", "farend": "st", "nearend": "nst"}


@dataclass(frozen=True)
class Pair:
    name: str
    talk: str | None
    rate: int
    far: Reals
    mic: Reals
    near: Reals | None


def _load(path: Path) -> Pair:
    def beside(*roles: str) -> Reals | None:
        paths = (path.with_name(path.name.replace("_mic.", f"_{role}.")) for role in roles)
        return next((soundfile.read(other)[0] for other in paths if other.exists()), None)

    (mic, rate), far, near = soundfile.read(path), beside("lpb", "far"), beside("near")
    if far is None:
        raise SystemExit(f"{path}: no _lpb or _far file beside it")
    length = min(len(far), len(mic))
    talk = next((code for word, code in _TALK_TYPES.items() if word in f"{path.parent.name}/{path.name}"), None)
    return Pair(path.name, talk, rate, far[:length], mic[:length], None if near is None else near[:length])


def load_pairs(folder: Path) -> list[Pair]:
    pairs = [_load(path) for path in sorted(folder.rglob("*_mic.wav"))]
    if not pairs:
        raise SystemExit(f"no *_mic.wav under {folder}")
    return pairs
