"""Lift a protograph, whose entries count edges: by random permutations, or by circulants.

A cyclic lift gets its shifts one edge at a time, each to close the longest and fewest cycles. The lift is not
built for that. Its node a·z + k is copy k of the base's node a, with bits before checks. By the cyclic
symmetry, one search from copy 0 of an edge's bit judges all z shifts of that edge.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, random_key, word
from jaxldpc.values.shape import FREE

SHORTEST_CYCLE = 4
"""The girth of any graph with no repeated edge is at least this."""
PATIENCE = 60
"""A girth is given up after this many sweeps in a row that leave no fewer edges on short cycles."""
_EDGES_A_SLICE = 64
"""Between two looks at the clock."""

NO_CYCLE = 1 << 20
"""The length given to a cycle that is longer than a search looked."""
REACH = 4000
"""Past the depth that the girth needs, a search goes deeper only while it has seen fewer nodes than this."""
PROBE = 200
"""The same for the search that tries a shift, which starts from both ends of its edge."""
_SHIFT_TRIES = 24
"""A shift may close a cycle through several copies of its own edge, which shows only once it is set."""


class Voltages(NamedTuple):
    """A base graph. Node a has the edges ``edges[start[a]:start[a + 1]]``."""

    start: np.ndarray
    edges: np.ndarray
    bit: np.ndarray
    check: np.ndarray
    """Each edge's two nodes."""
    shifts: np.ndarray
    z: int
    depth: np.ndarray
    paths: np.ndarray
    queue: np.ndarray
    """Scratch, an entry for each node of the lift. Between searches every depth is 0."""

    @classmethod
    def unset(cls, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], z: int) -> "Voltages":
        bit, check = columns.astype(np.int64), rows.astype(np.int64) + shape[1]
        ends, nodes = np.append(bit, check), sum(shape)
        start = np.append(0, np.cumsum(np.bincount(ends, minlength=nodes)))
        edges = np.argsort(ends, kind="stable") % bit.size
        scratch = (
            np.zeros(nodes * z, np.int32),
            np.zeros(nodes * z, np.float32),
            np.zeros(nodes * z, np.int32),
        )
        return cls(start, edges, bit, check, np.full(bit.size, FREE), z, *scratch)


def random_lift(base: Any, z: int, rng: np.random.Generator) -> Graph:
    """A random permutation for each edge, with no repeated edge. Column j has the bits j·z to j·z + z − 1."""
    cells = _cells(base, z)
    height, width = cells.shape
    rows = np.repeat(cells.row, cells.data)
    columns = np.repeat(cells.col, cells.data)
    copies = np.concatenate([_disjoint_permutations(count, z, rng) for count in cells.data])
    checks = (rows[:, None] * z + np.arange(z, dtype=np.int32)).ravel()
    bits = (columns[:, None] * z + copies).ravel()
    ones = np.ones(bits.size, np.uint8)
    return Graph.from_matrix(sparse.csr_array((ones, (checks, bits)), shape=(height * z, width * z)))


def cyclic_lift(
    base: Any,
    z: int,
    rng: np.random.Generator,
    girth: int = SHORTEST_CYCLE,
    budget: Budget = UNLIMITED,
    fixed: np.ndarray | None = None,
) -> Lift:
    """A circulant for each edge, chosen for few short cycles, those among low-degree bits first.

    It then works towards ``girth``, until the budget is spent or progress stops. It
    returns the best that it reached, which may be less. ``fixed`` has a shift for each cell, or `FREE`.
    """
    cells = _cells(base, z)
    rows, columns = (np.repeat(index, cells.data).astype(np.int64) for index in cells.coords)
    graph = Voltages.unset(rows, columns, cells.shape, z)
    column_order = rng.permutation(cells.shape[1])
    order = np.lexsort((rng.random(rows.size), column_order[columns], np.bincount(columns)[columns]))
    graph.shifts[:] = FREE if fixed is None else fixed[rows, columns]
    is_free = graph.shifts == FREE
    for edges in _slices(order[is_free[order]]):
        aim = SHORTEST_CYCLE if budget.is_over else girth
        _place_all(graph, edges, aim, random_key(rng))
    best = graph.shifts.copy()
    for goal in range(SHORTEST_CYCLE + 2, girth + 1, 2):
        if not _reach(graph, is_free, goal, rng, budget):
            break
        best = graph.shifts.copy()
    return Lift(rows, columns, best, cells.shape, z)


def sweep(edges: int, rng: np.random.Generator, budget: Budget) -> Iterator[np.ndarray]:
    """All the edges in a random order, a slice at a time, until the budget is spent."""
    return itertools.takewhile(lambda _: not budget.is_over, _slices(rng.permutation(edges)))


def _reach(
    graph: Voltages, is_free: np.ndarray, girth: int, rng: np.random.Generator, budget: Budget
) -> bool:
    """Choose again for the edges on cycles below ``girth``, until there is none."""
    fewest, stale = math.inf, 0
    while stale < PATIENCE:
        slices = (edges[is_free[edges]] for edges in sweep(graph.shifts.size, rng, budget))
        faults = sum(_mend(graph, edges, girth, random_key(rng)) for edges in slices)
        if budget.is_over:
            return False
        if not faults:
            return True
        stale = 0 if faults < fewest else stale + 1
        fewest = min(fewest, faults)
    return False


def _cells(base: Any, z: int) -> sparse.coo_array:
    """The cells that have edges, once the lift is known to be possible and within the limits."""
    cells = sparse.csr_array(base).astype(np.int64).tocoo()
    valid.matrix_size(cells.shape[1] * z, cells.shape[0] * z, int(cells.data.sum()) * z)
    if cells.data.max() > z:
        raise RequirementError(
            f"a protograph with {cells.data.max()} edges in one cell cannot be lifted {z} times without a "
            "repeated edge: raise n"
        )
    return cells


def _disjoint_permutations(count: int, z: int, rng: np.random.Generator) -> np.ndarray:
    """``count`` random permutations of z things, of which no two agree anywhere."""
    if 4 * count > z:  # too crowded to mend by chance, so these are rows of a scrambled Latin square
        return rng.permutation(z)[(rng.permutation(z)[:count, None] + rng.permutation(z)) % z]
    permutations = np.empty((count, z), np.int32)
    for i in range(count):
        new = rng.permutation(z)
        while (clashes := np.flatnonzero((permutations[:i] == new).any(0))).size:
            for here, there in zip(clashes, rng.integers(z, size=clashes.size), strict=True):
                new[here], new[there] = new[there], new[here]
        permutations[i] = new
    return permutations


def _slices(edges: np.ndarray) -> Iterator[np.ndarray]:
    return (edges[first : first + _EDGES_A_SLICE] for first in range(0, edges.size, _EDGES_A_SLICE))


@kernel
def _place_all(base: Voltages, edges: np.ndarray, girth: int, key: np.uint64) -> None:
    """Give each of ``edges`` in turn its best shift."""
    for i in range(edges.size):
        _place(base, edges[i], girth, word(key, i))


@kernel
def _mend(base: Voltages, edges: np.ndarray, girth: int, key: np.uint64) -> int:
    """Choose again for those of ``edges`` that lie on a cycle below ``girth``. Returns how many did."""
    faults = 0
    for i in range(edges.size):
        if shortest_cycle(base, edges[i], girth, 0) < girth:
            faults += 1
            _place(base, edges[i], girth, word(key, i))
    return faults


@kernel
def _place(base: Voltages, edge: int, girth: int, key: np.uint64) -> None:
    z, old = base.z, base.shifts[edge]
    base.shifts[edge] = FREE
    seen = _explore(base, base.bit[edge] * z, girth)
    lengths, costs = np.empty(z, np.int64), np.empty(z)
    for shift in range(z):
        node = base.check[edge] * z + (z - shift) % z
        lengths[shift] = base.depth[node] if base.depth[node] else NO_CYCLE
        # Length decides, then the number of cycles, with noise so that repeated choices do not go in circles.
        count = base.paths[node] * (base.depth[node] > 0) + (shift == old) + below(key, shift, 1024) / 700
        costs[shift] = count / (count + 1) - lengths[shift]
    _forget(base, seen)

    best, best_length = 0, 0
    for _ in range(_SHIFT_TRIES):
        shift = 0
        for other in range(z):
            shift = other if costs[other] < costs[shift] else shift
        if lengths[shift] <= best_length or costs[shift] == np.inf:
            break
        base.shifts[edge], costs[shift] = shift, np.inf
        length = min(lengths[shift], shortest_cycle(base, edge, girth, PROBE))
        if length > best_length:
            best, best_length = shift, length
    base.shifts[edge] = best


@kernel
def _across(base: Voltages, node: int, edge: int) -> int:
    """The other end of the copy of ``edge`` at this node of the lift."""
    z = base.z
    if node // z == base.bit[edge]:
        return base.check[edge] * z + (node + z - base.shifts[edge]) % z
    return base.bit[edge] * z + (node + base.shifts[edge]) % z


@kernel
def _explore(base: Voltages, root: int, girth: int) -> int:
    """Breadth first: count the nodes on a shortest path to each node, and such paths. Returns nodes seen."""
    depth, paths, queue = base.depth, base.paths, base.queue
    queue[0], depth[root], paths[root] = root, 1, 1
    head, tail, level = 0, 1, 0
    while head < tail:
        node, head = np.int64(queue[head]), head + 1
        if depth[node] > level:
            level = depth[node]
            if level + 2 >= girth and tail > REACH:
                break
        for p in range(base.start[node // base.z], base.start[node // base.z + 1]):
            if base.shifts[base.edges[p]] == FREE:
                continue
            other = _across(base, node, base.edges[p])
            if not depth[other]:
                depth[other], paths[other], queue[tail], tail = level + 1, 0, other, tail + 1
            if depth[other] == level + 1:
                paths[other] += paths[node]
    return tail


@kernel
def shortest_cycle(base: Voltages, edge: int, girth: int, reach: int) -> int:
    """The shortest cycle through a copy of ``edge``, or `NO_CYCLE` if none is below ``girth`` or in reach.

    Two searches start from the edge's ends, one with positive depths and one with negative, until they meet.
    """
    depth, queue = base.depth, base.queue
    bit = base.bit[edge] * base.z
    check = _across(base, bit, edge)
    queue[0], queue[1], depth[bit], depth[check] = bit, check, 1, -1
    head, tail, length = 0, 2, NO_CYCLE
    while head < tail and length == NO_CYCLE and (2 * abs(depth[queue[head]]) < girth or tail < reach):
        node, head = np.int64(queue[head]), head + 1
        last_level = 2 * abs(depth[node]) + 2 >= girth and tail >= reach
        for p in range(base.start[node // base.z], base.start[node // base.z + 1]):
            if base.shifts[base.edges[p]] == FREE or (head <= 2 and base.edges[p] == edge):
                continue
            other = _across(base, node, base.edges[p])
            if depth[other] * depth[node] < 0:
                length = 2 * abs(depth[node])
            elif not depth[other] and not last_level:
                depth[other] = depth[node] + (1 if depth[node] > 0 else -1)
                queue[tail], tail = other, tail + 1
    _forget(base, tail)
    return length


@kernel
def _forget(base: Voltages, seen: int) -> None:
    for i in range(seen):
        base.depth[base.queue[i]] = 0
