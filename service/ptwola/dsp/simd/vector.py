"""Sixteen float32 values as one number, for kernels.

LLVM's loop vectoriser gives up on loops that touch many arrays, so the kernels state their vectors outright. LLVM
maps one to an AVX-512 register, two AVX2 registers or four NEON registers. A plain number stands for sixteen copies.
"""

import ctypes
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ptwola.dsp.arrays import Bytes, Samples

Array = TypeVar("Array", bound=np.ndarray[Any, Any])
Lanes = Any
Pair = tuple[Lanes, Lanes]  # 16 complex values
LANES = 16
RE, IM = 0, LANES  # where the two parts start in a row of 16 complex values
TINY_POWER = 1e-30  # keeps quotients finite, far below any signal
VECTOR = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FLAGS = ("contract", "nsz")
CACHE_LINE_BYTES = 64
_PREFETCH_DATA_FOR_READING = (0, 3, 1)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes_type = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def address_of(array: np.ndarray[Any, Any]) -> int:
    """Of a contiguous array's data. A new call needs hundreds, and numpy's own way takes three times as long."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data


def zeros(*shape: int) -> Samples:
    """A float32 array that starts on a cache line, so that no vector straddles two. Zeros fill its last line."""
    size = math.prod(shape)
    spare = np.zeros(padded(size) + LANES, np.float32)
    start = -address_of(spare) % CACHE_LINE_BYTES // spare.itemsize
    return spare[start : start + size].reshape(shape)


def zero_bytes(*shape: int) -> Bytes:
    """The same of 8-bit integers."""
    size = math.prod(shape)
    return zeros(-(-size // np.float32().itemsize)).view(np.int8)[:size].reshape(shape)


def constant(array: Array) -> Array:
    """Marks a table that calls share, and that no kernel writes."""
    array.flags.writeable = False
    return array


def padded(length: int) -> int:
    """The length, rounded up to whole vectors."""
    return -(-length // LANES) * LANES


def aligned(values: Any) -> Samples:
    """A copy as `zeros` would place it, the last axis padded with zeros to whole vectors."""
    *leading, last = np.shape(values)
    copy = zeros(*leading, padded(last))
    copy[..., :last] = values
    return copy


def as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == lanes_type:
        return value
    first = builder.insert_element(VECTOR(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTEGERS(None))


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    """Call one of LLVM's intrinsic functions."""
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, arguments, fastmath=flags)


def _call(builder: Any, name: str, *arguments: Any, returns: Any = VECTOR, flags: tuple[str, ...] = ()) -> Any:
    return call_llvm(builder, f"{name}.v{LANES}f32", returns, *arguments, flags=flags)


def _define(key: Any, arity: int, emit: Callable[..., Any], result: Any = lanes_type, lifts: bool = False) -> Any:
    """Teach numba `key` on vectors, some of which may be plain numbers (all of them, if it `lifts`)."""

    def accepts(*kinds: Any) -> Any:
        known = all(kind == lanes_type or isinstance(kind, types.Float | types.Integer) for kind in kinds)
        return result if known and (lifts or lanes_type in kinds) else None

    typers = (lambda a: accepts(a), lambda a, b: accepts(a, b), lambda a, b, c: accepts(a, b, c))
    type_callable(key)(lambda context: typers[arity - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(as_vector(context, builder, kind, value) for kind, value in pairs))

    for choice in np.ndindex(*[2] * arity):
        if lifts or any(choice):
            lower_builtin(key, *[lanes_type if is_vector else types.Number for is_vector in choice])(lower)
    return key


def _function(arity: int, emit: Callable[..., Any], **options: Any) -> Any:
    return _define(lambda *arguments: NotImplemented, arity, emit, **options)


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _sum(builder: Any, a: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", ir.FloatType()(0), a, returns=ir.FloatType(), flags=("reassoc", "nsz"))


def _highest(builder: Any, a: Any) -> Any:
    """Half against half. LLVM's own reduction goes lane by lane, to mind NaNs."""
    while half := a.type.count // 2:
        a = _pick(builder, ">", shuffle(builder, range(half), a), shuffle(builder, range(half, 2 * half), a))
    return builder.extract_element(a, ir.IntType(32)(0))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


for _operator, _name in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _operator), 2, _arithmetic(_name))
    _define(getattr(operator, f"i{_operator}"), 2, _arithmetic(_name))
_define(operator.neg, 1, lambda builder, a: builder.fneg(a, flags=_FLAGS))

splat = _function(1, lambda builder, a: a, lifts=True)
sqrt = _function(1, lambda builder, a: _call(builder, "sqrt", a))
floor = _function(1, lambda builder, a: _call(builder, "floor", a))
reverse = _function(1, lambda builder, a: shuffle(builder, range(LANES - 1, -1, -1), a))
total = _function(1, _sum, result=types.float32)
highest = _function(1, _highest, result=types.float32)
# Both give their second argument where the first is NaN.
larger = _function(2, lambda builder, a, b: _pick(builder, ">", a, b))
smaller = _function(2, lambda builder, a, b: _pick(builder, "<", a, b))
where_positive = _function(3, lambda builder, a, b, c: builder.select(builder.fcmp_ordered(">", a, VECTOR(None)), b, c))
# The bits of a float read as an integer, and back: the raw material of fast logarithms and powers.
bits_of = _function(1, lambda builder, a: builder.sitofp(builder.bitcast(a, INTEGERS), VECTOR))
from_bits = _function(1, lambda builder, a: builder.bitcast(builder.fptosi(a, INTEGERS), VECTOR))


def address(context: Any, builder: Any, kinds: Any, values: Any, pointee: Any = VECTOR) -> Any:
    """Of `array[index]`, where those are the first two of `values`."""
    array_type, index_type = kinds[:2]
    if isinstance(index_type, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        indices = [(values[1], index_type)]
    array = context.make_array(array_type)(context, builder, values[0])
    offset = context.get_constant(types.intp, 0)
    for axis, size in enumerate(cgutils.unpack_tuple(builder, array.shape)):
        offset = builder.mul(offset, size)
        if axis < len(indices):
            offset = builder.add(offset, context.cast(builder, *indices[axis], types.intp))
    return builder.bitcast(builder.gep(array.data, [offset]), pointee.as_pointer())


def is_block(array: Any, *dtypes: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype in dtypes and array.layout == "C"


def _vector_of(context: Any, array: Any) -> Any:
    return ir.VectorType(context.get_value_type(array.dtype), LANES)


def _load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 values from `array[index]` on. Missing trailing indices are 0. Bounds are the caller's duty."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _vector_of(context, array)
        vector = builder.load(address(context, builder, signature.args, values, kind), align=1, typ=kind)
        return vector if array.dtype == types.float32 else builder.sitofp(vector, VECTOR)

    return (lanes_type(array, index), emit) if is_block(array, types.float32, types.int8) else None


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = as_vector(context, builder, signature.args[2], values[2])
        if array.dtype != types.float32:
            vector = builder.fptosi(vector, _vector_of(context, array))
        builder.store(vector, address(context, builder, signature.args, values, vector.type), align=1)
        return context.get_dummy_value()

    return (types.none(array, index, value), emit) if is_block(array, types.float32, types.int8) else None


def shuffle(builder: Any, lanes: Iterable[int], vector: Any, second: Any = None) -> Any:
    """Lanes past the end of `vector` are those of `second`."""
    chosen = list(lanes)
    return builder.shuffle_vector(vector, second or vector, ir.VectorType(ir.IntType(32), len(chosen))(chosen))


def fetch_soon(builder: Any, place: Any) -> None:
    arguments = [builder.bitcast(place, cgutils.voidptr_t), *map(ir.IntType(32), _PREFETCH_DATA_FOR_READING)]
    call_llvm(builder, "prefetch.p0", ir.VoidType(), *arguments)


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching what `load` would read. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fetch_soon(builder, address(context, builder, signature.args, values))
        return context.get_dummy_value()

    return (types.none(array, index), emit) if is_block(array, types.float32) else None


def _lane(typing: Any, vector: Any, index: Any) -> Any:
    return types.float32(lanes_type, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


lane: Any = intrinsic(_lane)
prefetch: Any = intrinsic(_prefetch)
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
