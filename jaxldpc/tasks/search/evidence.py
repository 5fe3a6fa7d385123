"""Simulation for a search: pilots that guide it, and tests on fresh frames that verify its result."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxldpc.matrices.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.simulation import intervals
from jaxldpc.simulation.tally import Experiment, Tally, channel_key

PILOT_FAILURES, TEST_FAILURES = 600, 20_000
OVERTIME, GRACE = 1.5, 1.0
"""A test is abandoned after this multiple of its planned time, and these seconds more."""
LOWEST_ROOT = 0.05
"""However short a test is, a matrix at this share of the target, squared, is worth it."""


class Pilot(NamedTuple):
    probability: float
    error: float
    """Its relative standard error."""
    speed: float
    """Frames a second."""
    floor_share: float


class Test(NamedTuple):
    frames: int
    failures: int
    interval: intervals.Interval
    seed: int

    @property
    def estimate(self) -> float:
        """The probability, kept above 0 so that it has a logarithm."""
        return (self.failures + 0.5) / self.frames


class Examiner:
    """Test j may err with a chance of 2.5%/(j·(j + 1)). Those add up to under 2.5%, however many are run."""

    def __init__(
        self, epsilon: float, target: float, seed: int, threads: int, report: Callable[[], None]
    ) -> None:
        self.epsilon, self.target, self.seed, self.threads = epsilon, target, seed, threads
        self.report, self.runs, self.tests = report, 0, 0

    @property
    def tail(self) -> float:
        """For the next test."""
        return intervals.TAIL / ((self.tests + 1) * (self.tests + 2))

    def pilot(self, graph: Graph, seconds: float) -> Pilot:
        began = time.monotonic()
        tally = self._run(graph, math.ceil(PILOT_FAILURES / self.target), PILOT_FAILURES, began + seconds)[0]
        seen = tally.failures + 0.5
        speed = tally.frames / (time.monotonic() - began)
        return Pilot(seen / tally.frames, seen**-0.5, speed, tally.point().small_failures / seen)

    def passable(self, frames: float) -> float:
        """The share of the target at which a matrix would most likely pass a test of this many frames."""
        expected = min(max(frames * self.target, 1.0), TEST_FAILURES)
        return max(LOWEST_ROOT, 1 - (1 - ndtri(self.tail)) / (2 * math.sqrt(expected))) ** 2

    def test(self, graph: Graph, pilot: Pilot, seconds: float) -> Test | None:
        """Run a number of frames that is fixed beforehand.

        None if the pilot says that it would be no use, or if the machine has become too slow to finish.
        """
        most = max(1.0, min(pilot.speed * seconds, TEST_FAILURES / self.target))
        share = pilot.probability / self.target
        if share * (1 + pilot.error / 2) > self.passable(most):
            return None
        choices = np.geomspace(most / 1000, most, 31)
        enough = (c for c in choices if self.passable(c / 2) > share * (1 + 2 * pilot.error))
        frames, tail = math.ceil(next(enough, most)), self.tail
        self.tests += 1
        tally, seed = self._run(graph, frames, 2**62, time.monotonic() + OVERTIME * seconds + GRACE)
        if tally.frames < frames:
            return None
        return Test(
            tally.frames, tally.failures, intervals.binomial(tally.failures, tally.frames, tail), seed
        )

    def _run(self, graph: Graph, frames: int, failures: int, deadline: float) -> tuple[Tally, int]:
        self.runs += 1
        seed = int(stream(self.seed, self.runs)) >> 11
        tally = Tally(Experiment(graph), self.epsilon)
        key = channel_key(seed, self.epsilon)
        return tally.run(key, frames, failures, self.threads, lambda *_: self.report(), deadline), seed
