"""The rank over GF(2), and a basis among the columns.

Peeling makes most checks triangular. The g that are left, with the pivots eliminated, are a dense matrix of
g rows and nearly n columns, which is never stored. Only g of its columns are eliminated. The dependencies
that they leave are then tried on all the others, and those that break one join the basis, so it is exact.
"""

from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes import echelon
from jaxldpc.codes.echelon import Eliminator, OutOfTimeError
from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, aligned_rows, load, splat, store

MAX_RANK_BYTES = 2**31
RANK_SECONDS = 60.0
"""The time that a rank gets in a command with no time limit of its own."""


class _SparseColumns(NamedTuple):
    """Bits and their checks. The checks that were set aside are numbered first, and then the pivots'."""

    start: np.ndarray
    checks: np.ndarray


def rank(graph: Graph, budget: Budget = UNLIMITED) -> int | None:
    """The size of `column_basis`, or None."""
    basis = column_basis(graph, budget)
    return None if basis is None else basis.size


def column_basis(graph: Graph, budget: Budget = UNLIMITED) -> np.ndarray | None:
    """As many independent columns as there are. None if it needs over `MAX_RANK_BYTES`, or more time.

    A basis that takes only a moment is found even when the budget is spent.
    """
    checks = graph.check_start.size - 1
    pivots, rest = triangulate(graph, np.zeros(checks, bool), checks)
    if not rest.size:
        return pivots[:, 1]
    height, width = min(rest.size, graph.n - len(pivots)), -(-rest.size // LANES) * WORDS
    if 8 * height * width > MAX_RANK_BYTES:
        return None
    core = _Core(graph, pivots, rest, np.zeros((height, width), np.uint64), Eliminator(budget))
    try:
        return np.append(pivots[:, 1], core.basis())
    except OutOfTimeError:
        return None


class _Core:
    """What peeling leaves. Each of ``rows`` takes a column, with a bit for each check of ``rest``."""

    def __init__(
        self, graph: Graph, pivots: np.ndarray, rest: np.ndarray, rows: np.ndarray, eliminator: Eliminator
    ) -> None:
        self.graph, self.size, self.rows, self.eliminator = graph, rest.size, rows, eliminator
        self.places = np.empty(graph.check_start.size - 1, np.uint32)
        self.places[np.append(rest, pivots[:, 0])] = np.arange(rest.size + len(pivots))
        self.others = np.random.default_rng(0).permutation(np.delete(np.arange(graph.n), pivots[:, 1]))
        self.triangle = _columns(graph, pivots[:, 1], self.places)
        self.columns = _columns(graph, self.others, self.places)
        self.sums = aligned_rows(rest.size + len(pivots))

    def basis(self) -> np.ndarray:
        chosen = leads = np.zeros(0, np.int64)
        while (free := np.setdiff1d(np.arange(self.size), leads)).size > LANES:
            is_new = np.zeros(self.others.size, bool)
            for first in range(0, free.size, LANES):
                _claim(self._products(self.columns, free[first : first + LANES], leads), is_new)
            if not is_new.any():
                return chosen
            self._load(self.others[is_new], leads.size)
            chosen = np.append(chosen, self.others[is_new])
            leads = self.eliminator.reduce(self.rows[: chosen.size], self.size, chosen)
            chosen = chosen[: leads.size]
        # So few dependencies are left that all the columns can be eliminated on them.
        products, names = self._products(self.columns, free, leads), self.others.copy()
        found = self.eliminator.reduce(products, free.size, names).size
        return np.append(chosen, names[:found])

    def _load(self, bits: np.ndarray, row: int) -> None:
        """Put these columns in ``rows``, from this one on."""
        columns, no_leads = _columns(self.graph, bits, self.places), np.zeros(0, np.int64)
        for first in range(0, self.size, LANES):
            stripe = self._products(columns, np.arange(first, min(first + LANES, self.size)), no_leads)
            self.rows[row : row + bits.size, first // 64 : first // 64 + WORDS] = stripe

    def _products(self, columns: _SparseColumns, checks: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Each column times a sum of checks in each lane: one of ``checks``, cleared of the basis so far."""
        self.eliminator.spend(WORDS * (self.graph.bits.size + leads.size**2 // 4))
        _one_in_each_lane(self.sums, checks)
        echelon.complete_null_vectors(self.rows, leads, self.sums)
        _substitute(self.triangle, self.sums)
        products = aligned_rows(columns.start.size - 1)
        _multiply(columns, self.sums, products)
        return products


def _columns(graph: Graph, bits: np.ndarray, places: np.ndarray) -> _SparseColumns:
    degrees = graph.bit_degrees()[bits]
    start = np.append(0, np.cumsum(degrees))
    sockets = np.repeat(graph.bit_start[bits] - start[:-1], degrees) + np.arange(start[-1])
    return _SparseColumns(start.astype(np.uint32), places[graph.checks[sockets]])


def _one_in_each_lane(sums: np.ndarray, checks: np.ndarray) -> None:
    lanes = np.arange(checks.size, dtype=np.uint64)
    sums[:] = 0
    sums[checks, lanes // 64] = np.uint64(1) << lanes % 64


@kernel
def triangulate(graph: Graph, taken: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the bit with the fewest checks left, make it the pivot of the lightest, and set the others aside.

    Returns the pivots, as check and bit, and the other checks. No pivot is in a later pivot's check.
    It starts without the checks that are ``taken``, marks the others there as it goes, and stops once no
    bit has from 1 to ``most`` left. With bits and checks exchanged, this is decoding by inactivation.
    """
    check_start, bits, bit_start, checks = graph
    n, m = bit_start.size - 1, check_start.size - 1
    # A stack of bits for each number of checks left. A bit's old entries stay, and are passed over.
    left, top = np.empty(n, np.int32), np.full(m + 2, -1, np.int32)
    entry, under = np.empty(n + bits.size, np.int32), np.empty(n + bits.size, np.int32)
    for v in range(n):
        left[v] = 0
        for p in range(bit_start[v], bit_start[v + 1]):
            left[v] += not taken[checks[p]]
        entry[v], under[v], top[left[v]] = v, top[left[v]], v
    pivots, rest = np.empty((m, 2), np.int64), np.empty(m, np.int64)
    entries, fewest, found, others = n, 1, 0, 0
    while fewest <= most:
        if top[fewest] < 0:
            fewest += 1
            continue
        v, top[fewest] = entry[top[fewest]], under[top[fewest]]
        if left[v] != fewest:
            continue
        lightest, least = np.int64(-1), np.int64(n + 1)
        for p in range(bit_start[v], bit_start[v + 1]):
            c = np.int64(checks[p])
            degree = np.int64(check_start[c + 1] - check_start[c])
            if not taken[c] and degree < least:
                lightest, least = c, degree
        pivots[found, 0], pivots[found, 1], found = lightest, v, found + 1
        for p in range(bit_start[v], bit_start[v + 1]):
            c = np.int64(checks[p])
            if taken[c]:
                continue
            taken[c] = True
            if c != lightest:
                rest[others], others = c, others + 1
            for q in range(check_start[c], check_start[c + 1]):
                u = bits[q]
                left[u] -= 1
                entry[entries], under[entries], top[left[u]] = u, top[left[u]], entries
                entries += 1
        fewest = 1
    return pivots[:found], rest[:others]


@kernel
def _substitute(triangle: _SparseColumns, sums: np.ndarray) -> None:
    """Each lane of ``sums`` picks some checks of the rest. Add the pivots' checks that cancel every pivot."""
    start, checks = triangle
    first = len(sums) - (start.size - 1)
    for i in range(start.size - 1):
        lanes = splat(0)
        store(sums, first + i, lanes)
        for p in range(start[i], start[i + 1]):
            lanes ^= load(sums, checks[p])
        store(sums, first + i, lanes)


@kernel
def _multiply(columns: _SparseColumns, sums: np.ndarray, products: np.ndarray) -> None:
    start, checks = columns
    for v in range(start.size - 1):
        lanes = splat(0)
        for p in range(start[v], start[v + 1]):
            lanes ^= load(sums, checks[p])
        store(products, v, lanes)


@kernel
def _claim(products: np.ndarray, taken: np.ndarray) -> None:
    """Take, for as many lanes as can be, a column of its own that has a 1 there."""
    claimed = np.zeros(WORDS, np.uint64)
    for v in range(len(products)):
        for w in range(WORDS):
            unclaimed = products[v, w] & ~claimed[w]
            if unclaimed and not taken[v]:
                claimed[w] |= unclaimed & (~unclaimed + np.uint64(1))
                taken[v] = True
