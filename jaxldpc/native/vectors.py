"""What Numba needs to hold an LLVM vector in a register, for `lanes` and `floats`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

_I32 = ir.IntType(32)


class Vector(types.Type):
    """The Numba type of ``count`` numbers, each an ``element``."""

    def __init__(self, element: ir.Type, count: int) -> None:
        super().__init__(name=f"jaxldpc.Vector({count} x {element})")
        self.llvm = ir.VectorType(element, count)

    def address(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Of a vector in a C-contiguous array. The first two arguments are the array and the row."""
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        row = context.cast(builder, arguments[1], signature.args[1], types.int64)
        first = builder.gep(data, [builder.mul(row, row.type(self.llvm.count))])
        return builder.bitcast(first, self.llvm.as_pointer())

    def shuffle(self, builder: Any, vector: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(order)), order))

    def fill(self, builder: Any, number: Any) -> Any:
        first = builder.insert_element(ir.Constant(self.llvm, ir.Undefined), number, _I32(0))
        return self.shuffle(builder, first, [0] * self.llvm.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Vector) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)
