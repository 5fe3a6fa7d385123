"""Frames on the erasure channel, decoded by peeling. A failure's size is its largest connected residue."""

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
        sizes = measure(graph, erased, seen, left[: failed_bits(erased, left)], max(SMALL + 1, s_min))
        for lane in range(LANES):
            bits, largest, row = sizes[0, lane], sizes[1, lane], rows[i]
            if largest >= s_min:
                row[Column.FAILURES.value] += 1
                row[Column.SMALL.value] += largest <= SMALL
                row[Column.BITS.value] += bits
                row[Column.BIT_SQUARES.value] += bits * bits
                row[Column.SMALL_BITS.value] += bits * (largest <= SMALL)
                row[Column.MOST_BITS.value] = max(row[Column.MOST_BITS.value], bits)
