"""One step of the gain model. `reference.gain_model` is its readable twin."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import gru_gates, sigmoid, tanh
from ptwola.dsp.simd.matrices import Dense, Shorts, dense, mix_rows, mixing, multiply_dense
from ptwola.dsp.simd.vector import LANES, aligned, constant, larger, load, store, zeros
from ptwola.dsp.suppressor.model import (
    BAND_FEATURES,
    BAND_UNITS,
    CONTEXTS,
    DENSE_LAYERS,
    ENCODED,
    GAINS,
    UNITS,
    load_weights,
)


class Layer(NamedTuple):
    matrix: Dense
    bias: Samples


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
    def prepared(name: str, stored: Samples) -> Samples | Layer:
        if name in DENSE_LAYERS:
            return Layer(dense(stored[:-1]), constant(aligned(stored[-1])))
        return constant(aligned(stored)) if name == "band_bias" else mixing(stored)

    return Layers._make(prepared(name, load_weights()[name]) for name in Layers._fields)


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
def _apply(layer: Layer, inputs: Samples, shorts: Shorts, out: Samples) -> None:
    """Between the first values of two matrices, row after row."""
    multiply_dense(layer.matrix, inputs, shorts, out)
    for n in range(0, len(layer.bias), LANES):
        store(out, (0, n), load(out, (0, n)) + load(layer.bias, n))


@stage
def infer(net: Network, features: Samples) -> None:
    """Advance the memories, and fill `log_odds` and `verdicts`. `features` has a row more than BAND_FEATURES."""
    layers, encoded = net.layers, net.encoded
    mix_rows(layers.encoder, features, encoded)
    for n in range(0, ENCODED * BANDS, LANES):
        store(encoded, (0, n), larger(load(encoded, (0, n)) + load(layers.band_bias, (0, n)), 0))
    for n in range(0, BANDS, LANES):
        store(encoded, (ENCODED, n), load(features, (BAND_FEATURES, n)))
    _apply(layers.input, encoded, net.shorts, net.heard)
    _advance_lstm(net)
    _apply(layers.context, net.heard[1:], net.shorts, net.new)
    for n in range(0, CONTEXTS * BANDS, LANES):
        store(encoded, (ENCODED, n), load(net.new, (0, n)))
    for n in range(0, GAINS * BANDS, LANES):
        store(net.log_odds, (0, n), load(net.new, (CONTEXTS, n)))
    store(net.verdicts, 0, sigmoid(load(net.new, CONTEXTS + GAINS)))
    _advance_bands(net)
    mix_rows(layers.output, net.band_memory, net.new)
    for n in range(0, GAINS * BANDS, LANES):
        store(net.log_odds, (0, n), load(net.log_odds, (0, n)) + load(net.new, (0, n)))


@kernel
def _advance_lstm(net: Network) -> None:
    gates = net.new
    for n in range(0, UNITS, LANES):
        store(net.heard, (0, n), larger(load(net.heard, (0, n)), 0))
    _apply(net.layers.lstm, net.heard, net.shorts, gates)
    for n in range(0, UNITS, LANES):
        cell = sigmoid(load(gates, (0, UNITS + n))) * load(net.cells, n)
        cell += sigmoid(load(gates, (0, n))) * tanh(load(gates, (0, 2 * UNITS + n)))
        store(net.cells, n, cell)
        store(net.heard, (1, n), sigmoid(load(gates, (0, 3 * UNITS + n))) * tanh(cell))


@kernel
def _advance_bands(net: Network) -> None:
    new, old, memory = net.new, net.old, net.band_memory
    mix_rows(net.layers.band_gates, net.encoded, new)
    mix_rows(net.layers.band_recurrent, memory, old)
    for n in range(0, BAND_UNITS * BANDS, LANES):
        _, keep, candidate = gru_gates(new, old, BAND_UNITS, n)
        store(memory, (0, n), candidate + keep * (load(memory, (0, n)) - candidate))
