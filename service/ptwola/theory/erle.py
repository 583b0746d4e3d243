"""The echo that converged filters leave of a white far end, without a matrix for each alias term.

With subband filters in it, the bank is a filter that varies with the period of the hop. The mean of its error over
that period is the paper's distortion, and the variance is the sum of all its alias terms. Both take O(L·T·N).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Integers, Reals
from ptwola.theory.bank import FilterBank
from ptwola.theory.steady_state import as_response, converged
from ptwola.theory.uneven import expected_energies

LIMIT_DB = 200.0
"""An exact model's ERLE is reported as this, since JSON has no infinity."""


def decibels(ratio: float) -> float:
    """A ratio of energies that may be zero, in dB."""
    return 10 * math.log10(ratio) if ratio > 10 ** (-LIMIT_DB / 10) else -LIMIT_DB


@dataclass(frozen=True)
class Residual:
    """The energy of the echo that is left, as shares of the echo's."""

    distortion: float
    aliasing: float

    @property
    def erle_db(self) -> float:
        return -decibels(self.distortion + self.aliasing)

    @property
    def distortion_db(self) -> float:
        """Also the paper's system distance."""
        return decibels(self.distortion)

    @property
    def aliasing_db(self) -> float:
        return decibels(self.aliasing)


def residual_echo(bank: FilterBank, response: ArrayLike, delay: int = 0) -> Residual:
    """The steady state for one impulse response of any length, with the far end delayed by `delay` samples."""
    response, lags, missed = _split(bank, response, delay)
    return Residual(*_energies(bank, _frame_errors(bank, response, lags), missed).tolist())


def expected_residual_echo(bank: FilterBank, envelope: ArrayLike, delay: int = 0) -> Residual:
    """The mean over responses with independent lags, whose standard deviations are `envelope`."""
    gains, lags, missed = _split(bank, envelope, delay)
    if bank.counts.min() == len(bank.terms):
        return Residual(*_energies(bank, bank.space.lag_errors(lags, gains), missed).tolist())
    return Residual(*(expected_energies(bank, gains, lags) + _energies(bank, [], missed)).tolist())


def frame_error_power(bank: FilterBank, response: ArrayLike, delay: int) -> Reals:
    """The steady state's error along a frame, by age and before the synthesis window, for an echo of unit power."""
    response, lags, missed = _split(bank, response, delay)
    power = missed * bank.space.window**2
    for errors in _frame_errors(bank, response, lags):
        power += np.sum(errors**2, axis=(0, 1))
    return power


def _frame_errors(bank: FilterBank, response: Reals, lags: Integers) -> Iterator[Reals]:
    size = bank.fft_size
    filters = converged(bank, response, lags)
    echo = np.zeros((size, bank.space.images))
    echo[lags % size, lags // size + 1] = response
    rows = np.flatnonzero(filters.any(axis=1) | echo.any(axis=1))
    return bank.space.frame_errors(rows, filters[rows], echo[rows])


def _split(bank: FilterBank, response: ArrayLike, delay: int) -> tuple[Reals, Integers, float]:
    """At unit energy: the part of the response that the terms reach, its lags, and the energy of the rest."""
    scaled = as_response(response)
    scaled = scaled / np.abs(scaled).max()
    scaled /= np.linalg.norm(scaled)
    lags = np.arange(len(scaled)) - delay
    reached = (lags > -bank.fft_size) & (lags < bank.space.reach)
    return scaled[reached], lags[reached], float(np.sum(scaled[~reached] ** 2))


def _energies(bank: FilterBank, frame_errors: Iterable[Reals], missed: float) -> Reals:
    """Distortion and aliasing. The energy `missed` passes through the bank untouched."""
    gain = bank.overlap_add(bank.space.window)
    total: Reals = missed * np.array([gain.mean() ** 2, gain.var()])
    for errors in frame_errors:
        by_phase = bank.overlap_add(errors).reshape(-1, bank.hop)
        mean = by_phase.mean(axis=1)
        by_phase -= mean[:, None]
        total += mean @ mean, np.vdot(by_phase, by_phase) / bank.hop
    return total
