"""The suppressor's learned gain model in numpy: the readable twin of `kernels.network`.

A small recurrent network hears all bands and keeps the context. A tiny one, shared by all bands, turns that context
and the band's own features into the band's gain. `training/` makes the weights from generated calls.

In a file, a second tiny network reviews each gain, knowing those that came before and after it.
"""

from functools import cache
from importlib.resources import files
from itertools import pairwise

import numpy as np

from ptwola.dsp.arrays import Reals, Samples

BANDS = 32
BAND_FEATURES = 15
CALL_FEATURES = 8
CONTEXTS = 4  # values that the recurrent network hands each band
STEP_S = 0.01
TOP_HZ = 8000
# The review sees means over the spans between these steps, counted from the one it reviews.
REVIEW_EDGES = (-60, -24, -8, -2, 0, 1, 3, 7, 13, 21)
REVIEW_INPUTS = BAND_FEATURES + 2 * (len(REVIEW_EDGES) - 1)
SURE_LOG_ODDS = 8.0
BAND_CENTRES_HZ = np.concatenate([np.linspace(0, 1100, 12), np.geomspace(1200, TOP_HZ, BANDS - 12)])


def band_weights(fft_size: int, sample_rate: int) -> Reals:
    """Triangles of shape (bins up to TOP_HZ, BANDS). Each bin's weights add up to 1."""
    hz = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    return np.stack([np.interp(hz[hz <= TOP_HZ], BAND_CENTRES_HZ, band) for band in np.eye(BANDS)], axis=1)


@cache
def load_weights() -> dict[str, Samples]:
    """Each layer as a matrix (inputs + 1, outputs) whose last row is the bias."""
    with files("ptwola.dsp").joinpath("gain_model.npz").open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


def _layer(matrix: Samples, inputs: Reals) -> Reals:
    outputs: Reals = inputs @ matrix[:-1] + matrix[-1]
    return outputs


def _sigmoid(value: Reals) -> Reals:
    result: Reals = 0.5 + 0.5 * np.tanh(value / 2)
    return result


class GainModel:
    def __init__(self) -> None:
        self._weights = load_weights()
        self._memory: Reals = np.zeros(len(self._weights["recurrent"]) - 1)

    def step(self, features: Reals) -> Reals:
        """One step's features in; the log-odds of each band's gain out."""
        weights = self._weights
        heard = np.maximum(_layer(weights["input"], features), 0)
        new, old = np.split(_layer(weights["gates"], heard), 3), np.split(_layer(weights["recurrent"], self._memory), 3)
        reset, keep = _sigmoid(new[0] + old[0]), _sigmoid(new[1] + old[1])
        self._memory = keep * self._memory + (1 - keep) * np.tanh(new[2] + reset * old[2])
        context = _layer(weights["context"], self._memory).reshape(CONTEXTS, BANDS)
        own = np.concatenate([features[: BAND_FEATURES * BANDS].reshape(BAND_FEATURES, BANDS), context[1:]]).T
        log_odds: Reals = context[0] + _layer(weights["output"], np.maximum(_layer(weights["band"], own), 0))[:, 0]
        return log_odds


def review_inputs(features: Reals, log_odds: Reals) -> Reals:
    """From a call's features (steps, features) and log-odds (steps, BANDS), shape (steps, BANDS, REVIEW_INPUTS).

    They are the band's features, its own log-odds in each span, and the gain over all bands in each span.
    """
    steps, before = len(log_odds), -REVIEW_EDGES[0]
    own = np.clip(np.pad(log_odds, ((before + 1, REVIEW_EDGES[-1]), (0, 0))), -SURE_LOG_ODDS, SURE_LOG_ODDS)
    shared = np.broadcast_to(_sigmoid(own).mean(axis=1, keepdims=True), own.shape)
    inputs = list(features[:, : BAND_FEATURES * BANDS].reshape(steps, BAND_FEATURES, BANDS).swapaxes(0, 1))
    for values in (own / SURE_LOG_ODDS, shared):
        sums = np.cumsum(values, axis=0)
        spans = pairwise(before + edge for edge in REVIEW_EDGES)
        inputs += [(sums[end:][:steps] - sums[start:][:steps]) / (end - start) for start, end in spans]
    return np.stack(inputs, axis=-1)


def review(features: Reals, log_odds: Reals) -> Reals:
    """The log-odds with hindsight."""
    weights = load_weights()
    hidden = np.maximum(_layer(weights["review"], review_inputs(features, log_odds)), 0)
    reviewed: Reals = log_odds + _layer(weights["verdict"], hidden)[..., 0]
    return reviewed
