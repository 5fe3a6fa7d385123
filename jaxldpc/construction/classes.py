"""Random graphs of a multi-edge ensemble, whose sockets are matched within classes."""

from typing import NamedTuple

import numpy as np

from jaxldpc.base import limits
from jaxldpc.base.errors import RequirementError
from jaxldpc.ensembles.counts import KindCounts
from jaxldpc.matrices.graph import Graph, index_checks
from jaxldpc.native.kernel import below, kernel, word

_PATIENCE = 200
"""Repeated edges stay after this many sweeps in a row that remove none."""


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
    def unshuffled(cls, counts: KindCounts) -> "tuple[Graph, Sockets]":
        """A graph with these nodes, for `shuffle` to draw from."""
        kinds, n = counts.kinds, int(counts.bits.sum())
        limits.matrix_size(n, int(counts.checks.sum()), int(counts.bits @ kinds.bit_degrees.sum(1)))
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


def simple_graph_of(counts: KindCounts, key: np.uint64, index: int = 0) -> tuple[Graph, Sockets]:
    """A random graph with no repeated edge."""
    graph, sockets = spread_graph(counts, key, index)
    if graph.matrix().nnz < graph.bits.size:
        raise RequirementError(
            f"{graph.n} bits and {counts.checks.sum()} checks of these kinds cannot be joined without a "
            "repeated edge: raise n"
        )
    return graph, sockets


def _socket_classes(counts: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The class of every socket on one side, node by node."""
    classes = np.arange(degrees.shape[1], dtype=np.int32)
    return np.concatenate(
        [np.tile(np.repeat(classes, row), count) for count, row in zip(counts, degrees, strict=True)]
    )


@kernel
def _shuffle(sockets: Sockets, bits: np.ndarray, key: np.uint64, index: int) -> None:
    key = word(key, index)
    for e in range(sockets.start.size - 1):
        first = sockets.start[e]
        for i in range(sockets.start[e + 1] - 1, first, -1):
            p, q = sockets.members[i], sockets.members[first + below(key, i, i + 1 - first)]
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
def _spread(graph: Graph, sockets: Sockets, key: np.uint64) -> None:
    """Take swaps that do not raise the number of pairs of parallel edges. Only the checks' side is kept."""
    bits, draws, stale = graph.bits, 0, 0
    while stale < _PATIENCE:
        before, stale = draws, stale + 1
        for c in range(graph.check_start.size - 1):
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
            return


@kernel
def _edges_between(graph: Graph, v: int, c: int) -> int:
    count = 0
    for p in range(graph.check_start[c], graph.check_start[c + 1]):
        count += graph.bits[p] == v
    return count
