"""Elimination over GF(2)."""

import heapq

import numpy as np

from jaxldpc.base.errors import InputError
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import lowest_bit

MAX_RANK_BYTES = 2**31


def rank(graph: Graph) -> int:
    """Peeling makes most checks triangular, and dense elimination handles the few that are left."""
    pivots, rest = _triangulate(graph)
    words = -(-rest.size // 64)
    if 8 * words * (graph.n + rest.size) > MAX_RANK_BYTES:
        raise InputError(
            f"the matrix is too dense for its size: its rank would need over {MAX_RANK_BYTES >> 30} GiB"
        )
    order = np.random.default_rng(0).permutation(graph.n)  # mixed columns reach full rank soonest
    return len(pivots) + (int(_dense_rank(graph, pivots, rest, order)) if rest.size else 0)


@kernel
def _triangulate(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Take the check with the fewest unsettled bits, settle them, and make the last one its pivot."""
    m = graph.check_start.size - 1
    left = (graph.check_start[1:] - graph.check_start[:-1]).astype(np.int64)
    settled, taken = np.zeros(graph.bit_start.size, np.bool_), np.zeros(m, np.bool_)
    pivots, rest = np.empty((m, 2), np.int64), np.empty(m, np.int64)
    found = others = 0
    heap = [left[c] * m + c for c in range(m)]
    heapq.heapify(heap)
    while heap:
        c = heapq.heappop(heap) % m
        if taken[c]:
            continue
        taken[c], pivot = True, -1
        for v in graph.bits[graph.check_start[c] : graph.check_start[c + 1]]:
            if not settled[v]:
                settled[v], pivot = True, int(np.int64(v))
                for d in graph.checks[graph.bit_start[v] : graph.bit_start[v + 1]]:
                    left[d] -= 1
                    if not taken[d]:
                        heapq.heappush(heap, left[d] * m + d)
        if pivot < 0:
            rest[others], others = c, others + 1
        else:
            pivots[found, 0], pivots[found, 1], found = c, pivot, found + 1
    return pivots[:found], rest[:others]


@kernel
def _dense_rank(graph: Graph, pivots: np.ndarray, rest: np.ndarray, order: np.ndarray) -> int:
    """The rank of the remaining checks once the pivots are eliminated. A column is a packed vector."""
    words = (rest.size + 63) // 64
    columns = np.zeros((order.size, words), np.uint64)
    for i, c in enumerate(rest):
        for v in graph.bits[graph.check_start[c] : graph.check_start[c + 1]]:
            columns[v, i >> 6] ^= np.uint64(1) << np.uint64(i & 63)
    for i in range(len(pivots) - 1, -1, -1):
        c, holders = pivots[i, 0], columns[pivots[i, 1]].copy()
        for v in graph.bits[graph.check_start[c] : graph.check_start[c + 1]]:
            _add(columns[v], holders)
    basis, found = np.full(rest.size, -1), 0
    for v in order:
        w = 0
        while w < words and found < rest.size:
            if not columns[v, w]:
                w += 1
                continue
            lead = 64 * w + lowest_bit(columns[v, w])
            if basis[lead] < 0:
                basis[lead], found = v, found + 1
                break
            _add(columns[v, w:], columns[basis[lead], w:])
    return found


@kernel
def _add(target: np.ndarray, other: np.ndarray) -> None:
    for i in range(target.size):
        target[i] ^= other[i]
