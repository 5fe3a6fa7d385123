"""The search's loop: build a matrix, measure it, keep it if it is the best, and plan the next."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxldpc.base.errors import RequirementError
from jaxldpc.model.bounds import NoisyBounds, RateBounds, noisy_bounds, rate_bounds
from jaxldpc.results import Note, Search
from jaxldpc.tasks.search.budget import REWORK_SHARE, Budget, Round
from jaxldpc.tasks.search.candidate import BITS_A_SECOND, NOISY_BITS_A_SECOND, Candidate, repair_size
from jaxldpc.tasks.search.evidence import Examiner, Pilot, Test
from jaxldpc.tasks.search.goal import Goal
from jaxldpc.tasks.search.lifts import LiftMaker
from jaxldpc.tasks.search.recipes import Record

SIMULATED_SHARE = 0.3
"""About the share of the time limit that one test can have."""
FEWEST_FAILURES, AMPLE_FAILURES = 10, 100
"""What such a test would see at the target. With fewer than the first, nothing is simulated. With fewer than
the second verification may fail, so time is kept for a prediction."""
HOPELESS_FAILURES = 1
"""A search that cannot predict tries to verify unless it would see fewer than this."""
DOUBTFUL_SHARE = 0.7
"""The share of the time limit in which a doubtful verification must find its first result."""
TEST_FAILURES = 20
"""A round is long enough for its test to see this many failures at the target."""
FIRST_CAUTION, CAUTION = 0.4, 0.93
"""Each miss in a row multiplies the aim by this. A first result matters more than its rate."""
TRUSTED_LOGS = -6, 3
"""The slope of log P in the rate is followed no further than this from a measured matrix."""
FLOOR_BOUND = 0.6
"""When this share of the failures is small, another recipe is tried at once."""
HIGHEST_AIM = 0.1
PREDICTED_SIZE = 14
"""A prediction leaves out the stopping sets below this size, which exhaustive search can still reach."""
PREDICTED_AIM, PREDICTED_CAUTION = 0.8, 1 / 3


class Maker(Protocol):
    """A source of matrices of one structure. A plan returns whether there is anything to build."""

    aim: float
    """The probability that matters, which sets the sizes of stopping set that do."""
    recipe: Any
    record: Record[Any]

    @property
    def bits_per_log(self) -> float:
        """The information bits that multiply the probability by e."""

    def plan_first(self, budget: Budget) -> bool: ...

    def plan(self, k: int, explore: bool) -> bool: ...

    def build(self, allowed: Round) -> Candidate: ...


class Ladder:
    """One search."""

    def __init__(
        self, goal: Goal, seed: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        self.goal, self.problem, self.target = goal, goal.problem, goal.problem.target
        self.seed, self.threads, self.budget, self._progress = seed, threads, budget, progress
        self.rng = np.random.default_rng(seed)
        self.examiner = Examiner(goal, seed, threads, self._report)
        self.candidates, self.best_k, self.lowest = 0, 0, math.inf
        self._best: Test | None = None
        self._misses, self._stage = 0, ""
        self._affordable = math.inf
        """The failures that one test could see at the target."""
        self._highest_k = goal.most_k
        if self.target is not None and not goal.noisy:
            converse = rate_bounds(self.problem.n, self.problem.epsilon, self.target).converse
            self._highest_k = min(self._highest_k, round(self.problem.n * converse))

    def climb(self) -> Iterator[Search]:
        """Matrices that meet the goal, each better than the last."""
        if self._highest_k < (self.goal.least_k or self.goal.z):
            return
        speed = NOISY_BITS_A_SECOND if self.goal.noisy else BITS_A_SECOND
        self._reckon(self.threads * speed / self.problem.n)
        if not self._can_predict() and self._affordable < HOPELESS_FAILURES:
            raise self._too_low(self.budget.seconds * FEWEST_FAILURES / self._affordable)
        if not self._can_predict() or self._affordable >= FEWEST_FAILURES:
            yield from self._verified()
        if self._doubtful():
            yield from self._predicted()

    def failure(self) -> RequirementError:
        """Why there is no result, with the lowest probability reached."""
        rate, target = self.problem.rate, self.target
        remedies = {
            "raise the target": target,
            "lower the rate": rate,
            f"raise n, {self.problem.better_channel}, allow more degrees": True,
            "lower circulant": self.goal.circulant,
        }
        relax = ", ".join(remedy for remedy, applies in remedies.items() if applies)
        if self.lowest == math.inf:
            wanted = f"rate {rate:g}" if rate else "positive rate"
            purpose = f" for the target {target:g}" if target else ""
            return RequirementError(f"no code of {wanted} with these degrees was found{purpose}: {relax}")
        outcome = f"shown to meet {target:g}" if target else "measured"
        return RequirementError(
            f"no matrix was {outcome} within {self.budget.seconds:g} s; the lowest probability reached is "
            f"{self.lowest:.3g}. To relax it: raise time_limit, {relax}.",
            self.lowest,
        )

    def _reckon(self, speed: float) -> None:
        """Plan the tests for this many frames a second."""
        if self.target is not None:
            self._affordable = self.target * speed * SIMULATED_SHARE * self.budget.seconds
            self.budget = self.budget._replace(shortest_test=TEST_FAILURES / (self.target * speed))

    def _can_predict(self) -> bool:
        return not (self.goal.structured or self.goal.noisy) and self.goal.least_k is None

    def _doubtful(self) -> bool:
        """Whether the search may have to end with a prediction."""
        return self._can_predict() and self._affordable < AMPLE_FAILURES and not self.best_k

    def _allowance(self) -> Budget:
        """The time for verifying."""
        if self._doubtful():
            return self.budget._replace(seconds=DOUBTFUL_SHARE * self.budget.seconds, owed_matrices=1)
        return self.budget

    def _too_low(self, seconds: float) -> RequirementError:
        return RequirementError(
            f"the target {self.target:g} is too low to verify in {self.budget.seconds:g} s, and a search "
            "with rate, circulant or puncture makes no prediction: raise time_limit to about "
            f"{seconds:.1g}, or raise the target"
        )

    def _maker(self) -> Maker:
        if self.goal.structured or self.goal.noisy:
            return LiftMaker(self.goal, self.rng, self.threads)
        from jaxldpc.tasks.search.pairs import PairMaker  # only this one needs the model and its solvers

        return PairMaker(self.goal, self.seed, self.rng, self.threads)

    def _verified(self) -> Iterator[Search]:
        self._report("Designing")
        maker, budget = self._maker(), self._allowance()
        planned = maker.plan_first(budget)
        while planned:
            began, allowed = budget.clock(), budget.next_round(self.candidates, bool(self.best_k))
            self.candidates += 1
            self._report("Building")
            candidate = maker.build(allowed)
            self._report("Simulating")
            pilot = self.examiner.pilot(candidate, allowed.pilot(), self._rival())
            k = candidate.k
            cost = budget.clock() - began
            self._reckon(pilot.speed)

            test = self._test(candidate, k, pilot, allowed.test(budget.left()))
            self._misses += 1
            if test and self._passes(test):
                self._best, self._misses = test, 0
                yield self._result(candidate, k, test.failures / test.frames, test)
            self._learn(maker, k, test.estimate if test else pilot.probability, pilot)

            budget = self._allowance()
            out_of_time = budget.left() < cost and not budget.owes(self.candidates, bool(self.best_k))
            next_k = self._next_k(maker, pilot, allowed)
            if out_of_time or next_k is None:
                return
            self._report("Designing")
            planned = maker.plan(next_k, self._explores(pilot))

    def _rival(self) -> float:
        """The probability that a matrix must be under to be kept."""
        if self.goal.least_k and self._best:
            return self._best.estimate
        return self.target or 1.0

    def _test(self, candidate: Candidate, k: int, pilot: Pilot, seconds: float) -> Test | None:
        """On fresh frames, if the matrix may be the best so far."""
        if self.goal.least_k is None:
            return self.examiner.test(candidate, pilot, seconds) if k > self.best_k else None
        if k < self.goal.least_k or (self._best and pilot.failures >= self._rival() * pilot.frames):
            return None
        if not pilot.failures:  # only a long run can tell this matrix from a perfect one
            seconds = max(seconds, SIMULATED_SHARE * self.budget.left())
        return self.examiner.measure(candidate, pilot, seconds)

    def _passes(self, test: Test) -> bool:
        if self.target is not None and test.interval[1] >= self.target:
            return False
        return self.goal.least_k is None or self._best is None or test.estimate < self._best.estimate

    def _learn(self, maker: Maker, k: int, probability: float, pilot: Pilot) -> None:
        """Tell the maker how its recipe did."""
        if k >= (self.goal.least_k or 0):
            self.lowest = min(self.lowest, probability)
        if self.goal.least_k:
            maker.aim = min(self.lowest, self.target or 1.0, HIGHEST_AIM)
            merit = -math.log(probability)
        else:
            lowest = TRUSTED_LOGS[0] if pilot.failures else 0  # a pilot with none is no evidence against it
            margin = np.clip(math.log(maker.aim / probability), lowest, TRUSTED_LOGS[1])
            merit = k + maker.bits_per_log * margin
        maker.record.add(maker.recipe, merit, pilot.floor_share)

    def _next_k(self, maker: Maker, pilot: Pilot, allowed: Round) -> int | None:
        """The most information bits at which the best recipe would probably pass. None ends the search."""
        if self.goal.least_k:
            unbeatable = self._best is not None and not self._best.failures
            return None if unbeatable else self.goal.least_k
        seconds = allowed.test(REWORK_SHARE * self.budget.left())
        caution = CAUTION if self.best_k else FIRST_CAUTION
        aim = self.examiner.passable(pilot.speed * seconds) * caution**self._misses
        k = maker.record.merit(maker.record.best()) + maker.bits_per_log * math.log(aim)
        z = self.goal.z
        blocks = min(max(math.floor(k / z), self.best_k // z + 1), self._highest_k // z)
        return blocks * z if blocks * z > self.best_k else None

    def _explores(self, pilot: Pilot) -> bool:
        """Every other matrix tries a new recipe."""
        due = self.candidates % 2 == 0 or pilot.floor_share > FLOOR_BOUND
        return due and self.budget.exploring()

    def _predicted(self) -> Iterator[Search]:
        from jaxldpc.tasks.search.predicted import predict

        target = self.goal.first_aim()
        size = repair_size(self.problem.epsilon, target)
        problem = replace(self.problem, s_min=min(size, PREDICTED_SIZE, self.problem.n // 4))
        aim, tried = PREDICTED_AIM * target, 0
        while self.budget.owes(tried, has_result=False) or self.budget.left() > 0:
            self._report("Designing")
            found = predict(problem, aim, size, self.seed, self.rng, self.budget, self.threads, self._report)
            self.candidates, tried = self.candidates + 1, tried + 1
            self.lowest = min(self.lowest, found.probability)
            if found.probability <= target and found.proved > 1:
                candidate = Candidate.of(found.graph)
                result = self._result(candidate, candidate.k, found.probability, None)
                yield replace(result, notes=(found.note(self.budget.seconds),))
                return
            aim *= PREDICTED_CAUTION

    def _result(self, candidate: Candidate, k: int, probability: float, test: Test | None) -> Search:
        graph, n, self.best_k = candidate.graph, self.problem.n, k
        self._progress(f"Kept {self._standing()}", self.budget.done())
        level = self.target or (min(test.estimate, 1 - 1 / test.frames) if test else probability)
        unseen = self.goal.least_k and test and not test.failures
        return Search(
            problem=self.problem,
            seed=self.seed,
            matrix=graph.matrix(),
            node_counts=graph.counts(),
            rank=graph.n - k,
            rate=k / n,
            verified=test is not None,
            probability=probability,
            interval=test.interval if test else None,
            frames=test.frames if test else 0,
            failures=test.failures if test else 0,
            simulation_seed=test.seed if test else None,
            bounds=self._bounds(k, level),
            candidates=self.candidates,
            notes=(_UNSEEN,) if unseen else (),
            punctured=tuple(range(candidate.punctured)),
            circulant=self.goal.circulant,
            iterations=self.goal.iterations if self.goal.noisy else None,
        )

    def _bounds(self, k: int, probability: float) -> RateBounds | NoisyBounds:
        problem = self.problem
        if self.goal.noisy:
            return noisy_bounds(problem.channel, problem.n, self.goal.noise(k), probability, k / problem.n)
        return rate_bounds(problem.n, problem.epsilon, probability)

    def _standing(self) -> str:
        if self.goal.least_k and self._best:
            return f"probability {self._best.failures / self._best.frames:.2e}"
        return f"rate {self.best_k / self.problem.n:.4f}"

    def _report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best {self._standing()}" if self.best_k else ""
        self._progress(f"{self._stage}: matrix {max(self.candidates, 1)}{best}", self.budget.done())


_UNSEEN = Note(
    "no-failures",
    "No frame failed, so only the interval's upper end is known, and no better matrix could be told from "
    "this one. Search on a worse channel to rank them.",
)
