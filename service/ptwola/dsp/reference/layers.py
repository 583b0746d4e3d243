"""The models' layers in numpy: the readable twins of `simd.layers`."""

import numpy as np

from ptwola.dsp.arrays import Reals


def layer(matrix: Reals, inputs: Reals) -> Reals:
    outputs: Reals = inputs @ matrix[:-1] + matrix[-1]
    return outputs


def sigmoid(value: Reals) -> Reals:
    result: Reals = 0.5 + 0.5 * np.tanh(value / 2)
    return result


class Lstm:
    def __init__(self, matrix: Reals, units: int) -> None:
        self._matrix = matrix
        self._outputs: Reals = np.zeros(units)
        self._cells: Reals = np.zeros(units)

    def step(self, inputs: Reals) -> Reals:
        write, keep, candidate, read = np.split(layer(self._matrix, np.append(inputs, self._outputs)), 4)
        self._cells = sigmoid(keep) * self._cells + sigmoid(write) * np.tanh(candidate)
        self._outputs = sigmoid(read) * np.tanh(self._cells)
        return self._outputs


class Gru:
    """The last axis of `shape` is the units. Along the others, each place has a memory of its own."""

    def __init__(self, gates: Reals, recurrent: Reals, shape: tuple[int, ...]) -> None:
        self._gates, self._recurrent = gates, recurrent
        self._units: Reals = np.zeros(shape)

    def step(self, inputs: Reals) -> Reals:
        new, old = np.split(layer(self._gates, inputs), 3, -1), np.split(layer(self._recurrent, self._units), 3, -1)
        reset, keep = sigmoid(new[0] + old[0]), sigmoid(new[1] + old[1])
        self._units = keep * self._units + (1 - keep) * np.tanh(new[2] + reset * old[2])
        return self._units
