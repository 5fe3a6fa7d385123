"""A parity-check matrix, with what its file said about it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError


class Code(NamedTuple):
    """A parity-check matrix, checks by bits. Functions that take a `Code` take a bare matrix too."""

    matrix: sparse.csr_array
    punctured: tuple[int, ...] = ()
    """The bits that are not transmitted, and so are always erased."""
    transposed: bool = False
    """Whether the file that it was read from held the transpose of its format's usual layout."""


def as_code(source: Any, n: int | None = None) -> Code:
    """Validate a `Code`, a SciPy sparse array or a dense array of 0 and 1, and its length if given."""
    code = source if isinstance(source, Code) else Code(source)
    try:
        matrix = sparse.coo_array(code.matrix if sparse.issparse(code.matrix) else np.asarray(code.matrix))
        checks, bits = matrix.shape
    except (TypeError, ValueError):
        raise InputError(
            f"expected a two-dimensional matrix of 0 and 1, got {type(source).__name__}"
        ) from None
    limits.matrix_size(bits, checks, matrix.nnz)
    if n not in (None, bits):
        raise InputError(f"n is {n}, but the matrix has {bits} bits")
    matrix = matrix.astype(np.result_type(matrix.dtype, np.int64)).tocsr()  # adds up repeated entries
    matrix.eliminate_zeros()
    if (wrong := np.flatnonzero(matrix.data != 1)).size:
        row, column = np.searchsorted(matrix.indptr, wrong[0], "right"), matrix.indices[wrong[0]] + 1
        raise InputError(
            f"the matrix is not binary: row {row}, column {column} holds {matrix.data[wrong[0]]}"
        )
    punctured = tuple(sorted({limits.whole("a punctured bit", bit, 0, bits - 1) for bit in code.punctured}))
    if len(punctured) == bits:
        raise InputError("every bit is punctured")
    ones = np.ones(matrix.nnz, np.uint8)
    return Code(
        sparse.csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape),
        punctured,
        code.transposed,
    )
