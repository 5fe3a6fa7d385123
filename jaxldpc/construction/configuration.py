"""Random graphs without circulants, from the configuration model.

Sockets are matched within classes of edges, and a degree pair has one class. Swaps within a class then remove
the repeated edges and the short cycles.
"""

from typing import NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.graph import Graph, index_checks, multiplicity, rejoin, swap
from jaxldpc.construction.lifting import SHORTEST_CYCLE
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, random_key, word
from jaxldpc.values.counts import KindCounts, NodeCounts

_PATIENCE = 200
"""Repeated edges stay after this many sweeps in a row that remove none."""
_MOST_SWEEPS, _EASY_SWEEPS = 2000, 20

_PARTNERS = 100
"""The partners that an edge on a short cycle is offered in one sweep."""
_GIRTH_PATIENCE = 8
"""A girth is given up after this many sweeps in a row that mend nothing."""
_EDGES_A_SLICE = 256
"""Between two looks at the clock."""


class Sockets(NamedTuple):
    """The class of each of the checks' sockets, which are the positions in a graph's ``bits``.

    Class e has the positions ``members[start[e]:start[e + 1]]``. Swaps leave all of this true.
    """

    classes: np.ndarray
    members: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, classes: np.ndarray) -> "Sockets":
        members = np.argsort(classes, kind="stable").astype(np.uint32)
        return cls(classes.astype(np.int32), members, np.append(0, np.cumsum(np.bincount(classes))))

    @classmethod
    def unshuffled(cls, counts: KindCounts | NodeCounts) -> "tuple[Graph, Sockets]":
        """A graph with these nodes, for `shuffle` to draw from."""
        if isinstance(counts, NodeCounts):
            counts = KindCounts.of_one_class(counts)
        kinds, n = counts.kinds, int(counts.bits.sum())
        valid.matrix_size(n, int(counts.checks.sum()), int(counts.bits @ kinds.bit_degrees.sum(1)))
        sockets = cls.of(_socket_classes(counts.checks, kinds.check_degrees))
        owners = np.repeat(np.arange(n, dtype=np.int32), np.repeat(kinds.bit_degrees.sum(1), counts.bits))
        bits = np.empty_like(owners)
        bits[sockets.members] = owners[
            np.argsort(_socket_classes(counts.bits, kinds.bit_degrees), kind="stable")
        ]
        return Graph.of(np.repeat(kinds.check_degrees.sum(1), counts.checks), bits, n), sockets

    def shuffle(self, bits: np.ndarray, key: np.uint64, index: int) -> None:
        """Permute each class uniformly."""
        _shuffle(self, bits, key, index)


class CycleScratch(NamedTuple):
    """An entry for each node, bits before checks. Between searches every depth is 0."""

    depth: np.ndarray
    queue: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> "CycleScratch":
        nodes = graph.n + graph.check_start.size
        return cls(np.zeros(nodes, np.int8), np.zeros(nodes, np.int32))


def spread_graph(counts: KindCounts, key: np.uint64, index: int = 0) -> tuple[Graph, Sockets]:
    """A random graph whose repeated edges have been swapped away within their classes, as far as can be."""
    graph, sockets = Sockets.unshuffled(counts)
    sockets.shuffle(graph.bits, key, index)
    _spread(graph, sockets, key)
    index_checks(graph)
    return graph, sockets


def simple_graph(counts: KindCounts | NodeCounts, key: np.uint64, index: int = 0) -> Graph:
    """Graph ``index`` of a stream of random graphs with no repeated edge."""
    return simple_graph_with_sockets(counts, key, index)[0]


def simple_graph_with_sockets(
    counts: KindCounts | NodeCounts, key: np.uint64, index: int = 0
) -> tuple[Graph, Sockets]:
    graph, sockets = Sockets.unshuffled(counts)
    sockets.shuffle(graph.bits, key, index)
    index_checks(graph)
    separate = _swap_repeats if isinstance(counts, NodeCounts) else _spread
    if not (_is_graphical(graph) and separate(graph, sockets, key)):
        raise RequirementError(
            f"{graph.n} bits and {graph.check_start.size - 1} checks of these degrees cannot be joined "
            "without a repeated edge: raise n or lower the degrees"
        )
    index_checks(graph)
    return graph, sockets


def raise_girth(
    graph: Graph, sockets: Sockets, girth: int, rng: np.random.Generator, budget: Budget = UNLIMITED
) -> int:
    """Remove the shortest cycles first, in place, until ``girth``, the budget's end or a dead end.

    Returns the length below which no cycle is left.
    """
    scratch = CycleScratch.of(graph)
    for goal in range(SHORTEST_CYCLE + 2, girth + 1, 2):
        faulty, stale = np.arange(graph.bits.size), 0
        while faulty.size:
            left = []
            for first in range(0, faulty.size, _EDGES_A_SLICE):
                if stale == _GIRTH_PATIENCE or budget.is_over:
                    return goal - 2
                part, key = faulty[first : first + _EDGES_A_SLICE], random_key(rng)
                left.append(part[: _mend(graph, sockets, part, goal, scratch, key)])
            stale = stale + 1 if sum(map(len, left)) == faulty.size else 0
            faulty = np.concatenate(left)
    return girth


def _is_graphical(graph: Graph) -> bool:
    """Gale and Ryser's condition for a graph of these degrees with no repeated edge."""
    degrees = graph.check_degrees()
    at_least = np.cumsum(np.bincount(degrees)[::-1])[::-1][1:]  # the checks of at least each degree
    heaviest = np.sort(graph.bit_degrees())[::-1][: at_least.size]
    return at_least.size <= graph.n and bool((np.cumsum(heaviest) <= np.cumsum(at_least)).all())


def _socket_classes(counts: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The class of every socket on one side, node by node."""
    classes = np.arange(degrees.shape[1], dtype=np.int32)
    return np.concatenate(
        [np.tile(np.repeat(classes, row), count) for count, row in zip(counts, degrees, strict=True)]
    )


@kernel
def _shuffle(sockets: Sockets, bits: np.ndarray, key: np.uint64, index: int) -> None:
    key = word(key, index)
    is_one_class = sockets.start.size == 2  # then the members are in order, and looking them up is slow
    for e in range(sockets.start.size - 1):
        first = sockets.start[e]
        for i in range(sockets.start[e + 1] - 1, first, -1):
            p, q = i, first + below(key, i, i + 1 - first)
            if not is_one_class:
                p, q = int(np.int64(sockets.members[p])), int(np.int64(sockets.members[q]))
            bits[p], bits[q] = bits[q], bits[p]


@kernel
def classmate(sockets: Sockets, p: int, key: np.uint64, index: int) -> int:
    """A random socket in the class of socket p."""
    first, last = sockets.start[sockets.classes[p]], sockets.start[sockets.classes[p] + 1]
    return int(np.int64(sockets.members[first + below(key, index, last - first)]))


@kernel
def check_at(graph: Graph, p: int) -> int:
    """The check that has socket p."""
    low, high = 0, graph.check_start.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if graph.check_start[middle] <= p else (low, middle)
    return low


@kernel
def _spread(graph: Graph, sockets: Sockets, key: np.uint64) -> bool:
    """Take swaps that add no pair of parallel edges, on the checks' side. Returns whether none is left."""
    bits, draws, stale = graph.bits, 0, 0
    seen = np.zeros(graph.bit_start.size, np.bool_)
    while stale < _PATIENCE:
        before, stale = draws, stale + 1
        for c in range(graph.check_start.size - 1):
            if not _has_repeat(graph, c, seen):
                continue
            for p in range(graph.check_start[c], graph.check_start[c + 1]):
                v = bits[p]
                if _edges_between(graph, v, c) == 1:
                    continue
                draws += 1
                q = classmate(sockets, p, ~key, draws)
                w, d = bits[q], check_at(graph, q)
                lost = _edges_between(graph, v, c) + _edges_between(graph, w, d) - 2
                gained = _edges_between(graph, v, d) + _edges_between(graph, w, c)
                if gained <= lost:
                    bits[p], bits[q] = w, v
                    stale *= gained == lost
        if draws == before:
            return True
    return False


@kernel
def _swap_repeats(graph: Graph, sockets: Sockets, key: np.uint64) -> bool:
    """`_spread` for a pair. Stored simulations name their graphs by a seed, so its draws must not change."""
    draws = 0
    for sweep in range(_MOST_SWEEPS):
        before = draws
        for v in range(graph.bit_start.size - 1):
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                c = np.int64(graph.checks[p])
                if multiplicity(graph, v, c) > 1:
                    draws += 1
                    q = below(~key, draws, graph.checks.size)
                    w, d = np.searchsorted(graph.bit_start, q, "right") - 1, np.int64(graph.checks[q])
                    if not swap(graph, v, c, w, d) and sweep > _EASY_SWEEPS and not multiplicity(graph, v, d):
                        rejoin(graph, v, c, w, d)  # in a dense graph a repeat may have to move first
        if draws == before:
            return True
    return False


@kernel
def _has_repeat(graph: Graph, c: int, seen: np.ndarray) -> bool:
    """``seen`` is scratch, and is left clear."""
    found = False
    for p in range(graph.check_start[c], graph.check_start[c + 1]):
        found |= seen[graph.bits[p]]
        seen[graph.bits[p]] = True
    for p in range(graph.check_start[c], graph.check_start[c + 1]):
        seen[graph.bits[p]] = False
    return found


@kernel
def _edges_between(graph: Graph, v: int, c: int) -> int:
    count = 0
    for p in range(graph.check_start[c], graph.check_start[c + 1]):
        count += graph.bits[p] == v
    return count


@kernel
def _mend(
    graph: Graph, sockets: Sockets, part: np.ndarray, girth: int, scratch: CycleScratch, key: np.uint64
) -> int:
    """Move the sockets that stay on a short cycle to the front of ``part``, and return their number."""
    left = 0
    for i in range(part.size):
        p = part[i]
        v, c = np.int64(graph.bits[p]), check_at(graph, p)
        faulty, tries = on_short_cycle(graph, v, c, girth, scratch), 0
        while faulty and tries < _PARTNERS:
            q, tries = classmate(sockets, p, key, i * _PARTNERS + tries), tries + 1
            faulty = not swap_keeping_girth(
                graph, v, c, np.int64(graph.bits[q]), check_at(graph, q), girth, scratch
            )
        part[left] = p
        left += faulty
    return left


@kernel
def swap_keeping_girth(
    graph: Graph, v: int, c: int, w: int, d: int, girth: int, scratch: CycleScratch
) -> bool:
    """`swap`, unless one of the new edges would lie on a cycle below ``girth``."""
    if not swap(graph, v, c, w, d):
        return False
    if on_short_cycle(graph, v, d, girth, scratch) or on_short_cycle(graph, w, c, girth, scratch):
        rejoin(graph, v, d, w, c)
        return False
    return True


@kernel
def on_short_cycle(graph: Graph, v: int, c: int, girth: int, scratch: CycleScratch) -> bool:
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
