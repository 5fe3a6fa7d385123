"""Copying and prefetching by address, which Numba lacks. Nothing here checks a bound."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE_BYTES = 64
_I32 = ir.IntType(32)
_LINE = ir.VectorType(ir.IntType(64), LINE_BYTES // 8)
_READ, _KEEP_NEAR, _DATA = _I32(0), _I32(3), _I32(1)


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
        into = builder.bitcast(_address(context, builder, target, *arguments[:2]), _LINE.as_pointer())
        out_of = builder.bitcast(_address(context, builder, source, *arguments[2:]), _LINE.as_pointer())
        written = builder.store(builder.load(out_of, align=LINE_BYTES, typ=_LINE), into, align=LINE_BYTES)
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
