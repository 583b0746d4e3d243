"""Products of 8-bit integers, for kernels.

Most CPUs widen the bytes to 16 bits and multiply them in pairs. One with AVX-512 VNNI multiplies them in fours as they
are, with half the instructions. It needs one factor unsigned, so 128 is added to that, and its part taken off.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from ptwola.dsp.simd.vector import CACHE_LINE_BYTES, INTEGERS, LANES, VECTOR, address, fetch_soon, is_block, lanes_type

_CPU_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
HAS_VNNI = "+avx512vnni" in _CPU_FEATURES.split(",")
# The image names a level of x86-64 in place of its features.
_HAS_AVX2 = "+avx2" in _CPU_FEATURES.split(",") or config.CPU_NAME in ("x86-64-v3", "x86-64-v4")
_PARTIAL_SUMS = LANES // 2 if _HAS_AVX2 and not HAS_VNNI else LANES
INPUTS_PER_PRODUCT = 4 if HAS_VNNI else 2
WEIGHT_OFFSET = 128 if HAS_VNNI else 0
LARGEST_INPUT = 127 * 256  # its upper byte is signed, and must have room for a carry from the signed lower one

_BYTE, _SHORT, _INTEGER, _INDEX = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_FETCH_AHEAD_BYTES = 3 * 1024  # among many calls, they come from main memory


def _read(builder: Any, start: Any, kind: Any, count: int, first: int = 0) -> Any:
    """`count` integers of a kind, from the `first` after the address `start` on."""
    vector, place = ir.VectorType(kind, count), builder.gep(builder.bitcast(start, kind.as_pointer()), [_INDEX(first)])
    return builder.load(builder.bitcast(place, vector.as_pointer()), align=1, typ=vector)


def _fetch(builder: Any, start: Any, first: int, count: int) -> None:
    for line in range(first, first + count, CACHE_LINE_BYTES):
        fetch_soon(builder, builder.gep(builder.bitcast(start, _BYTE.as_pointer()), [_INDEX(line)]))


def _pick(builder: Any, lanes: Iterable[int], vector: Any, second: Any = None) -> Any:
    """Lanes past the end of `vector` are those of `second`."""
    chosen = list(lanes)
    return builder.shuffle_vector(vector, second or vector, ir.VectorType(_INTEGER, len(chosen))(chosen))


def _x86(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), arguments)


def _add_pairs(builder: Any, sums: Any, first: Any, second: Any) -> Any:
    """Add the products of 32 integers with 32 to 16 sums. LLVM makes x86's pmaddwd of it."""
    wide = ir.VectorType(_INTEGER, 2 * LANES)
    products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    return builder.add(sums, builder.add(*(_pick(builder, range(n, 2 * LANES, 2), products) for n in (0, 1))))


def _add_fours(builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """The same for 64 bytes, with VNNI."""
    factors = (builder.bitcast(each, INTEGERS) for each in (unsigned, signed))
    return _x86(builder, "avx512.vpdpbusd.512", INTEGERS, sums, *factors)


def _put_inputs(typing: Any, shorts: Any, index: Any, inputs: Any) -> Any:
    """Keep 16 whole numbers as `tile_products` reads them. For VNNI, that is their upper bytes and then their lower."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept = builder.fptosi(values[2], ir.VectorType(_SHORT, LANES))
        if HAS_VNNI:
            upper = builder.ashr(builder.add(kept, kept.type([128] * LANES)), kept.type([8] * LANES))
            halves = (builder.trunc(half, ir.VectorType(_BYTE, LANES)) for half in (upper, kept))
            kept = _pick(builder, range(2 * LANES), *halves)
        builder.store(kept, address(context, builder, signature.args, values, kept.type), align=1)
        return context.get_dummy_value()

    return (types.none(shorts, index, inputs), emit) if is_block(shorts, types.int16) else None


def _tile_products(typing: Any, tiles: Any, index: Any, shorts: Any, first_input: Any) -> Any:
    """16 inputs times a tile of weights, each plus WEIGHT_OFFSET. Its shape is (-1, 16 outputs, INPUTS_PER_PRODUCT)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tile, inputs = (address(context, builder, signature.args[n:], values[n:]) for n in (0, 2))
        sums, size = INTEGERS(None), INPUTS_PER_PRODUCT
        _fetch(builder, tile, _FETCH_AHEAD_BYTES, LANES * LANES)

        def factors(kind: Any, first: int) -> Iterable[tuple[Any, Any]]:
            for n in range(0, LANES, size):
                repeated = _pick(builder, [*range(size)] * LANES, _read(builder, inputs, kind, size, first + n))
                yield _read(builder, tile, _BYTE, size * LANES, n * LANES), repeated

        if HAS_VNNI:
            for upper in factors(_BYTE, 0):
                sums = _add_fours(builder, sums, *upper)
            sums = builder.shl(sums, INTEGERS([8] * LANES))
            for lower in factors(_BYTE, LANES):
                sums = _add_fours(builder, sums, *lower)
        else:
            for whole in factors(_SHORT, 0):
                sums = _add_pairs(builder, sums, *whole)
        return builder.sitofp(sums, VECTOR)

    known = is_block(tiles, types.int8) and is_block(shorts, types.int16)
    return (lanes_type(tiles, index, shorts, first_input), emit) if known else None


def _add_signed_fours(builder: Any, sums: Any, own: Any, other: Any) -> Any:
    """The same for 32 bytes and 8 sums, with AVX2. `other` takes the signs of `own`, so it must not hold -128."""
    shorts = ir.VectorType(_SHORT, LANES)
    sizes = builder.select(builder.icmp_signed("<", own, own.type(None)), builder.neg(own), own)
    pairs = _x86(builder, "avx2.pmadd.ub.sw", shorts, sizes, _x86(builder, "avx2.psign.b", own.type, other, own))
    return builder.add(sums, _x86(builder, "avx2.pmadd.wd", sums.type, pairs, shorts([1] * LANES)))


def _partial_dot(builder: Any, own: list[Any], other: list[Any]) -> Any:
    """Sums which add up to the dot product of two rows of bytes."""
    sums = offsets = ir.VectorType(_INTEGER, _PARTIAL_SUMS)(None)
    for factors in zip(own, other, strict=True):
        if HAS_VNNI:
            signed, shifted = (_pick(builder, range(4 * LANES), each, each.type(None)) for each in factors)
            offset = signed.type([-128] * 4 * LANES)  # the same bits as an unsigned 128
            sums = _add_fours(builder, sums, builder.xor(shifted, offset), signed)
            offsets = _add_fours(builder, offsets, offset, signed)
        else:
            sums = (_add_signed_fours if _HAS_AVX2 else _add_pairs)(builder, sums, *factors)
    return builder.sub(sums, offsets)


def _totals(builder: Any, partial_sums: Any) -> Any:
    """The total of each of 16 rows. Folding them two by two takes a third of the work of 16 sums."""
    span = _PARTIAL_SUMS
    vectors = [_read(builder, partial_sums, _INTEGER, LANES, n * LANES) for n in range(span)]
    while span := span // 2:
        lower = [lane for lane in range(2 * LANES) if not lane & span]
        halves = lower, [lane + span for lane in lower]
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.add(*(_pick(builder, half, *pair) for half in halves)) for pair in pairs]
    return vectors[0]


def dot_products(length: int) -> Any:
    """A function `(rows, row, ring, last)`, for rows of `length` bytes from -127 to 127. That is a multiple of 32.

    It returns the dot products of `rows[row]` with `ring[last]` and with each of the 15 rows before that one.
    """

    def pieces(builder: Any, start: Any) -> list[Any]:
        size = (4 if HAS_VNNI else 2) * LANES
        return [_read(builder, start, _BYTE, min(size, length - n), n) for n in range(0, length, size)]

    def typer(typing: Any, rows: Any, row: Any, ring: Any, last: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            own = pieces(builder, address(context, builder, signature.args, values))
            others = context.make_array(ring)(context, builder, values[2])
            count, after = builder.extract_value(others.shape, 0), cgutils.alloca_once_value(builder, values[3])
            sums = cgutils.alloca_once(builder, ir.VectorType(_INTEGER, _PARTIAL_SUMS), LANES)
            with cgutils.for_range(builder, _INDEX(LANES)) as loop:
                index = builder.load(after)
                other = builder.gep(others.data, [builder.mul(index, _INDEX(length))])
                _fetch(builder, other, -_FETCH_AHEAD_BYTES, length)
                builder.store(_partial_dot(builder, own, pieces(builder, other)), builder.gep(sums, [loop.index]))
                index = builder.select(builder.icmp_signed(">", index, _INDEX(0)), index, count)
                builder.store(builder.sub(index, _INDEX(1)), after)
            return builder.sitofp(_totals(builder, sums), VECTOR)

        known = is_block(rows, types.int8) and is_block(ring, types.int8)
        return (lanes_type(rows, row, ring, types.int64), emit) if known else None

    return intrinsic(typer)


put_inputs: Any = intrinsic(_put_inputs)
tile_products: Any = intrinsic(_tile_products)
