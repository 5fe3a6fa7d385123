"""Bases from the model of the search's own decoder: new ones, and children of those that simulation liked."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.native.workers import in_order
from jaxldpc.optimize import moves
from jaxldpc.optimize.protographs import MOST_ITERATIONS, BaseDesigner, Rated
from jaxldpc.searching.race import Base
from jaxldpc.searching.scaling import relative_noises
from jaxldpc.searching.schedule import Share
from jaxldpc.values.requirement import Requirement
from jaxldpc.values.shape import Shape, extensions

STARTS = 8
"""A new generation takes LP steps from so many starts."""
NEW, CHILDREN = 4, 6
"""The bases of a generation."""
KICKS = 1, 5
"""A child is its parent after about so many random moves, settled again."""
NEW_ROUNDS, CHILD_ROUNDS = 25, 6
CAUTIONS = 1.0, 30.0, 1.0, 300.0, 0.05
"""In turn, generations aim at these multiples of the error rate that matters. Simulation says which was
right."""
MOST_WORK, FEWEST_ITERATIONS = 12_000, 5
"""Cells times iterations. A larger base is designed for fewer iterations, down to so few."""


class Breeder:
    def __init__(self, requirement: Requirement, rng: np.random.Generator, threads: int) -> None:
        self.requirement, self.rng, self.threads = requirement, rng, threads
        self._designers: dict[Shape, BaseDesigner] = {}
        self._generations = 0

    def new(self, shape: Shape, aim: float, like: Base | None, budget: Budget) -> list[Base]:
        """The best from random starts, with different cores. They lie near the core of ``like``."""
        designer = self._designer(shape, aim)
        core = None if like is None else shape.rows - int(extensions(like.cells)[0].sum())
        first = designer.space.random_starts(STARTS, int(self.rng.integers(2**32)), core)
        starts = designer.relax(first, lambda _: None, budget.share(Share.LP_STEPS))
        found = sorted(designer.roundings(starts), key=lambda each: -each.noise)
        cores = [int(extensions(each.base)[0].sum()) for each in found]
        varied = sorted(range(len(found)), key=lambda i: cores[:i].count(cores[i]) * NEW / 2 + i)
        jobs = [partial(designer.settled, found[i], rounds=NEW_ROUNDS) for i in varied[:NEW]]
        return self._done(jobs, shape, budget)

    def children(self, parents: list[Base], aim: float, budget: Budget) -> list[Base]:
        """Of the first parent, and of others of its shape. Half are settled, and half only stray a little."""
        shape = parents[0].shape
        designer, cells = self._designer(shape, aim), [each.cells for each in parents if each.shape == shape]
        if not designer.is_legal(cells[0]):
            return []
        rated = [designer.rated(each * 1.0) for each in cells[:2] if designer.is_legal(each)]

        def child(parent: Rated, is_settled: bool, rng: np.random.Generator, budget: Budget) -> Rated:
            land = designer.landscape(parent.noise)
            if not is_settled:
                return Rated(parent.noise, moves.strayed(parent.base, land, rng, budget))
            base = parent.base
            for _ in range(rng.integers(*KICKS)):
                base = moves.random_change(base, land, rng)
            return designer.settled(designer.rated(base, parent.noise), rng, budget, CHILD_ROUNDS)

        jobs = [partial(child, rated[i // 4 % len(rated)], i % 2 == 0) for i in range(CHILDREN)]
        return self._done(jobs, shape, budget)

    def _designer(self, shape: Shape, aim: float) -> BaseDesigner:
        if shape not in self._designers:
            affordable = np.clip(
                MOST_WORK // (shape.rows * shape.columns), FEWEST_ITERATIONS, MOST_ITERATIONS
            )
            noises = relative_noises(self.requirement, shape.information * shape.limits.circulant)
            self._designers[shape] = BaseDesigner(self.requirement, shape, (), affordable, noises)
        self._designers[shape].aim_at(aim, CAUTIONS[self._generations % len(CAUTIONS)])
        self._generations += 1
        return self._designers[shape]

    def _done(self, jobs: Sequence[Callable[..., Rated]], shape: Shape, budget: Budget) -> list[Base]:
        """Each job has an equal share of the time."""
        stop, turns = budget.within(budget.left), -(-len(jobs) // self.threads)
        running: list[Budget] = []

        def run(job: tuple[Callable[..., Rated], np.random.Generator]) -> Rated:
            running.append(own := stop.share(1 / turns))
            return job[0](job[1], own)

        def end() -> None:
            for each in (stop, *running):
                each.end()

        work = zip(jobs, self.rng.spawn(len(jobs)), strict=True)
        return [Base(found.base.astype(np.int64), shape) for found in in_order(run, work, self.threads, end)]
