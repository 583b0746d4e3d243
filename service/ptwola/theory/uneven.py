"""The expected error of a bank whose bins have filters of different lengths.

A term that only some bins use is band-limited, so each lag of the echo spreads over all the coefficients of the
time-domain subband filters. The error then follows from those coefficients' covariances, in O(N·T²·reach).
"""

import numpy as np

from ptwola.dsp.arrays import Integers, Reals
from ptwola.theory.bank import FilterBank


def expected_energies(bank: FilterBank, gains: Reals, lags: Integers) -> Reals:
    """Distortion and aliasing, for independent lags within the terms' reach. Exact down to about −140 dB."""
    size, space = bank.fft_size, bank.space
    spread = np.fft.irfft(np.arange(len(bank.terms)) < bank.counts[:, None], axis=0)
    models = gains[:, None] * space.project(lags)
    by_residue = [np.flatnonzero(lags % size == residue) for residue in range(size)]
    covariances = _convolve(
        np.array([models[rows].T @ models[rows] for rows in by_residue]), spread[:, :, None] * spread[:, None, :]
    )
    passed = _mean_and_rest(bank.overlap_add(space.window))
    total: Reals = np.array([gains @ gains * np.sum(part**2) for part in passed])
    for frames, covariance, rows in zip(space.basis_frames(range(size)), covariances, by_residue, strict=True):
        with_echo = gains[rows, None] * models[rows] * spread[0]
        for index, part in enumerate(_mean_and_rest(bank.overlap_add(frames))):
            flat, at_echo = part.reshape(len(part), -1), (part @ passed[index])[:, lags[rows] // size + 1]
            total[index] += np.sum(covariance * (flat @ flat.T)) - 2 * np.sum(with_echo * at_echo.T)
    total[total < 0] = 0
    return total


def _convolve(first: Reals, second: Reals) -> Reals:
    return np.fft.irfft(np.fft.rfft(first, axis=0) * np.fft.rfft(second, axis=0), axis=0)


def _mean_and_rest(by_phase: Reals) -> tuple[Reals, Reals]:
    """Their squares sum to the mean square over the last axis."""
    mean = by_phase.mean(axis=-1, keepdims=True)
    return mean, (by_phase - mean) / np.sqrt(by_phase.shape[-1])
