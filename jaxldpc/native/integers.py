"""A vector of small integers for Numba: int8 or int16, as the array that it came from.

It has 64 lanes under AVX-512, and else 32. The operations are LLVM's generic ones. Two have an instruction of
their own on x86, which LLVM misses.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from jaxldpc.native.lanes import Vector, aligned_rows

_FEATURES = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
_HAS_AVX2, _HAS_AVX512 = "+avx2" in _FEATURES, "+avx512bw" in _FEATURES and "+avx2" in _FEATURES
WIDTH, TABLE = 64 if _HAS_AVX512 else 32, 16
"""The lanes of a vector, and the entries of a table that `looked_up` takes."""
ALL = -1 if WIDTH == 64 else 2**WIDTH - 1
"""The mask of every lane, as an int64."""
HALF = 32
"""The bytes in half a vector of `lanes`."""
FRACTION_BITS = 15
_VECTORS = {types.int8: Vector(ir.IntType(8), WIDTH), types.int16: Vector(ir.IntType(16), WIDTH)}
_bytes = _VECTORS[types.int8]
_table = Vector(ir.IntType(8), TABLE)


def aligned_integers(count: int, kind: type[np.signedinteger]) -> np.ndarray:
    """Rows of `WIDTH` zeros, none of which straddles two cache lines."""
    lines = -(-count * WIDTH * np.dtype(kind).itemsize // 64)
    return aligned_rows(lines).view(kind).reshape(-1, WIDTH)[:count]


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """``array.reshape(-1, WIDTH)[row]`` of a C-contiguous array."""
    vector = _VECTORS[array.dtype]
    return vector(array, row), vector.load


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array.reshape(-1, WIDTH)[row] = value``."""
    vector = _VECTORS[array.dtype]
    return types.none(array, row, vector), vector.store


@intrinsic
def on_stack(_: Any, array: Any, rows: Any) -> Any:
    """A pointer to a constant number of rows like those of ``array``. LLVM can keep them in registers."""
    if not isinstance(rows, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _VECTORS[array.dtype].llvm
        space = cgutils.alloca_once(builder, ir.ArrayType(vector, rows.literal_value))
        return builder.bitcast(space, vector.element.as_pointer())

    return types.CPointer(array.dtype)(array, rows), generate


@intrinsic
def like(_: Any, vector: Any, number: Any) -> Any:
    """A vector of the same kind, with this number in every lane."""
    return vector(vector, types.int64), lambda c, b, s, a: vector.fill(b, b.trunc(a[1], vector.llvm.element))


@intrinsic
def converted(_: Any, value: Any, vector: Any) -> Any:
    """``value``, widened or cut to the kind of ``vector``."""
    return vector(value, vector), lambda c, b, s, a: _resized(b, a[0], vector.llvm)


@intrinsic
def halves(_: Any, words: Any, more: Any) -> Any:
    """The lower and the upper half of a vector of `lanes`. With 64 lanes, that of ``more`` follows each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, other = (builder.bitcast(each, ir.VectorType(ir.IntType(8), 2 * HALF)) for each in arguments)
        lower, kind = [i + i // HALF * HALF for i in range(WIDTH)], ir.VectorType(ir.IntType(32), WIDTH)
        parts = [builder.shuffle_vector(one, other, kind([i + at for i in lower])) for at in (0, HALF)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_bytes, 2)(words, words), generate


@intrinsic
def negatives(_: Any, vector: Any) -> Any:
    """A mask of the lanes that are below 0."""
    mask, whole = ir.IntType(WIDTH), ir.IntType(64)
    return types.int64(vector), lambda c, b, s, a: b.zext(b.bitcast(_is_negative(b, a[0]), mask), whole)


@intrinsic
def looked_up(_: Any, tables: Any, row: Any, places: Any) -> Any:
    """``tables.reshape(-1, 16)[row][places & 15]`` of an int8 array, and 0 where a place is negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = _table.load(context, builder, signature, arguments)
        if _HAS_AVX2:
            copies = _table.shuffle(builder, table, WIDTH // TABLE * list(range(TABLE)))
            name = "avx512.pshuf.b.512" if _HAS_AVX512 else "avx2.pshuf.b"
            return _call(builder, f"llvm.x86.{name}", copies, arguments[2])
        found, within = _each(arguments[2], 0), builder.and_(arguments[2], _each(arguments[2], TABLE - 1))
        for lane in map(ir.IntType(32), range(WIDTH)):
            entry = builder.extract_element(table, builder.extract_element(within, lane))
            found = builder.insert_element(found, entry, lane)
        return builder.select(_is_negative(builder, arguments[2]), _each(found, 0), found)

    return _bytes(tables, row, _bytes), generate


@intrinsic
def signed(_: Any, size: Any, sign: Any) -> Any:
    """−size where ``sign`` is negative, and else ``size``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, signs = arguments
        if size == _bytes and _HAS_AVX2 and not _HAS_AVX512:
            return _call(builder, "llvm.x86.avx2.psign.b", value, builder.or_(signs, _each(signs, 1)))
        return builder.select(_is_negative(builder, signs), builder.sub(_each(value, 0), value), value)

    return size(size, size), generate


@intrinsic
def pinned(_: Any, value: Any) -> Any:
    """``value``, found at this very place. LLVM would else reorder a block past AVX2's 16 registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if value == _bytes and _HAS_AVX2 and not _HAS_AVX512:
            return builder.asm(ir.FunctionType(value.llvm, [value.llvm]), "", "=x,0", arguments, True)
        return arguments[0]

    return value(value), generate


@intrinsic
def scaled(_: Any, size: Any, fraction: Any) -> Any:
    """⌊size·fraction/2¹⁵⌋, for sizes below 2¹⁴ and fractions that are unsigned 16-bit numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, doubled = ir.VectorType(ir.IntType(32), WIDTH), _resized(builder, arguments[0], fraction.llvm)
        doubled = builder.add(doubled, doubled)  # the upper half of a product is one instruction
        product = builder.mul(builder.zext(doubled, wide), builder.zext(arguments[1], wide))
        upper = builder.trunc(builder.lshr(product, _each(product, FRACTION_BITS + 1)), fraction.llvm)
        return _resized(builder, upper, size.llvm)

    return size(size, fraction), generate


def _each(vector: Any, number: int) -> Any:
    return ir.Constant(vector.type, [number] * WIDTH)


def _is_negative(builder: Any, vector: Any) -> Any:
    return builder.icmp_signed("<", vector, _each(vector, 0))


def _resized(builder: Any, vector: Any, kind: ir.VectorType) -> Any:
    grows = kind.element.width >= vector.type.element.width
    return builder.sext(vector, kind) if grows else builder.trunc(vector, kind)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _llvm(name: str, *constants: Any) -> Callable[..., Any]:
    """One of LLVM's own functions of vectors."""
    return lambda b, *v: _call(b, f"llvm.{name}.v{WIDTH}i{v[0].type.element.width}", *v, *constants)


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (x(x), lambda c, b, s, a: emit(b, *a)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: (x(x, x), lambda c, b, s, a: emit(b, *a)))


def _choice(comparison: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed(comparison, *arguments[:2]), *arguments[2:])

    return intrinsic(lambda _, x, y, then, otherwise: (then(x, x, then, then), generate))


magnitude = _unary(_llvm("abs", ir.IntType(1)(0)))
at_least, at_most = _binary(_llvm("smax")), _binary(_llvm("smin"))
plus, minus = _binary(_llvm("sadd.sat")), _binary(_llvm("ssub.sat"))
"""These two saturate at the ends of the type."""
less_or_zero = _binary(_llvm("usub.sat"))
"""max(x − y, 0), for x and y of at least 0."""
bit_and, bit_or, bit_xor = (_binary(getattr(ir.IRBuilder, name)) for name in ("and_", "or_", "xor"))
if_equal, if_below = _choice("=="), _choice("<")
"""``then`` where x = y, or where x < y, and else ``otherwise``."""
