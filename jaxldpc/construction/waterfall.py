"""A graph's waterfall, as a sum of the chances that decoding stalls at each of 16 sizes of residue.

At each size a tilt holds the mean of x still, where x is the erasure probability of a bit's message. `Stalls`
has what every density evolution on the graph's own edges shares: the sizes, their drift, and their sum.

`FreeEnergy` gives the exponent of each chance under peeling, from the graph's Bethe free energy. It is the
first-passage model's saddle point, with four messages (x, w, y, z) on each edge in place of four numbers.
The exponent is stationary in the messages, so they also give the cost of every change of an edge.
A lift has the messages of its base graph, and that graph's exponent once for each copy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.native.floats import WIDTH, at_least, at_most, filled, get, put
from jaxldpc.native.kernel import kernel

POINTS = WIDTH
"""The sizes of residue that are followed at once."""
FIRST_REFRESHES = 15
DAMPING, MOST_DAMPING, SETTLED = 0.4, 0.93, 0.003
"""Undamped, the messages of the steepest sizes swing for ever. Damping rises while a mean is unsettled."""
LEAST_DRIFT, MOST_DRIFT, DRIFT_GAIN = 0.7, 1.4, 0.15
LEAST_DONE = 0.1
_FROM_CHECKS = 2
"""A socket has four rows of messages. Those from this one on start at 1."""

_X, _W, _Y, _Z = range(4)
ITERATIONS = 7
"""In each refresh, if there were no damping."""
_TINY, _NEGLIGIBLE = 1e-6, 1e-24
"""Floors under a message and a product. Subnormal numbers would be slow."""


class Waterfall(Protocol):
    """A model of the waterfall of a graph's lift: a named tuple whose methods are kernels."""

    @property
    def epsilon(self) -> float:
        """The channel's Bhattacharyya parameter, which for erasures is ε."""

    @property
    def smallest(self) -> float:
        """Residues of fewer bits are left to the repair."""

    @property
    def punctured(self) -> int:
        """The graph's first bits, this many of them, are not sent."""

    @property
    def copies(self) -> float:
        """The code is a lift of this many copies of the graph."""

    @property
    def floor_weight(self) -> float:
        """Of the union bound on light codewords, beside this waterfall."""

    def log_chances(
        self, graph: Graph, means: np.ndarray, u: np.ndarray, m: np.ndarray, damping: float
    ) -> tuple[np.ndarray, float]:
        """Update the tilts and the messages. Returns three rows, and `drift_of` the smallest size.

        The rows are each size, the log of the chance of a stall there, and how far its mean was off.
        """

    def first_order(self, m: np.ndarray, shares: np.ndarray, p: int, q: int, scratch: np.ndarray) -> float:
        """About the change in the log if sockets p and q exchange their bits, or −∞ if only solving tells."""

    def _replace(self, *, epsilon: float) -> "Waterfall": ...


def _method(name: str) -> Callable[..., Any]:
    """A function that calls its first argument's method. In a kernel it is looked up once, on compiling."""

    def call(value: Any, *arguments: Any) -> Any:
        return getattr(value, name)(*arguments)

    @overload(call, strict=False)
    def compiled(value: Any, *arguments: Any) -> Callable[..., Any]:
        method = getattr(value.instance_class, name)
        return lambda value, *arguments: method(value, *arguments)

    return call


_log_chances, first_order = _method("log_chances"), _method("first_order")


class Stalls:
    """The messages of a graph, one row for each socket, and what follows from them.

    The edges come first, in the order of ``graph.bits``. Each bit and then each check has a spare socket,
    joined to nothing, and the last socket has neither a bit nor a check. So exchanging two sockets' bits
    can swap two edges, or move, add or delete one.
    """

    def __init__(self, graph: Graph, waterfall: Waterfall, budget: Budget = UNLIMITED) -> None:
        """It follows residues from about the smallest up to nearly all that the channel erases."""
        degrees, epsilon = graph.check_degrees(), waterfall.epsilon
        self.waterfall, self.u, self.damping = waterfall, np.ones(POINTS, np.float32), DAMPING
        pairs = waterfall.copies * (degrees @ (degrees - 1))
        self.lowest = min(np.sqrt(2.5 * waterfall.smallest / pairs), epsilon / 2)
        x = means(graph, waterfall, self.lowest)
        self.messages = np.array([[x, x**2 / x[-1], self.u, self.u]], np.float32)
        self.keep(np.zeros(graph.bits.size, int), graph)
        for _ in range(FIRST_REFRESHES):
            self.refresh(graph)
            if budget.is_over:
                break

    def keep(self, sockets: np.ndarray, graph: Graph) -> None:
        """Start the edges of ``graph`` from the messages of these sockets."""
        messages = np.zeros((sockets.size + graph.n + graph.check_start.size, 4, POINTS), np.float32)
        np.take(self.messages, sockets, axis=0, out=messages[: sockets.size], mode="clip")
        messages[sockets.size :, _FROM_CHECKS:] = 1.0
        self.messages = messages

    def refresh(self, graph: Graph) -> None:
        """Update the messages, the log of the waterfall (up to a constant), and each size's share of it."""
        logs, self.miss, drift = solve(
            graph, self.waterfall, self.lowest, self.u, self.messages, self.damping
        )
        if self.miss > SETTLED:
            self.damping = min(0.8 * self.damping + 0.2, MOST_DAMPING)
        self.log_total = float(np.logaddexp.reduce(logs))
        self.shares = np.exp(logs - self.log_total).astype(np.float32)
        self.lowest = min(self.lowest * drift**DRIFT_GAIN, self.waterfall.epsilon / 2)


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


@kernel
def solve(
    graph: Graph, waterfall: Waterfall, lowest: float, u: np.ndarray, m: np.ndarray, damping: float
) -> tuple[np.ndarray, float, float]:
    """Update the tilts ``u`` and the messages ``m``.

    Returns the log of each size's part of the waterfall, how far the worst mean was from settled, and the
    ratio of the smallest size wanted to the one reached.
    """
    found, drift = _log_chances(waterfall, graph, means(graph, waterfall, lowest), u, m, damping)
    sizes, logs, misses = found[0], found[1], found[2]
    erased = waterfall.punctured + waterfall.epsilon * (graph.bit_start.size - 1 - waterfall.punctured)
    miss = 0.0
    for k in range(POINTS):
        logs[k] += _log_duration(sizes, k, erased)
        miss = max(miss, misses[k])
        if not np.isfinite(logs[k]):
            logs[k], miss = -1e300, np.inf
    return logs, miss, drift


@kernel
def means(graph: Graph, waterfall: Waterfall, lowest: float) -> np.ndarray:
    """The mean of x at each size. Unlike the tilt, it rises with the size, so it can hold each still."""
    certain = graph.bit_start[waterfall.punctured] / steered_edges(graph)
    first, last = math.sqrt(lowest), math.sqrt(certain + (1 - certain) * waterfall.epsilon)
    result = np.empty(POINTS)
    for k in range(POINTS):
        result[k] = (first + (last - first) * k / (POINTS - 1)) ** 2
    return result


@kernel
def steers(graph: Graph, v: int) -> bool:
    """A bit of degree 1 sends the same x at every size, so it is left out of the mean."""
    return graph.bit_start[v + 1] - graph.bit_start[v] > 1


@kernel
def steered_edges(graph: Graph) -> int:
    edges = graph.bits.size
    for v in range(graph.bit_start.size - 1):
        edges -= graph.bit_start[v + 1] - graph.bit_start[v] == 1
    return edges


@kernel
def drift_of(waterfall: Waterfall, size: float) -> float:
    """The smallest size drifts as the graph changes. This is the factor that brings it back."""
    drift = waterfall.smallest / (waterfall.copies * size) if size > 0 else 1.0
    return min(max(drift, LEAST_DRIFT), MOST_DRIFT)


@kernel
def _log_duration(sizes: np.ndarray, k: int, erased: float) -> float:
    """The first-passage model's clock runs about evenly in the log odds of the erasures left."""
    before, after = max(k - 1, 0), min(k + 1, POINTS - 1)
    step = abs(np.log(sizes[after] / sizes[before])) / (after - before)
    return float(np.log(step / max(1 - sizes[k] / erased, LEAST_DONE)))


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
