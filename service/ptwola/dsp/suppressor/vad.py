"""The voice activity detector: a small network that revises the gain model's probability of near speech.

The gain model should keep any near sound, so it takes knocks and thumps for speech too. This one also hears the
harmonics, and was trained among such noises. `training/` makes its weights, and `reference.vad` is its twin.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank import fingerprint
from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.layers import Layer, Weights, advance_lstm, apply_layer, prepare_layers, read_weights, rectify
from ptwola.dsp.simd.math import clamp
from ptwola.dsp.simd.matrices import Shorts
from ptwola.dsp.simd.vector import LANES, TINY_POWER, load, store, zeros
from ptwola.dsp.suppressor import model
from ptwola.dsp.suppressor.features import OVER_NOISE
from ptwola.dsp.suppressor.network import Network

UNITS = 32
_BINS = 64  # of the fingerprint, up to 3.3 kHz
# Where the inputs start: the gain model's LSTM, its gains, each band's level over the noise, and the phase advances.
_MEMORY, _GAINS, _LEVELS = 0, model.UNITS, model.UNITS + BANDS
PHASE_ADVANCES = _LEVELS + BANDS
INPUTS = PHASE_ADVANCES + 2 * _BINS
# These bring each kind of input to about the size of the features.
MEMORY_SCALE, LOG_ODDS_SCALE, _PHASE_ADVANCE_SCALE = 2.0, 1 / 4, 1 / 16
_TRAINED_BIN_HZ, _BIN_TOLERANCE = 50, 0.03


class VadLayers(NamedTuple):
    """The weights, which all calls share."""

    input: Layer
    lstm: Layer
    output: Layer


class Vad(NamedTuple):
    layers: VadLayers
    inputs: Samples  # (1, INPUTS)
    heard: Samples  # (2, UNITS): the input layer's outputs, and the LSTM's
    cells: Samples  # (UNITS,)
    gates: Samples  # (4, UNITS): scratch, as is the next
    shorts: Shorts
    probability: Samples  # (1,): that the near talker speaks
    phase_advance_scale: float


@cache
def load_weights() -> Weights:
    return read_weights("ptwola.dsp.suppressor", "vad_weights.npz")


@cache
def _load_layers() -> VadLayers:
    return prepare_layers(VadLayers, load_weights())


def new_vad(plan: Plan) -> Vad:
    """In another bank than the default, the phase advances mean something else. It has learnt to do without them."""
    usual_bins = math.isclose(plan.sample_rate / plan.fft_size, _TRAINED_BIN_HZ, rel_tol=_BIN_TOLERANCE)
    return Vad(
        layers=_load_layers(),
        inputs=zeros(1, INPUTS),
        heard=zeros(2, UNITS),
        cells=zeros(UNITS),
        gates=zeros(4, UNITS),
        shorts=np.zeros(INPUTS, np.int16),
        probability=zeros(1),
        phase_advance_scale=_PHASE_ADVANCE_SCALE * (usual_bins and plan.usual_frames),
    )


@stage
def detect_voice(vad: Vad, net: Network, features: Samples, prints: fingerprint.Fingerprints) -> None:
    """Set `probability`, after the gain model's step on `features`."""
    inputs, newest = vad.inputs, prints.newest[0]
    for n in range(0, model.UNITS, LANES):
        store(inputs, (0, _MEMORY + n), MEMORY_SCALE * load(net.heard, (1, n)))
    for band in range(0, BANDS, LANES):
        log_odds = clamp(load(net.log_odds, (model.WITHOUT_ECHO, band)), -model.SURE_LOG_ODDS, model.SURE_LOG_ODDS)
        store(inputs, (0, _GAINS + band), LOG_ODDS_SCALE * log_odds)
        store(inputs, (0, _LEVELS + band), load(features, (OVER_NOISE, band)))
    for part in range(2):
        for k in range(0, _BINS, LANES):
            advance = load(prints.rows, (newest, part * fingerprint.BINS + k))
            store(inputs, (0, PHASE_ADVANCES + part * _BINS + k), vad.phase_advance_scale * advance)

    apply_layer(vad.layers.input, inputs, vad.shorts, vad.heard)
    rectify(vad.heard[0])
    advance_lstm(vad.layers.lstm, vad.heard, vad.cells, vad.shorts, vad.gates)
    apply_layer(vad.layers.output, vad.heard[1:], vad.shorts, vad.gates)
    # The output is added to the gain model's log-odds.
    first = net.verdicts[model.NEAR_SPEECH]
    revised = first * math.exp(vad.gates[0, 0])
    vad.probability[0] = revised / (revised + max(1 - first, 0) + TINY_POWER)
