"""A graph's waterfall, as a sum of the chances that decoding stalls at each of 16 sizes of residue.

At each size a tilt holds the mean of x still, where x is the doubt in a bit's message. This file has what
every density evolution on the graph's own edges shares: the sizes, their drift, and the sum over them.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numba.extending import overload

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.native.floats import WIDTH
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
