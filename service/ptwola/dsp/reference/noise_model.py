"""The noise model in numpy: the readable twin of `denoiser.network`."""

import numpy as np

from ptwola.dsp.arrays import Reals
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.denoiser.model import BAND_UNITS, CONTEXTS, HALVES, NARROW_BANDS, UNITS, load_weights
from ptwola.dsp.reference.layers import Gru, Lstm, layer


class NoiseModel:
    def __init__(self) -> None:
        self._weights = weights = load_weights()
        self._lstms = Lstm(weights["lstm"], UNITS), Lstm(weights["lstm2"], UNITS)
        self._gru = Gru(weights["band_gates"], weights["band_recurrent"], (HALVES, BANDS, BAND_UNITS))

    def step(self, features: Reals) -> Reals:
        """From features (HALVES, FEATURES, BANDS), the gains' log-odds (NARROW_BANDS,)."""
        weights = self._weights
        encoded = np.maximum(
            layer(weights["encoder"], features.swapaxes(1, 2)).swapaxes(1, 2) + weights["band_bias"], 0
        )
        heard = np.maximum(layer(weights["input"], encoded.ravel()), 0)
        for lstm in self._lstms:
            heard = lstm.step(heard)
        contexts, gains = np.split(layer(weights["context"], heard), [CONTEXTS * NARROW_BANDS])
        inputs = np.concatenate([encoded, contexts.reshape(HALVES, CONTEXTS, BANDS)], axis=1).swapaxes(1, 2)
        log_odds: Reals = gains + layer(weights["output"], self._gru.step(inputs)).sum(axis=-1).ravel()
        return log_odds
