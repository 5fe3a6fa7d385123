"""Find the stopping sets that make a floor, by decoding on a channel tilted towards them.

Such sets are made of low-degree bits. Erasing those bits more often and the others less often keeps the
decoder clear of its waterfall, and hits a set hundreds of times sooner than the real channel does.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.peeling import component, erase, failed_bits, peel
from jaxldpc.floors.sets import shrink
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, aligned_rows, lowest_bit, splat, store
from jaxldpc.native.workers import in_order

DECAY = 0.55
"""Each further degree multiplies a bit's erasure probability by this."""
HIGHEST, PUNCTURED = 0.94, 0.5
"""A punctured bit costs a set nothing, so it is erased at least this often, whatever its degree."""
RESIDUE = 96
"""A connected residue of this many bits is the waterfall's, and is not examined."""
_TASKS, _BITS_A_TASK = 4, 64_000_000
"""The work is cut into at least this many tasks, of at most so many bits. Between them it sees the clock."""


class Failures(NamedTuple):
    """Minimal stopping sets, once for each time that they were hit."""

    sets: np.ndarray
    small: float
    """The share of frames that left a small residue."""
    large: float
    """The share that left a large one."""


def tilted(graph: Graph, level: float, punctured: int = 0) -> np.ndarray:
    """Each bit's erasure probability, rounded to a few binary digits, which are cheaper to draw."""
    degrees, steps = np.maximum(graph.bit_degrees(), 2), 2.0 ** np.ceil(np.log2(64 / level))
    probability = np.minimum(level * DECAY ** (degrees - degrees.min()), HIGHEST)
    probability[:punctured] = np.maximum(probability[:punctured], PUNCTURED)
    return np.round(probability * steps) / steps


def collect_failures(
    graph: Graph,
    probability: np.ndarray,
    batches: int,
    width: int,
    key: np.uint64,
    threads: int,
    budget: Budget,
) -> Failures:
    """Decode ``batches`` of 512 frames, as the budget allows, and keep the sets of up to ``width`` bits."""
    each = min(-(-batches // _TASKS), 1 + _BITS_A_TASK // (LANES * graph.n))
    # Bits that are never erased are left out of the graph.
    used = np.flatnonzero(probability > 0)
    core = Graph.from_matrix(graph.matrix()[:, used])

    def work(first: int) -> tuple[np.ndarray, int, int]:
        rows = np.empty((each * LANES, width), np.int32)
        scratch = aligned_rows(core.n), aligned_rows(core.n)
        count, small, large = _collect(core, probability[used], key, first, each, *scratch, rows)
        return np.append(used, -1).astype(np.int32)[rows[:count]], small, large

    parts = []
    with closing(in_order(work, range(0, batches, each), threads)) as results:
        for part in results:
            parts.append(part)
            if budget.is_over:
                break
    sets, small, large = zip(*parts, strict=True)
    frames = len(parts) * each * LANES
    return Failures(np.concatenate(sets), sum(small) / frames, sum(large) / frames)


@kernel
def _collect(
    graph: Graph,
    probability: np.ndarray,
    key: np.uint64,
    first: int,
    batches: int,
    erased: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int, int]:
    active, left = np.empty(graph.check_start.size, np.uint32), np.empty(probability.size + 1, np.int64)
    members, scratch = np.empty(RESIDUE, np.int64), np.zeros((2, graph.check_start.size), np.int64)
    count = small = large = 0
    for batch in range(first, first + batches):
        erase(erased, probability, key, batch)
        if not peel(graph, erased, active):
            continue
        stuck = left[: failed_bits(erased, left)]
        for v in stuck:
            store(seen, v, splat(0))
        for w in range(WORDS):
            flooded = np.uint64(0)
            for v in stuck:
                while erased[v, w] & ~seen[v, w] & ~flooded:
                    bit = lowest_bit(erased[v, w] & ~seen[v, w] & ~flooded)
                    size = component(graph, erased, seen, v, 64 * w + bit, members)
                    if size == RESIDUE:
                        flooded, large = flooded | (np.uint64(1) << np.uint64(bit)), large + 1
                        continue
                    size, small = shrink(graph, members, size, scratch[0], scratch[1]), small + 1
                    if size <= rows.shape[1] and count < len(rows):
                        for i in range(rows.shape[1]):  # a slice would take seconds longer to compile
                            rows[count, i] = members[i] if i < size else -1
                        count += 1
    return count, small, large
