"""The search for the worst level at which a matrix of the given rate can be shown to meet the target."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.model.bounds import worst_noise
from jaxldpc.results import Search
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import Measurement, MonteCarlo
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.rate_search import HIGHEST_AIM, MOST_BOUNDED, RateSearch
from jaxldpc.searching.schedule import Round

USUAL_GAP = 2.5
"""In the channel's quality times √n: a good code's distance from the bound, under an endless decoder."""
GAP_AN_ITERATION = 40.0
"""A cap adds this to it, over the iterations."""
STEPS, STEP_SHARE = 7, 0.4
"""The level is sought by up to so many pilots, each with this share of a usual one's time."""
USUAL_SLOPE, SLOPES, MOST_STEP = 0.5, (0.15, 1.2), 3.0
"""Of Φ⁻¹(P) on the same scale."""
CLOSE, CAUTION = 0.25, 0.93
"""The steps end within this of their aim, in log P. They aim at this share of what a test could pass."""
SEEN = 15
"""Where a pilot would not see so many failures at that aim, they end at a worse level, and extrapolate."""
TRIES, RETRY_SHARE = 3, 0.3
"""A given matrix has so many tests, each with at least this share of its time."""


class _Point(NamedTuple):
    place: float
    """On the scale of the steps."""
    probability: float

    @property
    def z(self) -> float:
        return float(ndtri(min(self.probability, MOST_BOUNDED)))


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

    def level_of(self, candidate: Candidate, time: Budget) -> Search | None:
        """This matrix at its own level, whatever was found before. None if no test passed in a few tries."""
        self.best_k, self._best_noise = 0, 0.0
        for _ in range(TRIES):
            allowed = Round(max(time.left, RETRY_SHARE * time.seconds), False, self.budget)
            sampler, pilot = self._pilot(candidate, allowed)
            if pilot and (found := next(self._tested(sampler, candidate, pilot, allowed), None)):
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
        short, noise = allowed._replace(seconds=STEP_SHARE * allowed.seconds), self.problem.level
        slope, last = USUAL_SLOPE, None
        for _ in range(STEPS):
            self._go_to(noise)
            sampler, pilot = super()._pilot(candidate, short)
            if pilot is None:
                return sampler, None
            frames = pilot.speed * allowed.test(self.budget.left - short.pilot())
            aim = CAUTION * self.target * sampler.passable(frames) / (1 + min(pilot.error, 1) / 2)
            seen = (
                max(aim, min(SEEN / (pilot.speed * short.pilot() + 1), HIGHEST_AIM)) if pilot.frames else aim
            )
            if not (pilot.frames or pilot.probability):  # an estimate that met no failure shows no direction
                short = short._replace(seconds=min(2 * short.seconds, allowed.seconds))
                continue
            here = _Point(-math.sqrt(self.problem.n) * self.goal.channel.quality(noise), pilot.positive)
            if (
                last
                and abs(math.log(here.probability / last.probability)) > 2 * CLOSE
                and here.place != last.place
            ):
                slope = float(np.clip((here.z - last.z) / (here.place - last.place), *SLOPES))
            last = here
            noise = self.goal.moved(noise, np.clip((ndtri(seen) - here.z) / slope, -MOST_STEP, MOST_STEP))
            is_beaten = pilot.positive > math.e * seen and self.problem.level <= self._best_noise
            if abs(math.log(pilot.positive / seen)) < CLOSE + pilot.error / 2 or is_beaten:
                break
        assert pilot
        self._go_to(max(self.goal.moved(noise, (ndtri(aim) - ndtri(seen)) / slope), self._best_noise))
        return sampler, replace(pilot, probability=aim, positive=aim, error=0.0)

    def _rival(self) -> float:
        assert self.target
        return self.target

    def _test(
        self, sampler: MonteCarlo, candidate: Candidate, pilot: Measurement, allowed: Round
    ) -> Measurement | None:
        if candidate.k < (self.goal.least_k or 0) or self.problem.level <= self._best_noise:
            return None
        return sampler.test(candidate, pilot, allowed.test(self.budget.left), allowed.limit)

    def _passes(self, test: Measurement) -> bool:
        return test.interval[1] < self._rival()

    def _merit(self, probability: float) -> float:
        return self.problem.level

    def _result(self, candidate: Candidate, test: Measurement) -> Search:
        self._best_noise = self.problem.level
        return super()._result(candidate, test)

    def _standing(self) -> str:
        unit = self.goal.channel.usual_unit
        return f"{unit.name} {unit.level(self._best_noise, self.best_k / self.problem.n):.4g}"

    def _go_to(self, noise: float) -> None:
        self.goal = self.plain.goal = self.rare.goal = self.goal.at(noise)
        self.problem = self.goal.problem
