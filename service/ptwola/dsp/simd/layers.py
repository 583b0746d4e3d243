"""The layers that the networks are built from."""

from importlib.resources import files
from typing import NamedTuple, TypeVar

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.simd.jit import stage
from ptwola.dsp.simd.math import gate, gru_gates, tanh
from ptwola.dsp.simd.matrices import Dense, Shorts, dense, mix_rows, mixing, multiply_dense
from ptwola.dsp.simd.vector import LANES, aligned, constant, larger, load, store

Weights = dict[str, Samples]
Layers = TypeVar("Layers")


class Layer(NamedTuple):
    matrix: Dense
    bias: Samples


def read_weights(package: str, name: str = "weights.npz") -> Weights:
    """Each layer is stored as a matrix (inputs, outputs) with one more row, the bias."""
    with files(package).joinpath(name).open("rb") as file, np.load(file) as stored:
        return {layer: matrix.astype(np.float32) for layer, matrix in stored.items()}


def prepare_layers(kind: type[Layers], weights: Weights) -> Layers:
    """Fill a named tuple with the weights as kernels read them. All bands share those that are no `Layer`."""

    def prepared(name: str, field_type: object) -> Samples | Layer:
        stored = weights[name]
        if field_type is Layer:
            return Layer(dense(stored[:-1]), constant(aligned(stored[-1])))
        return constant(aligned(stored)) if name == "band_bias" else mixing(stored)

    return kind(*(prepared(*field) for field in kind.__annotations__.items()))


@stage
def apply_layer(layer: Layer, inputs: Samples, shorts: Shorts, out: Samples) -> None:
    """Between the first values of two matrices, row after row."""
    multiply_dense(layer.matrix, inputs, shorts, out)
    for n in range(0, len(layer.bias), LANES):
        store(out, (0, n), load(out, (0, n)) + load(layer.bias, n))


@stage
def encode(matrix: Samples, bias: Samples, features: Samples, out: Samples) -> None:
    """A rectified layer that all bands share. `bias` (outputs, bands) lets it tell them apart."""
    mix_rows(matrix, features, out)
    for n in range(0, bias.size, LANES):
        store(out, (0, n), larger(load(out, (0, n)) + load(bias, (0, n)), 0))


@stage
def rectify(values: Samples) -> None:
    for n in range(0, len(values), LANES):
        store(values, n, larger(load(values, n), 0))


@stage
def advance_lstm(layer: Layer, values: Samples, cells: Samples, shorts: Shorts, gates: Samples) -> None:
    """The first row of `values` holds the inputs, and the second the outputs. The last two arguments are scratch."""
    units = len(cells)
    apply_layer(layer, values, shorts, gates)
    for n in range(0, units, LANES):
        cell = gate(load(gates, (0, units + n))) * load(cells, n)
        cell += gate(load(gates, (0, n))) * tanh(load(gates, (0, 2 * units + n)))
        store(cells, n, cell)
        store(values, (1, n), gate(load(gates, (0, 3 * units + n))) * tanh(cell))


@stage
def advance_gru(
    gates: Samples, recurrent: Samples, inputs: Samples, units: Samples, new: Samples, old: Samples
) -> None:
    """A GRU that all bands share, with `units` of shape (units, bands). The last two arguments are scratch."""
    mix_rows(gates, inputs, new)
    mix_rows(recurrent, units, old)
    for n in range(0, units.size, LANES):
        _, keep, candidate = gru_gates(new, old, len(units), n)
        store(units, (0, n), candidate + keep * (load(units, (0, n)) - candidate))
