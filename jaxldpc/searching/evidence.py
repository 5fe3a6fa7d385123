"""Simulation for a search: pilots that guide it, and tests on fresh frames that verify its result."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Interval, Probability
from jaxldpc.codes.code import Code, information_bits
from jaxldpc.codes.graph import Graph
from jaxldpc.native.kernel import stream
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.goal import Goal
from jaxldpc.simulation import intervals
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.tally import Tally, channel_key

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
_ENDLESS, _MOMENT = 2**62, 1e-6
LOWEST_ROOT = 0.05
"""However short a test is, a matrix at this share of the target, squared, is worth it."""


@dataclass(frozen=True, kw_only=True)
class Measurement(Probability):
    """What a pilot or a test saw of one matrix. A test's interval must lie under the target."""

    interval: Interval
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

    @property
    def seen_high(self) -> float:
        """The upper end by which matrices are ranked."""
        return self.estimate["seen_interval"][1] if self.estimate else self.interval[1]


class _AbandonedError(Exception):
    pass


def _never(tally: Tally) -> bool:
    return False


def _longer(seconds: float, pilot: Measurement) -> float:
    """A test decodes whole batches, and one of a long code may take longer than was planned."""
    return max(seconds, BATCH / pilot.speed)


@dataclass
class Ledger:
    """What a search's samplers have used between them: seeds, and their one chance of a false claim."""

    runs: int = 0
    tests: int = 0


class MonteCarlo:
    """Test j may err with a chance of 2.5%/(j·(j + 1)). Those add up to under 2.5%, however many are run."""

    def __init__(
        self, goal: Goal, seed: int, threads: int, report: Callable[[], None], ledger: Ledger | None = None
    ) -> None:
        self.goal, self.target, self.seed, self.threads = goal, goal.problem.target, seed, threads
        self.report, self.ledger = report, ledger or Ledger()

    @property
    def tail(self) -> float:
        """For the next test."""
        return intervals.TAIL / ((self.ledger.tests + 1) * (self.ledger.tests + 2))

    def _spend_tail(self) -> float:
        tail = self.tail
        self.ledger.tests += 1
        return tail

    def set_up(self) -> None:
        """Compile the decoder, which is no part of its speed."""
        toy = Graph.of(np.array([2, 2]), np.array([0, 1, 1, 2]), 3)
        noise = self.goal.noise(self.goal.problem.n / 2)
        Tally(self._experiment(toy, 0), noise).run(np.uint64(0), frames=1, failures=1, threads=1)

    def pilot(self, candidate: Candidate, seconds: float, rival: float, limit: Budget) -> Measurement | None:
        """Long enough to compare the matrix with the probability ``rival``. None if ``limit`` came first."""
        frames = math.ceil(PILOT_FAILURES / rival) if rival < 1 else _ENDLESS
        budget, abandon = limit.within(seconds), self._hopeless(rival)
        return self._run(candidate, frames, PILOT_FAILURES, budget, limit, intervals.TAIL, abandon)

    def may_beat(self, candidate: Candidate, rival: float, budget: Budget) -> bool:
        """False if a moment's plain simulation shows that it fails more often than ``rival``."""
        frames, has_lost = math.ceil(SCREENING_FAILURES / rival), self._behind(rival)
        found = self._run(candidate, frames, _ENDLESS, budget, budget, intervals.TAIL, has_lost)
        return found is not None and found.interval[0] <= rival

    def _hopeless(self, rival: float) -> Callable[[Tally], bool]:
        """At a fixed rate nothing is learnt from going on with a matrix that has clearly lost."""
        return self._behind(rival) if self.goal.least_k else _never

    @staticmethod
    def _behind(rival: float) -> Callable[[Tally], bool]:
        def has_lost(tally: Tally) -> bool:
            expected = rival * tally.frames
            return tally.failures > expected + LOSING_DEVIATIONS * math.sqrt(expected) + LOSING_FAILURES

        return has_lost

    def passable(self, frames: float) -> float:
        """The share of the target at which a matrix would most likely pass a test of this many frames."""
        assert self.target is not None
        expected = min(max(frames * self.target, 1.0), TEST_FAILURES)
        return max(LOWEST_ROOT, 1 - (1 - ndtri(self.tail)) / (2 * math.sqrt(expected))) ** 2

    def test(
        self, candidate: Candidate, pilot: Measurement, seconds: float, limit: Budget
    ) -> Measurement | None:
        """Run a number of frames that is fixed beforehand, to show that the matrix meets the target.

        None if the pilot says that it would be no use, or if the machine has become too slow to finish.
        """
        frames = self._frames_to_pass(pilot, seconds)
        return self._fixed_run(candidate, frames, _longer(seconds, pilot), limit) if frames else None

    def measure(
        self, candidate: Candidate, pilot: Measurement, seconds: float, limit: Budget
    ) -> Measurement | None:
        """The same, with frames enough to measure the probability well. It needs no target."""
        least = 1.0 if self.target is None else self._frames_to_pass(pilot, seconds)
        wanted = min(MEASURED_FAILURES / pilot.positive, pilot.speed * seconds)
        return (
            self._fixed_run(candidate, max(least, wanted), _longer(seconds, pilot), limit) if least else None
        )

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

    def _fixed_run(
        self, candidate: Candidate, frames: float, seconds: float, limit: Budget
    ) -> Measurement | None:
        tail = self._spend_tail()
        budget = limit.within(OVERTIME * seconds + GRACE)
        found = self._run(candidate, math.ceil(frames), _ENDLESS, budget, budget, tail)
        return found if found and found.frames >= max(frames, BATCH) else None

    def _run(
        self,
        candidate: Candidate,
        frames: int,
        failures: int,
        budget: Budget,
        limit: Budget,
        tail: float,
        abandon: Callable[[Tally], bool] = _never,
    ) -> Measurement | None:
        seed = self._seed()
        tally = Tally(self._experiment(candidate.graph, candidate.punctured), self.goal.noise(candidate.k))

        def watch(stage: str, done: float) -> None:
            self.report()
            if abandon(tally):
                raise _AbandonedError

        with suppress(_AbandonedError):
            key = channel_key(seed, tally.level)
            tally.run(key, frames, failures, self.threads, watch, budget, overtime=limit)
        if not tally.frames:
            return None
        point, padded = tally.point(), tally.failures + HALF
        return Measurement(
            probability=point.probability,
            evidence="verified",
            interval=intervals.binomial(point.failures, point.frames, tail),
            positive=padded / point.frames,
            error=padded**-0.5,
            speed=point.frames / max(budget.spent, _MOMENT),
            floor_share=point.small_failures / padded,
            frames=point.frames,
            failures=point.failures,
            seed=seed,
        )

    def _seed(self) -> int:
        """A fresh one, which JSON holds exactly."""
        self.ledger.runs += 1
        return int(stream(self.seed, self.ledger.runs)) >> 11

    def _experiment(self, graph: Graph, punctured: int) -> Experiment:
        return experiment_of(self.goal, graph, punctured)


def experiment_of(goal: Goal, graph: Graph, punctured: int) -> Experiment:
    hidden = tuple(range(punctured))
    counted = None if goal.count == "all" else information_bits(Code(graph.matrix(), hidden))[0]
    return Experiment(graph, hidden, channel=goal.channel, decoder=goal.decoder, counted=counted)
