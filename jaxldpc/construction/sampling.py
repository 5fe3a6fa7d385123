"""Random graphs with given degrees."""

import numpy as np

from jaxldpc.base.errors import RequirementError
from jaxldpc.ensembles.counts import NodeCounts
from jaxldpc.matrices.graph import Graph, index_checks, multiplicity, rejoin, swap
from jaxldpc.native.kernel import below, kernel, word


def random_graph(counts: NodeCounts, key: np.uint64, index: int = 0) -> Graph:
    """Graph ``index`` of a stream from the configuration model."""
    graph = Graph.unshuffled(counts)
    shuffle(graph.bits, key, index)
    index_checks(graph)
    return graph


def simple_graph(counts: NodeCounts, key: np.uint64, index: int = 0) -> Graph:
    """A random graph whose repeated edges have been swapped away."""
    graph = random_graph(counts, key, index)
    ordered = np.sort(graph.bit_degrees())[::-1][: max(counts.checks)]
    room = [
        np.minimum(list(counts.checks), k) @ list(counts.checks.values()) for k in range(1, ordered.size + 1)
    ]
    if (
        (np.cumsum(ordered) > room).any() or max(counts.checks) > graph.n or not remove_repeats(graph, key)
    ):  # Gale–Ryser
        raise RequirementError(
            f"{graph.n} bits and {sum(counts.checks.values())} checks of these degrees cannot be joined "
            "without a repeated edge: raise n or lower the degrees"
        )
    return graph


@kernel
def shuffle(bits: np.ndarray, key: np.uint64, index: int) -> None:
    """Permute the sockets uniformly."""
    key = word(key, index)
    for i in range(bits.size - 1, 0, -1):
        j = below(key, i, i + 1)
        bits[i], bits[j] = bits[j], bits[i]


@kernel
def remove_repeats(graph: Graph, key: np.uint64) -> bool:
    """Swap every repeated edge with a random one. In a dense graph a repeat may have to move first."""
    draws = 0
    for sweep in range(2000):
        clean = True
        for v in range(graph.bit_start.size - 1):
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                c = np.int64(graph.checks[p])
                if multiplicity(graph, v, c) > 1:
                    clean, draws = False, draws + 1
                    q = below(~key, draws, graph.checks.size)
                    w, d = np.searchsorted(graph.bit_start, q, "right") - 1, np.int64(graph.checks[q])
                    if not swap(graph, v, c, w, d) and sweep > 20 and not multiplicity(graph, v, d):
                        rejoin(graph, v, c, w, d)
        if clean:
            return True
    return False
