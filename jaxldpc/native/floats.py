"""A vector of 16 single-precision numbers for Numba, which would unroll so short a loop into scalar code.

It has + − × ÷, with another vector or a number on either side. Its exp, log, sine and cosine are Taylor
series on a reduced range, good to about 3e-7. A ``portable`` result is the same on every CPU, as drawn frames
must be. Any other uses the fused multiply-add where the CPU has one, which rounds once and not twice.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from jaxldpc.native.kernel import inlined, kernel
from jaxldpc.native.lanes import Vector, aligned_rows

WIDTH = 16
_floats = Vector(ir.FloatType(), WIDTH, align=4)
_integers = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _BIAS = 23, 127
_LN2 = math.log(2)
_LN2_HIGH = 0.693359375
"""So few digits that its multiples are exact."""
_EXP = tuple(1 / math.factorial(i) for i in range(6, -1, -1))
_LOG = tuple(2 / i for i in (7, 5, 3, 1))
_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(5, -1, -1))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in range(6, -1, -1))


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


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [_operand(context, builder, signature, arguments, i) for i in range(len(arguments))]


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """``array.reshape(-1, 16)[row]`` of a C-contiguous float32 array."""
    return _floats(array, row), _floats.load


@intrinsic
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array.reshape(-1, 16)[row] = value``."""
    return types.none(array, row, value), lambda c, b, s, a: _floats.store(
        c, b, s, (*a[:2], _operand(c, b, s, a, 2))
    )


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
    return intrinsic(lambda _, x, y: (_floats(x, y), lambda c, b, s, a: emit(b, *_operands(c, b, s, a))))


def _ternary(emit: Any) -> Any:
    return intrinsic(
        lambda _, x, y, z: (_floats(x, y, z), lambda c, b, s, a: emit(b, *_operands(c, b, s, a)))
    )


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


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _floats.overload(_name, _binary(getattr(ir.IRBuilder, _instruction)))


@inlined
def _sum(x: Any, y: Any, z: Any, portable: bool) -> Any:
    """x·y + z."""
    return x * y + z if portable else fused(x, y, z)


@inlined
def _series(x: Any, coefficients: tuple[float, ...], portable: bool) -> Any:
    """By Horner's rule, from the highest power."""
    total = filled(coefficients[0])
    for coefficient in coefficients[1:]:
        total = _sum(total, x, coefficient, portable)
    return total


@inlined
def exp(x: Any, portable: bool = False) -> Any:
    """For x from −87 to 87."""
    k = nearest(x * (1 / _LN2))
    r = _sum(k, _LN2_HIGH - _LN2, _sum(k, -_LN2_HIGH, x, portable), portable)
    return _series(r, _EXP, portable) * power_of_two(k)


@inlined
def log(x: Any, portable: bool = False) -> Any:
    """For a normal, positive x."""
    k = exponent(x * math.sqrt(2))
    m = x * power_of_two(0 - k)
    s = (m - 1) / (m + 1)
    return _sum(k, _LN2, s * _series(s * s, _LOG, portable), portable)


@kernel
def on_circle(turn: Any) -> tuple[Any, Any]:
    """The cosine and the sine of 2π·(turn − 1/2), from those of half the angle. They are portable."""
    half = turn * math.pi - math.pi / 2
    sine, cosine = half * _series(half * half, _SINE, True), _series(half * half, _COSINE, True)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine
