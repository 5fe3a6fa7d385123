"""Which erased bits the checks determine, and in what order. Only the graph is touched, and no data.

Peel. When peeling stalls, take a check with the fewest unknown bits, and declare all but one of them
inactive. Every pivot is then a sum of known and inactive bits, and the spare checks are a small dense system
in the inactive ones: the core.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes import echelon
from jaxldpc.codes.elimination import triangulate
from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import kernel
from jaxldpc.native.lanes import LANES, WORDS, any_lane, load, splat, store

MAX_CORE_BYTES = valid.MAX_CORE_BYTES
TOO_DENSE = (
    f"elimination on this matrix ends in a dense system that needs over {MAX_CORE_BYTES >> 20:,} MiB, which "
    "is the limit: use a shorter code, or one with more bits of low degree"
)


class Triangle(NamedTuple):
    """Check ``checks[i]`` gives ``pivots[i]``, from known bits, inactive bits and earlier pivots."""

    checks: np.ndarray
    pivots: np.ndarray
    inactive: np.ndarray
    spare: np.ndarray
    """The other checks that have an unknown bit."""


@kernel
def triangle_of(graph: Graph, unknown: np.ndarray, inactivate: bool) -> Triangle:
    """Peel the ``unknown`` bits. Without ``inactivate`` it ends at the first stall. No edge may repeat."""
    transposed = Graph(graph.bit_start, graph.checks, graph.check_start, graph.bits)
    taken, is_spare = np.empty(unknown.size, np.bool_), np.zeros(graph.check_start.size - 1, np.bool_)
    for v in range(unknown.size):
        taken[v] = not unknown[v]
        if unknown[v]:
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                is_spare[graph.checks[p]] = True
    pairs, inactive = triangulate(transposed, taken, unknown.size if inactivate else 1)
    checks, pivots = np.empty(len(pairs), np.int64), np.empty(len(pairs), np.int64)
    for i in range(len(pairs)):
        pivots[i], checks[i] = pairs[i, 0], pairs[i, 1]
        is_spare[checks[i]] = False
    spare, count = np.empty(is_spare.size, np.int64), 0
    for c in range(is_spare.size):
        spare[count] = c
        count += is_spare[c]
    return Triangle(checks, pivots, inactive, spare[:count])


@kernel
def core_of(graph: Graph, triangle: Triangle) -> np.ndarray:
    """A packed row for each spare check, with a column for each inactive bit."""
    inactive, spare = triangle.inactive, triangle.spare
    words = echelon.words(inactive.size)
    if 8 * spare.size * words > MAX_CORE_BYTES:
        raise InputError(TOO_DENSE)
    core = np.zeros((spare.size, words), np.uint64)
    values, total = np.zeros((graph.bit_start.size - 1, WORDS), np.uint64), np.empty((1, WORDS), np.uint64)
    for first in range(0, inactive.size, LANES):
        _one_in_each_lane(values, inactive, first)
        _substitute(graph, triangle, values)
        for i in range(spare.size):
            store(total, 0, _check_sum(graph, spare[i], values))
            for w in range(min(WORDS, words - first // 64)):
                core[i, first // 64 + w] = total[0, w]
    return core


@kernel
def clear_determined(
    graph: Graph, triangle: Triangle, reduced: np.ndarray, leads: np.ndarray, unknown: np.ndarray
) -> None:
    """Leave in ``unknown`` only the bits of codewords that lie within it. ``reduced`` is the core's echelon.

    Each inactive bit that is not a lead gives one such codeword, and these span all the others.
    """
    pivots, inactive = triangle.pivots, triangle.inactive
    for v in pivots:
        unknown[v] = False
    free, found = np.empty(inactive.size - leads.size, np.int64), 0
    for j in range(inactive.size):
        unknown[inactive[j]] = False
        if found < leads.size and leads[found] == j:
            found += 1
        else:
            free[j - found] = j
    for first in range(0, free.size, LANES):
        values = codewords(graph, triangle, reduced, leads, free[first : first + LANES])
        for v in range(unknown.size):
            unknown[v] |= any_lane(load(values, v))


@kernel
def codewords(
    graph: Graph, triangle: Triangle, reduced: np.ndarray, leads: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """A row of lanes for each bit. Each of up to 512 ``free`` columns of the core is a lane's only free 1."""
    inactive, n = triangle.inactive, graph.bit_start.size - 1
    vectors, values = np.zeros((inactive.size, WORDS), np.uint64), np.zeros((n, WORDS), np.uint64)
    _one_in_each_lane(vectors, free, np.int64(0))
    echelon.complete_null_vectors(reduced, leads, vectors)
    for j in range(inactive.size):
        store(values, inactive[j], load(vectors, j))
    _substitute(graph, triangle, values)
    return values


@kernel
def _one_in_each_lane(values: np.ndarray, rows: np.ndarray, first: int) -> None:
    """Zero these ``rows``, but give the 512 from ``first`` on a lane each."""
    for row in rows:
        store(values, row, splat(0))
    for lane in range(min(LANES, rows.size - first)):
        values[rows[first + lane], lane // 64] = np.uint64(1) << np.uint64(lane % 64)


@kernel
def _substitute(graph: Graph, triangle: Triangle, values: np.ndarray) -> None:
    """Set each pivot's lanes so that its check holds."""
    for i in range(triangle.pivots.size):
        v = triangle.pivots[i]
        store(values, v, load(values, v) ^ _check_sum(graph, triangle.checks[i], values))


@kernel
def _check_sum(graph: Graph, c: int, values: np.ndarray) -> Any:
    lanes = splat(0)
    for p in range(graph.check_start[c], graph.check_start[c + 1]):
        lanes ^= load(values, graph.bits[p])
    return lanes
