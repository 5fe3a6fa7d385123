"""Lift a protograph, whose entries count edges: by random permutations, or by circulants."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.graphs import voltages
from jaxldpc.native.kernel import random_key
from jaxldpc.values.shape import FREE

SHORTEST_CYCLE = 4
"""The girth of any graph with no repeated edge is at least this."""
PATIENCE = 60
"""A girth is given up after this many sweeps in a row that leave no fewer edges on short cycles."""
_EDGES_A_SLICE = 64
"""Between two looks at the clock."""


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
    graph = voltages.Voltages.unset(rows, columns, cells.shape, z)
    column_order = rng.permutation(cells.shape[1])
    order = np.lexsort((rng.random(rows.size), column_order[columns], np.bincount(columns)[columns]))
    graph.shifts[:] = FREE if fixed is None else fixed[rows, columns]
    is_free = graph.shifts == FREE
    for edges in _slices(order[is_free[order]]):
        aim = SHORTEST_CYCLE if budget.is_over else girth
        voltages.place(graph, edges, aim, random_key(rng))
    best = graph.shifts.copy()
    for goal in range(SHORTEST_CYCLE + 2, girth + 1, 2):
        if not _reach(graph, is_free, goal, rng, budget):
            break
        best = graph.shifts.copy()
    return Lift(rows, columns, best, cells.shape, z)


def _reach(
    graph: voltages.Voltages, is_free: np.ndarray, girth: int, rng: np.random.Generator, budget: Budget
) -> bool:
    """Choose again for the edges on cycles below ``girth``, until there is none."""
    fewest, stale = math.inf, 0
    while stale < PATIENCE:
        slices = (edges[is_free[edges]] for edges in sweep(graph.shifts.size, rng, budget))
        faults = sum(voltages.mend(graph, edges, girth, random_key(rng)) for edges in slices)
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


def sweep(edges: int, rng: np.random.Generator, budget: Budget) -> Iterator[np.ndarray]:
    """All the edges in a random order, a slice at a time, until the budget is spent."""
    return itertools.takewhile(lambda _: not budget.is_over, _slices(rng.permutation(edges)))


def _slices(edges: np.ndarray) -> Iterator[np.ndarray]:
    return (edges[first : first + _EDGES_A_SLICE] for first in range(0, edges.size, _EDGES_A_SLICE))
