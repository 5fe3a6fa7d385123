"""The bit-sliced erasure channel and its decoders, peeling and maximum likelihood: 512 frames at once."""

import numpy as np

from jaxldpc.codes import echelon
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.inactivation import clear_determined, core_of, triangle_of
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, any_lane, load, lowest_bit, splat, store
from jaxldpc.native.randoms import advance, seeded, word
from jaxldpc.native.workers import ABANDON, DRAIN, RUN


@kernel
def erase(erased: np.ndarray, probability: np.ndarray, key: np.uint64, batch: int) -> None:
    """Erase bit v in each lane with exactly ``probability[v]``.

    Each lane tosses coins until one lands heads, and takes that binary digit of the probability. All lanes
    are done after about 11 tosses, which come from eight xoshiro256++ generators.
    """
    state = seeded(word(key, batch), np.empty((4, WORDS), np.uint64))
    for v in range(probability.size):
        p = probability[v]
        result, undecided = splat(-1 if p >= 1 else 0), splat(-1)
        while 0 < p < 1 and any_lane(undecided):
            random, state = advance(state)
            digit = int(p >= 0.5)
            p = 2 * p - digit
            result |= undecided & random & splat(-digit)
            undecided ^= undecided & random
        store(erased, v, result)


@kernel
def peel(graph: Graph, erased: np.ndarray, active: np.ndarray) -> bool:
    """Decode in place, and return whether a check is left stuck in any lane. ``active`` is scratch."""
    return peel_until(graph, erased, active, np.full(1, RUN, np.int8))


@kernel
def peel_until(graph: Graph, erased: np.ndarray, active: np.ndarray, stop: np.ndarray) -> bool:
    """As `peel`, unless the stop flag abandons it."""
    start, bits = graph.check_start, graph.bits
    count = start.size - 1
    for c in range(count):
        active[c] = c
    progress = True
    while progress and stop[0] != ABANDON:
        recovered, kept = splat(0), 0
        for i in range(count):
            c = active[i]
            first, last = np.uint64(start[c]), np.uint64(start[c + np.uint32(1)])
            one, two = splat(0), splat(0)
            for p in range(first, last):
                lanes = load(erased, bits[p])
                two |= one & lanes
                one |= lanes
            single = one ^ two
            if any_lane(single):
                recovered |= single
                for p in range(first, last):
                    store(erased, bits[p], load(erased, bits[p]) & two)
            active[kept] = c
            kept += any_lane(two)  # a check that is done in every lane is dropped
        count, progress = kept, any_lane(recovered)
    return count > 0


@kernel
def failed_bits(erased: np.ndarray, found: np.ndarray) -> int:
    """List the bits that are still erased in some lane, and return how many there are."""
    count = 0
    for v in range(len(erased)):
        found[count] = v
        count += any_lane(load(erased, v))
    return count


@kernel
def component(
    graph: Graph, erased: np.ndarray, seen: np.ndarray, root: int, lane: int, members: np.ndarray
) -> int:
    """The size of the connected residue around ``root``, or ``members.size`` if it is at least that."""
    w, mask = lane >> 6, np.uint64(1) << np.uint64(lane & 63)
    members[0], size, done = root, 1, 0
    seen[root, w] |= mask
    while done < size < members.size:
        v = members[done]
        done += 1
        for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
            c = graph.checks[p]
            for q in range(graph.check_start[c], graph.check_start[c + 1]):
                u = graph.bits[q]
                if erased[u, w] & ~seen[u, w] & mask:
                    seen[u, w] |= mask
                    members[size] = u
                    size += 1
                    if size == members.size:
                        return size
    return size


@kernel
def measure(graph: Graph, erased: np.ndarray, seen: np.ndarray, left: np.ndarray, cap: int) -> np.ndarray:
    """For each lane, the bits left erased and the largest connected residue, up to ``cap``."""
    sizes = np.zeros((2, LANES), np.int64)
    members = np.empty(cap, np.int64)
    for v in left:
        store(seen, v, splat(0))
    for v in left:
        for w in range(WORDS):
            lanes = erased[v, w]
            while lanes:
                bit = lowest_bit(lanes)
                lanes &= lanes - np.uint64(1)
                lane = 64 * w + bit
                sizes[0, lane] += 1
                if sizes[1, lane] < cap and not (seen[v, w] >> np.uint64(bit)) & np.uint64(1):
                    sizes[1, lane] = max(sizes[1, lane], component(graph, erased, seen, v, lane, members))
    return sizes


@kernel
def finish_lanes(graph: Graph, erased: np.ndarray, stop: np.ndarray) -> int:
    """Maximum likelihood, in place, on each of 512 frames that peeling has left unfinished.

    Returns how many frames it came through, in order, before the stop flag was set. The others are cleared.
    """
    n, solved, has_begun = len(erased), LANES, False
    column, unknown = np.empty(n, np.uint64), np.empty(n, np.bool_)
    for w in range(WORDS):
        lanes = np.uint64(0)
        for v in range(n):
            column[v] = erased[v, w]
            lanes |= column[v]
        while lanes and (stop[0] == RUN or (stop[0] == DRAIN and not has_begun)):
            lane, has_begun = np.uint64(lowest_bit(lanes)), True
            lanes &= lanes - np.uint64(1)
            for v in range(n):
                unknown[v] = (column[v] >> lane) & np.uint64(1)
            triangle = triangle_of(graph, unknown, np.bool_(True))
            core = core_of(graph, triangle)
            leads = echelon.reduce_at_once(core, triangle.inactive.size)
            clear_determined(graph, triangle, core, leads, unknown)
            for v in range(n):
                column[v] &= ~(np.uint64(not unknown[v]) << lane)
        if lanes:
            solved = min(solved, 64 * w + lowest_bit(lanes))
        for v in range(n):
            erased[v, w] = column[v] & ~lanes
    return solved
