"""Products of 8-bit integers, for kernels.

Most CPUs multiply 16-bit integers in pairs. One with AVX-512 VNNI multiplies bytes in fours, with fewer instructions.
It needs one factor unsigned, so 128 is added to that, and its part taken off.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from ptwola.dsp.arrays import Bytes
from ptwola.dsp.simd.vector import (
    CACHE_LINE_BYTES,
    INTEGERS,
    LANES,
    VECTOR,
    address,
    call_llvm,
    fetch_soon,
    is_block,
    lanes_type,
    shuffle,
    zero_bytes,
)

_CPU_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
HAS_VNNI = "+avx512vnni" in _CPU_FEATURES
# The container image names a level of x86-64 in place of its features.
HAS_AVX2 = "+avx2" in _CPU_FEATURES or config.CPU_NAME in ("x86-64-v3", "x86-64-v4")
WEIGHT_OFFSETS = (128, 128 if HAS_VNNI else 0)  # added to the weights of a tile's first 16 outputs, and of its last
LARGEST_INPUT = 127 * 256  # its upper byte is signed, and must have room for a carry from the signed lower one
INPUTS_PER_SUM = 256  # so many products of the largest input and the largest unsigned byte just fit 32 bits

_PARTIAL_SUMS = LANES // 2 if HAS_AVX2 and not HAS_VNNI else LANES
_TILE_INPUTS = LANES if HAS_VNNI else 4  # with more in one turn of a loop, AVX2 runs out of registers
_TILE_BYTES = 2 * LANES * _TILE_INPUTS

_BYTE, _SHORT, _INTEGER, _INDEX = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_FETCH_AHEAD_BYTES = 3 * 1024  # among many calls, they come from main memory


def _read(builder: Any, start: Any, kind: Any, count: int, first: int = 0) -> Any:
    """`count` integers of a kind, from the `first` after the address `start` on."""
    vector, place = ir.VectorType(kind, count), builder.gep(builder.bitcast(start, kind.as_pointer()), [_INDEX(first)])
    return builder.load(builder.bitcast(place, vector.as_pointer()), align=1, typ=vector)


def _fetch(builder: Any, start: Any, first: int, count: int) -> None:
    for line in range(first, first + count, CACHE_LINE_BYTES):
        fetch_soon(builder, builder.gep(builder.bitcast(start, _BYTE.as_pointer()), [_INDEX(line)]))


def _add_pairs(builder: Any, sums: Any, first: Any, second: Any) -> Any:
    """Add the products of 32 integers with 32 to 16 sums. LLVM makes x86's pmaddwd of it."""
    wide = ir.VectorType(_INTEGER, 2 * LANES)
    products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    return builder.add(sums, builder.add(*(shuffle(builder, range(n, 2 * LANES, 2), products) for n in (0, 1))))


def _add_fours(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """The same for 64 bytes, with VNNI."""
    factors = (builder.bitcast(each, INTEGERS) for each in (unsigned, signed))
    return call_llvm(builder, "x86.avx512.vpdpbusd.512", INTEGERS, sums, *factors)


def _add_signed_fours(builder: Any, sums: Any, own: Any, other: Any) -> Any:
    """The same for 32 bytes and 8 sums, with AVX2. `other` takes the signs of `own`, so it must not hold -128."""
    shorts = ir.VectorType(_SHORT, LANES)
    sizes = builder.select(builder.icmp_signed("<", own, own.type(None)), builder.neg(own), own)
    signed = call_llvm(builder, "x86.avx2.psign.b", own.type, other, own)
    pairs = call_llvm(builder, "x86.avx2.pmadd.ub.sw", shorts, sizes, signed)
    return builder.add(sums, call_llvm(builder, "x86.avx2.pmadd.wd", sums.type, pairs, shorts([1] * LANES)))


def _put_inputs(typing: Any, shorts: Any, index: Any, inputs: Any) -> Any:
    """Keep 16 whole numbers as `tile_products` reads them. For VNNI, that is their upper bytes and then their lower."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept = builder.fptosi(values[2], ir.VectorType(_SHORT, LANES))
        if HAS_VNNI:
            upper = builder.ashr(builder.add(kept, kept.type([128] * LANES)), kept.type([8] * LANES))
            halves = (builder.trunc(half, ir.VectorType(_BYTE, LANES)) for half in (upper, kept))
            kept = shuffle(builder, range(2 * LANES), *halves)
        builder.store(kept, address(context, builder, signature.args, values, kept.type), align=1)
        return context.get_dummy_value()

    return (types.none(shorts, index, inputs), emit) if is_block(shorts, types.int16) else None


def tiled(weights: Bytes) -> Bytes:
    """A matrix (inputs, outputs) as `tile_products` reads it, in the shape (outputs / 32, inputs, 32)."""
    inputs, blocks = len(weights), weights.shape[1] // (2 * LANES)
    shifted = weights.view(np.uint8).reshape(-1, 2, LANES) + np.array(WEIGHT_OFFSETS, np.uint8)[:, None]
    split = shifted.view(np.int8).reshape(inputs // _TILE_INPUTS, -1, 4 if HAS_VNNI else 2, blocks, 2, LANES)
    tiles = zero_bytes(blocks, inputs, 2 * LANES)
    tiles[:] = split.transpose((3, 0, 4, 1, 5, 2) if HAS_VNNI else (3, 0, 1, 5, 2, 4)).reshape(tiles.shape)
    return tiles


def _repeated(builder: Any, start: Any, kind: Any, count: int, first: int) -> Any:
    return shuffle(builder, [*range(count)] * LANES, _read(builder, start, kind, count, first))


def _tile_in_fours(builder: Any, tile: Any, inputs: Any) -> list[Any]:
    """A tile has the shape (2, 4, 16 outputs, 4 inputs)."""
    halves = []
    for half in (0, _TILE_BYTES // 2):
        sums = INTEGERS(None)
        for first in (0, LANES):  # the inputs' upper bytes, then their lower
            sums = builder.shl(sums, INTEGERS([8] * LANES))
            for n in range(0, LANES, 4):
                weights = _read(builder, tile, _BYTE, 4 * LANES, half + n * LANES)
                sums = _add_fours(builder, sums, weights, _repeated(builder, inputs, _BYTE, 4, first + n))
        halves.append(sums)
    return halves


def _tile_in_pairs(builder: Any, tile: Any, inputs: Any) -> list[Any]:
    """A tile has the shape (2, 16 outputs, 2 inputs), of 16-bit integers that each hold two outputs' weights.

    Widening bytes takes longer than multiplying them. So these are multiplied whole, and so are their upper bytes.
    The lower bytes' sums are the difference, which is exact even where the whole sums wrap around.
    """
    whole = upper = INTEGERS(None)
    for n in range(0, _TILE_INPUTS, 2):
        weights, pair = _read(builder, tile, _SHORT, 2 * LANES, n * LANES), _repeated(builder, inputs, _SHORT, 2, n)
        whole = _add_pairs(builder, whole, weights, pair)
        upper = _add_pairs(builder, upper, builder.ashr(weights, weights.type([8] * 2 * LANES)), pair)
    return [whole, upper]


def _tile_products(typing: Any, tiles: Any, index: Any, shorts: Any, first_input: Any, inputs: Any) -> Any:
    """Two vectors of outputs: up to INPUTS_PER_SUM inputs times their weights, which include WEIGHT_OFFSETS."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights = address(context, builder, signature.args, values, _BYTE)
        factors = address(context, builder, signature.args[2:], values[2:], _SHORT)
        sums = [cgutils.alloca_once_value(builder, INTEGERS(None)) for _ in range(2)]
        with cgutils.for_range_slice(builder, _INDEX(0), values[4], _INDEX(_TILE_INPUTS)) as (n, _):
            tile = builder.gep(weights, [builder.mul(n, _INDEX(2 * LANES))])
            _fetch(builder, tile, _FETCH_AHEAD_BYTES, _TILE_BYTES)
            products = (_tile_in_fours if HAS_VNNI else _tile_in_pairs)(builder, tile, builder.gep(factors, [n]))
            for place, product in zip(sums, products, strict=True):
                builder.store(builder.add(builder.load(place), product), place)
        low, high = map(builder.load, sums)
        if not HAS_VNNI:
            low = builder.sub(low, builder.shl(high, INTEGERS([8] * LANES)))
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(x, VECTOR) for x in (low, high)])

    known = is_block(tiles, types.int8) and is_block(shorts, types.int16)
    return (types.UniTuple(lanes_type, 2)(tiles, index, shorts, first_input, types.int64), emit) if known else None


def _partial_dot(builder: Any, own: list[Any], other: list[Any]) -> Any:
    """Sums which add up to the dot product of two rows of bytes."""
    sums = offsets = ir.VectorType(_INTEGER, _PARTIAL_SUMS)(None)
    for factors in zip(own, other, strict=True):
        if HAS_VNNI:
            signed, shifted = (shuffle(builder, range(4 * LANES), each, each.type(None)) for each in factors)
            offset = signed.type([-128] * 4 * LANES)  # the same bits as an unsigned 128
            sums = _add_fours(builder, sums, builder.xor(shifted, offset), signed)
            offsets = _add_fours(builder, offsets, offset, signed)
        else:
            sums = (_add_signed_fours if HAS_AVX2 else _add_pairs)(builder, sums, *factors)
    return builder.sub(sums, offsets)


def _totals(builder: Any, partial_sums: Any) -> Any:
    """The total of each of 16 rows. Folding them two by two takes a third of the work of 16 sums."""
    span = _PARTIAL_SUMS
    vectors = [_read(builder, partial_sums, _INTEGER, LANES, n * LANES) for n in range(span)]
    while span := span // 2:
        lower = [lane for lane in range(2 * LANES) if not lane & span]
        halves = lower, [lane + span for lane in lower]
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.add(*(shuffle(builder, half, *pair) for half in halves)) for pair in pairs]
    return vectors[0]


def dot_products(length: int) -> Any:
    """A function `(rows, row, ring, last)`, for rows of `length` bytes from -127 to 127. 32 divides `length`.

    It returns the dot products of `rows[row]` with `ring[last]` and with each of the 15 rows before that one.
    """

    def pieces(builder: Any, start: Any) -> list[Any]:
        size = (4 if HAS_VNNI else 2) * LANES
        return [_read(builder, start, _BYTE, min(size, length - n), n) for n in range(0, length, size)]

    def typer(typing: Any, rows: Any, row: Any, ring: Any, last: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            own = pieces(builder, address(context, builder, signature.args, values))
            others = context.make_array(ring)(context, builder, values[2])
            count, upcoming = builder.extract_value(others.shape, 0), cgutils.alloca_once_value(builder, values[3])
            sums = cgutils.alloca_once(builder, ir.VectorType(_INTEGER, _PARTIAL_SUMS), LANES)
            # Written out 16 times, this has LLVM copy every row to the stack first.
            with cgutils.for_range(builder, _INDEX(LANES)) as loop:
                index = builder.load(upcoming)
                other = builder.gep(others.data, [builder.mul(index, _INDEX(length))])
                _fetch(builder, other, -_FETCH_AHEAD_BYTES, length)
                builder.store(_partial_dot(builder, own, pieces(builder, other)), builder.gep(sums, [loop.index]))
                index = builder.select(builder.icmp_signed(">", index, _INDEX(0)), index, count)
                builder.store(builder.sub(index, _INDEX(1)), upcoming)
            return builder.sitofp(_totals(builder, sums), VECTOR)

        known = is_block(rows, types.int8) and is_block(ring, types.int8)
        return (lanes_type(rows, row, ring, types.int64), emit) if known else None

    return intrinsic(typer)


put_inputs: Any = intrinsic(_put_inputs)
tile_products: Any = intrinsic(_tile_products)
