"""Weighted RLS in Kalman form, with a block-diagonal covariance in every bin. `reference.weighted_rls` is its twin.

The first taps are coupled: neighbours share a block of the covariance, of which the lower half is kept. Each later tap
has only its own variance.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Complexes, Integers, Samples
from ptwola.dsp.plan.grouping import covariance_entries
from ptwola.dsp.simd.jit import entry_point, kernel, stage
from ptwola.dsp.simd.math import get_pair, power, prefetch_pair, put_pair
from ptwola.dsp.simd.vector import (
    LANES,
    TINY_POWER,
    Lanes,
    Pair,
    larger,
    load,
    prefetch,
    smaller,
    splat,
    store,
    zeros,
)

# Each update rounds the covariance by about 1e-7 of its diagonal. Giving more than that back keeps it positive.
_ROUNDING_MARGIN = 1 + 2e-6
# Among many calls a covariance comes from main memory, and the CPU's own prefetcher stops at every page.
_FETCH_AHEAD_ROWS = 32


class Filters(NamedTuple):
    """One adaptive filter a bin. Rows hold 16 real parts, then 16 imaginary parts."""

    taps: Integers  # (groups,)
    coupled: Integers  # (groups,): how many of those are coupled
    block: int  # taps in one block of the covariance
    first_entry: Integers  # (groups + 1,): where a group's rows start in `covariance`
    covariance: Samples  # (entries, 32): below the diagonal, row by row
    variance: Samples  # (groups, taps, 16): the diagonal
    weights: Samples  # (groups, taps, 32)
    direction: Samples  # (taps, 32): scratch


def new_filters(taps: Integers, coupled: Integers, block: int) -> Filters:
    entries = covariance_entries(coupled, block)
    groups, longest = len(taps), int(taps.max())
    return Filters(
        taps=taps,
        coupled=coupled,
        block=block,
        first_entry=np.cumsum([0, *entries]),
        covariance=zeros(int(entries.sum()) + 1, 2 * LANES),
        variance=zeros(groups, longest, LANES),
        weights=zeros(groups, longest, 2 * LANES),
        direction=zeros(longest, 2 * LANES),
    )


@kernel
def predict(weights: Samples, taps: int, inputs: Samples) -> Pair:
    """Σ weight · input over one group's taps; both have shape (taps, 32)."""
    rr = ii = ri = ir = splat(0)
    for tap in range(taps):
        (w_re, w_im), (x_re, x_im) = get_pair(weights, tap), get_pair(inputs, tap)
        rr, ii, ri, ir = rr + w_re * x_re, ii + w_im * x_im, ri + w_re * x_im, ir + w_im * x_re
    return rr - ii, ri + ir


@stage
def adapt(filters: Filters, group: int, inputs: Samples, error_re: Lanes, error_im: Lanes, noise: Lanes) -> Lanes:
    """One measurement, of which `noise` is the power that is not echo. Returns the echo power it expected to miss."""
    _multiply_covariance(filters, group, inputs)
    real = imaginary = splat(0)
    for tap in range(filters.coupled[group]):
        x, d = get_pair(inputs, tap), get_pair(filters.direction, tap)
        real, imaginary = real + x[0] * d[0], imaginary + x[1] * d[1]
    missed = real - imaginary + _missed_by_uncoupled(filters, group, inputs)
    scale = 1 / (larger(missed, 0) + noise + TINY_POWER)
    _update_coupled(filters, group, scale, (error_re, error_im))
    _update_uncoupled(filters, group, inputs, scale, (error_re, error_im))
    return missed


@kernel
def _multiply_covariance(filters: Filters, group: int, inputs: Samples) -> None:
    """direction = P · conj(inputs), for the coupled taps. One row fills AVX2's registers."""
    covariance, variances, direction = filters.covariance, filters.variance[group], filters.direction
    entry, first = filters.first_entry[group], 0
    for row in range(filters.coupled[group]):
        first = row if row == first + filters.block else first
        x, variance = get_pair(inputs, row), load(variances, (0, row * LANES))
        prefetch(variances, (0, (row + _FETCH_AHEAD_ROWS) * LANES))
        row_sum = variance * x[0], -variance * x[1]
        for column in range(first, row):
            at = entry + column - first
            prefetch_pair(covariance, at + _FETCH_AHEAD_ROWS)
            p = get_pair(covariance, at)
            row_sum = _add_row(row_sum, p, get_pair(inputs, column))
            put_pair(direction, column, _add_column(get_pair(direction, column), p, x))
        put_pair(direction, row, row_sum)
        entry += row - first


@kernel
def _missed_by_uncoupled(filters: Filters, group: int, inputs: Samples) -> Lanes:
    variances, missed = filters.variance[group], splat(0)
    for tap in range(filters.coupled[group], filters.taps[group]):
        prefetch(variances, (0, (tap + _FETCH_AHEAD_ROWS) * LANES))
        missed += load(variances, (0, tap * LANES)) * power(*get_pair(inputs, tap))
    return missed


@kernel
def _update_coupled(filters: Filters, group: int, scale: Lanes, error: Pair) -> None:
    """With g = scale · direction: weights += g · error, and P −= g · directionᴴ."""
    covariance, direction = filters.covariance, filters.direction
    weights, variances = filters.weights[group], filters.variance[group]
    entry, first = filters.first_entry[group], 0
    for row in range(filters.coupled[group]):
        first = row if row == first + filters.block else first
        d, w, diagonal = get_pair(direction, row), get_pair(weights, row), (0, row * LANES)
        re, im = d[0] * scale, d[1] * scale
        put_pair(weights, row, (w[0] + re * error[0] - im * error[1], w[1] + re * error[1] + im * error[0]))
        store(variances, diagonal, load(variances, diagonal) * _ROUNDING_MARGIN - re * d[0] - im * d[1])
        for column in range(first, row):
            at = entry + column - first
            p, d = get_pair(covariance, at), get_pair(direction, column)
            put_pair(covariance, at, (p[0] - re * d[0] - im * d[1], p[1] - im * d[0] + re * d[1]))
        entry += row - first


@kernel
def _update_uncoupled(filters: Filters, group: int, inputs: Samples, scale: Lanes, error: Pair) -> None:
    """The same for the later taps, whose direction is variance · conj(input)."""
    weights, variances = filters.weights[group], filters.variance[group]
    for tap in range(filters.coupled[group], filters.taps[group]):
        x, variance = get_pair(inputs, tap), load(variances, (0, tap * LANES))
        step = variance * scale
        put_pair(weights, tap, _add_row(get_pair(weights, tap), error, (step * x[0], step * x[1])))
        store(variances, (0, tap * LANES), variance * (_ROUNDING_MARGIN - step * power(*x)))


@kernel
def _add_row(total: Pair, p: Pair, x: Pair) -> Pair:
    """total + p · conj(x)"""
    return total[0] + p[0] * x[0] + p[1] * x[1], total[1] + p[1] * x[0] - p[0] * x[1]


@kernel
def _add_column(total: Pair, p: Pair, x: Pair) -> Pair:
    """total + conj(p · x): the mirrored entry's share"""
    return total[0] + p[0] * x[0] - p[1] * x[1], total[1] - p[0] * x[1] - p[1] * x[0]


@stage
def scale_covariance(filters: Filters, group: int, factor: Lanes) -> None:
    """Multiply each bin's whole covariance: above 1 it forgets, at 0 it starts afresh."""
    scale_vectors(filters.covariance[filters.first_entry[group] : filters.first_entry[group + 1]], factor)
    scale_vectors(filters.variance[group, : filters.taps[group]], factor)


@kernel
def scale_vectors(rows: Samples, factor: Lanes) -> None:
    for n in range(0, rows.size, LANES):
        store(rows, (0, n), load(rows, (0, n)) * factor)


def complex_weights(weights: Samples, channels: int, bins: int) -> Complexes:
    """`Filters.weights` in the shape (terms, channels, bins)."""
    groups, taps, _ = weights.shape
    values = np.empty((taps, groups, LANES), np.complex64)
    values.real, values.imag = weights.reshape(groups, taps, 2, LANES).transpose(2, 1, 0, 3)
    return values.reshape(taps // channels, channels, -1)[..., :bins]


@entry_point
def restore(filters: Filters, weights: Samples, gain: float, traces: Samples) -> None:
    """Go back to `weights` times `gain`, and to about the certainty they had: `traces` has shape (groups, 16)."""
    for group in range(len(filters.taps)):
        trace = splat(TINY_POWER)
        for tap in range(filters.taps[group]):
            trace += load(filters.variance, (group, tap))
            re, im = get_pair(weights[group], tap)
            put_pair(filters.weights[group], tap, (gain * re, gain * im))
        scale_covariance(filters, group, smaller(2 * gain * gain * load(traces, group) / trace, 1))
