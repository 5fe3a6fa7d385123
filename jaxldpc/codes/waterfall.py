"""Lower a graph's own waterfall by edge swaps that are chosen with its Bethe free energy.

Message passing under a tilt gives, for this very graph, the exponent of the chance that decoding stalls
with s bits left. It is the first-passage model's saddle point, with four messages (x, w, y, z) on each edge
in place of four numbers. The exponent is stationary in the messages, so they also price every swap.
"""

import time

import numpy as np

from jaxldpc.codes.graph import Graph, swap
from jaxldpc.codes.kernel import below, kernel, word
from jaxldpc.codes.repair import Swapper

POINTS = 16
"""The sizes of residue that are followed at once."""
EDGES_A_SWAP, TRIES, REPAIR_TRIES = 300, 40, 10
_X, _W, _Y, _Z = range(4)


class PricedSwapper(Swapper):
    """Swaps that keep the waterfall in view. Messages are stored by check socket."""

    def __init__(self, graph: Graph, rng: np.random.Generator, epsilon: float, smallest: float) -> None:
        """It follows residues from about ``smallest`` bits up to nearly all that the channel erases."""
        super().__init__(graph, rng)
        degrees = graph.check_degrees()
        self.epsilon, self._owners = epsilon, np.repeat(np.arange(degrees.size), degrees)
        lowest = min(np.sqrt(2.5 * smallest / (degrees @ (degrees - 1))), epsilon / 2)
        self._means = np.linspace(lowest**0.5, epsilon**0.5, POINTS) ** 2  # a mean of x holds each size still
        self._messages, self._u = np.zeros((graph.bits.size, 4, POINTS)), np.ones(POINTS)
        self._messages[:, _X], self._messages[:, _W] = self._means, self._means**2 / epsilon
        self.refresh(100)

    def refresh(self, iterations: int = 5) -> None:
        """Update the messages, the sizes, their exponents, and each size's share of the waterfall."""
        self.sizes, free = _iterate(
            self.graph, self.epsilon, self._means, self._u, self._messages, iterations
        )
        with np.errstate(all="ignore"):
            self.exponents = free - self.sizes * np.log(self._u)
            # The first-passage model's clock runs about evenly in the log odds of the erasures left.
            done = np.maximum(1 - self.sizes / (self.epsilon * self.graph.n), 0.1)
            logs = self.exponents + np.log(np.abs(np.gradient(np.log(self.sizes))) / done)
            self._weights = np.nan_to_num(np.exp(logs - np.nanmax(logs, initial=-1e300)))

    def lower_waterfall(self, rounds: int, deadline: float) -> None:
        """Make the swaps that pay, a few at a time."""
        swaps = 2 + self.graph.bits.size // EDGES_A_SWAP
        for _ in range(rounds):
            if time.monotonic() > deadline:
                break
            _improve(self.graph, self._owners, self._messages, self._weights, swaps, TRIES, self._key())
            self.refresh()

    def partner(self, v: int, c: int) -> tuple[int, int]:
        """The cheapest of a few random edges."""
        first, last = self.graph.check_start[c : c + 2].tolist()
        p = first + self.graph.bits[first:last].tolist().index(v)
        q = _partner(self._messages, self._weights, p, REPAIR_TRIES, self._key())[0]
        return int(self.graph.bits[q]), int(self._owners[q])

    def _key(self) -> np.uint64:
        return self.rng.integers(2**64, dtype=np.uint64)


@kernel
def _iterate(
    graph: Graph, epsilon: float, means: np.ndarray, u: np.ndarray, m: np.ndarray, iterations: int
) -> np.ndarray:
    """Returns each size, and its free energy."""
    n, bits = graph.bit_start.size - 1, graph.bits
    clear, odds, sums = np.empty(POINTS), np.empty(POINTS), np.empty(POINTS)
    products, result = np.empty((n, 2, POINTS)), np.zeros((2, POINTS))
    for iteration in range(iterations):
        last = iteration == iterations - 1
        products.fill(epsilon)
        for c in range(graph.check_start.size - 1):
            clear.fill(1.0)
            odds.fill(0.0)
            for p in range(graph.check_start[c], graph.check_start[c + 1]):
                for k in range(POINTS):
                    clear[k] *= 1 - m[p, _X, k]
                    odds[k] += (m[p, _W, k] - m[p, _X, k]) / (1 - m[p, _X, k])
            for k in range(POINTS * last):
                result[1, k] += np.log(1 + clear[k] * odds[k])
            for p in range(graph.check_start[c], graph.check_start[c + 1]):
                v = bits[p]
                for k in range(POINTS):
                    inverse = 1 / (1 - m[p, _X, k])
                    others = clear[k] * inverse
                    single = others * (odds[k] - (m[p, _W, k] - m[p, _X, k]) * inverse)
                    norm = 1 / (1 + single)
                    y, z = max((1 - others + single) * norm, 1e-9), max((1 - others) * norm, 1e-9)
                    m[p, _Y, k], m[p, _Z, k] = y, z
                    products[v, 0, k] *= y
                    products[v, 1, k] *= z
        if last:
            break
        sums.fill(0.0)
        for p in range(bits.size):
            v = bits[p]
            for k in range(POINTS):
                reached, inside = products[v, 0, k] / m[p, _Y, k], u[k] * products[v, 1, k] / m[p, _Z, k]
                norm = 1 / (1 - reached + inside)
                m[p, _X, k], m[p, _W, k] = min(inside * norm, 1 - 1e-9), reached * norm
                sums[k] += inside * norm
        for k in range(POINTS):  # steer u towards the mean of x that is wanted
            odds[k] = means[k] * bits.size / sums[k]
            u[k] *= odds[k] ** 0.7
        for p in range(bits.size):
            for k in range(POINTS):
                m[p, _X, k] *= odds[k] / (1 + m[p, _X, k] * (odds[k] - 1))

    for v in range(n):
        for k in range(POINTS):
            total = 1 + u[k] * products[v, 1, k] - products[v, 0, k]
            result[0, k] += u[k] * products[v, 1, k] / total
            result[1, k] += np.log(total)
    for p in range(bits.size):
        for k in range(POINTS):
            result[1, k] -= np.log(_edge(m, p, p, k))
    return result


@kernel
def _edge(m: np.ndarray, p: int, q: int, k: int) -> float:
    """The weight of an edge from socket p's bit to socket q's check."""
    return 1 - m[p, _X, k] * (1 - m[q, _Z, k]) + m[p, _W, k] * (1 - m[q, _Y, k])


@kernel
def _ratio(m: np.ndarray, p: int, q: int, k: int) -> float:
    """What swapping two sockets' bits does to the chance of a stall."""
    return _edge(m, p, q, k) * _edge(m, q, p, k) / (_edge(m, p, p, k) * _edge(m, q, q, k))


@kernel
def _partner(m: np.ndarray, weights: np.ndarray, p: int, tries: int, key: np.uint64) -> tuple[int, float]:
    """The best of some random sockets to swap with p, and the relative change in the waterfall."""
    best, chosen = np.inf, below(key, 0, len(m))
    for j in range(tries):
        q, change = below(key, j, len(m)), 0.0
        for k in range(POINTS):
            change += weights[k] * (_ratio(m, p, q, k) - 1)
        if change < best:
            best, chosen = change, q
    return chosen, best


@kernel
def _improve(
    graph: Graph,
    owners: np.ndarray,
    m: np.ndarray,
    weights: np.ndarray,
    swaps: int,
    tries: int,
    key: np.uint64,
) -> int:
    made = 0
    for i in range(swaps):
        p = q = below(key, i, len(m))
        change = 0.0
        for turn in range(4):  # each side in turn looks for its best partner
            p = q
            q, change = _partner(m, weights, p, tries, word(~key, 4 * i + turn))
        if change < 0 and swap(graph, np.int64(graph.bits[p]), owners[p], np.int64(graph.bits[q]), owners[q]):
            made += 1
            for k in range(POINTS):
                weights[k] *= _ratio(m, p, q, k)
                for row in (_X, _W):
                    m[p, row, k], m[q, row, k] = m[q, row, k], m[p, row, k]
    return made
