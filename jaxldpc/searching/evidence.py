"""Plain simulation for a search: pilots that guide it, and tests on fresh frames that verify its result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Interval, Probability
from jaxldpc.native.randoms import stream
from jaxldpc.searching.candidate import Candidate
from jaxldpc.simulation import intervals
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.sampler import NO_LIMIT, Progress, Stop
from jaxldpc.values.link import Link

SCREENING_FAILURES, PILOT_FAILURES, TEST_FAILURES = 100, 600, 20_000
MEASURED_FAILURES = 1000
"""A matrix at a fixed rate is measured on about this many."""
OVERTIME, GRACE = 1.5, 1.0
"""A test is abandoned after this multiple of its planned time, and these seconds more."""
BLIND_FAILURES, BLIND_SHARE = 6, 0.5
"""A pilot that saw no failure may just have been short. If a test could expect this many at the target, the
matrix is taken to be at this share of what would pass."""
LOSING_DEVIATIONS, LOSING_FAILURES = 1.5, 8
"""A pilot has clearly lost when it is this far, and this many failures more, behind its rival."""
HALF = 0.5
"""Of a failure is added to a count, so that it has a logarithm."""
_MOMENT = 1e-6
LOWEST_ROOT = 0.05
"""However short a test is, a matrix at this share of the target, squared, is worth it."""


@dataclass(frozen=True, kw_only=True)
class Measurement(Probability):
    """What a pilot or a test saw of one matrix. A test's interval must lie under the target."""

    interval: Interval
    seen_interval: Interval
    """Without an estimate's allowance for unseen failures. It ranks matrices, and guides to levels."""
    positive: float
    """The probability, kept above 0 so that it has a logarithm."""
    error: float
    """Its relative standard error."""
    speed: float
    """Frames a second."""
    floor_share: float = 0.0
    frames: int = 0
    failures: int = 0
    seed: int | None = None
    """With which `simulate` gives the same counts."""
    estimate: dict[str, Any] | None = None
    """All that importance sampling saw, if it was used."""


@dataclass
class Ledger:
    """What the runs at one operating point share: fresh seeds, and one chance of a false claim.

    Test j may err with a chance of 2.5%/(j·(j + 1)). Those add up to under 2.5%, however many are run.
    """

    seed: int
    threads: int
    progress: Progress | None = None
    runs: int = 0
    tests: int = 0

    @property
    def tail(self) -> float:
        """For the next test."""
        return intervals.TAIL / ((self.tests + 1) * (self.tests + 2))

    def spend_tail(self) -> float:
        tail = self.tail
        self.tests += 1
        return tail

    def fresh_seed(self) -> int:
        """One that JSON holds exactly."""
        self.runs += 1
        return int(stream(self.seed, self.runs)) >> 11

    def counter(self, candidate: Candidate, link: Link) -> Counter:
        """Of frames that no other run has seen."""
        return Counter(candidate.experiment(link), self.fresh_seed(), self.threads, self.progress)

    def count(self, candidate: Candidate, link: Link, stop: Stop) -> Measurement | None:
        """None if the time ended before any frame did."""
        counter, stopwatch = self.counter(candidate, link), stop.budget.anew()
        point = counter.measure(link, stop)
        if point is None:
            return None
        padded, levels = point.failures + HALF, dict[str, Any](point.levels)
        return Measurement(
            **levels,
            probability=point.probability,
            evidence="verified",
            interval=point.interval,
            seen_interval=point.interval,
            positive=padded / point.frames,
            error=padded**-0.5,
            speed=point.frames / max(stopwatch.spent, _MOMENT),
            floor_share=point.small_failures / padded,
            frames=point.frames,
            failures=point.failures,
            seed=counter.seed,
        )


def behind(rival: float) -> Callable[[int, int], bool]:
    """A rule for a `Stop`: the matrix clearly fails more often than ``rival``."""

    def has_lost(failures: int, frames: int) -> bool:
        expected = rival * frames
        return failures > expected + LOSING_DEVIATIONS * math.sqrt(expected) + LOSING_FAILURES

    return has_lost


@dataclass
class Verification:
    """Tests by plain simulation, each on a number of frames that is fixed beforehand."""

    ledger: Ledger
    target: float | None

    def passable(self, frames: float) -> float:
        """The share of the target at which a matrix would most likely pass a test of this many frames."""
        assert self.target is not None
        expected = min(max(frames * self.target, 1.0), TEST_FAILURES)
        return max(LOWEST_ROOT, 1 - (1 - ndtri(self.ledger.tail)) / (2 * math.sqrt(expected))) ** 2

    def test(
        self,
        candidate: Candidate,
        link: Link,
        pilot: Measurement,
        seconds: float,
        limit: Budget,
        ranks: bool = False,
    ) -> Measurement | None:
        """With frames enough to show that the target is met and, if it ``ranks``, to measure the matrix well.

        None if the pilot says that it would be no use, or if the machine has become too slow to finish.
        """
        least = 1.0 if self.target is None else self._frames_to_pass(pilot, seconds)
        if least is None:
            return None
        frames = math.ceil(max(least, ranks * min(MEASURED_FAILURES / pilot.positive, pilot.speed * seconds)))
        # Frames come in whole batches, and one of a long code may take longer than was planned.
        budget = limit.within(OVERTIME * max(seconds, BATCH / pilot.speed) + GRACE)
        found = self.ledger.count(
            candidate, link, Stop(budget, frames, NO_LIMIT, budget, self.ledger.spend_tail())
        )
        return found if found and found.frames >= max(frames, BATCH) else None

    def _frames_to_pass(self, pilot: Measurement, seconds: float) -> float | None:
        assert self.target is not None
        most = max(1.0, min(pilot.speed * seconds, TEST_FAILURES / self.target))
        share = pilot.positive / self.target
        if pilot.frames and not pilot.failures and most * self.target >= BLIND_FAILURES:
            share = min(share, BLIND_SHARE * self.passable(most))
        if share * (1 + pilot.error / 2) > self.passable(most):
            return None
        choices = np.geomspace(most / 1000, most, 31)
        enough = (c for c in choices if self.passable(c / 2) > share * (1 + 2 * pilot.error))
        return float(next(enough, most))
