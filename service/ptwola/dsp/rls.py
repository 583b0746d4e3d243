"""The paper's adaptation: exponentially weighted recursive least squares, in every bin at once."""

import numpy as np

from ptwola.dsp.arrays import Complexes

INITIAL_COVARIANCE = 100.0
# Forgetting inflates the covariance along whatever the input does not excite. Silence or a tone would overflow it,
# so a bin stops forgetting at this ceiling. A broadband far end never gets there.
_COVARIANCE_CEILING = 1e4 * INITIAL_COVARIANCE


class Rls:
    """For each bin and microphone, the weights w that minimise Σ λ^age · |target − w·inputs|²."""

    def __init__(self, bins: int, taps: int, forgetting: float, microphones: int = 1) -> None:
        self._forgetting = forgetting
        self.weights: Complexes = np.zeros((microphones, bins, taps), complex)
        self.covariance: Complexes = np.tile(INITIAL_COVARIANCE * np.eye(taps, dtype=complex), (bins, 1, 1))

    def step(self, inputs: Complexes, target: Complexes) -> Complexes:
        """Adapt to inputs (bins, taps) and target (microphones, bins); returns the error before adapting."""
        error: Complexes = target - np.einsum("mkt,kt->mk", self.weights, inputs)
        direction = (self.covariance @ inputs.conj()[:, :, None])[:, :, 0]
        largest = np.einsum("ktt->kt", self.covariance).real.max(axis=1)
        forgetting = np.where(largest < _COVARIANCE_CEILING, self._forgetting, 1.0)
        scale = forgetting + np.maximum(np.einsum("kt,kt->k", inputs, direction).real, 0)
        self.weights += direction * (error / scale)[:, :, None]
        root = direction / np.sqrt(scale)[:, None]
        self.covariance -= root[:, :, None] * root.conj()[:, None, :]
        # Rounding leaves an anti-Hermitian part, which forgetting would grow without bound.
        self.covariance += self.covariance.conj().transpose(0, 2, 1)
        self.covariance *= (0.5 / forgetting)[:, None, None]
        return error
