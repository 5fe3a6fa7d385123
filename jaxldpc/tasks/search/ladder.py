"""The search's loop: build a matrix at a rate, measure it, and move the rate."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jaxldpc.ensembles.problem import Problem
from jaxldpc.matrices.elimination import rank
from jaxldpc.matrices.graph import Graph
from jaxldpc.model.bounds import rate_bounds
from jaxldpc.results import Search
from jaxldpc.tasks.search.budget import REWORK_SHARE, Budget, Round
from jaxldpc.tasks.search.candidate import BITS_A_SECOND, repair_size
from jaxldpc.tasks.search.evidence import Examiner, Pilot, Test
from jaxldpc.tasks.search.pairs import PairMaker
from jaxldpc.tasks.search.predicted import predict
from jaxldpc.tasks.search.recipes import Record

SIMULATED_SHARE = 0.3
"""About the share of the time limit that one test can have."""
FEWEST_FAILURES, AMPLE_FAILURES = 10, 100
"""What such a test would see at the target. With fewer than the first, nothing is simulated. With fewer than
the second verification may fail, so time is kept for a prediction."""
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
PREDICTED_SIZE = 14
"""A prediction leaves out the stopping sets below this size, which exhaustive search can still reach."""
PREDICTED_AIM, PREDICTED_CAUTION = 0.8, 1 / 3


class Ladder:
    """One search."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        budget: Budget,
        threads: int,
        progress: Callable[[str, float], None],
    ) -> None:
        assert problem.target is not None
        self.problem, self.target, self.seed, self.threads = problem, problem.target, seed, threads
        self.budget, self._progress = budget, progress
        self.rng, self.record = np.random.default_rng(seed), Record()
        self.examiner = Examiner(problem.epsilon, self.target, seed, threads, self._report)
        self.bounds = rate_bounds(problem.n, problem.epsilon, self.target)
        self.candidates, self.best_k, self.lowest, self._stage = 0, 0, math.inf, ""
        self._misses = 0

    def climb(self) -> Iterator[Search]:
        """Matrices that meet the target, by rising rate."""
        if self.bounds.converse <= 0:
            return
        failures_a_second = self.target * self.threads * BITS_A_SECOND / self.problem.n
        failures = failures_a_second * SIMULATED_SHARE * self.budget.seconds
        self.budget = self.budget._replace(shortest_test=TEST_FAILURES / failures_a_second)
        if failures >= AMPLE_FAILURES:
            yield from self._verified(self.budget)
            return
        if failures >= FEWEST_FAILURES:
            seconds = DOUBTFUL_SHARE * self.budget.seconds
            yield from self._verified(self.budget._replace(seconds=seconds, owed_matrices=1))
        if not self.best_k:
            yield from self._predicted()

    def failure(self) -> tuple[str, float | None]:
        """Why there is no result, and the lowest probability reached."""
        relax = "raise the target, raise n, lower epsilon, allow more degrees"
        if not self.candidates:
            return (
                f"no code of positive rate with these degrees was found for the target {self.target:g}: "
                f"{relax}",
                None,
            )
        return (
            f"no matrix was shown to meet {self.target:g} within {self.budget.seconds:g} s; the lowest "
            f"probability reached is {self.lowest:.3g}. To relax it: raise time_limit, {relax}.",
            self.lowest,
        )

    def _verified(self, budget: Budget) -> Iterator[Search]:
        """``budget`` holds until the first result, and the whole time limit after it."""
        self._report("Designing")
        maker = PairMaker(self.problem, self.seed, self.rng, self.threads)
        planned = maker.plan_first(budget)
        while planned:
            began, allowed = budget.clock(), budget.next_round(self.candidates, bool(self.best_k))
            self.candidates += 1
            self._report("Building")
            graph = maker.build(allowed)
            self._report("Simulating")
            pilot = self.examiner.pilot(graph, allowed.pilot())
            k = _dimension(graph)
            cost = budget.clock() - began

            test = self.examiner.test(graph, pilot, allowed.test(budget.left())) if k > self.best_k else None
            self._misses += 1
            if test and test.interval[1] < self.target:
                self._misses, budget = 0, self.budget
                yield self._result(graph, k, test.failures / test.frames, test)
            probability = test.estimate if test else pilot.probability
            self.lowest = min(self.lowest, probability)
            margin = np.clip(math.log(self.target / probability), *TRUSTED_LOGS)
            self.record.add(maker.recipe, graph, k + maker.bits_per_log * margin, pilot.floor_share)

            if budget.left() < cost and not budget.owes(self.candidates, bool(self.best_k)):
                return
            k = self._next_k(maker.bits_per_log, pilot, allowed)
            if k <= self.best_k:
                return
            self._report("Designing")
            planned = maker.plan(k, self.record, self._explores(pilot))

    def _next_k(self, bits_per_log: float, pilot: Pilot, allowed: Round) -> int:
        """The most information bits at which the best recipe would probably pass its test."""
        seconds = allowed.test(REWORK_SHARE * self.budget.left())
        caution = CAUTION if self.best_k else FIRST_CAUTION
        aim = self.examiner.passable(pilot.speed * seconds) * caution**self._misses
        k = math.floor(self.record.merit(self.record.best()) + bits_per_log * math.log(aim))
        highest = math.floor(self.problem.n * min(self.bounds.converse, self.problem.highest_rate()))
        return min(max(k, self.best_k + 1), highest)

    def _explores(self, pilot: Pilot) -> bool:
        """Every other matrix tries a new recipe."""
        due = self.candidates % 2 == 0 or pilot.floor_share > FLOOR_BOUND
        return due and self.budget.exploring()

    def _predicted(self) -> Iterator[Search]:
        size = repair_size(self.problem.epsilon, self.target)
        problem = replace(self.problem, s_min=min(size, PREDICTED_SIZE, self.problem.n // 4))
        aim, tried = PREDICTED_AIM * self.target, 0
        while self.budget.owes(tried, has_result=False) or self.budget.left() > 0:
            self._report("Designing")
            found = predict(problem, aim, size, self.seed, self.rng, self.budget, self.threads, self._report)
            self.candidates, tried = self.candidates + 1, tried + 1
            self.lowest = min(self.lowest, found.probability)
            if found.probability <= self.target and found.proved > 1:
                result = self._result(found.graph, _dimension(found.graph), found.probability, None)
                yield replace(result, notes=(found.note(self.budget.seconds),))
                return
            aim *= PREDICTED_CAUTION

    def _result(self, graph: Graph, k: int, probability: float, test: Test | None) -> Search:
        self.best_k = k
        self._progress(f"Kept rate {k / graph.n:.4f}", self.budget.done())
        return Search(
            problem=self.problem,
            seed=self.seed,
            matrix=graph.matrix(),
            node_counts=graph.counts(),
            rank=graph.n - k,
            rate=k / graph.n,
            verified=test is not None,
            probability=probability,
            interval=test.interval if test else None,
            frames=test.frames if test else 0,
            failures=test.failures if test else 0,
            simulation_seed=test.seed if test else None,
            bounds=self.bounds,
            candidates=self.candidates,
        )

    def _report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best rate {self.best_k / self.problem.n:.4f}" if self.best_k else ""
        self._progress(f"{self._stage}: matrix {max(self.candidates, 1)}{best}", self.budget.done())


def _dimension(graph: Graph) -> int:
    """The information bits. At the lengths that are searched a rank takes a moment, and fits in memory."""
    found = rank(graph)
    assert found is not None
    return graph.n - found
