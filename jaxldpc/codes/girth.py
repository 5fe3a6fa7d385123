"""The shortest cycle of a graph."""

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel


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
