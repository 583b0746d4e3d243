"""RLS in Kalman form, in numpy: the readable twin of `linear.kalman`.

It differs from the paper's RLS in three ways. Each frame is weighted by how noisy it is, so near speech teaches
little. In place of one forgetting factor, each weight gains its own variance over time. And the covariance is kept only
within blocks of neighbouring taps. Past the first, `coupled` taps, each is a block of its own.
"""

import numpy as np

from ptwola.dsp.arrays import Complexes, Reals


class WeightedRls:
    """Weights (bins, taps) and their covariance (bins, taps, taps). It starts certain that there is no echo."""

    def __init__(self, bins: int, taps: int, coupled: int, block: int) -> None:
        blocks = np.concatenate([np.arange(coupled) // block, np.arange(coupled, taps)])
        self._in_block = blocks[:, None] == blocks
        self.weights: Complexes = np.zeros((bins, taps), complex)
        self.covariance: Complexes = np.zeros((bins, taps, taps), complex)

    @property
    def trace(self) -> Reals:
        traces: Reals = np.einsum("ktt->k", self.covariance).real
        return traces

    def predict(self, inputs: Complexes) -> Complexes:
        estimate: Complexes = np.sum(self.weights * inputs, axis=1)
        return estimate

    def adapt(self, inputs: Complexes, error: Complexes, noise: Reals) -> Reals:
        """One frame, in which `noise` is the power that is not echo. Returns the echo power it expected to miss."""
        direction = np.einsum("kij,kj->ki", self.covariance, inputs.conj())
        missed: Reals = np.sum(inputs * direction, axis=1).real
        gain = direction / (missed + noise)[:, None]
        self.weights += gain * error[:, None]
        self.covariance -= gain[:, :, None] * direction.conj()[:, None, :] * self._in_block
        return missed

    def add_variance(self, variance: Reals) -> None:
        self.covariance += variance[:, :, None] * np.eye(variance.shape[1])

    def scale(self, weights: Reals | float = 1, covariance: Reals | float = 1) -> None:
        self.weights *= np.reshape(weights, (-1, 1))
        self.covariance *= np.reshape(covariance, (-1, 1, 1))
