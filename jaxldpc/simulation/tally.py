"""The counts of a Monte-Carlo run, and when it stops."""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.probability import Evidence, Interval, Probability
from jaxldpc.native.kernel import stream
from jaxldpc.native.workers import ABANDON, DRAIN, RUN, in_order, stop_flag
from jaxldpc.simulation import intervals, remote
from jaxldpc.simulation.batches import BATCH, Column, Counts, Totals, tasks
from jaxldpc.simulation.experiment import Experiment as Experiment

MIN_GRAPHS = 64
"""An ensemble does not stop on its failure count before this many graphs."""

Progress = Callable[[str, float], None]


@dataclass(frozen=True, kw_only=True)
class SimulatedPoint(Probability):
    """The counts at one level of the channel. On a noisy one, an erased bit is a wrong bit."""

    evidence: Evidence = "verified"
    interval: Interval
    frames: int
    failures: int
    small_failures: int
    """Those whose largest connected residue, or whose wrong bits, number at most 30."""
    large_failures: int
    erased_bits: int
    small_erased_bits: int
    bit_probability: float
    bit_interval: Interval
    mean_iterations: float | None = None
    """This and the next are None for a decoder of erasures."""
    wrong_codewords: int | None = None
    """The failures that ended on another codeword, which a receiver cannot tell from a success."""
    failures_after: tuple[int, ...] | None = None
    """With incremental redundancy, the frames that had still failed after each transmission."""
    mean_transmissions: float | None = None
    mean_sent: float | None = None
    """The bits that were sent for a frame."""
    throughput: float | None = None
    """The information bits of the frames that arrived, over all the bits that were sent."""
    throughput_interval: Interval | None = None


def channel_key(seed: int, level: float) -> np.uint64:
    """Each level has noise of its own, so its counts do not depend on which others are simulated."""
    return stream(seed, *level.as_integer_ratio())


class Tally:
    """The counts at one level of noise, added up batch by batch in a fixed order."""

    def __init__(self, experiment: Experiment, level: float, name: str | None = None) -> None:
        """``name`` stands for the level in reports of progress."""
        self.experiment, self.level = experiment, level
        self.name = name or f"{experiment.channel.noise_unit.name} {level:g}"
        self.totals = Totals(0, *np.zeros((3, experiment.width)))
        """Replaced as a whole, so that Ctrl-C never leaves it half updated."""

    @property
    def frames(self) -> int:
        return self.totals.batches * self.totals.size

    @property
    def failures(self) -> int:
        return int(self.totals.sums[Column.FAILURES])

    def run(
        self,
        key: np.uint64,
        frames: int,
        failures: int,
        threads: int,
        progress: Progress | None = None,
        budget: Budget = UNLIMITED,
        executor: Executor | None = None,
        overtime: Budget = UNLIMITED,
    ) -> "Tally":
        """Go on through ``key``'s batches to so many frames or failures in all, on threads or ``executor``.

        If the budget ends before the first batch does, the frames that are begun are finished and counted,
        unless ``overtime`` ends too.
        """
        if self._is_enough(self.failures, self.totals.batches, failures):
            return self
        stop = stop_flag()

        def watch() -> None:
            if budget.is_over:
                stop.fill(ABANDON if self.frames or overtime.is_over else DRAIN)

        batches, size = range(self.totals.batches, -(-frames // BATCH)), self.experiment.task_size()
        work: Any = partial(self.experiment.rows, self.level, key, stop)
        results: Generator[Any]
        if executor is None:
            results = in_order(work, tasks(batches, size), threads, partial(stop.fill, ABANDON), watch)
        else:
            self.experiment.channel.keep(self.level)
            results = remote.in_order(work, tasks(batches, remote.TASK_FACTOR * size), executor, overtime)
        with closing(results):
            for counts in results:
                self._add(counts, failures)
                if progress:
                    stage = f"{self.name}: {self.failures:,} failures in {self.frames:,} frames"
                    progress(stage, min(1.0, max(self.failures / failures, self.frames / frames)))
                if self._is_enough(self.failures, self.totals.batches, failures) or stop[0] != RUN:
                    break
                if budget.is_over:
                    break
        return self

    def _is_enough(self, failures: Any, batches: Any, wanted: int) -> Any:
        return (failures >= wanted) & (batches >= (MIN_GRAPHS if self.experiment.draw else 1))

    def _add(self, counts: Counts, wanted: int) -> None:
        """Whole batches, up to the first that brings enough failures. Part of one counts only alone."""
        rows = counts.rows[: counts.frames // BATCH]
        if len(rows):
            failures = self.failures + np.cumsum(rows[:, Column.FAILURES])
            enough = self._is_enough(failures, self.totals.batches + np.arange(1, len(rows) + 1), wanted)
            self.totals = self.totals.plus(rows[: enough.argmax() + 1 if enough.any() else None])
        elif counts.frames and not self.frames:
            self.totals = self.totals.plus(counts.rows[:1])._replace(size=counts.frames)

    def point(self, rate: float | None = None) -> SimulatedPoint:
        """With the code's rate, it has its level in every unit."""
        sums, frames, failures = self.totals.sums, self.frames, self.failures
        counted = self.experiment.counted
        n = self.experiment.graph.n if counted is None else counted.size
        block, bit = self._over_graphs(n) if self.experiment.draw else self._over_frames(n)
        particular: dict[str, Any] = self.experiment.channel.levels(self.level, rate)
        if self.experiment.decoder.iterations is not None:
            particular["mean_iterations"] = float(sums[Column.ITERATIONS]) / frames
            particular["wrong_codewords"] = int(sums[Column.CODEWORDS])
        if harq := self.experiment.harq:
            particular |= harq.figures(sums[len(Column) :], frames)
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

    def _over_frames(self, n: int) -> tuple[Interval, Interval]:
        """The intervals of the block and the bit rate, for one matrix."""
        sums, most_bits = self.totals.sums, self.totals.largest[Column.MOST_BITS] or n
        bit = intervals.clustered(sums[Column.BITS], sums[Column.BIT_SQUARES], most_bits, self.frames, n)
        return intervals.binomial(self.failures, self.frames), bit

    def _over_graphs(self, n: int) -> tuple[Interval, Interval]:
        """The same for an ensemble, from the spread between its graphs."""
        batches, sums, squares, largest, size = self.totals
        s_min = self.experiment.s_min
        # A graph that has a stopping set of s_min bits loses about this many of its frames to it.
        lost = size * float(self.experiment.channel.bhattacharyya(self.level)) ** s_min
        most_failures = max(largest[Column.FAILURES], lost, 1)
        most_bits = max(largest[Column.BITS], lost * s_min, s_min) if self.failures else n
        return (
            intervals.clustered(self.failures, squares[Column.FAILURES], most_failures, batches, size),
            intervals.clustered(sums[Column.BITS], squares[Column.BITS], most_bits, batches, size * n),
        )
