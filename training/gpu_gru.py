"""The recurrence of the GRU that all bands share, in Triton. Each program walks through the steps of one call."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor


class Recur(torch.autograd.Function):  # type: ignore[misc]
    """From the inputs' part of the gates (steps, calls, BANDS, 3 × units), the units after each step."""

    @staticmethod
    def forward(context: Any, new: Tensor, old: Tensor, first: Tensor) -> Tensor:
        new, old, (steps, calls, bands, _) = new.contiguous(), old.contiguous(), new.shape
        units = new.new_empty(steps + 1, *first.shape)
        units[0] = first
        _forward[(calls,)](new, old, units, steps, calls, bands, first.shape[-1], num_warps=2)
        context.kept = new, old.detach(), units
        return units[1:]

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor, Tensor, None]:
        new, old, units = context.kept
        steps, calls, bands, count = slopes.shape
        of_new, of_old = torch.empty_like(new), old.new_empty(calls, *old.shape)
        _backward[(calls,)](new, old, units, slopes.contiguous(), of_new, of_old, steps, calls, bands, count)
        return of_new, of_old.sum(0), None


@triton.jit  # type: ignore[untyped-decorator]
def _gate_matrix(old: tl.tensor, gate: tl.constexpr, count: tl.constexpr) -> Any:
    """Its weights, and its bias."""
    columns = old + gate * count + tl.arange(0, count)[None, :]
    return tl.load(columns + 3 * count * tl.arange(0, count)[:, None]), tl.load(columns + 3 * count * count)


@triton.jit  # type: ignore[untyped-decorator]
def _gates(new: tl.tensor, old: tl.tensor, units: tl.tensor, count: tl.constexpr) -> Any:
    of_reset, reset_bias = _gate_matrix(old, 0, count)
    of_keep, keep_bias = _gate_matrix(old, 1, count)
    of_candidate, candidate_bias = _gate_matrix(old, 2, count)
    reset = tl.sigmoid(tl.load(new) + tl.dot(units, of_reset) + reset_bias)
    keep = tl.sigmoid(tl.load(new + count) + tl.dot(units, of_keep) + keep_bias)
    recalled = tl.dot(units, of_candidate) + candidate_bias
    return reset, keep, recalled, 2 * tl.sigmoid(2 * (tl.load(new + 2 * count) + reset * recalled)) - 1


@triton.jit  # type: ignore[untyped-decorator]
def _forward(
    new: tl.tensor,
    old: tl.tensor,
    units: tl.tensor,
    steps: tl.constexpr,
    calls: tl.constexpr,
    bands: tl.constexpr,
    count: tl.constexpr,
) -> None:
    row, column = tl.program_id(0) * bands + tl.arange(0, bands)[:, None], tl.arange(0, count)[None, :]
    state = tl.load(units + row * count + column)
    for step in range(steps):
        at = (row + step * calls * bands) * count
        _reset, keep, _recalled, candidate = _gates(new + 3 * at + column, old, state, count)
        state = candidate + keep * (state - candidate)
        tl.store(units + at + calls * bands * count + column, state)


@triton.jit  # type: ignore[untyped-decorator]
def _backward(
    new: tl.tensor,
    old: tl.tensor,
    units: tl.tensor,
    slopes: tl.tensor,
    of_new: tl.tensor,
    of_old: tl.tensor,
    steps: tl.constexpr,
    calls: tl.constexpr,
    bands: tl.constexpr,
    count: tl.constexpr,
) -> None:
    """The gates are worked out again. Each call has its own sum in `of_old`."""
    row, column = tl.program_id(0) * bands + tl.arange(0, bands)[:, None], tl.arange(0, count)[None, :]
    later = tl.zeros((bands, count), tl.float32)
    reset_bias, keep_bias, recalled_bias = later, later, later
    reset_sum = tl.zeros((count, count), tl.float32)
    keep_sum, recalled_sum = reset_sum, reset_sum
    for back in range(steps):
        at = (row + (steps - 1 - back) * calls * bands) * count
        state, slope = tl.load(units + at + column), tl.load(slopes + at + column) + later
        reset, keep, recalled, candidate = _gates(new + 3 * at + column, old, state, count)
        of_candidate = slope * (1 - keep) * (1 - candidate * candidate)
        of_keep = slope * (state - candidate) * keep * (1 - keep)
        of_reset, of_recalled = of_candidate * recalled * reset * (1 - reset), of_candidate * reset
        tl.store(of_new + 3 * at + column, of_reset)
        tl.store(of_new + 3 * at + count + column, of_keep)
        tl.store(of_new + 3 * at + 2 * count + column, of_candidate)
        later, reset_sum = _pass_back(old, 0, state, of_reset, slope * keep, reset_sum, count)
        later, keep_sum = _pass_back(old, 1, state, of_keep, later, keep_sum, count)
        later, recalled_sum = _pass_back(old, 2, state, of_recalled, later, recalled_sum, count)
        reset_bias, keep_bias, recalled_bias = reset_bias + of_reset, keep_bias + of_keep, recalled_bias + of_recalled
    columns = of_old + tl.program_id(0) * (count + 1) * 3 * count + column
    _store_gradient(columns, reset_sum, reset_bias, count)
    _store_gradient(columns + count, keep_sum, keep_bias, count)
    _store_gradient(columns + 2 * count, recalled_sum, recalled_bias, count)


@triton.jit  # type: ignore[untyped-decorator]
def _pass_back(
    old: tl.tensor,
    gate: tl.constexpr,
    state: tl.tensor,
    slope: tl.tensor,
    of_state: tl.tensor,
    of_weights: tl.tensor,
    count: tl.constexpr,
) -> Any:
    """Add a gate's part to the gradients of the state and of the gate's weights."""
    weights, _bias = _gate_matrix(old, gate, count)
    return tl.dot(slope, tl.trans(weights), of_state), tl.dot(tl.trans(state), slope, of_weights)


@triton.jit  # type: ignore[untyped-decorator]
def _store_gradient(columns: tl.tensor, of_weights: tl.tensor, of_biases: tl.tensor, count: tl.constexpr) -> None:
    tl.store(columns + 3 * count * tl.arange(0, count)[:, None], of_weights)
    tl.store(columns + 3 * count * count, tl.sum(of_biases, 0)[None, :])
