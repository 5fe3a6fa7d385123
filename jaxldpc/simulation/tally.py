"""The counts of a Monte-Carlo run, and when it stops."""

import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc import channels
from jaxldpc.decoding.belief import Decoder
from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.native.lanes import aligned_rows
from jaxldpc.native.workers import in_order
from jaxldpc.simulation import erasures, intervals, noisy, remote
from jaxldpc.simulation.batches import BATCH, Column, Totals, tasks

MIN_GRAPHS = 64
"""An ensemble does not stop on its failure count before this many graphs."""
_EDGES_A_PEELING_TASK = 2_000_000
_EDGES_A_TASK = 40_000
_MOST_BATCHES_A_TASK = 4096

Draw = Callable[[np.ndarray, int], None]
"""Rewires a graph's ``bits`` in place into the graph of a given batch."""
Count = Callable[[Graph, int, np.ndarray], None]
"""Fills in rows of counts, for a graph's batches from a given one on. It is all that a channel brings."""


@dataclass(frozen=True)
class SimulatedPoint:
    """The counts at one level of the channel. Intervals are two-sided, at 95%.

    Fields that do not apply to the channel are None. On a noisy one, an erased bit is a wrong bit.
    """

    epsilon: float | None
    frames: int
    failures: int
    probability: float
    interval: tuple[float, float]
    small_failures: int
    """Those whose largest connected residue, or whose wrong bits, number at most 30."""
    large_failures: int
    erased_bits: int
    small_erased_bits: int
    bit_probability: float
    bit_interval: tuple[float, float]
    sigma: float | None = None
    ebn0: float | None = None
    crossover: float | None = None
    mean_iterations: float | None = None
    wrong_codewords: int | None = None
    """The failures that ended on another codeword, which a receiver cannot tell from a success."""

    def record(self) -> dict[str, Any]:
        """For JSON, without the fields that do not apply."""
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`."""

    points: tuple[Any, ...]
    """Each is a `SimulatedPoint` or, if they are ``estimated``, an `EstimatedPoint`."""
    n: int
    s_min: int
    seed: int
    interrupted: bool
    """Ctrl-C ended the run. The last point has the counts so far, and later ones are missing."""
    channel: str = channels.ERASURE
    unit: str = "epsilon"
    """The field of the points in which the levels were given."""
    decoder: str = "peeling"
    iterations: int | None = None
    rate: float | None = None
    """The rate that relates σ to Eb/N0."""
    estimated: bool = False
    sent: int | None = None
    """The bits that are sent. For a matrix ``n`` counts every column, punctured ones too."""


class Experiment(NamedTuple):
    """What to simulate. With ``draw``, each batch of 512 frames has a graph of its own."""

    graph: Graph
    punctured: tuple[int, ...] = ()
    draw: Draw | None = None
    s_min: int = 1
    channel: str = channels.ERASURE
    decoder: Decoder = Decoder()
    """For the noisy channels."""
    ml: bool = False
    """On the erasure channel, whether maximum likelihood takes the place of peeling."""

    def erasures(self, epsilon: float) -> np.ndarray:
        """Each bit's erasure probability."""
        probability = np.full(self.graph.n, epsilon)
        probability[list(self.punctured)] = 1.0
        return probability

    def counter(self, level: float, key: np.uint64, abandon: np.ndarray | None = None) -> Count:
        """For one thread. ``abandon`` is a flag that says when the counts are no longer wanted."""
        n, s_min = self.graph.n, self.s_min
        if self.channel != channels.ERASURE:
            noise = noisy.Noise.of(self.channel, level, n, self.punctured, key)
            return lambda graph, first, rows: noisy.count(graph, self.decoder, noise, first, s_min, rows)
        indexed, probability, erased, seen = (
            self.draw is None,
            self.erasures(level),
            aligned_rows(n),
            aligned_rows(n),
        )
        flag = np.zeros(1, bool) if abandon is None else abandon
        count = partial(erasures.count_ml, flag) if self.ml else erasures.count
        return lambda graph, first, rows: count(
            graph, indexed, probability, key, first, s_min, erased, seen, rows
        )

    def rows(self, level: float, key: np.uint64, abandon: np.ndarray, task: range) -> np.ndarray:
        """The counts of these batches. They depend on nothing else, so any machine may find them."""
        count, rows = self.counter(level, key, abandon), np.zeros((len(task), len(Column)))
        if self.draw is None:
            count(self.graph, task.start, rows)
            return rows
        drawn = self.graph.copy()
        for i, batch in enumerate(task):
            drawn.bits[:] = self.graph.bits
            self.draw(drawn.bits, batch)
            count(drawn, batch, rows[i : i + 1])
        return rows

    def task_size(self) -> int:
        """The batches that take a thread some tens of milliseconds."""
        is_peeling = self.channel == channels.ERASURE and not self.ml
        edges = _EDGES_A_PEELING_TASK if is_peeling else _EDGES_A_TASK
        return max(1, min(_MOST_BATCHES_A_TASK, edges // (self.graph.bits.size + 1)))


def channel_key(seed: int, level: float) -> np.uint64:
    """Each level has noise of its own, so its counts do not depend on which others are simulated."""
    return stream(seed, *level.as_integer_ratio())


class Tally:
    """The counts at one ε, σ or crossover probability, added up batch by batch in a fixed order."""

    def __init__(self, experiment: Experiment, level: float, name: str | None = None) -> None:
        """``name`` stands for the level in reports of progress."""
        self.experiment, self.level = experiment, level
        self.unit = channels.NOISE_UNITS[experiment.channel].name
        self.name = name or f"{self.unit} {level:g}"
        self.totals = Totals(0, *np.zeros((3, len(Column))))
        """Replaced as a whole, so that Ctrl-C never leaves it half updated."""

    @property
    def frames(self) -> int:
        return self.totals.batches * BATCH

    @property
    def failures(self) -> int:
        return int(self.totals.sums[Column.FAILURES])

    def run(
        self,
        key: np.uint64,
        frames: int,
        failures: int,
        threads: int,
        progress: Callable[[str, float], None] | None = None,
        deadline: float = np.inf,
    ) -> "Tally":
        """Add batches from the first of ``key`` on, up to ``frames`` more frames, or ``failures`` in all."""
        with closing(self._results(key, 0, frames, threads, None)) as results:
            self._gather(results, frames, failures, progress, deadline)
        return self

    def resume(
        self,
        key: np.uint64,
        frames: int,
        failures: int,
        threads: int,
        progress: Callable[[str, float], None] | None = None,
        executor: Executor | None = None,
        deadline: float = np.inf,
    ) -> None:
        """Go on from `totals` to where one `run` would have ended, on threads or else on ``executor``."""
        if self.failures >= failures and self.totals.batches >= self._least_batches:
            return
        with closing(self._results(key, self.totals.batches, frames, threads, executor)) as results:
            self._gather(results, frames, failures, progress, deadline)

    @property
    def _least_batches(self) -> int:
        return MIN_GRAPHS if self.experiment.draw else 1

    def _results(
        self, key: np.uint64, first: int, frames: int, threads: int, executor: Executor | None
    ) -> Generator[np.ndarray]:
        batches, size = range(first, -(-frames // BATCH)), self.experiment.task_size()
        abandon = np.zeros(1, bool)
        work = partial(self.experiment.rows, self.level, key, abandon)
        if executor is None:
            return in_order(work, tasks(batches, size), threads, lambda: abandon.fill(True))
        return remote.in_order(work, tasks(batches, remote.TASK_FACTOR * size), executor)

    def _gather(
        self,
        results: Iterator[np.ndarray],
        frames: int,
        failures: int,
        progress: Callable[[str, float], None] | None,
        deadline: float,
    ) -> None:
        for rows in results:
            enough = self.failures + np.cumsum(rows[:, Column.FAILURES]) >= failures
            enough &= self.totals.batches + np.arange(1, len(rows) + 1) >= self._least_batches
            self.totals = self.totals.plus(rows[: enough.argmax() + 1 if enough.any() else None])
            if progress:
                stage = f"{self.name}: {self.failures:,} failures in {self.frames:,} frames"
                progress(stage, min(1.0, max(self.failures / failures, self.frames / frames)))
            if enough.any() or time.monotonic() > deadline:
                break

    def point(self) -> SimulatedPoint:
        batches, sums, squares, largest = self.totals
        n, s_min, frames, failures = (
            self.experiment.graph.n,
            self.experiment.s_min,
            self.frames,
            self.failures,
        )
        if self.experiment.draw:
            # A graph that has a stopping set of s_min bits loses about this many of its frames to it.
            bad = BATCH * channels.bhattacharyya(self.experiment.channel, self.level) ** s_min
            worst = (
                max(largest[Column.FAILURES], bad, 1),
                max(largest[Column.BITS], bad * s_min, s_min) if failures else n,
            )
            block = intervals.clustered(failures, squares[Column.FAILURES], worst[0], batches, BATCH)
            bit = intervals.clustered(sums[Column.BITS], squares[Column.BITS], worst[1], batches, BATCH * n)
        else:
            block = intervals.binomial(failures, frames)
            bit = intervals.clustered(
                sums[Column.BITS], sums[Column.BIT_SQUARES], largest[Column.MOST_BITS] or n, frames, n
            )
        particular: dict[str, Any] = {"epsilon": None, self.unit: self.level}
        if self.experiment.channel != channels.ERASURE:
            particular["mean_iterations"] = float(sums[Column.ITERATIONS]) / frames
            particular["wrong_codewords"] = int(sums[Column.CODEWORDS])
        return SimulatedPoint(
            **particular,
            frames=frames,
            failures=failures,
            probability=failures / frames,
            interval=block,
            small_failures=int(sums[Column.SMALL]),
            large_failures=failures - int(sums[Column.SMALL]),
            erased_bits=int(sums[Column.BITS]),
            small_erased_bits=int(sums[Column.SMALL_BITS]),
            bit_probability=float(sums[Column.BITS]) / frames / n,
            bit_interval=bit,
        )
