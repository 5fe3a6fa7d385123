"""From a user's matrix to its graph, quickly enough to do for every block of packets."""

from typing import Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.graph import Graph, index_checks
from jaxldpc.native.kernel import kernel


def graph_of(source: Any) -> tuple[Graph, tuple[int, ...]]:
    """With the punctured bits. A matrix that is already in `as_code`'s form is only checked."""
    matrix, punctured = (source.matrix, source.punctured) if isinstance(source, Code) else (source, ())
    if sparse.issparse(matrix) and matrix.format == "csr" and matrix.ndim == 2:
        checks, n = matrix.shape
        valid.matrix_size(n, checks, matrix.nnz)
        if matrix.indices.size == matrix.nnz and (matrix.data == 1).all() and _are_columns(punctured, n):
            start, bits = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
            graph = Graph(start, bits, np.zeros(n + 1, np.uint32), np.empty_like(bits))
            if _complete(graph):
                return graph, punctured
    code = as_code(source)
    return Graph.from_matrix(code.matrix), code.punctured


def _are_columns(punctured: Any, n: int) -> bool:
    is_plain = isinstance(punctured, tuple) and all(type(v) is int and 0 <= v < n for v in punctured)
    return is_plain and len(punctured) < n


@kernel
def _complete(graph: Graph) -> bool:
    """Fill in the bits' side, unless a check lists a bit twice, out of order or out of range."""
    check_start, bits, bit_start, _ = graph
    for c in range(check_start.size - 1):
        lowest = 0
        for p in range(check_start[c], check_start[c + 1]):
            if not lowest <= bits[p] < bit_start.size - 1:
                return False
            lowest = bits[p] + 1
            bit_start[lowest] += 1
    for v in range(1, bit_start.size):
        bit_start[v] += bit_start[v - 1]
    index_checks(graph)
    return True
