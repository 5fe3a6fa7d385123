"""The search's loop: build a matrix at a rate, measure it, and move the rate."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxldpc.assessment import facts_of
from jaxldpc.codes import sets as lists
from jaxldpc.codes.construction import Job
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.repair import Repair
from jaxldpc.codes.structure import rank
from jaxldpc.counts import NodeCounts, node_counts
from jaxldpc.ensemble import Ensemble
from jaxldpc.errors import RequirementError
from jaxldpc.model.approximation import Model
from jaxldpc.model.bounds import rate_bounds
from jaxldpc.optimize.design import solve
from jaxldpc.problem import Problem
from jaxldpc.results import Note, Search
from jaxldpc.searching.candidate import Recipe, construct, repair_size, warm_up
from jaxldpc.searching.degrees import STARTS, Designer, counts_for
from jaxldpc.searching.evidence import Examiner

BITS_A_SECOND = 2e9
"""A cautious speed for one thread of the simulator. It only decides whether to simulate at all."""
LEAST_SECONDS = 3.0
"""For the first matrix, even if compilation has used up the time limit."""
FIRST_AIM = 0.4
"""The first design aims at this share of the target, so that there is soon a matrix on disk."""
PREDICTED_SIZE = 14
"""A prediction leaves out the stopping sets below this size, which exhaustive search can still reach."""
CHANGES: tuple[dict[str, Any], ...] = (
    {},
    {"density": 0.04},
    {"density": 0.08},
    {"reach": 2.0},
    {"reach": 1.2},
    {"depth": 0.85},
    {"depth": 1.15},
    {"reach": None, "density": 0.0},
)
"""Tried in turn, each on the best recipe so far."""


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
        warming = threading.Thread(target=warm_up, daemon=True)
        warming.start()
        designer = Designer(replace(problem, target=FIRST_AIM * self.target), 2 * self.size, self.seed)
        e: Ensemble | None = designer.pair()
        warming.join()
        examiner = Examiner(problem.epsilon, self.target, self.seed, self.threads, self._report)
        reached: dict[Recipe, list[float]] = {}  # the k at which each matrix would just meet the target

        def merit(recipe: Recipe) -> float:
            return float(np.mean(reached[recipe][-3:]))

        while e is not None:
            change = CHANGES[self.candidates] if self.candidates < len(CHANGES) else {}
            recipe = max(reached, key=merit, default=Recipe())._replace(**change)
            seconds = max(
                min(self._left(), max(self.seconds / 14, 15)), LEAST_SECONDS * (not self.candidates)
            )
            counts = counts_for(e, recipe.density, problem)
            graph = self._construct(counts, recipe, 0.45 * seconds).graph
            self._report("Simulating")
            pilot = examiner.pilot(graph, 0.15 * seconds)
            k, self.lowest = n - rank(graph), min(self.lowest, pilot.probability)
            patience = max(
                min(0.85 * self._left(), 0.5 * seconds), 0.4 * LEAST_SECONDS * (self.candidates == 1)
            )
            self._report("Verifying" if k > self.best_k else None)
            test = examiner.test(graph, pilot, patience) if k > self.best_k else None
            if test and test.interval[1] < self.target:
                yield self._result(graph, counts, test.failures / test.frames, True, *test)

            probability = (test.failures + 0.5) / test.frames if test else pilot.probability
            per_log = n / designer.slope
            reached.setdefault(recipe, []).append(
                k + per_log * float(np.clip(math.log(self.target / probability), -4, 3))
            )
            aim = examiner.passable(pilot.speed * min(0.5 * seconds, 0.35 * self._left()))
            k = max(self.best_k + 1, math.floor(max(map(merit, reached)) + per_log * math.log(aim)))
            if self._left() < min(0.3 * seconds, 4) or k > n * min(
                self.bounds.converse, problem.highest_rate()
            ):
                break
            self._report("Designing")
            e = designer.pair(k)

    def _predicted(self) -> Iterator[Search]:
        """The ensemble's model holds for a graph with few swaps, so this makes only those that it must."""
        problem = replace(
            self.problem, s_min=min(self.size, PREDICTED_SIZE, self.problem.n // 4), model="first-passage"
        )
        model, aim = Model.of(problem.model, problem.metric, problem.s_min), 0.8 * self.target
        while not self.candidates or self._left() > 0:
            self._report("Designing")
            counts = node_counts(
                solve(replace(problem, target=aim), count=STARTS, seed=self.seed).ensemble, problem.n
            )
            seconds = max(self._left() / 3, LEAST_SECONDS)
            repair = self._construct(counts, Recipe(reach=None), seconds)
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
                result = self._result(repair.graph, counts, float(found + rest), False)
                yield replace(result, notes=(Note("predicted", message),))
                return
            aim /= 3

    def _construct(self, counts: NodeCounts, recipe: Recipe, seconds: float) -> Repair:
        self.candidates += 1
        self._report("Building")
        size = round(recipe.depth * self.size)
        return construct(counts, self.problem.epsilon, size, recipe.reach, self.rng, seconds, self.threads)

    def _result(
        self,
        graph: Graph,
        counts: NodeCounts,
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
            node_counts=counts,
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

    def _left(self) -> float:
        return self.deadline - time.monotonic()

    def _done(self) -> float:
        return min(1.0, 1 - self._left() / self.seconds)

    def _report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best rate {self.best_k / self.problem.n:.4f}" if self.best_k else ""
        self._progress(f"{self._stage}: matrix {max(self.candidates, 1)}{best}", self._done())
