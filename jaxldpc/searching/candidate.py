"""One matrix for given node counts, with its waterfall and its floor lowered by swaps."""

import math
import time

import numpy as np

from jaxldpc.codes.graph import simple_graph
from jaxldpc.codes.repair import Repair, Swapper
from jaxldpc.codes.sets import sizes
from jaxldpc.codes.simulation import simulate
from jaxldpc.codes.structure import rank
from jaxldpc.codes.waterfall import PricedSwapper
from jaxldpc.counts import NodeCounts

LONGEST = 32
"""Sampling finds larger stopping sets too rarely to repair them."""
WATERFALL_ROUNDS, REPAIR_ROUNDS = 400, 300


def repair_size(epsilon: float, target: float) -> int:
    """The size at which one stopping set costs a thousandth of the target."""
    return min(LONGEST, max(4, math.ceil(math.log(target / 1000, epsilon))))


def construct(
    counts: NodeCounts,
    epsilon: float,
    size: int,
    reach: float,
    rng: np.random.Generator,
    seconds: float,
    threads: int,
) -> Repair:
    """A graph with few stopping sets below ``size`` bits, and the sets that are known in it."""
    began = time.monotonic()
    graph = simple_graph(counts, rng.integers(2**64, dtype=np.uint64))
    swapper = Swapper(graph, rng)
    if reach:
        swapper = PricedSwapper(graph, rng, epsilon, reach * size)
        swapper.lower_waterfall(WATERFALL_ROUNDS, began + 0.5 * seconds)
    repair = Repair(swapper, epsilon, size + 10, threads)
    repair.run(size, REPAIR_ROUNDS, began + 0.9 * seconds)
    # The last swaps may have left a small set, which would cost more than all the rest.
    while (sizes(repair.sets) < (size := size - 1 - size // 8)).any():
        repair.run(size, 6, math.inf)
    return repair


def warm_up() -> None:
    """Compile the graph routines on a toy, so that this can overlap the model's compilation."""
    graph = construct(
        NodeCounts({2: 20, 3: 40}, {5: 32}), 0.2, 5, 2.0, np.random.default_rng(0), 0.1, 1
    ).graph
    simulate(graph.matrix(), 0.3, frames=1, threads=1)
    rank(graph)
