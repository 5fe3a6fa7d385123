"""A 512-bit vector type for Numba, with one frame in each lane.

Numba's own loop vectoriser does not keep such words in registers. These operations are LLVM's generic
vector instructions, so they become AVX-512 where it exists, and narrower instructions elsewhere.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WORDS = 8
LANES = 64 * WORDS
_I64 = ir.IntType(64)
_VECTOR = ir.VectorType(_I64, WORDS)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="jaxldpc.Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_rows(count: int) -> np.ndarray:
    """Zeroed vectors, none of which straddles two cache lines."""
    raw = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * WORDS].reshape(count, WORDS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [builder.mul(row, _I64(WORDS))]), _VECTOR.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WORDS), None))


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    """``rows[index]`` of a C-contiguous uint64 array with 8 columns."""
    return _lanes(rows, index), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8, typ=_VECTOR)


@intrinsic
def store(_: Any, rows: Any, index: Any, value: Any) -> Any:
    """``rows[index] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, index, value), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same integer in all 8 words."""
    return _lanes(types.int64), lambda c, b, s, a: _splat(b, a[0])


@intrinsic
def any_lane(_: Any, value: Any) -> Any:
    """Whether any bit is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nonzero = builder.icmp_unsigned("!=", arguments[0], ir.Constant(_VECTOR, None))
        return builder.icmp_unsigned("!=", builder.bitcast(nonzero, ir.IntType(WORDS)), ir.IntType(WORDS)(0))

    return types.boolean(value), generate


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest set bit of a non-zero uint64."""
    return types.int64(types.uint64), lambda c, b, s, a: b.cttz(a[0], ir.IntType(1)(1))


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda c, b, s, a: getattr(b, instruction)(*a)

    # Numba compares the two signatures, annotations included, so neither can have any.
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == _lanes and b == _lanes else None)


for _name, _instruction in {
    "and": "and_",
    "or": "or_",
    "xor": "xor",
    "add": "add",
    "lshift": "shl",
    "rshift": "lshr",
}.items():
    _define(getattr(operator, f"__{_name}__"), _instruction)
    _define(getattr(operator, f"__i{_name}__"), _instruction)
