"""Elementary functions on vectors. Logarithms and powers are good to about 1e-4."""

from ptwola.dsp.arrays import Samples
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.vector import (
    IM,
    LANES,
    RE,
    Lanes,
    Pair,
    bits_of,
    floor,
    from_bits,
    larger,
    load,
    prefetch,
    smaller,
    store,
)

_MANTISSA_STEPS = float(2**23)
_EXPONENT_BIAS = 127
_FLAT_TANH = 6.5
_LOG2_E = 1.4426950408889634


@kernel
def clamp(value: Lanes, low: float, high: float) -> Lanes:
    return smaller(larger(value, low), high)


@kernel
def ramp(value: float, start: float, end: float) -> float:
    """From 0 at `start` to 1 at `end`."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


@kernel
def power(re: Lanes, im: Lanes) -> Lanes:
    return re * re + im * im


@kernel
def get_pair(rows: Samples, row: int) -> Pair:
    """From rows of 16 complex values. Stating their length spares the multiplications that an index would take."""
    return load(rows, (0, 2 * LANES * row + RE)), load(rows, (0, 2 * LANES * row + IM))


@kernel
def put_pair(rows: Samples, row: int, value: Pair) -> None:
    store(rows, (0, 2 * LANES * row + RE), value[0])
    store(rows, (0, 2 * LANES * row + IM), value[1])


@kernel
def prefetch_pair(rows: Samples, row: int) -> None:
    prefetch(rows, (0, 2 * LANES * row + RE))
    prefetch(rows, (0, 2 * LANES * row + IM))


@kernel
def follow(means: Samples, index: int | tuple[int, int], value: Lanes, step: float) -> Lanes:
    """Move a running mean towards `value`, and return it."""
    mean = load(means, index)
    mean += step * (value - mean)
    store(means, index, mean)
    return mean


@kernel
def log2(value: Lanes) -> Lanes:
    # A float's bits are its logarithm, but for a bulge within each octave.
    rough = bits_of(value) * (1 / _MANTISSA_STEPS) - _EXPONENT_BIAS
    m = rough - floor(rough)
    return rough + m * (1 - m) * (0.43807325 + m * (-0.23669342 + m * 0.08030730))


@kernel
def exp2(value: Lanes) -> Lanes:
    value = clamp(value, -100, 100)
    whole = floor(value)
    m = value - whole
    octave = from_bits((whole + _EXPONENT_BIAS) * _MANTISSA_STEPS)
    return octave * (1 + m * (0.69303211 + m * (0.24137976 + m * (0.05203237 + m * 0.01355576))))


@kernel
def sigmoid(value: Lanes) -> Lanes:
    return 1 / (1 + exp2(value * -_LOG2_E))


@kernel
def tanh(value: Lanes) -> Lanes:
    """A minimax rational function, good to 2e-5. It is quicker than going by `exp2`."""
    value = clamp(value, -_FLAT_TANH, _FLAT_TANH)
    s = value * value
    above = value * (0.9999525 + s * (0.11344601 + s * 1.4328741e-3))
    return above / (1 + s * (0.4466355 + s * (0.017108223 + s * 5.133363e-5)))


@kernel
def gate(value: Lanes) -> Lanes:
    """A quicker sigmoid, for where the ratio of two small results does not matter."""
    return 0.5 + 0.5 * tanh(0.5 * value)


@kernel
def gru_gates(new: Samples, old: Samples, units: int, n: int) -> tuple[Lanes, Lanes, Lanes]:
    """The reset gate, the share to keep and the candidate, from what the inputs and the units add to each."""
    reset = gate(load(new, (0, n)) + load(old, (0, n)))
    keep = gate(load(new, (units, n)) + load(old, (units, n)))
    return reset, keep, tanh(load(new, (2 * units, n)) + reset * load(old, (2 * units, n)))
