"""Elimination over GF(2)."""

import heapq
import math
import time

import numpy as np

from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import lowest_bit

MAX_RANK_BYTES = 2**31
RANK_SECONDS = 60.0
"""The time that a rank gets in a command with no time limit of its own."""
_WORDS_A_SLICE = 10**8
"""The XORs between two looks at the clock, which is also when Ctrl-C is heard."""


def rank(graph: Graph, deadline: float = math.inf) -> int | None:
    """The rank, or None if it needs over `MAX_RANK_BYTES`, or the monotonic clock passes ``deadline``.

    Peeling makes most checks triangular, and dense elimination handles the few that are left. A rank that
    takes only a moment is found even past the deadline.
    """
    pivots, rest = _triangulate(graph)
    words = -(-rest.size // 64)
    if not words:
        return len(pivots)
    if 8 * words * (graph.n + rest.size) > MAX_RANK_BYTES:
        return None
    columns = np.zeros((graph.n, words), np.uint64)
    _substitute(graph, pivots, rest, columns)
    order = np.random.default_rng(0).permutation(graph.n)  # mixed columns reach full rank soonest
    basis, found = np.full(rest.size, -1), 0
    step = 1 + _WORDS_A_SLICE // (words * rest.size)
    for first in range(0, graph.n, step):
        if first and time.monotonic() > deadline:
            return None
        found = _extend(columns, order[first : first + step], basis, found)
        if found == rest.size:
            break
    return len(pivots) + found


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
def _substitute(graph: Graph, pivots: np.ndarray, rest: np.ndarray, columns: np.ndarray) -> None:
    """Fill in the remaining checks with the pivots eliminated. A column is a packed vector."""
    for i, c in enumerate(rest):
        for v in graph.bits[graph.check_start[c] : graph.check_start[c + 1]]:
            columns[v, i >> 6] ^= np.uint64(1) << np.uint64(i & 63)
    for i in range(len(pivots) - 1, -1, -1):
        c, holders = pivots[i, 0], columns[pivots[i, 1]].copy()
        for v in graph.bits[graph.check_start[c] : graph.check_start[c + 1]]:
            _add(columns[v], holders)


@kernel
def _extend(columns: np.ndarray, order: np.ndarray, basis: np.ndarray, found: int) -> int:
    """Add these columns to a basis of ``found`` vectors, listed by leading bit, and return its new size."""
    for v in order:
        w = 0
        while w < columns.shape[1] and found < basis.size:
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
