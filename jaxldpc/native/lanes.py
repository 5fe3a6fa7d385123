"""Vector types for Numba, the first of which is a cache line of 512 bits, with one frame in each lane.

Numba's own loop vectoriser does not keep such words in registers. These operations are LLVM's generic
vector instructions, so they become AVX-512 where it exists, and narrower instructions elsewhere. Nothing here
checks a bound.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_I32 = ir.IntType(32)
WORDS = 8
LANES, LINE_BYTES = 64 * WORDS, 8 * WORDS
_OPERATORS = {"and": "and_", "or": "or_", "xor": "xor", "add": "add", "lshift": "shl", "rshift": "lshr"}
"""Python's, with LLVM's instruction for each."""
_READ, _KEEP_NEAR, _DATA = _I32(0), _I32(3), _I32(1)
"""The arguments of LLVM's prefetch."""


class Vector(types.Type):
    """The Numba type of ``count`` numbers, each an ``element``, in arrays aligned to so many bytes."""

    def __init__(self, element: ir.Type, count: int, align: int = 1) -> None:
        super().__init__(name=f"jaxldpc.Vector({count} x {element})")
        self.llvm, self.align = ir.VectorType(element, count), align

    def address(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Of a vector in a C-contiguous array. The first two arguments are the array and the row."""
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        row = context.cast(builder, arguments[1], signature.args[1], types.int64)
        first = builder.gep(data, [builder.mul(row, row.type(self.llvm.count))])
        return builder.bitcast(first, self.llvm.as_pointer())

    def load(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            self.address(context, builder, signature, arguments), align=self.align, typ=self.llvm
        )

    def store(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """The third argument is the vector."""
        builder.store(arguments[2], self.address(context, builder, signature, arguments), align=self.align)
        return context.get_dummy_value()

    def overload(self, name: str, apply: Callable[[Any, Any], Any]) -> None:
        """Make an intrinsic the binary operator of this name, such as "add", and its in-place form."""
        for operation in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
            # Numba compares the two signatures, annotations included, so neither can have any.
            overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if self in (a, b) else None)

    def shuffle(self, builder: Any, vector: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(order)), order))

    def fill(self, builder: Any, number: Any) -> Any:
        first = builder.insert_element(ir.Constant(self.llvm, ir.Undefined), number, _I32(0))
        return self.shuffle(builder, first, [0] * self.llvm.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Vector) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


_lanes = Vector(ir.IntType(64), WORDS, align=8)


def aligned_rows(count: int) -> np.ndarray:
    """Zeroed vectors, none of which straddles two cache lines."""
    raw = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count * WORDS].reshape(count, WORDS)


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    """``rows[index]`` of a C-contiguous uint64 array with 8 columns."""
    return _lanes(rows, index), _lanes.load


@intrinsic
def store(_: Any, rows: Any, index: Any, value: Any) -> Any:
    """``rows[index] = value``."""
    return types.none(rows, index, value), _lanes.store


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


def _binary(instruction: str) -> Any:
    return intrinsic(lambda _, x, y: (_lanes(_lanes, _lanes), lambda c, b, s, a: getattr(b, instruction)(*a)))


for _name, _instruction in _OPERATORS.items():
    _lanes.overload(_name, _binary(_instruction))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, cgutils.voidptr_t), [offset])


@intrinsic
def copy_bytes(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """``count`` bytes between two C-contiguous arrays, at offsets in bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _address(context, builder, target, *arguments[:2])
        out_of = _address(context, builder, source, *arguments[2:4])
        cgutils.raw_memcpy(builder, into, out_of, arguments[4], 1)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at this offset in bytes. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [_address(context, builder, array, *arguments), _READ, _KEEP_NEAR, _DATA])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def stream_line(_: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """Copy one aligned cache line straight to memory, without reading it first. `fence` must follow."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = builder.bitcast(_address(context, builder, target, *arguments[:2]), _lanes.llvm.as_pointer())
        out_of = builder.bitcast(_address(context, builder, source, *arguments[2:]), _lanes.llvm.as_pointer())
        written = builder.store(
            builder.load(out_of, align=LINE_BYTES, typ=_lanes.llvm), into, align=LINE_BYTES
        )
        written.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp), generate


@intrinsic
def fence(_: Any) -> Any:
    """Let other threads see the lines that were streamed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), generate
