"""Rank over GF(2), and girth."""

import heapq

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.codes.kernel import kernel
from jaxldpc.codes.lanes import lowest_bit
from jaxldpc.errors import InputError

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


def girth(graph: Graph) -> int | None:
    """The length of the shortest cycle, or None for a forest."""
    start = np.append(graph.bit_start[:-1], graph.check_start + graph.bits.size).astype(np.int64)
    return int(_girth(start, np.append(graph.checks + graph.n, graph.bits).astype(np.int64), graph.n)) or None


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


@kernel
def _girth(start: np.ndarray, neighbours: np.ndarray, roots: int) -> int:
    """Search breadth-first from each bit, then delete it and whatever that leaves off every cycle."""
    size = start.size - 1
    degree, gone = start[1:] - start[:-1], np.zeros(size, np.bool_)
    mark, depth, parent, queue = (
        np.full(size, -1),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )
    best = size + 2
    for root in range(roots):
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
