"""One step of the noise model. `reference.noise_model` is its readable twin."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.denoiser.model import BAND_UNITS, CONTEXTS, ENCODED, HALVES, NARROW_BANDS, UNITS, load_weights
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.layers import Layer, advance_gru, advance_lstm, apply_layer, encode, prepare_layers, rectify
from ptwola.dsp.simd.matrices import Shorts, mix_rows
from ptwola.dsp.simd.vector import LANES, load, store, zeros


class NoiseLayers(NamedTuple):
    """The weights, which all calls share."""

    encoder: Samples
    band_bias: Samples
    input: Layer
    lstm: Layer
    lstm2: Layer
    context: Layer
    band_gates: Samples
    band_recurrent: Samples
    output: Samples


class NoiseNetwork(NamedTuple):
    layers: NoiseLayers
    heard: Samples  # (3, UNITS): the outputs of the input layer and of both LSTMs
    cells: Samples  # (2, UNITS)
    band_memory: Samples  # (HALVES, BAND_UNITS, BANDS)
    log_odds: Samples  # (NARROW_BANDS,)
    encoded: Samples  # (HALVES, ENCODED, BANDS): scratch, as is the rest
    contexts: Samples  # (HALVES × (CONTEXTS + 1), BANDS)
    band_inputs: Samples  # (ENCODED + CONTEXTS, BANDS)
    gates: Samples  # (2, 3 × BAND_UNITS, BANDS)
    shorts: Shorts


@cache
def _layers(*, loaded: bool) -> NoiseLayers:
    blank = dict.fromkeys(NoiseLayers._fields, zeros(2, 2)) | {"band_bias": zeros(2, 2, 2)}
    return prepare_layers(NoiseLayers, load_weights() if loaded else blank)


def new_noise_network(*, loaded: bool) -> NoiseNetwork:
    """Unless `loaded`, it has only the right types, and must not be run."""
    return NoiseNetwork(
        layers=_layers(loaded=loaded),
        heard=zeros(3, UNITS),
        cells=zeros(2, UNITS),
        band_memory=zeros(HALVES, BAND_UNITS, BANDS),
        log_odds=zeros(NARROW_BANDS),
        encoded=zeros(HALVES, ENCODED, BANDS),
        contexts=zeros(HALVES * (CONTEXTS + 1), BANDS),
        band_inputs=zeros(ENCODED + CONTEXTS, BANDS),
        gates=zeros(2, 3 * BAND_UNITS, BANDS),
        shorts=np.zeros(ENCODED * NARROW_BANDS, np.int16),
    )


@stage
def infer_noise(net: NoiseNetwork, features: Samples) -> None:
    """Advance the memories, and fill `log_odds`."""
    layers, new, old = net.layers, net.gates[0], net.gates[1]
    for half in range(HALVES):
        encode(layers.encoder, layers.band_bias[half], features[half], net.encoded[half])
    apply_layer(layers.input, net.encoded[0], net.shorts, net.heard)
    rectify(net.heard[0])
    advance_lstm(layers.lstm, net.heard, net.cells[0], net.shorts, new)
    advance_lstm(layers.lstm2, net.heard[1:], net.cells[1], net.shorts, new)
    apply_layer(layers.context, net.heard[2:], net.shorts, net.contexts)
    for half in range(HALVES):
        for n in range(0, ENCODED * BANDS, LANES):
            store(net.band_inputs, (0, n), load(net.encoded, (half, 0, n)))
        for n in range(0, CONTEXTS * BANDS, LANES):
            store(net.band_inputs, (ENCODED, n), load(net.contexts, (half * CONTEXTS, n)))
        advance_gru(layers.band_gates, layers.band_recurrent, net.band_inputs, net.band_memory[half], new, old)
        mix_rows(layers.output, net.band_memory[half], new)
        for n in range(0, BANDS, LANES):
            of_lstm = load(net.contexts, (HALVES * CONTEXTS + half, n))
            store(net.log_odds, half * BANDS + n, of_lstm + load(new, (0, n)) + load(new, (1, n)))
