"""A Tanner graph as flat arrays."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.native.kernel import kernel
from jaxldpc.values.counts import NodeCounts


class Graph(NamedTuple):
    """Check c joins ``bits[check_start[c]:check_start[c + 1]]``; bits list their checks likewise.

    An edge may repeat. The indices are unsigned, which spares Numba a test for negative ones.
    """

    check_start: np.ndarray
    bits: np.ndarray
    bit_start: np.ndarray
    checks: np.ndarray

    @classmethod
    def of(cls, check_degrees: np.ndarray, bits: np.ndarray, n: int) -> "Graph":
        """From each check's degree, and the bits of all checks end to end."""
        check_start, bit_start = (
            np.append(0, np.cumsum(d)) for d in (check_degrees, np.bincount(bits, minlength=n))
        )
        graph = cls._make(np.array(a, np.uint32) for a in (check_start, bits, bit_start, bits))
        index_checks(graph)
        return graph

    @classmethod
    def from_matrix(cls, matrix: sparse.csr_array) -> "Graph":
        return cls.of(np.diff(matrix.indptr), matrix.indices, matrix.shape[1])

    @property
    def n(self) -> int:
        return self.bit_start.size - 1

    def bit_degrees(self) -> np.ndarray:
        return np.diff(self.bit_start).astype(np.int64)

    def check_degrees(self) -> np.ndarray:
        return np.diff(self.check_start).astype(np.int64)

    def extension_checks(self) -> np.ndarray:
        """Whether each check holds a bit of degree 1. The others are the core."""
        holds = np.zeros(self.check_start.size - 1, bool)
        holds[self.checks[self.bit_start[:-1][self.bit_degrees() == 1]]] = True
        return holds

    def counts(self) -> NodeCounts:
        return NodeCounts._make(
            {d: int(count) for d, count in enumerate(np.bincount(degrees)) if count}
            for degrees in (self.bit_degrees(), self.check_degrees())
        )

    def copy(self) -> "Graph":
        return Graph._make(array.copy() for array in self)

    def matrix(self) -> sparse.csr_array:
        arrays = (
            np.ones(self.bits.size, np.uint8),
            self.bits.astype(np.int32),
            self.check_start.astype(np.int32),
        )
        matrix = sparse.csr_array(arrays, shape=(self.check_start.size - 1, self.n))
        matrix.sum_duplicates()
        return matrix


@kernel
def index_checks(graph: Graph) -> None:
    """Fill in each bit's checks from each check's bits."""
    at = graph.bit_start.copy()
    for c in range(graph.check_start.size - 1):
        for p in range(graph.check_start[c], graph.check_start[c + 1]):
            v = graph.bits[p]
            graph.checks[at[v]] = c
            at[v] += 1


@kernel
def multiplicity(graph: Graph, v: int, c: int) -> int:
    """How many edges join bit v and check c."""
    count = 0
    for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
        count += graph.checks[p] == c
    return count


@kernel
def swap(graph: Graph, v: int, c: int, w: int, d: int) -> bool:
    """Turn edges (v, c) and (w, d) into (v, d) and (w, c), unless that would repeat an edge."""
    if multiplicity(graph, v, d) or multiplicity(graph, w, c):
        return False
    rejoin(graph, v, c, w, d)
    return True


@kernel
def rejoin(graph: Graph, v: int, c: int, w: int, d: int) -> None:
    _replace(graph.checks, graph.bit_start[v], c, d)
    _replace(graph.checks, graph.bit_start[w], d, c)
    _replace(graph.bits, graph.check_start[c], v, w)
    _replace(graph.bits, graph.check_start[d], w, v)


@kernel
def _replace(array: np.ndarray, start: int, old: int, new: int) -> None:
    p = np.int64(start)
    while array[p] != old:
        p += 1
    array[p] = new
