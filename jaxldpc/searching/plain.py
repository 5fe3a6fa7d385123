"""The matrices that anyone would try: regular ones, and ones with the standards' parity part."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.construction.graphs.lifting import SHORTEST_CYCLE
from jaxldpc.construction.graphs.sizing import block_counts
from jaxldpc.construction.sampler import USUAL_GIRTH, GraphSampler, LiftSampler
from jaxldpc.ensembles.protograph import Protograph
from jaxldpc.ensembles.shape import MOST_CELLS, Shape
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.goal import Goal

DEGREES = 4, 3, 5, 2
"""Of every column, or of every information column."""


def plain_candidates(goal: Goal, k: int, rng: np.random.Generator, budget: Budget) -> Iterator[Candidate]:
    """Those with about k information bits that keep the goal's limits, as `build` would make them."""
    for kind in (_regular, _standard_like):
        for degree in DEGREES:
            for girth in (goal.hardware.girth,) if goal.hardware.girth else (USUAL_GIRTH, SHORTEST_CYCLE):
                if budget.is_over:
                    return
                sampler = kind(goal, k, degree, girth, rng) if goal.allows_degree(degree) else None
                candidate = sampler and _drawn(goal, sampler, budget)
                if candidate:
                    yield candidate
                    break


def _drawn(goal: Goal, sampler: GraphSampler, budget: Budget) -> Candidate | None:
    with suppress(RequirementError):
        graph = sampler.draw(budget.share(1 / len(DEGREES)), lambda _: None).graph
        candidate = Candidate.of(graph, 0, goal.z, budget)
        return candidate if candidate and goal.allows(candidate) else None
    return None


def _regular(goal: Goal, k: int, degree: int, girth: int, rng: np.random.Generator) -> GraphSampler | None:
    n, checks = goal.problem.n, goal.problem.n - k
    if goal.hardware.encodable or degree * goal.z > checks or n * degree > checks * goal.max_degrees[1]:
        return None
    with suppress(InputError, RequirementError):
        counts = block_counts({degree: 1.0}, n, goal.z, None, checks)
        return GraphSampler(counts, goal.z, girth, int(rng.integers(2**32)))
    return None


def _standard_like(
    goal: Goal, k: int, degree: int, girth: int, rng: np.random.Generator
) -> GraphSampler | None:
    """With its checks as equal as can be, and the lightest first."""
    sent, information = goal.problem.n // goal.z, k // goal.z
    rows = sent - information
    even = min(math.ceil((information * degree + 2 * rows + 1) / rows), goal.max_degrees[1])
    shape = Shape(sent, information, 0, degree, even, replace(goal.hardware, puncture=False))
    if not goal.circulant or rows * sent > MOST_CELLS or rows not in shape.cores:
        return None
    space, seed = BaseSpace(shape, has_parity=True), int(rng.integers(2**32))
    base = space.ensemble(space.whole(space.random_starts(1, seed)[0], 1 + rng.random(space.size))).base
    return LiftSampler(Protograph(base[np.argsort(base.sum(1), kind="stable")]), goal.z, girth, seed)
