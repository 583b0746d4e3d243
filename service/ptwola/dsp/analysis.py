"""Cancelling a recording, and looking inside the canceller."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.buffers.input_checks import as_block
from ptwola.dsp.recording import collect, prepare
from ptwola.dsp.stats import Stats


@dataclass(frozen=True, eq=False)
class Analysis:
    audio: Samples
    """What `ptwola.cancel` returns."""
    stats: Stats
    course: list[tuple[float, Stats]]
    """Seconds, and the stats then."""
    echo_estimate: Samples
    """What the linear filter subtracted, shaped like the microphone and aligned with it."""
    echo_path: Samples
    """The impulse response as last learnt, from lag 0, so that the bulk delay is its leading zeros.

    Its shape is (samples,), then a dimension for the channels of `far` and one for those of `mic`, if they have them.
    """
    echo_path_lag: int
    """The lag of its first sample: 0, unless the microphone was started so late that the echo's lag is negative."""


def analyze(far: ArrayLike, mic: ArrayLike, sample_rate: int, *, output: str = "mic", **options: Any) -> Analysis:
    """Takes what `ptwola.cancel` takes. It runs the canceller twice: once as asked, and once with no suppression."""
    recording = prepare(far, mic, sample_rate, charted=True, **options)
    audio = collect(recording, output).reshape(np.shape(mic))
    linear = prepare(far, mic, sample_rate, charted=False, **options | {"suppression": "off", "noise_reduction": "off"})
    estimate = (as_block("mic", mic) - collect(linear, "mic")).reshape(np.shape(mic))
    stats, starts = recording.summary, [round(lag) for lag, _ in linear.echo_paths]
    first = min(starts) if (stats.delay_ms or 0) < 0 else 0
    paths = [_from_lag(first, lag, response) for lag, response in linear.echo_paths]
    length = max(path.shape[1] for path in paths)
    path = np.stack([np.pad(path, ((0, 0), (0, length - path.shape[1]))).T for path in paths], axis=-1)
    shape = (length, *np.shape(far)[1:], *np.shape(mic)[1:])
    return Analysis(audio, stats, recording.course, estimate, path.reshape(shape).astype(np.float32), first)


def _from_lag(first: int, lag: float, response: Reals) -> Reals:
    """`response` (loudspeakers, samples) starts at `lag`, which may lie between two samples."""
    size, whole = fft.next_fast_len(response.shape[1], real=True), round(lag)
    turns = np.exp(-2j * np.pi * (lag - whole) * fft.rfftfreq(size))
    shifted = fft.irfft(fft.rfft(response, size) * turns, size)[:, : response.shape[1]]
    return np.pad(shifted, ((0, 0), (max(whole - first, 0), 0)))[:, max(first - whole, 0) :]
