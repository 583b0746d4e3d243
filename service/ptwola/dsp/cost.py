"""What a plan takes in CPU and memory, roughly: enough to refuse a costly one before anything is spent on it."""

from typing import TYPE_CHECKING

import numpy as np

from ptwola.dsp.grouping import transform_rows

if TYPE_CHECKING:
    from ptwola.dsp.plan import Plan

# Nanoseconds on one x86-64 core, fitted to some forty configurations. Most come out within a third of the truth.
_SECOND_NS = 2.4e6
_FRAME_NS = 500
_COVARIANCE_ENTRY_NS = 0.1
_SQUARED_COLUMN_NS = 0.7
_PAPER_SECOND_NS = 1.3e6
_PAPER_FRAME_NS = 58_000
_PAPER_COVARIANCE_ENTRY_NS = 1.6
_PAPER_WEIGHT_NS = 6
_PAPER_TRANSFORMED_SAMPLE_NS = 1.2
_DEFAULT_CALL_NS = 5.42e6
_OTHER_TRANSFORMS = 2.5  # the microphone, the synthesis, and the delay search on every second frame

_SAMPLE_BYTES = 4
_COVARIANCE_ENTRY_BYTES = 4
_PAPER_COVARIANCE_ENTRY_BYTES = 10
_BIN_BYTES = 2_400
_SEARCH_BYTES = 350_000
_TAPE_HISTORY_S = 2.0  # besides the delay and the tail
_TAPE_PER_HISTORY = 1.5


def relative_cost(plan: "Plan") -> float:
    """CPU per second of audio, in units of a default mono call at 16 kHz."""
    far_transforms = plan.far_channels * (plan.taps if plan.structure == "generalized" else 1)
    if plan.preset == "paper":
        frame_ns = _PAPER_FRAME_NS + _PAPER_COVARIANCE_ENTRY_NS * _covariance_entries(plan)
        frame_ns += _PAPER_WEIGHT_NS * plan.bins * len(plan.terms) * plan.far_channels * plan.mic_channels
        frame_ns += _PAPER_TRANSFORMED_SAMPLE_NS * plan.fft_size * (far_transforms + 2 * plan.mic_channels)
        return round((_PAPER_SECOND_NS + frame_ns / plan.frame_s) / _DEFAULT_CALL_NS, 2)
    columns = plan.fft_size // transform_rows(plan.fft_size)
    frame_ns = _FRAME_NS + _COVARIANCE_ENTRY_NS * _covariance_entries(plan)
    frame_ns += _SQUARED_COLUMN_NS * columns**2 * (far_transforms + _OTHER_TRANSFORMS)
    return plan.mic_channels * round((_SECOND_NS + frame_ns / plan.frame_s) / _DEFAULT_CALL_NS, 2)


def state_bytes(plan: "Plan") -> int:
    """The memory of the filters, the delayed audio and the delay search."""
    delay = 0 if plan.delay_ms == "auto" else plan.samples(plan.delay_ms)
    if plan.preset == "paper":
        return _PAPER_COVARIANCE_ENTRY_BYTES * _covariance_entries(plan) + _SAMPLE_BYTES * delay * plan.far_channels
    history = delay + plan.samples(plan.tail_ms + 1000 * _TAPE_HISTORY_S)
    tape = _SAMPLE_BYTES * round(_TAPE_PER_HISTORY * history) * (plan.far_channels + plan.mic_channels)
    filters = _COVARIANCE_ENTRY_BYTES * _covariance_entries(plan) + _BIN_BYTES * plan.bins
    return tape + plan.mic_channels * (filters + _SEARCH_BYTES)


def _covariance_entries(plan: "Plan") -> int:
    return int(np.sum((plan.far_channels * plan.terms_per_bin) ** 2))
