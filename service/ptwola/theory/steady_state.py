"""The subband filters that minimise the subband errors for a white far end.

Subband filters have shape (fft_size/2 + 1, terms), and multiply the terms exactly as the canceller's weights do.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Complexes, Integers, Reals
from ptwola.errors import InputError
from ptwola.theory.bank import FilterBank


def steady_state_matrix(bank: FilterBank, length: int | None = None) -> Reals:
    """The paper's Z₀, shape (terms, length); `length` is fft_size unless given.

    Column j models an echo at lag j. The rows of the cross-terms at +r and −r weight their cosine and their sine.
    """
    length = bank.fft_size if length is None else length
    lags = np.arange(min(length, bank.space.reach))
    matrix = np.zeros((len(bank.terms), length))
    matrix[:, lags] = scipy.linalg.solve_triangular(bank.space.triangle, bank.space.project(lags).T)
    return matrix


def steady_state_filters(bank: FilterBank, response: ArrayLike) -> Complexes:
    """The filters (the paper's c_k, or v_k for PT-WOLA) on which RLS converges for this impulse response."""
    response = as_response(response)
    spectra = np.fft.rfft(converged(bank, response, np.arange(len(response))), axis=0)
    weights = np.zeros_like(spectra)
    shapes = _mixing(bank) @ bank.space.triangle.T
    for count in np.unique(bank.counts):
        bins = bank.counts == count
        weights[bins, :count] = np.linalg.solve(shapes[:count, :count].T, spectra[bins, :count].T).T
    return weights / _phases(bank)


def time_domain_filters(filters: ArrayLike) -> Reals:
    """One period of the paper's c̃ˡ(n), divided by fft_size; shape (terms, fft_size)."""
    return np.roll(np.fft.irfft(np.asarray(filters), axis=0), -1, axis=0).T


def converged(bank: FilterBank, response: Reals, lags: Integers) -> Reals:
    """The steady state as time-domain filters in the bank's basis; shape (fft_size, terms)."""
    size = bank.fft_size
    reachable = (lags > -size) & (lags < bank.space.reach)
    lags = lags[reachable]
    filters = np.zeros((size, len(bank.terms)))
    models = response[reachable, None] * bank.space.project(lags)
    for period in np.unique(lags // size):
        within = lags // size == period
        filters[lags[within] % size] += models[within]
    if bank.counts.min() == len(bank.terms):
        return filters
    used = np.arange(len(bank.terms)) < bank.counts[:, None]
    return np.fft.irfft(np.fft.rfft(filters, axis=0) * used, axis=0)


def in_basis(bank: FilterBank, filters: ArrayLike) -> Reals:
    """Any subband filters, in the form that `converged` gives."""
    filters = np.asarray(filters)
    shape = (bank.fft_size // 2 + 1, len(bank.terms))
    if filters.shape != shape or not np.isfinite(filters).all():
        raise InputError("invalid_filters", f"filters: give finite values of shape {shape}, one row a bin")
    return np.fft.irfft((filters * _phases(bank)) @ _mixing(bank) @ bank.space.triangle.T, axis=0)


def as_response(values: ArrayLike) -> Reals:
    """An impulse response that an ERLE can be given for."""
    response = np.asarray(values, float)
    if response.ndim != 1 or not np.isfinite(response).all():
        raise InputError("invalid_response", "rir: give one channel of finite numbers")
    if not response.any():
        raise InputError("silent_response", "rir: it is all zero, so there is no echo to cancel; give a real response")
    return response


def _phases(bank: FilterBank) -> Complexes:
    """Each term's phase against its shape, in each bin."""
    delays = [term.lag + (term.kind == "difference") for term in bank.terms]
    return np.exp(-2j * np.pi * np.outer(np.arange(bank.fft_size // 2 + 1), delays) / bank.fft_size)


def _mixing(bank: FilterBank) -> Complexes:
    """The terms as combinations of the real shapes: a cross-term is a cosine plus or minus j times a sine."""
    mixing = np.eye(len(bank.terms), dtype=complex)
    tones = {(term.lag, term.offset): index for index, term in enumerate(bank.terms) if term.kind == "tone"}
    for (lag, offset), cosine in tones.items():
        if offset > 0:
            sine = tones[lag, -offset]
            mixing[np.ix_([cosine, sine], [cosine, sine])] = [[1, 1j], [1, -1j]]
    return mixing
