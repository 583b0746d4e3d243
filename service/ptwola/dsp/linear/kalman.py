"""Weighted RLS in Kalman form, with a block-diagonal covariance in every bin. `reference.weighted_rls` is its twin.

Neighbouring taps share a block of the covariance, and only the lower half of each block is kept. It is read once a
frame: the pass that multiplies it with this frame's inputs also subtracts the previous frame's rank-one update.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Complexes, Integers, Samples
from ptwola.dsp.plan.grouping import covariance_entries
from ptwola.dsp.simd.jit import entry_point, kernel, stage
from ptwola.dsp.simd.math import get_pair, put_pair
from ptwola.dsp.simd.vector import (
    IM,
    LANES,
    RE,
    TINY_POWER,
    Lanes,
    Pair,
    larger,
    load,
    prefetch,
    smaller,
    splat,
    sqrt,
    store,
    zeros,
)

# Each update rounds the covariance by about 1e-7 of its diagonal. Giving more than that back keeps it positive.
_ROUNDING_MARGIN = 1 + 2e-6
# Among many calls a covariance comes from main memory, and the CPU's own prefetcher stops at every page.
_FETCH_AHEAD_ENTRIES = 32


class Filters(NamedTuple):
    """One adaptive filter a bin. Rows hold 16 real parts, then 16 imaginary parts."""

    taps: Integers  # (groups,)
    block: int  # taps in one block of the covariance
    first_entry: Integers  # (groups + 1,): where a group's rows start in `covariance`
    covariance: Samples  # (entries, 32): below the diagonal, row by row
    variance: Samples  # (groups, taps, 16): the diagonal
    weights: Samples  # (groups, taps, 32)
    update: Samples  # (groups, taps, 32): g, where the covariance still owes − g·gᴴ below its diagonal
    direction: Samples  # (taps, 32): scratch


def new_filters(taps: Integers, block: int) -> Filters:
    entries = covariance_entries(taps, block)
    groups, longest = len(taps), int(taps.max())
    return Filters(
        taps=taps,
        block=block,
        first_entry=np.cumsum([0, *entries]),
        covariance=zeros(int(entries.sum()) + 1, 2 * LANES),
        variance=zeros(groups, longest, LANES),
        weights=zeros(groups, longest, 2 * LANES),
        update=zeros(groups, longest, 2 * LANES),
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
    taps, direction = filters.taps[group], filters.direction
    weights, variance, update = filters.weights[group], filters.variance[group], filters.update[group]
    _multiply_covariance(filters, group, inputs)
    real = imaginary = splat(0)
    for tap in range(taps):
        x, d = get_pair(inputs, tap), get_pair(direction, tap)
        real, imaginary = real + x[0] * d[0], imaginary + x[1] * d[1]
    missed = real - imaginary
    scale = 1 / sqrt(larger(missed, 0) + noise + TINY_POWER)
    error_re, error_im = error_re * scale, error_im * scale
    for tap in range(taps):
        d, w, at = get_pair(direction, tap), get_pair(weights, tap), (0, tap * LANES)
        g_re, g_im = d[0] * scale, d[1] * scale
        put_pair(update, tap, (g_re, g_im))
        put_pair(weights, tap, (w[0] + g_re * error_re - g_im * error_im, w[1] + g_re * error_im + g_im * error_re))
        store(variance, at, load(variance, at) * _ROUNDING_MARGIN - g_re * g_re - g_im * g_im)
    return missed


@kernel
def _multiply_covariance(filters: Filters, group: int, inputs: Samples) -> None:
    """direction = P · conj(inputs), settling the owed update on the way. One row fills AVX2's registers."""
    covariance, update, direction = filters.covariance, filters.update[group], filters.direction
    entry, first = filters.first_entry[group], 0
    for row in range(filters.taps[group]):
        first = row if row == first + filters.block else first
        g, x, variance = get_pair(update, row), get_pair(inputs, row), load(filters.variance, (group, 0, row * LANES))
        row_sum = variance * x[0], -variance * x[1]
        for column in range(first, row):
            p = _settle(covariance, entry + column - first, g, get_pair(update, column))
            row_sum = _add_row(row_sum, p, get_pair(inputs, column))
            put_pair(direction, column, _add_column(get_pair(direction, column), p, x))
        put_pair(direction, row, row_sum)
        entry += row - first


@kernel
def _settle(covariance: Samples, entry: int, g: Pair, h: Pair) -> Pair:
    """P[entry] −= g · conj(h)"""
    prefetch(covariance, (0, 2 * LANES * (entry + _FETCH_AHEAD_ENTRIES) + RE))
    prefetch(covariance, (0, 2 * LANES * (entry + _FETCH_AHEAD_ENTRIES) + IM))
    p = get_pair(covariance, entry)
    p = p[0] - g[0] * h[0] - g[1] * h[1], p[1] - g[1] * h[0] + g[0] * h[1]
    put_pair(covariance, entry, p)
    return p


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
    taps = filters.taps[group]
    scale_vectors(filters.covariance[filters.first_entry[group] : filters.first_entry[group + 1]], factor)
    scale_vectors(filters.variance[group, :taps], factor)
    scale_vectors(filters.update[group, :taps], sqrt(factor))


@kernel
def scale_vectors(rows: Samples, factor: Lanes) -> None:
    for n in range(0, rows.size, LANES):
        store(rows, (0, n), load(rows, (0, n)) * factor)


def complex_weights(weights: Samples, channels: int, bins: int) -> Complexes:
    """`Filters.weights` in the shape (terms, channels, bins)."""
    values = weights[..., :LANES] + 1j * weights[..., LANES:]
    return values.transpose(1, 0, 2).reshape(weights.shape[1] // channels, channels, -1)[..., :bins]


@entry_point
def restore(filters: Filters, weights: Samples, gain: float, traces: Samples) -> None:
    """Go back to `weights` times `gain`, and to about the certainty they had: `traces` has shape (groups, 16)."""
    for group in range(len(filters.taps)):
        trace = splat(TINY_POWER)
        for tap in range(filters.taps[group]):
            trace += load(filters.variance, (group, tap))
            for part in (RE, IM):
                store(filters.weights, (group, tap, part), gain * load(weights, (group, tap, part)))
        scale_covariance(filters, group, smaller(2 * gain * gain * load(traces, group) / trace, 1))
