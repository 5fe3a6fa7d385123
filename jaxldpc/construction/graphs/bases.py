"""The base graph of a quasi-cyclic matrix, when it has more block columns than its ensemble has kinds."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxldpc.codes.elimination import rank
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.systematic import modulo_2
from jaxldpc.construction.graphs.configuration import spread_graph
from jaxldpc.native.kernel import word
from jaxldpc.values.counts import KindCounts

MOST_DRAWS, EDGES_IN_ALL = 64, 20_000
"""Small bases differ much from each other, and are cheap to draw."""
FADING = 0.3
"""Each further edge of a column multiplies the harm of a cycle through it by this."""


def choose_base(counts: KindCounts, key: np.uint64, index: int = 0) -> sparse.csr_array:
    """A table of edge counts with these nodes: the least flawed of several random ones."""
    edges = int(counts.bits @ counts.kinds.bit_degrees.sum(1))
    draws = min(MOST_DRAWS, 1 + EDGES_IN_ALL // edges)
    key = np.uint64(word(key, index))
    bases = [spread_graph(counts, key, draw)[0].matrix() for draw in range(draws)]
    return min(bases, key=_flaws) if draws > 1 else bases[0]


def _flaws(base: sparse.csr_array) -> tuple[int, int, int, float]:
    """Edges that share a block, independent cycles of degree-2 columns, redundant rows, weighted 4-cycles.

    Two cycles of degree-2 columns that meet give a codeword whose weight no shifts and no Z can raise.
    A row that is redundant modulo 2 leaves a redundant check in every lift.
    """
    base = base.astype(np.int64)
    degrees = base.sum(0)
    twos = base[:, degrees == 2]
    parts = connected_components(twos @ twos.T, directed=False, return_labels=False)
    overlaps = sparse.triu(base.T @ base, 1).tocoo()
    harm = overlaps.data * (overlaps.data - 1) @ FADING ** (degrees[overlaps.row] + degrees[overlaps.col])
    redundant = base.shape[0] - (rank(Graph.from_matrix(modulo_2(base))) or 0)
    return int(degrees.sum()) - base.nnz, twos.shape[1] - base.shape[0] + parts, redundant, float(harm)
