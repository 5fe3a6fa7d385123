"""Frames on the erasure channel, and their decoding. A failure's size is its largest connected residue."""

import numpy as np

from jaxldpc.decoding.peeling import erase, failed_bits, measure, peel
from jaxldpc.matrices.graph import Graph, index_checks
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES
from jaxldpc.simulation.batches import SMALL, Column


@kernel
def count(
    graph: Graph,
    indexed: bool,
    probability: np.ndarray,
    key: np.uint64,
    first: int,
    s_min: int,
    erased: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill in a row of counts for each batch from ``first`` on. ``erased`` and ``seen`` are scratch."""
    active, left = np.empty(graph.check_start.size, np.uint32), np.empty(probability.size + 1, np.int64)
    unjoined = (graph.bit_start[1:] == graph.bit_start[:-1]).any()
    for i in range(len(rows)):
        erase(erased, probability, key, first + i)
        if not (peel(graph, erased, active) or unjoined):
            continue
        if not indexed:  # a drawn graph needs its bits' checks only when it fails
            index_checks(graph)
        _add_failures(graph, erased, seen, left, s_min, rows[i])


def count_ml(
    abandon: np.ndarray,
    graph: Graph,
    indexed: bool,
    probability: np.ndarray,
    key: np.uint64,
    first: int,
    s_min: int,
    erased: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
) -> None:
    """As `count`, on the same frames. Those that peeling leaves unfinished go on to inactivation.

    A batch of a long code can take minutes, so setting ``abandon[0]`` cuts it short, with useless counts.
    """
    from jaxldpc.decoding.inactivation import finish_lanes  # or every simulation would pay for its import

    active, left = np.empty(graph.check_start.size, np.uint32), np.empty(probability.size + 1, np.int64)
    for batch, row in enumerate(rows, first):
        erase(erased, probability, key, batch)
        peel(graph, erased, active)
        if failed_bits(erased, left):
            simple = graph if indexed else _modulo_two(graph)
            finish_lanes(simple, erased, abandon)
            _add_failures(simple, erased, seen, left, s_min, row)


def _modulo_two(graph: Graph) -> Graph:
    """A drawn graph may repeat an edge, and in H two such edges cancel."""
    matrix = graph.matrix()
    matrix.data %= 2
    matrix.eliminate_zeros()
    return Graph.from_matrix(matrix)


@kernel
def _add_failures(
    graph: Graph, erased: np.ndarray, seen: np.ndarray, left: np.ndarray, s_min: int, row: np.ndarray
) -> None:
    """Count the residues in ``erased``. ``seen`` and ``left`` are scratch."""
    sizes = measure(graph, erased, seen, left[: failed_bits(erased, left)], max(SMALL + 1, s_min))
    for lane in range(LANES):
        bits, largest = sizes[0, lane], sizes[1, lane]
        if largest >= s_min:
            row[Column.FAILURES.value] += 1
            row[Column.SMALL.value] += largest <= SMALL
            row[Column.BITS.value] += bits
            row[Column.BIT_SQUARES.value] += bits * bits
            row[Column.SMALL_BITS.value] += bits * (largest <= SMALL)
            row[Column.MOST_BITS.value] = max(row[Column.MOST_BITS.value], bits)
