"""The configuration model: random graphs whose sockets are matched within classes. A pair has one class."""

from typing import NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.graph import Graph, index_checks, multiplicity, rejoin, swap
from jaxldpc.native.kernel import below, kernel, word
from jaxldpc.values.counts import KindCounts, NodeCounts

_PATIENCE = 200
"""Repeated edges stay after this many sweeps in a row that remove none."""
_MOST_SWEEPS, _EASY_SWEEPS = 2000, 20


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
