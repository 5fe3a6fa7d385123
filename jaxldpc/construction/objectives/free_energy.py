"""The chance that decoding stalls on one particular graph, from its Bethe free energy.

Message passing under a tilt gives the exponent of the chance of a stall with s bits left. It is the
first-passage model's saddle point, with four messages (x, w, y, z) on each edge in place of four numbers.
The exponent is stationary in the messages, so they also give the cost of every change of an edge.

A lift has the messages of its base graph, and that graph's exponent once for each copy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.objectives.stalls import POINTS, Stalls, drift_of, steered_edges, steers
from jaxldpc.native.floats import at_least, at_most, filled, get, put
from jaxldpc.native.kernel import kernel

_X, _W, _Y, _Z = range(4)
ITERATIONS = 7
"""In each refresh, if there were no damping."""
_TINY, _NEGLIGIBLE = 1e-6, 1e-24
"""Floors under a message and a product. Subnormal numbers would be slow."""


class FreeEnergy(NamedTuple):
    """The waterfall under peeling. `Waterfall` describes the fields and the methods."""

    epsilon: float
    smallest: float
    punctured: int = 0
    copies: float = 1.0
    floor_weight: float = 6.0
    """An unavoidable codeword brings stopping sets with it, and the waterfall is a few times too high."""

    @kernel
    def log_chances(
        self, graph: Graph, means: np.ndarray, u: np.ndarray, m: np.ndarray, damping: float
    ) -> tuple[np.ndarray, float]:
        found = _iterate(graph, self, means, u, m, damping)
        sizes, free, slopes = found[0], found[1], np.empty(POINTS)
        drift = drift_of(self, sizes[0])
        sizes[0] *= drift  # the exponent is stationary in u, so it can be read at the size that is wanted
        for k in range(POINTS):
            slopes[k] = -np.log(np.float64(u[k]))
            free[k] += sizes[k] * slopes[k]
        _add_peaks(sizes, free, slopes)
        for k in range(POINTS):
            free[k] *= self.copies
        return found, drift

    @kernel
    def first_order(self, m: np.ndarray, shares: np.ndarray, p: int, q: int, scratch: np.ndarray) -> float:
        put(scratch, 0, ratio(m, p, q))
        result = 0.0
        for k in range(POINTS):
            result += shares[k] * np.exp(np.float32(self.copies) * (scratch[k] - np.float32(1)))
        return math.log(result)


def gains(stalls: Stalls, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """About how much of a change in one message a bit, or a check, passes on to another, at each size.

    Each table ends in a row of zeros, for sockets that have no such node.
    """
    bits, checks = np.split(stalls.messages[graph.bits.size : -1], [graph.n])
    erased = np.where(np.arange(graph.n + 1) < stalls.waterfall.punctured, 1, stalls.waterfall.epsilon)
    alone = erased[:, None].astype(np.float32) * stalls.u
    return (
        alone * _all_but_two(np.minimum(bits[:, _X] / alone[:-1], 1), graph.bit_degrees()),
        _all_but_two(1 - checks[:, _Z], graph.check_degrees()),
    )


def _all_but_two(products: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """From a product over each node's edges, about that over all but two of them."""
    powers = np.maximum(1 - 2 / degrees[:, None], 0, dtype=np.float32)
    return np.pad(np.maximum(products, 1e-12) ** powers, ((0, 1), (0, 0)))


@kernel
def ratio(m: np.ndarray, p: int, q: int) -> Any:
    """What exchanging two sockets' bits does to the chance of a stall at each size."""
    return _edge(m, p, q) * _edge(m, q, p) / (_edge(m, p, p) * _edge(m, q, q))


@kernel
def tightness(m: np.ndarray, p: int, q: int) -> float:
    """About the chance that an edge from socket p's bit to socket q's check lies in the smallest residue."""
    return m[p, _X, 0] * m[q, _Z, 0]


@kernel
def exchange(m: np.ndarray, shares: np.ndarray, p: int, q: int) -> None:
    """Let two sockets' bits take their messages with them."""
    put(shares, 0, get(shares, 0) * ratio(m, p, q))
    for row in (_X, _W):
        moved = get(m, 4 * p + row)
        put(m, 4 * p + row, get(m, 4 * q + row))
        put(m, 4 * q + row, moved)


@kernel
def _edge(m: np.ndarray, p: int, q: int) -> Any:
    """The weight of an edge from socket p's bit to socket q's check."""
    return 1 - get(m, 4 * p + _X) * (1 - get(m, 4 * q + _Z)) + get(m, 4 * p + _W) * (1 - get(m, 4 * q + _Y))


@kernel
def _add_peaks(sizes: np.ndarray, exponents: np.ndarray, slopes: np.ndarray) -> None:
    """Where the exponent peaks between two sizes, raise both by what they miss.

    A stall that is nearly certain has so narrow a peak that it could hide between them.
    """
    for k in range(POINTS - 1):
        if slopes[k] > 0 > slopes[k + 1]:
            width, rise = sizes[k + 1] - sizes[k], exponents[k + 1] - exponents[k]
            first, last = slopes[k] * width, slopes[k + 1] * width
            t = first / (first - last)
            cubic = t * rise + t * (1 - t) * ((1 - t) * (first - rise) + t * (rise - last))  # Hermite's
            missed = max(cubic - max(rise, 0.0), 0.0)
            exponents[k] += missed
            exponents[k + 1] += missed


@kernel
def _iterate(
    graph: Graph, waterfall: FreeEnergy, means: np.ndarray, u: np.ndarray, m: np.ndarray, damping: float
) -> np.ndarray:
    """Returns each size, its free energy, and how far its mean of x was from the one wanted."""
    n, checks, bits = graph.bit_start.size - 1, graph.check_start.size - 1, graph.bits
    edges, result = bits.size, np.zeros((3, POINTS))
    products, factors = np.empty((2 * n, POINTS), np.float32), np.empty((len(m), POINTS), np.float32)
    steer, iterations = np.ones(POINTS, np.float32), round(ITERATIONS / (1 - damping))
    steered = steered_edges(graph)
    for iteration in range(iterations):
        for row in range(2 * n):
            put(products, row, 1.0 if row < 2 * waterfall.punctured else waterfall.epsilon)
        for c in range(checks):
            first, last = np.int64(graph.check_start[c]), np.int64(graph.check_start[c + 1])
            clear, odds = filled(1), filled(0)
            for p in range(first, last):
                x = get(m, 4 * p + _X)
                x = at_most(x * get(steer, 0) / (1 + x * (get(steer, 0) - 1)), 1 - _TINY)
                put(m, 4 * p + _X, x)
                clear, odds = (
                    at_least(clear * (1 - x), _NEGLIGIBLE),
                    odds + (get(m, 4 * p + _W) - x) / (1 - x),
                )
            for p in range(first, last):
                x, v = get(m, 4 * p + _X), int(bits[p])
                inverse = 1 / (1 - x)
                y, z = _from_check(m, p, clear * inverse, odds - (get(m, 4 * p + _W) - x) * inverse)
                put(products, 2 * v, at_least(get(products, 2 * v) * y, _NEGLIGIBLE))
                put(products, 2 * v + 1, at_least(get(products, 2 * v + 1) * z, _NEGLIGIBLE))
            _from_check(m, edges + n + c, clear, odds)
            put(factors, edges + n + c, 1 + clear * odds)
        if iteration == iterations - 1:
            break
        sums = filled(0)
        for p in range(edges):
            v = int(bits[p])
            reached = get(products, 2 * v) / get(m, 4 * p + _Y)
            inside = get(u, 0) * get(products, 2 * v + 1) / get(m, 4 * p + _Z)
            norm = (1 - damping) / at_least(1 - reached + inside, _TINY)
            x = damping * get(m, 4 * p + _X) + inside * norm
            put(m, 4 * p + _X, x)
            put(m, 4 * p + _W, damping * get(m, 4 * p + _W) + reached * norm)
            sums += x * steers(graph, v)
        put(steer, 0, sums)
        for k in range(POINTS):  # steer u and x towards the mean of x that is wanted
            steer[k] = means[k] * steered / steer[k]
            u[k] *= steer[k] ** np.float32(0.7)
            result[2, k] = abs(steer[k] - 1)

    for p in range(edges):
        put(factors, p, 1 / _edge(m, p, p))
    for v in range(n):
        reached, inside = get(products, 2 * v), get(u, 0) * get(products, 2 * v + 1)
        put(factors, edges + v, 1 - reached + inside)
        put(m, 4 * (edges + v) + _X, inside / get(factors, edges + v))
        put(m, 4 * (edges + v) + _W, reached / get(factors, edges + v))
        for k in range(POINTS):
            result[0, k] += m[edges + v, _X, k]
    running = np.ones(POINTS)
    for p in range(len(m) - 2, -1, -1):
        for k in range(POINTS):
            running[k] *= factors[p, k]
            if p % 32 == 0:  # logarithms are slow, so it takes few
                result[1, k], running[k] = result[1, k] + np.log(running[k]), 1.0
    return result


@kernel
def _from_check(m: np.ndarray, p: int, clear: Any, odds: Any) -> tuple[Any, Any]:
    """Set y and z, from the product of 1 − x and the sum of (w − x)/(1 − x) over the check's other edges."""
    norm = 1 / (1 + clear * odds)
    y, z = at_least(1 - clear * norm, _TINY), at_least((1 - clear) * norm, _TINY)
    put(m, 4 * p + _Y, y)
    put(m, 4 * p + _Z, z)
    return y, z
