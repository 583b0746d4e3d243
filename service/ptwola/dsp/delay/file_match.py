"""The spectral match in bulk, for recordings that are looked at whole."""

from ptwola.dsp.arrays import Bytes, Integers, Samples
from ptwola.dsp.bank.far_history import FarHistory, audible_power, remember_far
from ptwola.dsp.bank.fingerprint import SIZE, cosines
from ptwola.dsp.simd.jit import entry_point
from ptwola.dsp.simd.vector import LANES, lane, load, store


@entry_point
def take_fingerprints(history: FarHistory, signal: Samples, start: int, rows: Bytes, powers: Samples) -> None:
    """Fill a row and a power for each step of `signal` (1, samples) from index `start`."""
    prints = history.prints
    for step in range(len(rows)):
        remember_far(history, signal, start + (step + 1) * history.step_samples)
        powers[step] = audible_power(history, prints.band_rows[prints.newest[0]])
        for n in range(0, SIZE, LANES):
            store(rows, (step, n), load(prints.rows, (prints.newest[0], n)))


@entry_point
def add_matches(mic: Bytes, far: Bytes, steps: Integers, shift: int, sums: Samples) -> None:
    """For each block of the microphone's `steps` (blocks, steps), add their cosines to `sums` (blocks, lags).

    At lag 0, row n of `mic` meets row n + `shift` of `far`. Rows that are not there match nothing.
    """
    for block in range(len(steps)):
        for index in range(steps.shape[1]):
            step = steps[block, index]
            stop = min(step + shift + 1, sums.shape[1])
            for first in range(max(step + shift + 1 - len(far), 0), stop, LANES):
                found = cosines(mic, step, far, step + shift - first)
                for lag in range(first, min(first + LANES, stop)):
                    sums[block, lag] += lane(found, lag - first)
