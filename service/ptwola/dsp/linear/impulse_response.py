"""The echo path that a set of subband weights stands for: the paper's distortion function, for our terms."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ptwola.dsp.arrays import Complexes, Reals
from ptwola.dsp.plan import Plan


@lru_cache(maxsize=8)
def _overlaps(plan: Plan) -> Complexes:
    """For each term, its far-end window correlated with the synthesis window (g₀), at lags −N to N − 1."""
    analysis, synthesis = plan.windows
    size = plan.fft_size

    def overlap(kind: str, offset: int) -> Complexes:
        window = analysis if kind == "windowed" else np.exp(-2j * np.pi * offset * np.arange(size) / size)
        correlation = fft.ifft(fft.fft(synthesis, 2 * size) * fft.fft(window[::-1], 2 * size))
        # Difference terms only correct a frame's edges, and are left out.
        scaled: Complexes = np.roll(correlation, 1) * (kind != "difference") / plan.hop
        return scaled

    shapes = {key: overlap(*key) for key in {(term.kind, term.offset) for term in plan.terms}}
    return np.array([shapes[term.kind, term.offset] for term in plan.terms], np.complex64)


def impulse_response(plan: Plan, weights: Complexes) -> Reals:
    """From weights (terms, channels, bins) to responses (channels, samples), whose sample N is lag 0.

    `weights` may stop short of the last terms.
    """
    size, terms = plan.fft_size, plan.terms[: len(weights)]
    one_sided = 2 * weights
    one_sided[..., [0, -1]] /= 2
    periods = fft.ifft(one_sided, size)
    pieces = (np.concatenate([periods, periods], axis=-1) * _overlaps(plan)[: len(terms), None]).real
    response = np.zeros((weights.shape[1], max(term.lag for term in terms) + 2 * size), np.float32)
    for term, piece in zip(terms, pieces, strict=True):
        response[:, term.lag : term.lag + 2 * size] += piece
    return response
