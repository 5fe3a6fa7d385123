"""One matrix, from node counts or an earlier graph, with its waterfall and its floor lowered."""

import math
import time
from collections.abc import Iterator

import numpy as np

from jaxldpc.construction.repair import Repair, Swapper
from jaxldpc.construction.sampling import simple_graph
from jaxldpc.construction.waterfall import PricedSwapper
from jaxldpc.ensembles.counts import NodeCounts
from jaxldpc.matrices.elimination import rank
from jaxldpc.matrices.graph import Graph
from jaxldpc.matrices.sets import sizes
from jaxldpc.tasks.simulate import simulate

LONGEST = 32
"""Sampling finds larger stopping sets too rarely to repair them."""
BITS_A_SECOND = 2e9
"""A cautious speed for one thread of the simulator. It only serves to plan."""
REPAIR_ROUNDS = 300


def repair_size(epsilon: float, target: float) -> int:
    """The size at which one stopping set costs a thousandth of the target."""
    return min(LONGEST, max(4, math.ceil(math.log(target / 1000, epsilon))))


def construct(
    start: NodeCounts | Graph,
    max_degrees: tuple[int, int],
    epsilon: float,
    size: int,
    reach: float,
    rng: np.random.Generator,
    seconds: float,
    threads: int,
) -> Repair:
    """A graph with few stopping sets below ``size`` bits, and the sets that are known in it."""
    began = time.monotonic()
    graph = start if isinstance(start, Graph) else simple_graph(start, rng.integers(2**64, dtype=np.uint64))
    swapper = Swapper(graph, rng)
    if reach:
        swapper = PricedSwapper(graph, rng, epsilon, reach * size)
        rounds = min(200 + graph.bits.size // 15, 1500)
        swapper.lower_waterfall(rounds, 0.75 * seconds, max_degrees, threads, fresh=graph is not start)
    repair = Repair(swapper, epsilon, size + 10, threads)
    repair.run(size, REPAIR_ROUNDS, began + 0.95 * seconds)
    repair.listen(min(0.1 / epsilon**size, 0.05 * seconds * BITS_A_SECOND / graph.n, 2e6))
    # The last swaps may have left a small set, which would cost more than all the rest.
    while (sizes(repair.sets) < (size := size - 1 - size // 8)).any():
        repair.run(size, 6, math.inf)
    return repair


def resized(graph: Graph, m: int, max_degree: int, rng: np.random.Generator) -> Graph | None:
    """A copy with ``m`` checks, in which few edges have moved. None if some edge finds no place."""
    checks = [part.tolist() for part in np.split(graph.bits, graph.check_start[1:-1])]
    while len(checks) > m:
        for v in checks.pop(rng.integers(len(checks))):
            place = next((c for c in _some(checks, rng) if len(c) < max_degree and v not in c), None)
            if place is None:
                return None
            place.append(v)
    while len(checks) < m:
        new: list[int] = []
        for check in _some(checks, rng):
            if len(check) > 2 and check[i := rng.integers(len(check))] not in new:
                new.append(check.pop(i))
            if len(new) >= max(2, min(graph.bits.size // m, max_degree)):
                break
        else:
            return None
        checks.append(new)
    return Graph.of(np.array([len(check) for check in checks]), np.concatenate(checks), graph.n)


def _some(checks: list[list[int]], rng: np.random.Generator) -> Iterator[list[int]]:
    return (checks[c] for c in rng.integers(len(checks), size=1000))


def warm_up() -> None:
    """Compile the graph routines on a toy, so that this can overlap the model's compilation."""
    graph = construct(
        NodeCounts({2: 20, 3: 40}, {5: 32}), (3, 6), 0.2, 5, 2.0, np.random.default_rng(0), 0.1, 1
    ).graph
    simulate(graph.matrix(), 0.3, frames=1, threads=1)
    rank(graph)
