"""A vector of 16 single-precision numbers for Numba, which would unroll so short a loop into scalar code.

It has + − × ÷, with another vector or a number on either side.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from jaxldpc.native.vectors import Vector

WIDTH = 16
_floats = Vector(ir.FloatType(), WIDTH)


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


def _binary(emit: Any) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _floats(left, right), lambda c, b, s, a: emit(b, *(_operand(c, b, s, a, i) for i in (0, 1)))

    return apply


at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
at_most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _define(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
        # Numba compares the two signatures, annotations included, so neither can have any.
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _floats in (a, b) else None)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_name, _instruction)
