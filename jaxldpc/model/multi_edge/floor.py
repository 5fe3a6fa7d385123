"""The expected number of stopping sets of each size in a multi-edge ensemble, exact at finite length.

    A_s = Σ_shapes Π_v binomial(V_v, s_v)·P(its edges leave no check touched exactly once)

A shape is the number of bits of each kind. Its edges close up if they fall on the checks with none alone, and
the ways of doing so are a polynomial in the counts of checks. The shapes and those polynomials depend on the
kinds alone, so `patterns` lists them while tracing.
"""

import itertools
import math
from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse.csgraph import connected_components

from jaxldpc.model import loops
from jaxldpc.model.multi_edge.density import Sides
from jaxldpc.values.multi_edge import Kinds

MAX_SHAPES = 20_000
MAX_PARTIAL_SHAPES = 150_000
MAX_WORK = 300_000
"""The most terms to add up on the checks' side."""
MAX_SET_EDGES = 120
"""Past this the number of ways leaves the range of a float."""

Vector = tuple[int, ...]


class CheckGroup(NamedTuple):
    """Kinds of check that share classes, and the ways in which each shape's edges close up on them."""

    kinds: np.ndarray
    classes: np.ndarray
    edges: np.ndarray
    """The different rows of edges by class."""
    row: np.ndarray
    """For each shape, its row of ``edges``."""
    owner: np.ndarray
    """For each term, its row of ``edges``."""
    touched: np.ndarray
    """For each term, the checks of each kind that it uses."""
    ways: np.ndarray
    """For each term, the placements of labelled edges on given checks, up to the order of those checks."""


class Patterns(NamedTuple):
    size: int
    """All shapes of up to this many bits are here."""
    shapes: np.ndarray
    groups: tuple[CheckGroup, ...]


class _TooMany(Exception):
    pass


def counts(s: Sides, n: Array, epsilon: Array, listed: Patterns) -> Array:
    """A₀, ..., A_size, with each set weighed by ε to the number of its bits that are sent."""
    shapes = listed.shapes
    sizes = shapes.sum(1)
    factors = _falling(s.bits.counts, n, listed.size) * s.erasure(epsilon)[:, None]
    terms = _product(factors * n / np.arange(1, listed.size + 1), shapes)
    for group in listed.groups:
        terms *= _closure(s, n, group)[group.row]
    return jax.ops.segment_sum(terms, sizes, listed.size + 1)


def _closure(s: Sides, n: Array, group: CheckGroup) -> Array:
    """For each row of edges, the chance that they close up. Powers of n are kept apart, to stay in range."""
    chosen = _product(_falling(s.checks.counts[group.kinds], n, group.touched.max()), group.touched)
    power = group.touched.sum(1) - group.edges.sum(1)[group.owner]
    closed = jax.ops.segment_sum(group.ways * chosen * n**power, group.owner, len(group.edges))
    # With too few sockets there are too few bits as well, and the shape's term is 0 already.
    sockets = _falling(s.edges[group.classes], n, group.edges.max())
    return closed / _product(jnp.where(sockets * n > 0.5, sockets, 1.0), group.edges)


def _falling(shares: Array, n: Array, most: int) -> Array:
    """The factors of (n·share)ₖ/nᵏ. The first is not clamped, so that a count of 0 has a slope."""
    factors = shares[:, None] - np.arange(most) / n
    return jnp.where((factors > 0) | (np.arange(most) == 0), factors, 0.0)


def _product(factors: Array, taken: np.ndarray) -> Array:
    """For each row of ``taken``, the product of that many of each column's first factors."""
    return loops.running_products(factors.T)[taken, np.arange(len(factors))].prod(1)


@lru_cache(maxsize=64)
def patterns(kinds: Kinds, s_max: int) -> Patterns:
    """The shapes of up to ``s_max`` bits, or of as many as the caps on the work allow."""
    closures = _Closures()
    best = Patterns(0, np.zeros((1, len(kinds.bits)), int), ())
    for size in range(1, s_max + 1):
        try:
            shapes = _shapes(kinds, size)
            groups = tuple(closures.group(kinds, members, shapes) for members in _groups(kinds))
        except _TooMany:
            break
        best = Patterns(size, shapes, groups)
    return best


def _groups(kinds: Kinds) -> list[np.ndarray]:
    count, label = connected_components(kinds.check_degrees @ kinds.check_degrees.T > 0)
    return [np.flatnonzero(label == group) for group in range(count)]


def _shapes(kinds: Kinds, size: int) -> np.ndarray:
    """Kind by kind, dropping a shape once the bits still to come cannot partner its lonely edges."""
    bits, checks = kinds.bit_degrees.astype(np.float32), kinds.check_degrees
    doubled = checks.max(0) > 1
    meets = (checks.T @ checks > 0) & (doubled | ~np.eye(kinds.classes, dtype=bool))
    partners = bits @ meets
    classes = [checks[members].any(0) for members in _groups(kinds)]
    order = np.argsort(-bits.sum(1), kind="stable")
    shapes = np.zeros((1, len(bits)), np.float32)
    for done, v in enumerate(order, 1):
        choices = size + 1 - shapes.sum(1).astype(int)
        if choices.sum() > MAX_PARTIAL_SHAPES:
            raise _TooMany
        shapes = np.repeat(shapes, choices, axis=0)
        shapes[:, v] = np.arange(len(shapes)) - np.repeat(np.cumsum(choices) - choices, choices)
        edges, left, later = shapes @ bits, size - shapes.sum(1), order[done:]
        # Edges of a class that no check has twice each need a partner of their own.
        lonely = np.where(doubled, 2 * (edges > 0), edges) - shapes @ partners
        each = (lonely <= left[:, None] * partners[later].max(0, initial=0)).all(1)
        needed = sum(lonely[:, members].max(1, initial=0) for members in classes)
        shapes = shapes[each & (needed <= left * bits[later].sum(1).max(initial=0))]
    if len(shapes) > MAX_SHAPES or (shapes @ bits).sum(1).max() > MAX_SET_EDGES:
        raise _TooMany
    return shapes.astype(int)


class _Closures:
    """The polynomials that count the ways to close up. They are memoised, and their work is capped."""

    def __init__(self) -> None:
        self._work = 0
        self._polynomial = cache(self._expand)

    def group(self, kinds: Kinds, members: np.ndarray, shapes: np.ndarray) -> CheckGroup:
        classes = np.flatnonzero(kinds.check_degrees[members].any(0))
        degrees = [tuple(column) for column in kinds.check_degrees[members][:, classes].T.tolist()]
        edges, row = np.unique(shapes @ kinds.bit_degrees[:, classes], axis=0, return_inverse=True)
        terms = [
            (index, touched, ways)
            for index, counts in enumerate(edges.tolist())
            for touched, ways in self._of(len(members), list(zip(counts, degrees, strict=True))).items()
        ]
        owner, touched, ways = zip(*terms, strict=True)
        return CheckGroup(members, classes, edges, row, np.array(owner), np.array(touched), np.array(ways))

    def _of(self, kinds: int, classes: list[tuple[int, Vector]]) -> dict[Vector, float]:
        """``classes`` pairs each class's edges with its degree in each kind. Their order does not matter."""
        used = tuple(sorted(entry for entry in classes if entry[0]))
        return self._polynomial(used) if used else {(0,) * kinds: 1.0}

    def _expand(self, classes: tuple[tuple[int, Vector], ...]) -> dict[Vector, float]:
        """The first edge lies on some check with at least one more. Take that check away, and recur."""
        edges, degrees = zip(*classes, strict=True)
        kinds, total = len(degrees[0]), defaultdict[Vector, float](float)
        for c in range(kinds):
            room = [range(i == 0, min(k, d[c]) + 1) for i, (k, d) in enumerate(classes)]
            for taken in itertools.product(*room):
                self._spend(1)
                if sum(taken) < 2:
                    continue
                ways = taken[0] / edges[0]
                for j, (k, d) in zip(taken, classes, strict=True):
                    ways *= math.comb(k, j) * math.perm(d[c], j)
                rest = self._of(kinds, [(k - j, d) for j, (k, d) in zip(taken, classes, strict=True)])
                self._spend(len(rest))
                for touched, count in rest.items():
                    total[(*touched[:c], touched[c] + 1, *touched[c + 1 :])] += ways * count
        return dict(total)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise _TooMany
