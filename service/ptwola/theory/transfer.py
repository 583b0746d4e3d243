"""What the filter bank does to the far end with any subband filters in it.

As in the paper, these responses include the bank's delay: index fft_size − 1 is lag 0.
"""

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Complexes, Reals
from ptwola.theory.bank import FilterBank
from ptwola.theory.erle import decibels
from ptwola.theory.steady_state import as_response, in_basis


def distortion_function(bank: FilterBank, filters: ArrayLike) -> Reals:
    """The time-invariant part of the response (t̂); for generalized WOLA its length is 2N + T − 2."""
    mean: Reals = _periodic_response(bank, filters).mean(axis=1)
    return mean


def alias_functions(bank: FilterBank, filters: ArrayLike) -> Complexes:
    """The alias transfer functions â₁ … â_(D−1) in the time domain; shape (hop − 1, length of t̂)."""
    response = _periodic_response(bank, filters)
    lags = np.arange(len(response)) - (bank.fft_size - 1)
    # The paper modulates the input, where the periodic response is indexed by the phase of the output.
    modulation = np.exp(2j * np.pi * (np.outer(lags, np.arange(bank.hop)) % bank.hop) / bank.hop)
    return (np.fft.ifft(response) * modulation).T[1:]


def system_distance_db(bank: FilterBank, filters: ArrayLike, response: ArrayLike) -> float:
    """How far the distortion function is from the true impulse response, relative to that one's energy."""
    response, estimate = as_response(response), distortion_function(bank, filters)
    error = np.pad(response, (bank.fft_size - 1, len(estimate)))
    error[: len(estimate)] -= estimate
    return decibels(float(np.sum(error**2) / np.sum(response**2)))


def _periodic_response(bank: FilterBank, filters: ArrayLike) -> Reals:
    """The impulse response that an output sample sees, for each phase of the hop; shape (lags, hop)."""
    size, space = bank.fft_size, bank.space
    frames = space.frame_errors(np.arange(size), in_basis(bank, filters), np.zeros((size, space.images)))
    chunks = [np.pad(bank.overlap_add(chunk), [(0, 0), (0, space.images - chunk.shape[1]), (0, 0)]) for chunk in frames]
    return np.concatenate(chunks).transpose(1, 0, 2).reshape(-1, bank.hop)[1 : size + space.reach]
