"""The search for the worst level at which a matrix of the given rate can be shown to meet the target."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.base.probability import Crossing
from jaxldpc.model.bounds import worst_noise
from jaxldpc.results import Search
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.estimates import MOST_HEADROOM
from jaxldpc.searching.evidence import Measurement, MonteCarlo
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.line import Point, place_error, place_of
from jaxldpc.searching.rate_search import HIGHEST_AIM, RateSearch
from jaxldpc.searching.schedule import OWED_SECONDS, Round

USUAL_GAP = 2.5
"""In the channel's quality times √n: a good code's distance from the bound, under an endless decoder."""
GAP_AN_ITERATION = 40.0
"""A cap adds this to it, over the iterations."""
STEPS, STEP_SHARE = 7, 0.4
"""The level is sought by up to so many pilots, each with this share of a usual one's time. As many again may
follow while plain frames still fail far too seldom, as on a flat floor."""
MOST_STEP = 3.0
"""On the same scale."""
CLOSE, CAUTION = 0.12, 0.95
"""The steps end once the probability at their aim is known to this share. They aim at the second share of
what a test could pass."""
SEEN = 15
"""Where a pilot would not see so many failures at that aim, they stay at a worse level, and extrapolate."""
TRIES, RETRY_SHARE = 3, 0.3
"""A matrix has so many tests. A given one's each have at least this share of its time."""
NEAR = 2.0
"""A crossing is given only if some run failed within this factor of the target, or more often."""
DEVIATIONS = 1.96
"""Of a 95% interval."""
KEPT_SHARE = 0.3
"""Of the time left, a test leaves so much for the next, since about one in ten fails by chance."""


def usual_noise(goal: Goal) -> float:
    """At which a good code of this length and rate meets the target."""
    problem = goal.problem
    assert problem.target and goal.least_k
    bound = worst_noise(goal.channel, problem.n, problem.target, goal.least_k / problem.n)
    return goal.moved(bound, -USUAL_GAP - GAP_AN_ITERATION / (goal.decoder.iterations or math.inf))


class LevelSearch(RateSearch):
    """Matrices are made at a guess of the level. Each is then walked to its own, and tested there."""

    def __init__(
        self, goal: Goal, seed: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        super().__init__(goal.at(usual_noise(goal)), seed, budget, threads, progress)
        self._best_noise = 0.0
        self._walked: Candidate | None = None
        self._points: list[Point] = []
        """Every run of that matrix, failed tests too."""

    def level_of(self, candidate: Candidate, time: Budget) -> Search | None:
        """This matrix at its own level, whatever was found before. None if no test passed in a few tries."""
        self.best_k, self._best_noise = 0, 0.0
        for _ in range(TRIES):
            allowed = Round(max(time.left, RETRY_SHARE * time.seconds), False, self.budget)
            sampler, pilot = self._pilot(candidate, allowed)
            if pilot and (found := next(super()._tested(sampler, candidate, pilot, allowed), None)):
                return found
        return None

    def failure(self) -> RequirementError:
        """Any matrix meets the target at some level, so only evidence can be lacking."""
        if self.closest is None:
            return super().failure()
        return RequirementError(
            f"no level was shown to meet {self.target:g} within {self.budget.seconds:g} s: "
            "raise time_limit or the target."
        )

    def _pilot(self, candidate: Candidate, allowed: Round) -> tuple[MonteCarlo, Measurement | None]:
        """The last of several. Its probability is moved to the level that the test will have."""
        assert self.target
        self._walked, self._points = candidate, self._points if candidate is self._walked else []
        # An estimate takes all the time that it is given, and the test needs most of what is left.
        most = max(self.budget.left, OWED_SECONDS) if self._is_rare(self.target) else math.inf
        short, speed = allowed._replace(seconds=STEP_SHARE * min(allowed.seconds, most)), 0.0
        is_far = False
        for step in range(2 * STEPS):
            if step >= STEPS and not is_far:
                break
            sampler, pilot = self._pilot_against(1.0, candidate, short)
            if pilot is None:
                return sampler, None
            speed = max(speed, pilot.speed) if pilot.frames else pilot.speed
            aim = self._aim(sampler, speed, allowed)
            seen = max(aim, min(SEEN / (speed * short.pilot() + 1), HIGHEST_AIM)) if pilot.frames else aim
            self._remember(pilot)
            is_far = pilot.failures > 0 and math.e * pilot.probability < seen
            if not (pilot.probability or pilot.frames):  # such an estimate shows no direction
                short = short._replace(seconds=min(2 * short.seconds, allowed.seconds))
                continue
            place, error = place_of(self._points, seen) if pilot.probability else (math.inf, math.inf)
            is_beaten = pilot.probability > math.e * seen and self.problem.level <= self._best_noise
            self._step(np.clip(place - self._place, -MOST_STEP, MOST_STEP))
            if error < CLOSE or is_beaten:
                break
        assert pilot
        return sampler, self._aimed(sampler, replace(pilot, speed=speed), allowed)

    def _tested(
        self, sampler: MonteCarlo, candidate: Candidate, pilot: Measurement, allowed: Round
    ) -> Generator[Search, None, Measurement | None]:
        """A test that fails shows the matrix's level better, and another follows there."""
        for _ in range(TRIES):
            test = yield from super()._tested(sampler, candidate, pilot, allowed)
            if test is None or self._passes(test) or allowed.limit.is_over:
                break
            if test.interval[1] > MOST_HEADROOM * test.positive:
                break  # its floor is unknown, and only luck would pass
            pilot = self._aimed(sampler, pilot, allowed)
        return test

    def _test_seconds(self, allowed: Round) -> float:
        return allowed.test((1 - KEPT_SHARE) * self.budget.left)

    def _aim(self, sampler: MonteCarlo, speed: float, allowed: Round) -> float:
        assert self.target
        return CAUTION * self.target * sampler.passable(speed * self._test_seconds(allowed))

    def _aimed(self, sampler: MonteCarlo, pilot: Measurement, allowed: Round) -> Measurement:
        """Go to the level at which the next test should pass. Returns the pilot as it would be there."""
        aim = self._aim(sampler, pilot.speed, allowed)
        if self._points:
            aim /= 1 + min(place_of(self._points, aim)[1], 1)
            self._step(place_of(self._points, aim)[0] - self._place)
        self._go_to(max(self.problem.level, self._best_noise))
        return replace(pilot, probability=aim, positive=aim, error=0.0)

    @property
    def _place(self) -> float:
        return self._place_at(self.problem.level)

    def _place_at(self, noise: float) -> float:
        return -math.sqrt(self.problem.n) * float(self.goal.channel.quality(noise))

    def _remember(self, run: Measurement | None) -> None:
        if run and run.probability:
            self._points.append(Point(self._place, run.probability, run.error))

    def _step(self, step: float) -> None:
        self._go_to(self.goal.moved(self.problem.level, step))

    def _rival(self) -> float:
        assert self.target
        return self.target

    def _test(
        self, sampler: MonteCarlo, candidate: Candidate, pilot: Measurement, allowed: Round
    ) -> Measurement | None:
        if candidate.k < (self.goal.least_k or 0) or self.problem.level <= self._best_noise:
            return None
        test = sampler.test(candidate, pilot, self._test_seconds(allowed), allowed.limit)
        self._remember(test)
        if test and self._passes(test):
            self._reach_target(sampler, candidate, allowed)
        return test

    def _reach_target(self, sampler: MonteCarlo, candidate: Candidate, allowed: Round) -> None:
        """Pilots at the crossing, if the runs so far lie too far below it to place it."""
        assert self.target
        tested = self.problem.level
        for _ in range(TRIES):
            if not self._points or self._is_near_target:
                break
            self._go_to(self._noise_at(place_of(self._points, self.target)[0]))
            self._remember(sampler.pilot(candidate, STEP_SHARE * allowed.pilot(), 1.0, allowed.limit))
        self._go_to(tested)

    @property
    def _is_near_target(self) -> bool:
        return any(point.probability * NEAR >= self._rival() for point in self._points)

    def _passes(self, test: Measurement) -> bool:
        return test.interval[1] < self._rival()

    def _merit(self, probability: float) -> float:
        return self.problem.level

    def _result(self, candidate: Candidate, test: Measurement) -> Search:
        self._best_noise = self.problem.level
        return replace(super()._result(candidate, test), crossing=self._crossing(candidate.k, test))

    def _crossing(self, k: int, test: Measurement) -> Crossing | None:
        """On the line through all the matrix's runs. The test has shown that it is at no better level."""
        assert self.target
        if len(self._points) < 2 or not self._is_near_target:
            return None
        channel, rate = self.goal.channel, k / self.problem.n
        place, margin = (
            place_of(self._points, self.target)[0],
            DEVIATIONS * place_error(self._points, self.target),
        )
        noise, *ends = (self._noise_at(max(place + step, self._place)) for step in (0, -margin, margin))
        low, high = sorted(channel.usual_unit.level(end, rate) for end in ends)
        level = channel.usual_unit.level(noise, rate)
        return Crossing(self.target, level, (low, high), test.evidence, channel.efficiency(noise, rate))

    def _noise_at(self, place: float) -> float:
        """By Newton's steps from the present level."""
        noise = self.problem.level
        for _ in range(STEPS):
            noise = self.goal.moved(noise, place - self._place_at(noise))
        return noise

    def _standing(self) -> str:
        unit = self.goal.channel.usual_unit
        return f"{unit.name} {unit.level(self._best_noise, self.best_k / self.problem.n):.4g}"

    def _go_to(self, noise: float) -> None:
        self.goal = self.plain.goal = self.rare.goal = self.goal.at(noise)
        self.problem = self.goal.problem
