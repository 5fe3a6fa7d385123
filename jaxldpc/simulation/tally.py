"""The counts of a Monte-Carlo run, and when it stops."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxldpc.decoding.peeling import erase, failed_bits, measure, peel
from jaxldpc.matrices.graph import Graph, index_checks
from jaxldpc.native.kernel import kernel, stream
from jaxldpc.native.lanes import LANES, aligned_rows
from jaxldpc.native.workers import in_order
from jaxldpc.simulation import intervals

SMALL = 30
"""A failure is small if its largest connected residue has at most this many bits."""
MIN_GRAPHS = 64
"""An ensemble does not stop on its failure count before this many graphs."""
_EDGES_A_TASK = 2_000_000
_FAILURES, _SMALL, _BITS, _BIT_SQUARES, _SMALL_BITS, _MOST_BITS = range(6)

Draw = Callable[[np.ndarray, int], None]
"""Rewires a graph's ``bits`` in place into the graph of a given batch."""


@dataclass(frozen=True)
class SimulatedPoint:
    """The counts at one ε. Intervals are two-sided, at 95%."""

    epsilon: float
    frames: int
    failures: int
    probability: float
    interval: tuple[float, float]
    small_failures: int
    """Those whose largest connected residue has at most 30 bits."""
    large_failures: int
    erased_bits: int
    small_erased_bits: int
    bit_probability: float
    bit_interval: tuple[float, float]


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`."""

    points: tuple[SimulatedPoint, ...]
    n: int
    s_min: int
    seed: int
    interrupted: bool
    """Ctrl-C ended the run. The last point has the counts so far, and later ones are missing."""


class Experiment(NamedTuple):
    """What to simulate. With ``draw``, each batch of 512 frames has a graph of its own."""

    graph: Graph
    punctured: tuple[int, ...] = ()
    draw: Draw | None = None
    s_min: int = 1

    def channel(self, epsilon: float) -> np.ndarray:
        """Each bit's erasure probability."""
        probability = np.full(self.graph.n, epsilon)
        probability[list(self.punctured)] = 1.0
        return probability


def channel_key(seed: int, epsilon: float) -> np.uint64:
    """Each ε has erasures of its own, so its counts do not depend on which others are simulated."""
    return stream(seed, *epsilon.as_integer_ratio())


class Tally:
    """The counts at one ε, added up batch by batch in a fixed order."""

    def __init__(self, experiment: Experiment, epsilon: float) -> None:
        self.experiment, self.epsilon = experiment, epsilon
        self.probability = experiment.channel(epsilon)
        # The batches, then each column's sum, sum of squares and maximum. One assignment updates all.
        self._state = 0, np.zeros(6), np.zeros(6), np.zeros(6)

    @property
    def frames(self) -> int:
        return self._state[0] * LANES

    @property
    def failures(self) -> int:
        return int(self._state[1][_FAILURES])

    def run(
        self,
        key: np.uint64,
        frames: int,
        failures: int,
        threads: int,
        progress: Callable[[str, float], None] | None = None,
        deadline: float = np.inf,
    ) -> "Tally":
        least = MIN_GRAPHS if self.experiment.draw else 1
        with closing(
            in_order(lambda task: self._work(key, task), self._tasks(-(-frames // LANES)), threads)
        ) as results:
            for rows in results:
                batches, sums, squares, largest = self._state
                enough = sums[_FAILURES] + np.cumsum(rows[:, _FAILURES]) >= failures
                enough &= batches + np.arange(1, len(rows) + 1) >= least
                rows = rows[: enough.argmax() + 1 if enough.any() else None]
                self._state = (
                    batches + len(rows),
                    sums + rows.sum(0),
                    squares + (rows**2).sum(0),
                    np.maximum(largest, rows.max(0)),
                )
                if progress:
                    stage = f"epsilon {self.epsilon:g}: {self.failures:,} failures in {self.frames:,} frames"
                    progress(stage, min(1.0, max(self.failures / failures, self.frames / frames)))
                if enough.any() or time.monotonic() > deadline:
                    break
        return self

    def point(self) -> SimulatedPoint:
        batches, sums, squares, largest = self._state
        n, s_min, frames, failures = (
            self.experiment.graph.n,
            self.experiment.s_min,
            self.frames,
            self.failures,
        )
        if self.experiment.draw:
            # A graph that has a stopping set of s_min bits loses this many of its frames to it.
            bad = LANES * self.epsilon**s_min
            worst = (
                max(largest[_FAILURES], bad, 1),
                max(largest[_BITS], bad * s_min, s_min) if failures else n,
            )
            block = intervals.clustered(failures, squares[_FAILURES], worst[0], batches, LANES)
            bit = intervals.clustered(sums[_BITS], squares[_BITS], worst[1], batches, LANES * n)
        else:
            block = intervals.binomial(failures, frames)
            bit = intervals.clustered(sums[_BITS], sums[_BIT_SQUARES], largest[_MOST_BITS] or n, frames, n)
        return SimulatedPoint(
            epsilon=self.epsilon,
            frames=frames,
            failures=failures,
            probability=failures / frames,
            interval=block,
            small_failures=int(sums[_SMALL]),
            large_failures=failures - int(sums[_SMALL]),
            erased_bits=int(sums[_BITS]),
            small_erased_bits=int(sums[_SMALL_BITS]),
            bit_probability=float(sums[_BITS]) / frames / n,
            bit_interval=bit,
        )

    def _tasks(self, batches: int) -> Iterator[range]:
        """Ranges of batches that start small, so that an early stop wastes little."""
        most, first = max(1, min(4096, _EDGES_A_TASK // (self.experiment.graph.bits.size + 1))), 0
        while first < batches:
            task = range(first, min(batches, first + min(most, 1 + first // 4)))
            yield task
            first = task.stop

    def _work(self, key: np.uint64, task: range) -> np.ndarray:
        graph, _, draw, s_min = self.experiment
        erased, seen, rows = aligned_rows(graph.n), aligned_rows(graph.n), np.zeros((len(task), 6))
        if draw is None:
            _count(graph, True, self.probability, key, task.start, s_min, erased, seen, rows)
            return rows
        drawn = graph.copy()
        for i, batch in enumerate(task):
            drawn.bits[:] = graph.bits
            draw(drawn.bits, batch)
            _count(drawn, False, self.probability, key, batch, s_min, erased, seen, rows[i : i + 1])
        return rows


@kernel
def _count(
    graph: Graph,
    indexed: bool,
    probability: np.ndarray,
    key: np.uint64,
    first: int,
    s_min: int,
    erased: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
) -> None:
    active, left = np.empty(graph.check_start.size, np.uint32), np.empty(probability.size + 1, np.int64)
    unjoined = (graph.bit_start[1:] == graph.bit_start[:-1]).any()
    for i in range(len(rows)):
        erase(erased, probability, key, first + i)
        if not (peel(graph, erased, active) or unjoined):
            continue
        if not indexed:  # a drawn graph needs its bits' checks only when it fails
            index_checks(graph)
        sizes = measure(graph, erased, seen, left[: failed_bits(erased, left)], max(SMALL + 1, s_min))
        for lane in range(LANES):
            bits, largest, row = sizes[0, lane], sizes[1, lane], rows[i]
            if largest >= s_min:
                row[_FAILURES] += 1
                row[_SMALL] += largest <= SMALL
                row[_BITS] += bits
                row[_BIT_SQUARES] += bits * bits
                row[_SMALL_BITS] += bits * (largest <= SMALL)
                row[_MOST_BITS] = max(row[_MOST_BITS], bits)
