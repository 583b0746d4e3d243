"""The gain model and its look-ahead in numpy: the readable twins of `suppressor.network` and `lookahead`."""

from itertools import pairwise

import numpy as np

from ptwola.dsp.arrays import Reals
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.reference.layers import Gru, Lstm, layer, sigmoid
from ptwola.dsp.suppressor.model import (
    BAND_FEATURES,
    BAND_UNITS,
    CONTEXTS,
    GAINS,
    LOOKAHEAD_EDGES,
    SURE_LOG_ODDS,
    UNITS,
    WITHOUT_ECHO,
    load_weights,
)


def _layer(name: str, inputs: Reals) -> Reals:
    return layer(load_weights()[name], inputs)


class GainModel:
    def __init__(self) -> None:
        weights = load_weights()
        self._lstm = Lstm(weights["lstm"], UNITS)
        self._gru = Gru(weights["band_gates"], weights["band_recurrent"], (BANDS, BAND_UNITS))

    def step(self, features: Reals) -> tuple[Reals, Reals]:
        """From features (BAND_FEATURES + 1, BANDS), the gains' log-odds (GAINS, BANDS) and the verdicts."""
        encoded = np.maximum(_layer("encoder", features[:BAND_FEATURES].T) + load_weights()["band_bias"].T, 0)
        heard = np.maximum(_layer("input", np.append(encoded.T, features[BAND_FEATURES])), 0)
        ends = [CONTEXTS * BANDS, (CONTEXTS + GAINS) * BANDS]
        contexts, gains, verdicts = np.split(_layer("context", self._lstm.step(heard)), ends)
        units = self._gru.step(np.column_stack([encoded, contexts.reshape(CONTEXTS, BANDS).T]))
        return gains.reshape(GAINS, BANDS) + _layer("output", units).T, sigmoid(verdicts)


def look_ahead(features: Reals, log_odds: Reals) -> Reals:
    """A call's log-odds (steps, GAINS, BANDS) with hindsight. `features` has a first dimension of steps too.

    Each band's inputs are its features, its own log-odds in each span, and the gain over all bands in each span.
    """
    steps, before = len(log_odds), -LOOKAHEAD_EDGES[0]
    own = np.clip(log_odds[:, WITHOUT_ECHO], -SURE_LOG_ODDS, SURE_LOG_ODDS)
    inputs = list(features[:, :BAND_FEATURES].swapaxes(0, 1))
    for values in (own / SURE_LOG_ODDS, np.broadcast_to(sigmoid(own).mean(axis=1, keepdims=True), own.shape)):
        sums = np.cumsum(np.pad(values, ((before + 1, LOOKAHEAD_EDGES[-1]), (0, 0))), axis=0)
        spans = pairwise(before + edge for edge in LOOKAHEAD_EDGES)
        inputs += [(sums[end:][:steps] - sums[start:][:steps]) / (end - start) for start, end in spans]
    hidden = np.maximum(_layer("lookahead", np.stack(inputs, axis=-1)), 0)
    revised: Reals = log_odds + _layer("revision", hidden).swapaxes(1, 2)
    return revised
