"""Two quick searches for stopping sets that are too large for the exhaustive one.

`collect_failures` decodes on a tilted channel. The sets of a floor are made of low-degree bits. Erasing those
more often and the others less often keeps the decoder clear of its waterfall, and hits a set hundreds of
times sooner than the real channel does.

`walk` finds dense sets that no channel would erase in a lifetime. A check is open if the set touches it once.
A walk adds the bit that opens the fewest checks, and while too many are open it drops the bit that closes the
most, so cycles stay and trees go. A new check counts for less if another of its bits is on an open check too.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.decoding.cpu.peeling import component, erase, failed_bits, peel
from jaxldpc.floors.stopping_sets import shrink
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, aligned_rows, lowest_bit, splat, store
from jaxldpc.native.randoms import below, word
from jaxldpc.native.workers import ABANDON, in_order

DECAY = 0.55
"""Each further degree multiplies a bit's erasure probability by this."""
HIGHEST, PUNCTURED = 0.94, 0.5
"""A punctured bit costs a set nothing, so it is erased at least this often, whatever its degree."""
RESIDUE = 96
"""A connected residue of this many bits is the waterfall's, and is not examined."""
_TASKS, _BITS_A_TASK = 4, 64_000_000
"""The work is cut into at least this many tasks, of at most so many bits. Between them it sees the clock."""

WALKS, STEPS = 128, 200
SHORT_STEPS, LONG_EVERY = 40, 8
"""Most walks are short, since a small set is found soon or not at all."""
OPEN_A_DEGREE = 2, 4
"""A walk allows so many open checks for each edge of its first bit, at the least and at the most."""
TABU = 8
"""Steps before a bit that has left may come back."""
_TIES = 1024
_NONE = 2**62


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


class _Walker(NamedTuple):
    touched: np.ndarray
    opens: np.ndarray
    """For each bit, the change in the open checks if it joined."""
    barred: np.ndarray
    """For each bit, the step until which it may not join."""
    members: np.ndarray
    beside: np.ndarray
    """For each bit, its open checks."""
    near: np.ndarray
    """For each check, the sum of that over its bits."""


def walk(graph: Graph, starts: np.ndarray, width: int, key: np.uint64, stop: np.ndarray) -> np.ndarray:
    """Minimal stopping sets, from a walk that starts with each padded set of ``starts``."""
    state = _Walker(
        np.zeros(graph.check_start.size, np.int64),
        graph.bit_degrees(),
        np.zeros(graph.n, np.int64),
        np.zeros(width + 1, np.int64),
        np.zeros(graph.n, np.int32),
        np.zeros(graph.check_start.size, np.int32),
    )
    rows = np.full((len(starts), width), -1, np.int32)
    _walks(graph, state, starts, key, stop, rows)
    return rows[rows[:, 0] >= 0]


@kernel
def _walks(
    graph: Graph, state: _Walker, starts: np.ndarray, key: np.uint64, stop: np.ndarray, rows: np.ndarray
) -> None:
    members, scratch = state.members, np.zeros((2, graph.check_start.size), np.int64)
    for i in range(len(starts)):
        coins, size, opened = word(key, i), 0, 0
        for v in starts[i]:
            if v >= 0:
                opened += _move(graph, state, v, 1)
                members[size], state.barred[v], size = v, _NONE, size + 1
        degree = np.int64(graph.bit_start[members[0] + 1]) - np.int64(graph.bit_start[members[0]])
        allowed = OPEN_A_DEGREE[0] * degree + below(
            coins, 0, (OPEN_A_DEGREE[1] - OPEN_A_DEGREE[0]) * degree + 1
        )
        for step in range(i * STEPS, i * STEPS + (SHORT_STEPS if i % LONG_EVERY else STEPS)):
            if opened == 0 or stop[0] == ABANDON:
                break
            ties = word(coins, step + 1)
            v = _best_to_add(graph, state, size, step, ties) if size < rows.shape[1] else -1
            if v >= 0 and (opened <= allowed or state.opens[v] < 0):
                opened += _move(graph, state, v, 1)
                members[size], state.barred[v], size = v, _NONE, size + 1
            elif size > 1:
                place = _best_to_drop(graph, state, size, ties)
                v, size = members[place], size - 1
                opened += _move(graph, state, v, -1)
                members[place], state.barred[v] = members[size], step + TABU
        for v in members[:size]:
            _move(graph, state, v, -1)
            state.barred[v] = 0
        if opened == 0:
            for k in range(shrink(graph, members, size, scratch[0], scratch[1])):
                rows[i, k] = members[k]


@kernel
def _move(graph: Graph, state: _Walker, v: int, sign: int) -> int:
    """Add or drop bit v, and return the change in the open checks."""
    change = 0
    for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
        c = graph.checks[p]
        before, after = state.touched[c], state.touched[c] + sign
        state.touched[c] = after
        opened = (after == 1) - (before == 1)
        change += opened
        for q in range(graph.check_start[c], graph.check_start[c + 1]):
            u = graph.bits[q]
            state.opens[u] += (after == 0) - (before == 0) - opened
            state.beside[u] += opened
            for r in range(graph.bit_start[u], graph.bit_start[u + 1]):
                state.near[graph.checks[r]] += opened
    return change


@kernel
def _best_to_add(graph: Graph, state: _Walker, size: int, step: int, ties: np.uint64) -> int:
    best, least = -1, _NONE
    for v in state.members[:size]:
        for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
            c = graph.checks[p]
            if state.touched[c] != 1:
                continue
            for q in range(graph.check_start[c], graph.check_start[c + 1]):
                u = graph.bits[q]
                cost = state.opens[u] * _TIES + _tie(ties, u)
                for r in range(graph.bit_start[u], graph.bit_start[u + 1]):
                    d = graph.checks[r]
                    cost -= _TIES * ((state.touched[d] == 0) & (state.near[d] > state.beside[u]))
                if cost < least and state.barred[u] <= step:
                    best, least = u, cost
    return best


@kernel
def _best_to_drop(graph: Graph, state: _Walker, size: int, ties: np.uint64) -> int:
    best, least = 0, _NONE
    for i in range(size):
        v = state.members[i]
        cost = _tie(ties, v)
        for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
            touched = state.touched[graph.checks[p]]
            cost += _TIES * ((touched == 2) - (touched == 1))
        if cost < least:
            best, least = i, cost
    return best


@kernel
def _tie(ties: np.uint64, v: int) -> int:
    """A number below `_TIES`, by multiplicative hashing."""
    return int(np.int64(((ties | np.uint64(1)) * np.uint64(v + 1)) >> np.uint64(54)))
