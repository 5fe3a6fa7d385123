"""Matrices with no structure, which start from the model's best pair."""

from dataclasses import replace

import numpy as np

from jaxldpc.ensembles.counts import NodeCounts
from jaxldpc.ensembles.problem import Problem
from jaxldpc.matrices.graph import Graph
from jaxldpc.tasks.search.budget import Budget, Round
from jaxldpc.tasks.search.candidate import affordable_rounds, construct, repair_size, resized
from jaxldpc.tasks.search.degrees import Designer, counts_for
from jaxldpc.tasks.search.recipes import Recipe, Record
from jaxldpc.tasks.search.warming import warming

FIRST_AIM = 0.4
"""The first design aims at this share of the target, so that there is soon a matrix on disk."""


class PairMaker:
    """Plans a matrix, and then builds it."""

    def __init__(self, problem: Problem, seed: int, rng: np.random.Generator, threads: int) -> None:
        assert problem.target is not None
        self.problem, self.rng, self.threads = problem, rng, threads
        self.size = repair_size(problem.epsilon, problem.target)
        self.designer = Designer(replace(problem, target=FIRST_AIM * problem.target), 2 * self.size, seed)
        self.recipe = Recipe()
        self._start: NodeCounts | Graph | None = None

    @property
    def bits_per_log(self) -> float:
        """The information bits that multiply the probability by e."""
        return self.problem.n / self.designer.slope

    def plan_first(self, budget: Budget) -> bool:
        """Returns whether there is anything to build."""
        with warming():
            self._start = self._fresh(None)
        if self._start is None:
            return False
        edges = sum(degree * count for degree, count in self._start.variables.items())
        seconds = budget.usual_round().building(fresh=True)
        recipe = Recipe.first(affordable_rounds(edges, seconds, self.threads))
        if recipe != self.recipe:
            self.recipe = recipe
            self._start = self._fresh(None)
        return self._start is not None

    def plan(self, k: int, record: Record, explore: bool) -> bool:
        """For ``k`` information bits."""
        self.recipe = record.next(explore)
        parent, problem = record.parent(self.recipe), self.problem
        start = parent and resized(parent, problem.n - k, problem.check_degrees[-1], self.rng)
        self._start = start or self._fresh(k)
        return self._start is not None

    def build(self, allowed: Round) -> Graph:
        assert self._start is not None
        problem, recipe = self.problem, self.recipe
        seconds = allowed.building(fresh=isinstance(self._start, NodeCounts))
        most = problem.var_degrees[-1], problem.check_degrees[-1]
        size = round(recipe.depth * self.size)
        return construct(
            self._start, most, problem.epsilon, size, recipe.reach, self.rng, seconds, self.threads
        ).graph

    def _fresh(self, k: int | None) -> NodeCounts | None:
        e = self.designer.pair(k, self.recipe.twos)
        return None if e is None else counts_for(e, self.recipe.density, self.problem)
