"""A 512-bit vector type for Numba, with one frame in each lane.

Numba's own loop vectoriser does not keep such words in registers. These operations are LLVM's generic
vector instructions, so they become AVX-512 where it exists, and narrower instructions elsewhere.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from jaxldpc.native.vectors import Vector

WORDS = 8
LANES = 64 * WORDS
_lanes = Vector(ir.IntType(64), WORDS)


def aligned_rows(count: int) -> np.ndarray:
    """Zeroed vectors, none of which straddles two cache lines."""
    raw = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * WORDS].reshape(count, WORDS)


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    """``rows[index]`` of a C-contiguous uint64 array with 8 columns."""
    return _lanes(rows, index), lambda c, b, s, a: b.load(
        _lanes.address(c, b, s, a), align=8, typ=_lanes.llvm
    )


@intrinsic
def store(_: Any, rows: Any, index: Any, value: Any) -> Any:
    """``rows[index] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _lanes.address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, index, value), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same integer in all 8 words."""
    return _lanes(types.int64), lambda c, b, s, a: _lanes.fill(b, a[0])


@intrinsic
def any_lane(_: Any, value: Any) -> Any:
    """Whether any bit is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nonzero = builder.icmp_unsigned("!=", arguments[0], ir.Constant(_lanes.llvm, None))
        return builder.icmp_unsigned("!=", builder.bitcast(nonzero, ir.IntType(WORDS)), ir.IntType(WORDS)(0))

    return types.boolean(value), generate


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest set bit of a non-zero uint64."""
    return types.int64(types.uint64), lambda c, b, s, a: b.cttz(a[0], ir.IntType(1)(1))


@intrinsic
def ones(_: Any, value: Any) -> Any:
    """The number of set bits of an int64."""
    return types.int64(types.int64), lambda c, b, s, a: b.ctpop(a[0])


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
