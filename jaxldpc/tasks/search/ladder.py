"""The search's loop: build a matrix at a rate, measure it, and move the rate."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np

from jaxldpc.base.errors import RequirementError
from jaxldpc.construction.job import Job
from jaxldpc.construction.repair import Repair
from jaxldpc.ensembles.counts import NodeCounts, node_counts
from jaxldpc.ensembles.problem import Problem
from jaxldpc.matrices import sets as lists
from jaxldpc.matrices.elimination import rank
from jaxldpc.matrices.graph import Graph
from jaxldpc.model.bounds import rate_bounds
from jaxldpc.model.erasure.approximation import Model
from jaxldpc.results import Note, Search
from jaxldpc.tasks.assessment import facts_of
from jaxldpc.tasks.design import solve
from jaxldpc.tasks.search.candidate import BITS_A_SECOND, construct, repair_size, resized, warm_up
from jaxldpc.tasks.search.degrees import STARTS, Designer, counts_for
from jaxldpc.tasks.search.evidence import Examiner
from jaxldpc.tasks.search.recipes import Recipe, Record

LEAST_MATRICES, LEAST_SECONDS = 3, 3.0
"""Until there is a result, this much is tried even if compilation has used up the time limit."""
FIRST_AIM = 0.4
"""The first design aims at this share of the target, so that there is soon a matrix on disk."""
PREDICTED_SIZE = 14
"""A prediction leaves out the stopping sets below this size, which exhaustive search can still reach."""


class Ladder:
    """One search."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        began: float,
        seconds: float,
        threads: int,
        progress: Callable[[str, float], None],
    ) -> None:
        assert problem.target is not None
        self.problem, self.target, self.seed, self.threads = problem, problem.target, seed, threads
        self.deadline, self.seconds, self._progress = began + seconds, seconds, progress
        self.rng, self.size = np.random.default_rng(seed), repair_size(problem.epsilon, self.target)
        self.bounds = rate_bounds(problem.n, problem.epsilon, self.target)
        self.candidates, self.best_k, self.lowest, self._stage = 0, 0, math.inf, ""

    def climb(self) -> Iterator[Search]:
        """Matrices that meet the target, by rising rate."""
        if self.bounds.converse > 0:
            frames = 0.3 * self.seconds * self.threads * BITS_A_SECOND / self.problem.n
            yield from self._verified() if frames * self.target >= 10 else self._predicted()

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
            f"no matrix was shown to meet {self.target:g} within {self.seconds:g} s; the lowest probability "
            "reached "
            f"is {self.lowest:.3g}. To relax it: raise time_limit, {relax}.",
            self.lowest,
        )

    def _verified(self) -> Iterator[Search]:
        problem, n = self.problem, self.problem.n
        self._report("Designing")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warm_up)
            designer = Designer(replace(problem, target=FIRST_AIM * self.target), 2 * self.size, self.seed)
            start = self._fresh(designer, None, recipe := Recipe.first(n))
        examiner = Examiner(problem.epsilon, self.target, self.seed, self.threads, self._report)
        record, misses = Record(), 0
        while start is not None:
            began, least = time.monotonic(), LEAST_SECONDS * self._owed()
            share = self.seconds / 8 if self.best_k else 0  # the first result should come soon
            seconds = max(min(self._left(), max(share, 15)), least)
            graph = self._construct(
                start, recipe, (0.35 if isinstance(start, Graph) else 0.55) * seconds
            ).graph
            self._report("Simulating")
            pilot = examiner.pilot(graph, 0.15 * seconds)
            cost, k, probability = time.monotonic() - began, n - rank(graph), pilot.probability
            misses += 1
            patience = max(min(0.85 * self._left(), 0.5 * seconds), 0.4 * least)
            if k > self.best_k and (test := examiner.test(graph, pilot, patience)):
                probability = (test.failures + 0.5) / test.frames
                if test.interval[1] < self.target:
                    misses = 0
                    yield self._result(graph, test.failures / test.frames, True, *test)
            self.lowest = min(self.lowest, probability)

            bits_per_log = n / designer.slope
            record.add(
                recipe,
                graph,
                k + bits_per_log * np.clip(math.log(self.target / probability), -6, 3),
                pilot.floor_share,
            )
            aim = examiner.passable(pilot.speed * min(0.5 * seconds, 0.35 * self._left()))
            aim *= (0.93 if self.best_k else 0.4) ** misses  # a first result matters more than its rate
            k = max(self.best_k + 1, math.floor(record.merit(record.best()) + bits_per_log * math.log(aim)))
            k = min(k, math.floor(n * min(self.bounds.converse, problem.highest_rate())))
            if (self._left() < cost and not self._owed()) or k <= self.best_k:
                break
            self._report("Designing")
            recipe = record.next(
                explore=(self.candidates % 2 == 0 or pilot.floor_share > 0.6)
                and self._left() > self.seconds / 4
            )
            parent = record.parent(recipe)
            start = parent and resized(parent, n - k, problem.check_degrees[-1], self.rng)
            start = start or self._fresh(designer, k, recipe)

    def _fresh(self, designer: Designer, k: int | None, recipe: Recipe) -> NodeCounts | Graph | None:
        e = designer.pair(k, recipe.twos)
        return None if e is None else counts_for(e, recipe.density, self.problem)

    def _predicted(self) -> Iterator[Search]:
        """The ensemble's model holds for a graph with few swaps, so this makes only those that it must."""
        problem = replace(self.problem, s_min=min(self.size, PREDICTED_SIZE, self.problem.n // 4))
        model, aim = Model.of(problem.model, problem.metric, problem.s_min), 0.8 * self.target
        while self._owed() or self._left() > 0:
            self._report("Designing")
            counts = node_counts(
                solve(replace(problem, target=aim), count=STARTS, seed=self.seed).ensemble, problem.n
            )
            seconds = max(self._left() / 3, LEAST_SECONDS)
            repair = self._construct(counts, Recipe(reach=0.0), seconds)
            try:
                job = Job(problem.s_min, seconds, self.threads, lambda *_: self._report("Proving"))
                proved = job.prove(repair.swapper)
            except RequirementError:
                proved = 1
            found = repair.weights(repair.sets[lists.still_stopping(repair.graph, repair.sets)]).sum()
            with jax.enable_x64(True):
                rest = np.exp(facts_of(counts.ensemble(), model, problem.n, problem.epsilon)["logs"][0])
            self.lowest = min(self.lowest, float(found + rest))
            if found + rest <= self.target and proved > 1:
                message = (
                    f"The target is too low to simulate in {self.seconds:g} s, so the probability is a "
                    "prediction: "
                    f"{rest:.3g} from the first-passage model for failures of {problem.s_min} bits or more, "
                    "and "
                    f"{found:.3g} from the stopping sets found. It is proved that none has fewer than "
                    f"{proved} bits."
                )
                result = self._result(repair.graph, float(found + rest), False)
                yield replace(result, notes=(Note("predicted", message),))
                return
            aim /= 3

    def _construct(self, start: NodeCounts | Graph, recipe: Recipe, seconds: float) -> Repair:
        self.candidates += 1
        self._report("Building")
        size = round(recipe.depth * self.size)
        most = self.problem.var_degrees[-1], self.problem.check_degrees[-1]
        return construct(
            start, most, self.problem.epsilon, size, recipe.reach, self.rng, seconds, self.threads
        )

    def _result(
        self,
        graph: Graph,
        probability: float,
        verified: bool,
        frames: int = 0,
        failures: int = 0,
        interval: tuple[float, float] | None = None,
        seed: int | None = None,
    ) -> Search:
        self.best_k = graph.n - rank(graph)
        self._progress(f"Kept rate {self.best_k / graph.n:.4f}", self._done())
        return Search(
            problem=self.problem,
            seed=self.seed,
            matrix=graph.matrix(),
            node_counts=graph.counts(),
            rank=graph.n - self.best_k,
            rate=self.best_k / graph.n,
            verified=verified,
            probability=probability,
            interval=interval,
            frames=frames,
            failures=failures,
            simulation_seed=seed,
            bounds=self.bounds,
            candidates=self.candidates,
        )

    def _owed(self) -> bool:
        return not self.best_k and self.candidates < LEAST_MATRICES

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def _done(self) -> float:
        return min(1.0, 1 - self._left() / self.seconds)

    def _report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best rate {self.best_k / self.problem.n:.4f}" if self.best_k else ""
        self._progress(f"{self._stage}: matrix {max(self.candidates, 1)}{best}", self._done())
