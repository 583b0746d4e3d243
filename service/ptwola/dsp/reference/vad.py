"""The voice activity detector's network in numpy: the readable twin of `suppressor.vad`."""

import numpy as np

from ptwola.dsp.arrays import Reals
from ptwola.dsp.reference.layers import Lstm, layer
from ptwola.dsp.suppressor.vad import UNITS, load_weights


class Vad:
    def __init__(self) -> None:
        self._weights = load_weights()
        self._lstm = Lstm(self._weights["lstm"], UNITS)

    def step(self, inputs: Reals, probability: float) -> float:
        """The gain model's `probability` of near speech, revised."""
        heard = self._lstm.step(np.maximum(layer(self._weights["input"], inputs), 0))
        revised = probability * np.exp(layer(self._weights["output"], heard)[0])
        return float(revised / (revised + 1 - probability))
