"""Raise an unstructured graph's girth, by swaps within classes that close no short cycle."""

from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph, rejoin, swap
from jaxldpc.construction.graphs.configuration import Sockets, check_at, classmate
from jaxldpc.construction.graphs.lifting import SHORTEST_CYCLE
from jaxldpc.native.kernel import kernel, random_key

TRIES = 100
"""The partners that an edge on a short cycle is offered in one sweep."""
PATIENCE = 8
"""A girth is given up after this many sweeps in a row that mend nothing."""
_EDGES_A_SLICE = 256
"""Between two looks at the clock."""


class Scratch(NamedTuple):
    """An entry for each node, bits before checks. Between searches every depth is 0."""

    depth: np.ndarray
    queue: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> "Scratch":
        nodes = graph.n + graph.check_start.size
        return cls(np.zeros(nodes, np.int8), np.zeros(nodes, np.int32))


def raise_girth(
    graph: Graph, sockets: Sockets, girth: int, rng: np.random.Generator, budget: Budget = UNLIMITED
) -> int:
    """Remove the shortest cycles first, in place, until ``girth``, the budget's end or a dead end.

    Returns the length below which no cycle is left.
    """
    scratch = Scratch.of(graph)
    for goal in range(SHORTEST_CYCLE + 2, girth + 1, 2):
        faulty, stale = np.arange(graph.bits.size), 0
        while faulty.size:
            left = []
            for first in range(0, faulty.size, _EDGES_A_SLICE):
                if stale == PATIENCE or budget.is_over:
                    return goal - 2
                part, key = faulty[first : first + _EDGES_A_SLICE], random_key(rng)
                left.append(part[: _mend(graph, sockets, part, goal, scratch, key)])
            stale = stale + 1 if sum(map(len, left)) == faulty.size else 0
            faulty = np.concatenate(left)
    return girth


@kernel
def _mend(
    graph: Graph, sockets: Sockets, part: np.ndarray, girth: int, scratch: Scratch, key: np.uint64
) -> int:
    """Move the sockets that stay on a short cycle to the front of ``part``, and return their number."""
    left = 0
    for i in range(part.size):
        p = part[i]
        v, c = np.int64(graph.bits[p]), check_at(graph, p)
        faulty, tries = on_short_cycle(graph, v, c, girth, scratch), 0
        while faulty and tries < TRIES:
            q, tries = classmate(sockets, p, key, i * TRIES + tries), tries + 1
            faulty = not swap_keeping_girth(
                graph, v, c, np.int64(graph.bits[q]), check_at(graph, q), girth, scratch
            )
        part[left] = p
        left += faulty
    return left


@kernel
def swap_keeping_girth(graph: Graph, v: int, c: int, w: int, d: int, girth: int, scratch: Scratch) -> bool:
    """`swap`, unless one of the new edges would lie on a cycle below ``girth``."""
    if not swap(graph, v, c, w, d):
        return False
    if on_short_cycle(graph, v, d, girth, scratch) or on_short_cycle(graph, w, c, girth, scratch):
        rejoin(graph, v, d, w, c)
        return False
    return True


@kernel
def on_short_cycle(graph: Graph, v: int, c: int, girth: int, scratch: Scratch) -> bool:
    """Whether the edge from bit v to check c lies on a cycle below ``girth``.

    Two searches start from its ends, one with positive depths and one with negative, until they meet.
    """
    (depth, queue), n = scratch, graph.bit_start.size - 1
    queue[0], queue[1], depth[v], depth[n + c] = v, n + c, 1, -1
    head, tail, found = 0, 2, False
    while head < tail and not found:
        node, head = np.int64(queue[head]), head + 1
        is_bit, level = node < n, np.int64(depth[node])
        first = graph.bit_start[node] if is_bit else graph.check_start[node - n]
        last = graph.bit_start[node + 1] if is_bit else graph.check_start[node - n + 1]
        for p in range(first, last):
            other = n + graph.checks[p] if is_bit else np.int64(graph.bits[p])
            found |= head > 2 and depth[other] * level < 0
            if not depth[other] and 2 * abs(level) + 2 < girth:
                depth[other], queue[tail], tail = level + (1 if level > 0 else -1), other, tail + 1
    for i in range(tail):
        depth[queue[i]] = 0
    return found
