"""`Counter`: the `Sampler` that counts plain frames, on threads or on an executor."""

from collections.abc import Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from jaxldpc.base.budget import UNLIMITED
from jaxldpc.base.probability import Evidence, Interval, Note, Probability
from jaxldpc.native.randoms import stream
from jaxldpc.native.workers import ABANDON, DRAIN, RUN, in_order, stop_flag
from jaxldpc.simulation import intervals, remote
from jaxldpc.simulation.batches import BATCH, Column, Counts, Totals, tasks
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.frames import count_batches, row_width, task_size
from jaxldpc.simulation.sampler import Progress, Stop, label, located
from jaxldpc.values.link import Link

MIN_GRAPHS = 64
"""An ensemble does not stop on its failure count before this many graphs."""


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
    """The counts on one link, added up batch by batch in a fixed order."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.totals = Totals(0, *np.zeros((3, row_width(experiment))))
        """Replaced as a whole, so that Ctrl-C never leaves it half updated."""

    @property
    def frames(self) -> int:
        return self.totals.batches * self.totals.size

    @property
    def failures(self) -> int:
        return int(self.totals.sums[Column.FAILURES])

    def is_enough(self, failures: Any, batches: Any, wanted: int) -> Any:
        return (failures >= wanted) & (batches >= (MIN_GRAPHS if self.experiment.draw else 1))

    def add(self, counts: Counts, wanted: int) -> None:
        """Whole batches, up to the first that brings enough failures. Part of one counts only alone."""
        rows = counts.rows[: counts.frames // BATCH]
        if len(rows):
            failures = self.failures + np.cumsum(rows[:, Column.FAILURES])
            enough = self.is_enough(failures, self.totals.batches + np.arange(1, len(rows) + 1), wanted)
            self.totals = self.totals.plus(rows[: enough.argmax() + 1 if enough.any() else None])
        elif counts.frames and not self.frames:
            self.totals = self.totals.plus(counts.rows[:1])._replace(size=counts.frames)

    def point(self, tail: float = intervals.TAIL) -> SimulatedPoint:
        sums, frames, failures = self.totals.sums, self.frames, self.failures
        counted = self.experiment.counted
        n = self.experiment.graph.n if counted is None else counted.size
        block, bit = self._over_graphs(n) if self.experiment.draw else self._over_frames(n, tail)
        particular: dict[str, Any] = {}
        if self.experiment.decoder.iterations is not None:
            particular["mean_iterations"] = float(sums[Column.ITERATIONS]) / frames
            particular["wrong_codewords"] = int(sums[Column.CODEWORDS])
        if harq := self.experiment.harq:
            particular |= harq.figures(sums[len(Column) :], frames)
        point = SimulatedPoint(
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
        # With incremental redundancy the efficiency is over the bits that were really sent.
        return located(
            point, self.experiment, harq.k / particular["mean_sent"] if harq else self.experiment.rate
        )

    def _over_frames(self, n: int, tail: float) -> tuple[Interval, Interval]:
        """The intervals of the block and the bit rate, for one matrix."""
        sums, most_bits = self.totals.sums, self.totals.largest[Column.MOST_BITS] or n
        bit = intervals.clustered(sums[Column.BITS], sums[Column.BIT_SQUARES], most_bits, self.frames, n)
        return intervals.binomial(self.failures, self.frames, tail), bit

    def _over_graphs(self, n: int) -> tuple[Interval, Interval]:
        """The same for an ensemble, from the spread between its graphs."""
        batches, sums, squares, largest, size = self.totals
        s_min = self.experiment.link.s_min
        # A graph that has a stopping set of s_min bits loses about this many of its frames to it.
        lost = size * float(self.experiment.channel.bhattacharyya(self.experiment.noise)) ** s_min
        most_failures = max(largest[Column.FAILURES], lost, 1)
        most_bits = max(largest[Column.BITS], lost * s_min, s_min) if self.failures else n
        return (
            intervals.clustered(self.failures, squares[Column.FAILURES], most_failures, batches, size),
            intervals.clustered(sums[Column.BITS], squares[Column.BITS], most_bits, batches, size * n),
        )


class Store(Protocol):
    """Where tallies are kept between runs."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    def resume(self, tally: Tally) -> None:
        """Give the tally its stored counts."""

    def keep(self, tally: Tally) -> None:
        """Take its counts so far."""


@dataclass
class Counter:
    """Plain simulation. A second measurement on a link goes on from the first."""

    experiment: Experiment
    seed: int
    threads: int
    progress: Progress | None = None
    executor: Executor | None = None
    store: Store | None = None
    tallies: dict[Link, Tally] = field(default_factory=dict)

    @property
    def points(self) -> dict[Link, SimulatedPoint]:
        return {link: tally.point() for link, tally in self.tallies.items() if tally.frames}

    @property
    def notes(self) -> tuple[Note, ...]:
        counts, messages = {label(link): tally.frames for link, tally in self.tallies.items()}, []
        if missing := ", ".join(name for name, frames in counts.items() if not frames):
            messages.append(f"The time limit ended before any frame did at {missing}.")
        if self.store and (
            unsaved := ", ".join(name for name, frames in counts.items() if 0 < frames < BATCH)
        ):
            messages.append(f"The file keeps whole batches of {BATCH} frames, and none ended at {unsaved}.")
        return (*(self.store.notes if self.store else ()), *(Note("time_limit", text) for text in messages))

    def prepare(self) -> None:
        """A task that is abandoned before it starts only loads its kernels."""
        worst = self.experiment.link.at(self.experiment.channel.noise_range[1])
        count_batches(self.experiment.on(worst), np.uint64(0), stop_flag(ABANDON), range(1))

    def measure(self, link: Link, stop: Stop) -> SimulatedPoint | None:
        """If the budget ends within the first batch, the frames that are begun are finished in overtime."""
        if link not in self.tallies:
            self.tallies[link] = Tally(self.experiment.on(link))
            if self.store:
                self.store.resume(self.tallies[link])
        tally = self.tallies[link]
        is_done = (
            tally.is_enough(tally.failures, tally.totals.batches, stop.failures) or 0 < tally.frames < BATCH
        )
        if not is_done and not (stop.overtime and stop.overtime.is_over):
            self._run(tally, stop)
        return tally.point(stop.tail) if tally.frames else None

    def _run(self, tally: Tally, stop: Stop) -> None:
        flag, name = stop_flag(), label(tally.experiment.link)
        with closing(self._counts(tally, stop, flag)) as results:
            for counts in results:
                tally.add(counts, stop.failures)
                if self.store:
                    self.store.keep(tally)
                if self.progress:
                    done = min(1.0, max(tally.failures / stop.failures, tally.frames / stop.frames))
                    self.progress(f"{name}: {tally.failures:,} failures in {tally.frames:,} frames", done)
                if tally.is_enough(tally.failures, tally.totals.batches, stop.failures) or flag[0] != RUN:
                    break
                if (stop.when and stop.when(tally.failures, tally.frames)) or stop.budget.is_over:
                    break

    def _counts(self, tally: Tally, stop: Stop, flag: np.ndarray) -> Generator[Counts]:
        """Of the tally's next batches, in their order."""
        experiment, overtime = tally.experiment, stop.overtime or UNLIMITED
        batches, size = range(tally.totals.batches, -(-stop.frames // BATCH)), task_size(experiment)
        work = partial(count_batches, experiment, channel_key(self.seed, experiment.noise), flag)
        if self.executor:
            experiment.channel.keep(experiment.noise)
            return remote.in_order(work, tasks(batches, remote.TASK_FACTOR * size), self.executor, overtime)

        def watch() -> None:
            if stop.budget.is_over:
                flag.fill(ABANDON if tally.frames or overtime.is_over else DRAIN)

        return in_order(work, tasks(batches, size), self.threads, partial(flag.fill, ABANDON), watch)
