"""Resampling with no state: each output sample is one row of a table times the input around it.

The table holds soxr's filter. soxr itself either holds audio back or designs that filter anew for each block.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import soxr
from numba import types

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.simd.jit import brief_entry_point, kernel
from ptwola.dsp.simd.vector import LANES, aligned, load, padded, splat, total

# soxr's filter has died away within this many samples of the lower rate.
_REACH_SAMPLES = 96
# In a sample of the lower rate. Interpolating between so many errs by less than -100 dB.
_MAX_PHASES = 1024
_ROWS = types.float32[:, ::1]


class Polyphase(NamedTuple):
    """`outputs` samples come of `inputs`. Row p of `table` is for an output that lies p / (rows - 1) after an input."""

    inputs: int
    outputs: int
    table: Samples  # (phases + 1, taps); the taps start `taps / 2 - 1` samples before that input


@lru_cache(maxsize=16)
def polyphase(input_rate: int, output_rate: int) -> Polyphase:
    common = math.gcd(input_rate, output_rate)
    inputs, outputs = input_rate // common, output_rate // common
    stretch = max(1, inputs / outputs)
    reach = padded(math.ceil(_REACH_SAMPLES * stretch))
    phases = min(outputs, math.ceil(_MAX_PHASES / stretch))
    response = _exact_response(inputs, outputs, reach) if phases == outputs else _response(stretch, phases, reach)
    lags = (2 * reach - 1 - np.arange(2 * reach)) * phases + np.arange(phases + 1)[:, None]
    return Polyphase(inputs, outputs, aligned(response[lags]))


def _exact_response(inputs: int, outputs: int, reach: int) -> Reals:
    """From `reach` input samples before an impulse, in steps of 1 / `outputs`. Each impulse shows other steps."""
    spacing = inputs * (4 * reach // inputs + 1) + 1
    impulses = np.zeros((inputs, spacing), np.float32)
    impulses[:, 2 * reach] = 1
    seen = soxr.resample(impulses.ravel(), inputs, outputs)
    response = np.zeros(spacing * outputs)
    response[np.arange(len(seen)) * inputs % len(response)] = seen
    return response[reach * outputs :]


def _response(stretch: float, phases: int, reach: int) -> Reals:
    """The same in steps of 1 / `phases`, for rates that have too few ticks in common."""
    impulse = np.zeros(4 * _REACH_SAMPLES)
    impulse[2 * _REACH_SAMPLES] = 1
    fine = soxr.resample(impulse, 1, _MAX_PHASES)
    times = (np.arange(2 * reach * phases + 1) / phases - reach) / stretch + 2 * _REACH_SAMPLES
    response: Reals = np.interp(times * _MAX_PHASES, np.arange(len(fine)), fine) / stretch
    return response


@kernel
def _filtered(table: Samples, row: int, signal: Samples, first: int, apart: int) -> tuple[float, float, float, float]:
    """One row times the signal at four places. Loading is most of the work, and they load the row only once."""
    a = b = c = d = splat(0)
    for tap in range(0, table.shape[1], LANES):
        taps, at = load(table, (row, tap)), first + tap
        a, b = a + taps * load(signal, at), b + taps * load(signal, at + apart)
        c, d = c + taps * load(signal, at + 2 * apart), d + taps * load(signal, at + 3 * apart)
    return total(a), total(b), total(c), total(d)


@kernel
def _next_place(first: int, step: int, inputs: int, outputs: int) -> tuple[int, int]:
    first, step = first + inputs // outputs, step + inputs % outputs
    return (first + 1, step - outputs) if step >= outputs else (first, step)


@brief_entry_point(types.intp, types.intp, _ROWS, _ROWS, types.intp, _ROWS)
def resample(inputs: int, outputs: int, table: Samples, signal: Samples, position: int, out: Samples) -> None:
    """Fill `out` (samples, channels) from `signal` (channels, samples), which must hold every tap.

    The first output's taps start at `position`, which counts steps of 1 / `outputs` of an input sample.
    """
    phases = len(table) - 1
    # Outputs that lie a whole period apart share a row. Each turn works out one in each quarter of the block.
    periods = len(out) // (4 * outputs) if phases == outputs else 0
    quarter = periods * outputs
    for channel in range(len(signal)):
        first, step = position // outputs, position % outputs
        for n in range(quarter):
            found = _filtered(table, step, signal[channel], first, periods * inputs)
            for part in range(4):
                out[n + part * quarter, channel] = found[part]
            first, step = _next_place(first, step, inputs, outputs)
        first += 3 * periods * inputs
        for n in range(4 * quarter, len(out)):
            row, beyond = divmod(step * phases, outputs)
            out[n, channel] = _filtered(table, row, signal[channel], first, 0)[0]
            if beyond:
                late = _filtered(table, row + 1, signal[channel], first, 0)[0]
                out[n, channel] += (late - out[n, channel]) * beyond / outputs
            first, step = _next_place(first, step, inputs, outputs)
