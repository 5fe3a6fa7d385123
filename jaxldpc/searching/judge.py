"""`Judge`: what a matrix is worth at one operating point, by a pilot and then by a test on fresh samples."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Crossing
from jaxldpc.codes.graph import Graph
from jaxldpc.searching.candidate import BITS_A_SECOND, Candidate
from jaxldpc.searching.estimates import MOST_HEADROOM, Estimation
from jaxldpc.searching.evidence import (
    PILOT_FAILURES,
    SCREENING_FAILURES,
    Ledger,
    Measurement,
    Verification,
    behind,
)
from jaxldpc.searching.scaling import moved
from jaxldpc.searching.schedule import LATE_SECONDS, Round, Share
from jaxldpc.simulation import crossing
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.sampler import NO_LIMIT, Stop
from jaxldpc.values.link import Link
from jaxldpc.values.requirement import OperatingPoint, Requirement

NOISY_BITS_A_SECOND = 3e7
"""A cautious speed for one thread of belief propagation. It only serves to plan."""
QUICKEST, TIMING_SECONDS = 100, 0.1
"""A decoder may be so many times as quick as that. Where it would matter, each matrix is timed first."""
FEWEST_FAILURES = 50
"""Where the longest test would see fewer at the target, matrices are estimated and not verified."""
ROUND_FAILURES = 20
"""A round is long enough for its test to see this many failures at the target."""
HIGHEST_AIM = 0.1
LEVEL_STEPS, LEVEL_FAILURES = 7, 200
"""A level is sought until so many pilots have run out of time, or so many failures lie near it."""
BLIND_STEP = 3.0
"""In the channel's quality times √n: how far a first guess moves while no frame fails."""
FEWEST_SEEN = 15
"""Where a pilot would not see so many failures at its aim, it stays at a worse level, and extrapolates."""
CAUTION = 0.95
"""A level is chosen for this share of the probability that its test could pass."""
TRIES = 3
"""Each test that fails shows the level better. So many may be run, and so many pilots for the crossing."""


class Verdict(NamedTuple):
    """On one matrix at one operating point."""

    candidate: Candidate
    link: Link
    """At the level of the test."""
    pilot: Measurement
    piloted: float
    """The search's seconds when the pilot ended."""
    test: Measurement | None = None
    is_best: bool = False
    """Whether the test shows that it meets the point's target, and betters the best so far."""
    crossing: Crossing | None = None

    @property
    def probability(self) -> float:
        """The best figure that there is, kept above 0."""
        return (self.test or self.pilot).positive


class Judge:
    """It simulates plainly where that reaches the target, and else estimates."""

    def __init__(
        self, requirement: Requirement, point: OperatingPoint, budget: Budget, ledger: Ledger
    ) -> None:
        """The ``point`` has a level, which is a first guess where the requirement seeks one."""
        self.sought, self.least_k = requirement.sought, requirement.least_k or 0
        self.n, self.link, self.target = point.n, point.link, point.target
        self.budget, self.ledger = budget, ledger
        self.verification = Verification(ledger, point.target)
        self.estimation = Estimation(ledger, point.target, budget)
        self.lowest = math.inf
        """Of the probabilities so far."""
        self._longest_test = Share.LONGEST_TEST * budget.seconds / len(requirement.points)
        self._speed = (
            ledger.threads * (BITS_A_SECOND if point.link.is_peeled else NOISY_BITS_A_SECOND) / point.n
        )
        """Of plain simulation, in frames a second."""
        self._is_timed = False

    def verdict(self, candidate: Candidate, time: Round, best: Verdict | None) -> Verdict | None:
        """None if the time limit came before the matrix was measured."""
        judged = self._at_own_level if self.sought == "level" else self._at_given_level
        self._is_timed = False
        verdict = judged(candidate, time, best)
        if verdict and candidate.k >= self.least_k:
            self.lowest = min(self.lowest, verdict.probability)
        return verdict

    def pilot(
        self, candidate: Candidate, time: Round, rival: float = 1.0, failures: int = PILOT_FAILURES
    ) -> Measurement | None:
        """A short run at the present level, long enough to compare with the probability ``rival``."""
        plain, aim = None, self.target or self.lowest
        if not self._is_timed and self.is_rare(aim) and not self.is_rare(QUICKEST * aim):
            timing = time.limit.within(max(Share.TIMING * time.pilot(), TIMING_SECONDS))
            timed = self.ledger.count(candidate, self.link, Stop(timing, overtime=time.limit))
            self._speed = max(self._speed, timed.speed if timed else 0.0)
        self._is_timed = True
        if not self.is_rare(aim):
            frames = math.ceil(failures / rival) if rival < 1 else NO_LIMIT
            has_lost = behind(rival) if self.least_k else None  # at a fixed rate a loser teaches nothing
            stop = Stop(time.limit.within(time.pilot()), frames, failures, time.limit, when=has_lost)
            plain = self.ledger.count(candidate, self.link, stop)
            if plain is None:
                return None
            self._speed = max(self._speed, plain.speed) if self.sought == "level" else plain.speed
            if not self.is_rare(self.target) if self.target else plain.failures:
                return plain
        rare = self.estimation.pilot(candidate, self.link, time.pilot(), time.limit)
        was_only_short = plain and not (rare and self.is_rare(self.target or rare.probability))
        return plain if was_only_short else rare

    def may_beat(self, candidate: Candidate, best: Verdict | None, budget: Budget) -> bool:
        """False if a moment's plain simulation shows that it is worse than what a matrix must be."""
        rival = self._rival(best)
        stop = Stop(budget, math.ceil(SCREENING_FAILURES / rival), NO_LIMIT, budget, when=behind(rival))
        found = self.ledger.count(candidate, self.link, stop)
        return found is not None and found.interval[0] <= rival

    def passable(self, pilot: Measurement, seconds: float) -> float:
        """The share of the target at which such a matrix would most likely pass so long a test."""
        return self._method(pilot).passable(pilot.speed * seconds)

    def is_rare(self, probability: float) -> bool:
        """Whether it is out of plain simulation's reach."""
        return probability * self._speed * self._longest_test < FEWEST_FAILURES

    @property
    def is_estimating(self) -> bool:
        return self.target is not None and self.is_rare(self.target)

    @property
    def shortest_test(self) -> float:
        """About the seconds that a test needs to have a chance."""
        if self.is_estimating:
            return self.estimation.shortest_test
        return ROUND_FAILURES / (self.target * self._speed) if self.target else 0.0

    def prepare(self) -> None:
        """Compile the decoder, which is no part of its speed."""
        toy = Candidate(Graph.of(np.array([2, 2]), np.array([0, 1, 1, 2]), 3), 0, 1)
        link = self.link.at(self.link.noise(1 / 2))
        Counter(toy.experiment(link), 0, 1).measure(link, Stop(frames=1))

    def _method(self, pilot: Measurement) -> Verification | Estimation:
        return self.verification if pilot.evidence == "verified" else self.estimation

    def _rival(self, best: Verdict | None) -> float:
        """The probability that a matrix must be under to be kept.

        A short test can be lucky, so the best so far stands halfway from its figure to its upper end.
        """
        if self.sought == "probability" and best and best.test:
            return math.sqrt(best.test.positive * best.test.seen_interval[1])
        return self.target or 1.0

    def _at_given_level(self, candidate: Candidate, time: Round, best: Verdict | None) -> Verdict | None:
        """A higher rate is better or, at a fixed rate, a lower probability."""
        rival, ranks = self._rival(best), self.sought == "probability"
        pilot = self.pilot(candidate, time, rival)
        if pilot is None:
            return None
        verdict = Verdict(candidate, self.link, pilot, self.budget.spent)
        if ranks:
            is_promising = candidate.k >= self.least_k and not (best and pilot.probability >= rival)
        else:
            is_promising = candidate.k > (best.candidate.k if best else 0)
        if not is_promising:
            return verdict
        seconds = time.test(self.budget.left)
        if ranks and not pilot.probability:  # only a long run can tell this matrix from a perfect one
            seconds = max(seconds, Share.LONGEST_TEST * self.budget.left)
        test = self._method(pilot).test(candidate, self.link, pilot, seconds, time.limit, ranks)
        return verdict._replace(test=test, is_best=bool(test and self._betters(test, best)))

    def _betters(self, test: Measurement, best: Verdict | None) -> bool:
        if self.target is not None and test.interval[1] >= self.target:
            return False
        if self.sought != "probability" or not (best and best.test):
            return True
        return test.positive < self._rival(best) and test.seen_interval[1] < best.test.seen_interval[1]

    def _at_own_level(self, candidate: Candidate, time: Round, best: Verdict | None) -> Verdict | None:
        """It is tested at the worst level at which it should pass, if that is worse than the best's."""
        runs, least_noise = list[Measurement](), best.link.level if best else 0.0
        pilot = self._walk(candidate, time, runs, least_noise)
        if pilot is None:
            return None
        piloted, test, is_best = self.budget.spent, None, False
        for _ in range(TRIES):
            aim = self._aim(pilot, time)
            if runs:
                aim /= 1 + crossing.expected_noise(runs, self.link.channel, self.n, aim)[1]
                noise, _ = crossing.expected_noise(runs, self.link.channel, self.n, aim)
                self.link = self.link.at(max(noise, least_noise))
            pilot = replace(pilot, probability=aim, positive=aim, error=0.0)
            if candidate.k < self.least_k or self.link.level <= least_noise:
                break
            test = self._method(pilot).test(candidate, self.link, pilot, self._test_seconds(time), time.limit)
            if test is None:
                break
            _remember(runs, test)
            is_best = self._betters(test, best)
            # Under so wide an interval the floor is unknown, and only luck would pass.
            if is_best or time.limit.is_over or test.interval[1] > MOST_HEADROOM * test.positive:
                break
        verdict = Verdict(candidate, self.link, pilot, piloted, test, is_best)
        return verdict._replace(crossing=self._crossing(verdict, time, runs)) if is_best else verdict

    def _walk(
        self, candidate: Candidate, time: Round, runs: list[Measurement], least_noise: float
    ) -> Measurement | None:
        """Pilots towards the level of a test, which go into ``runs``. Returns the last, at the best speed."""
        # An estimate takes all the time that it is given, and the test needs most of what is left.
        most = max(self.budget.left, LATE_SECONDS) if self.is_estimating else math.inf
        short = time._replace(seconds=Share.LEVEL_STEP * min(time.seconds, most))
        pilots, aim, timed_out = list[Measurement](), 0.0, 0

        def measure(noise: float, failures: int, expected: float) -> Measurement | None:
            nonlocal short, timed_out
            if pilots and pilots[-1].probability > math.e * aim and pilots[-1].noise <= least_noise:
                return None  # the best matrix so far beats this one
            self.link = self.link.at(noise)
            while timed_out < LEVEL_STEPS and (pilot := self.pilot(candidate, short, failures=failures)):
                pilots.append(pilot)
                timed_out += pilot.failures < failures
                if _remember(runs, pilot):
                    return runs[-1]
                short = short._replace(seconds=min(2 * short.seconds, time.seconds))
            return None

        def latest() -> Measurement:
            return replace(pilots[-1], speed=self._speed) if pilots[-1].frames else pilots[-1]

        noise = self.link.level
        while (run := measure(noise, LEVEL_FAILURES // crossing.VISITS, 0.0)) and not run.probability:
            noise = moved(self.link.channel, self.n, noise, BLIND_STEP)
        for _ in range(
            2 if runs else 0
        ):  # the aim follows the speed, which is higher where fewer frames fail
            aim = self._aim(latest(), time)
            if latest().frames:
                aim = max(aim, min(FEWEST_SEEN / (self._speed * short.pilot() + 1), HIGHEST_AIM))
            crossing.seek(measure, self.link.channel, self.n, aim, LEVEL_FAILURES, self.link.level, runs)
        return latest() if pilots else None

    def _crossing(self, verdict: Verdict, time: Round, runs: list[Measurement]) -> Crossing | None:
        """From all the runs, and a few more past the target. The test shows it at no better level."""
        assert self.target
        tested, short, timed_out = verdict.link, time._replace(seconds=Share.LEVEL_STEP * time.seconds), 0

        def measure(noise: float, failures: int, expected: float) -> Measurement | None:
            nonlocal timed_out
            self.link = tested.at(noise)
            pilot = self.pilot(verdict.candidate, short, failures=failures) if timed_out < TRIES else None
            timed_out += pilot is not None and pilot.failures < failures
            return runs[-1] if pilot and _remember(runs, pilot) else None

        crossing.seek(measure, tested.channel, self.n, self.target, LEVEL_FAILURES, tested.level, runs)
        self.link, found = tested, crossing.bracket(runs, self.target) if runs else None
        if found is None or math.isinf(found.interval[1]):
            return None
        noise, low, high = (max(each, tested.level) for each in (found.noise, *found.interval))
        unit, rate = tested.channel.usual_unit, verdict.candidate.k / self.n
        return crossing.NoiseCrossing(noise, (low, high)).crossing(
            self.target, unit, rate, verdict.pilot.evidence
        )

    def _test_seconds(self, time: Round) -> float:
        return time.test(Share.FIRST_TRY * self.budget.left / time.tests)

    def _aim(self, pilot: Measurement, time: Round) -> float:
        """The probability at which the next test should pass."""
        assert self.target
        return CAUTION * self.target * self.passable(pilot, self._test_seconds(time))


def _remember(runs: list[Measurement], run: Measurement) -> bool:
    """Keep a run for the level finder, unless it is an estimate of 0, which shows no direction."""
    if run.probability or run.frames:
        runs.append(replace(run, interval=run.seen_interval))
    return bool(run.probability or run.frames)
