"""A Tanner graph as flat arrays: making one, exchanging its edges, and its girth."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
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

    @classmethod
    def if_canonical(cls, matrix: Any) -> "Graph | None":
        """A quick `from_matrix` for an unchecked matrix. None unless it is CSR, sorted, and of ones alone."""
        if not sparse.issparse(matrix) or matrix.format != "csr" or matrix.ndim != 2:
            return None
        checks, n = matrix.shape
        valid.matrix_size(n, checks, matrix.nnz)
        if matrix.indices.size != matrix.nnz or not (matrix.data == 1).all():
            return None
        start, bits = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        graph = cls(start, bits, np.zeros(n + 1, np.uint32), np.empty_like(bits))
        return graph if _complete(graph) else None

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


def girth(graph: Graph, z: int = 1, least: int = 0) -> int | None:
    """The length of the shortest cycle, or None for a forest.

    To save time, a quasi-cyclic graph may give its ``z``, and any graph the ``least`` that its girth can be.
    """
    start = np.append(graph.bit_start[:-1], graph.check_start + graph.bits.size).astype(np.int64)
    neighbours = np.append(graph.checks + graph.n, graph.bits).astype(np.int32)
    return int(_girth(start, neighbours, graph.n, z, least)) or None


@kernel
def _girth(start: np.ndarray, neighbours: np.ndarray, n: int, z: int, least: int) -> int:
    """Search breadth-first from every z-th bit, then delete it and whatever that leaves off every cycle."""
    size = start.size - 1
    degree, gone = start[1:] - start[:-1], np.zeros(size, np.bool_)
    mark, depth, parent, queue = (
        np.full(size, -1),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )
    best = size + 2
    for root in range(0, n, z):
        if best <= least:
            break
        if gone[root]:
            continue
        queue[0], mark[root], depth[root], parent[root] = root, root, 0, -1
        head, tail = 0, 1
        while head < tail and degree[root] > 1 and 2 * depth[queue[head]] + 2 < best:
            a, head = queue[head], head + 1
            for b in neighbours[start[a] : start[a + 1]]:
                if gone[b] or b == parent[a]:
                    continue
                if mark[b] == root:
                    best = min(best, depth[a] + depth[b] + 1)
                else:
                    mark[b], depth[b], parent[b], queue[tail], tail = root, depth[a] + 1, a, b, tail + 1
        queue[0], gone[root], tail = root, True, 1
        while tail:
            a, tail = queue[tail - 1], tail - 1
            for b in neighbours[start[a] : start[a + 1]]:
                degree[b] -= 1
                if degree[b] <= 1 and not gone[b]:
                    gone[b], queue[tail], tail = True, b, tail + 1
    return 0 if best > size else best
