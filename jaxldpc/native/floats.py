"""A vector of 16 single-precision numbers for Numba, which would unroll so short a loop into scalar code.

It has + − × ÷, with another vector or a number on either side.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from jaxldpc.native.lanes import aligned_rows
from jaxldpc.native.vectors import Vector

WIDTH = 16
_floats = Vector(ir.FloatType(), WIDTH)
_integers = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _BIAS = 23, 127


def aligned_floats(count: int, value: float) -> np.ndarray:
    """Rows of 16 floats, none of which straddles two cache lines."""
    rows = aligned_rows(count).view(np.float32)
    rows.fill(value)
    return rows


def _operand(context: Any, builder: Any, signature: Any, arguments: Any, index: int) -> Any:
    """An argument as a vector. A number fills every place."""
    if signature.args[index] == _floats:
        return arguments[index]
    number = context.cast(builder, arguments[index], signature.args[index], types.float32)
    return _floats.fill(builder, number)


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """``array.reshape(-1, 16)[row]`` of a C-contiguous float32 array."""
    return _floats(array, row), lambda c, b, s, a: b.load(
        _floats.address(c, b, s, a), align=4, typ=_floats.llvm
    )


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array.reshape(-1, 16)[row] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        where = context, builder, signature, arguments
        builder.store(_operand(*where, 2), _floats.address(*where), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), generate


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """The same number in every place."""
    return _floats(number), lambda c, b, s, a: _operand(c, b, s, a, 0)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the 16 numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for step in (8, 4, 2, 1):
            sums = builder.fadd(sums, _floats.shuffle(builder, sums, [i ^ step for i in range(WIDTH)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(vector), generate


def _unary(emit: Any) -> Any:
    return intrinsic(lambda _, x: (_floats(x), lambda c, b, s, a: emit(b, a[0])))


def _binary(emit: Any) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _floats(left, right), lambda c, b, s, a: emit(b, *(_operand(c, b, s, a, i) for i in (0, 1)))

    return apply


def _ternary(emit: Any) -> Any:
    @intrinsic
    def apply(_: Any, x: Any, y: Any, z: Any) -> Any:
        return _floats(x, y, z), lambda c, b, s, a: emit(b, *(_operand(c, b, s, a, i) for i in (0, 1, 2)))

    return apply


def _llvm(name: str) -> Any:
    """One of LLVM's own functions of vectors."""

    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(_floats.llvm, [_floats.llvm] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, vectors)

    return emit


def _each(number: int) -> Any:
    return ir.Constant(_integers, [number] * WIDTH)


def _bitwise(instruction: str) -> Any:
    def emit(builder: Any, *vectors: Any) -> Any:
        bits = getattr(builder, instruction)(*(builder.bitcast(vector, _integers) for vector in vectors))
        return builder.bitcast(bits, _floats.llvm)

    return _binary(emit)


def _sign_bits(builder: Any, vector: Any) -> Any:
    return builder.icmp_signed("<", builder.bitcast(vector, _integers), _each(0))


def _exponent(builder: Any, vector: Any) -> Any:
    biased = builder.lshr(builder.bitcast(vector, _integers), _each(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _each(_BIAS)), _floats.llvm)


def _power_of_two(builder: Any, vector: Any) -> Any:
    biased = builder.add(builder.fptosi(vector, _integers), _each(_BIAS))
    return builder.bitcast(builder.shl(biased, _each(_MANTISSA_BITS)), _floats.llvm)


at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
at_most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
sqrt, magnitude, nearest = (_unary(_llvm(name)) for name in ("sqrt", "fabs", "rint"))
bit_and, bit_or, bit_xor = map(_bitwise, ("and_", "or_", "xor"))
fused = _ternary(_llvm("fmuladd"))
"""x·y + z."""
if_negative = _ternary(lambda builder, x, y, z: builder.select(_sign_bits(builder, x), y, z))
"""y where x has its sign bit set, and else z."""
exponent = _unary(_exponent)
"""⌊log₂ x⌋ of a normal, positive x."""
power_of_two = _unary(_power_of_two)
from_words = _unary(lambda b, words: b.sitofp(b.lshr(b.bitcast(words, _integers), _each(1)), _floats.llvm))
"""The upper 31 bits of each 32 in a vector of `lanes`, as numbers."""


@intrinsic
def negatives(_: Any, vector: Any) -> Any:
    """A mask of the places that have their sign bit set."""
    mask, whole = ir.IntType(WIDTH), ir.IntType(64)
    return types.int64(vector), lambda c, b, s, a: b.zext(b.bitcast(_sign_bits(b, a[0]), mask), whole)


def _define(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
        # Numba compares the two signatures, annotations included, so neither can have any.
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _floats in (a, b) else None)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_name, _instruction)
