"""One step of the gain model. `reference.gain_model` is its readable twin."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.layers import Layer, advance_gru, advance_lstm, apply_layer, encode, prepare_layers, rectify
from ptwola.dsp.simd.math import sigmoid
from ptwola.dsp.simd.matrices import Shorts, mix_rows
from ptwola.dsp.simd.vector import LANES, load, store, zeros
from ptwola.dsp.suppressor.model import (
    BAND_FEATURES,
    BAND_UNITS,
    CONTEXTS,
    ENCODED,
    GAINS,
    UNITS,
    load_weights,
)


class Layers(NamedTuple):
    """The weights, which all calls share."""

    encoder: Samples
    band_bias: Samples
    input: Layer
    lstm: Layer
    context: Layer
    band_gates: Samples
    band_recurrent: Samples
    output: Samples
    lookahead: Samples
    revision: Samples


class Network(NamedTuple):
    layers: Layers
    encoded: Samples  # (ENCODED + CONTEXTS, BANDS); the first of the last rows holds the call's features for a while
    heard: Samples  # (2, UNITS): the input layer's outputs, and the LSTM's
    cells: Samples  # (UNITS,)
    band_memory: Samples  # (BAND_UNITS, BANDS)
    new: Samples  # (3 × BAND_UNITS, BANDS): scratch, as are the next two
    old: Samples
    shorts: Shorts
    log_odds: Samples  # (GAINS, BANDS)
    verdicts: Samples  # (16,): probabilities


@cache
def load_layers() -> Layers:
    return prepare_layers(Layers, load_weights())


def new_network() -> Network:
    return Network(
        layers=load_layers(),
        encoded=zeros(ENCODED + CONTEXTS, BANDS),
        heard=zeros(2, UNITS),
        cells=zeros(UNITS),
        band_memory=zeros(BAND_UNITS, BANDS),
        new=zeros(3 * BAND_UNITS, BANDS),
        old=zeros(3 * BAND_UNITS, BANDS),
        shorts=np.zeros((ENCODED + 1) * BANDS, np.int16),
        log_odds=zeros(GAINS, BANDS),
        verdicts=zeros(LANES),
    )


@stage
def infer(net: Network, features: Samples) -> None:
    """Advance the memories, and fill `log_odds` and `verdicts`. `features` has a row more than BAND_FEATURES."""
    layers, encoded = net.layers, net.encoded
    encode(layers.encoder, layers.band_bias, features, encoded)
    for n in range(0, BANDS, LANES):
        store(encoded, (ENCODED, n), load(features, (BAND_FEATURES, n)))
    apply_layer(layers.input, encoded, net.shorts, net.heard)
    rectify(net.heard[0])
    advance_lstm(layers.lstm, net.heard, net.cells, net.shorts, net.new)
    apply_layer(layers.context, net.heard[1:], net.shorts, net.new)
    for n in range(0, CONTEXTS * BANDS, LANES):
        store(encoded, (ENCODED, n), load(net.new, (0, n)))
    for n in range(0, GAINS * BANDS, LANES):
        store(net.log_odds, (0, n), load(net.new, (CONTEXTS, n)))
    store(net.verdicts, 0, sigmoid(load(net.new, CONTEXTS + GAINS)))
    advance_gru(layers.band_gates, layers.band_recurrent, encoded, net.band_memory, net.new, net.old)
    mix_rows(layers.output, net.band_memory, net.new)
    for n in range(0, GAINS * BANDS, LANES):
        store(net.log_odds, (0, n), load(net.log_odds, (0, n)) + load(net.new, (0, n)))
