"""The audio that speed is measured on, and the stopwatch."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from ptwola.dsp.arrays import Reals

LOUDSPEAKERS = ("clean", "overdriven")
PARTS = 6
_SATURATION = 0.07
_RUNS = 5


def make_call(
    speech: Path, seconds: int, rate: int, loudspeaker: str = "clean", both_talk: int = 2
) -> tuple[Reals, Reals]:
    """A far end that never pauses, 120 ms of delay, and double talk in part `both_talk` of `PARTS`.

    An overdriven loudspeaker leaves so much echo that the filter never rests, which is the costliest case.
    """
    clips = [soundfile.read(path, always_2d=True) for path in sorted(speech.iterdir())]
    talk = np.concatenate([soxr.resample(samples[:, 0] / samples.std(), native, rate) for samples, native in clips])
    far, rng = 0.05 * np.resize(talk, seconds * rate), np.random.default_rng(0)
    room = rng.standard_normal(rate // 4) * np.logspace(0, -3, rate // 4)
    room[0] = 3 * np.linalg.norm(room)
    played = far if loudspeaker == "clean" else _SATURATION * np.tanh(far / _SATURATION)
    echo = signal.fftconvolve(played, np.pad(0.5 * room / np.linalg.norm(room), (rate * 120 // 1000, 0)))[: len(far)]
    near = (
        0.025
        * np.resize(np.roll(talk, len(talk) // 2), len(far))
        * (np.arange(len(far)) * PARTS // len(far) == both_talk)
    )
    return far.astype(np.float32), (echo + near + 2e-4 * rng.standard_normal(len(far))).astype(np.float32)


def cpu_seconds_each(works: Sequence[Callable[[], object]]) -> list[float]:
    """The medians of a few runs. The works take turns, so that a slow spell of the machine hits them all."""
    runs = np.zeros((len(works), _RUNS))
    for run in range(_RUNS):
        for index, work in enumerate(works):
            start = time.process_time()
            work()
            runs[index, run] = time.process_time() - start
    return [float(np.median(times)) for times in runs]


def cpu_seconds(work: Callable[[], object]) -> float:
    return cpu_seconds_each([work])[0]
