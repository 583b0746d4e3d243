"""What a plan takes in CPU and memory, roughly: enough to refuse a costly one before anything is spent on it."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers
from ptwola.dsp.plan.grouping import BLOCK_TERMS, transform_rows

# Nanoseconds on one x86-64 core, fitted to some twenty configurations. Most come out within a third of the truth.
_SECOND_NS = 2.94e6
_FRAME_NS = 1600
_COVARIANCE_ENTRY_NS = 0.134
_WEIGHT_NS = 1.15
_SQUARED_COLUMN_NS = 0.524
_PAPER_SECOND_NS = 1.3e6
_PAPER_FRAME_NS = 58_000
_PAPER_COVARIANCE_ENTRY_NS = 1.6
_PAPER_WEIGHT_NS = 6
_PAPER_TRANSFORMED_SAMPLE_NS = 1.2
_DENOISER_SECOND_NS = 2.3e6
_DEFAULT_CALL_NS = 5.02e6
_OTHER_TRANSFORMS = 2.5  # the microphone, the synthesis, and the spectral match on every second frame

_SAMPLE_BYTES = 4
_COVARIANCE_ENTRY_BYTES = 4
_PAPER_COVARIANCE_ENTRY_BYTES = 10
_BIN_BYTES = 1_000
_WEIGHT_BYTES = 56
_FAR_HISTORY_BYTES = 120_000
_MICROPHONE_BYTES = 100_000
_BUFFER_HISTORY_S = 5.2  # besides the delay and the tail
_BUFFER_PER_HISTORY = 1.5


class Workload(NamedTuple):
    """The sizes that a plan's cost depends on. Lengths are in samples."""

    paper: bool
    denoised: bool
    sample_rate: int
    fft_size: int
    hop: int
    far_channels: int
    mic_channels: int
    far_transforms: int
    taps_per_bin: Integers
    coupled_per_bin: Integers
    delay: int
    tail: int


def relative_cost(work: Workload) -> float:
    """CPU per second of audio, in units of a default mono call at 16 kHz."""
    frames_per_s = work.sample_rate / work.hop
    if work.paper:
        frame_ns = _PAPER_FRAME_NS + _PAPER_COVARIANCE_ENTRY_NS * _covariance_entries(work)
        frame_ns += _PAPER_WEIGHT_NS * int(work.taps_per_bin.sum()) * work.mic_channels
        frame_ns += _PAPER_TRANSFORMED_SAMPLE_NS * work.fft_size * (work.far_transforms + 2 * work.mic_channels)
        return round((_PAPER_SECOND_NS + frame_ns * frames_per_s) / _DEFAULT_CALL_NS, 2)
    columns = work.fft_size // transform_rows(work.fft_size // 2)  # real ones
    frame_ns = _FRAME_NS + _COVARIANCE_ENTRY_NS * _covariance_entries(work) + _WEIGHT_NS * int(work.taps_per_bin.sum())
    frame_ns += _SQUARED_COLUMN_NS * columns**2 * (work.far_transforms + _OTHER_TRANSFORMS)
    second_ns = _SECOND_NS + _DENOISER_SECOND_NS * work.denoised
    return work.mic_channels * round((second_ns + frame_ns * frames_per_s) / _DEFAULT_CALL_NS, 2)


def state_bytes(work: Workload) -> int:
    """The memory of the filters, the past audio and the spectral match."""
    if work.paper:
        delay_line = _SAMPLE_BYTES * work.delay * work.far_channels
        return _PAPER_COVARIANCE_ENTRY_BYTES * _covariance_entries(work) + delay_line
    history = work.delay + work.tail + _BUFFER_HISTORY_S * work.sample_rate
    buffer = _SAMPLE_BYTES * round(_BUFFER_PER_HISTORY * history) * (work.far_channels + work.mic_channels)
    filters = _COVARIANCE_ENTRY_BYTES * _covariance_entries(work) + _BIN_BYTES * len(work.taps_per_bin)
    filters += _WEIGHT_BYTES * int(work.taps_per_bin.sum())
    return buffer + _FAR_HISTORY_BYTES + work.mic_channels * (filters + _MICROPHONE_BYTES)


def _covariance_entries(work: Workload) -> int:
    coupled = work.coupled_per_bin
    return int(np.sum(coupled * (coupled if work.paper else np.minimum(coupled, BLOCK_TERMS * work.far_channels))))
