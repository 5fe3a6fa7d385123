"""The matrices that anyone would try: regular ones, and ones whose parity bits have degree 2."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.construction.drawing import USUAL_GIRTH, RandomGraphs, RandomLifts, block_counts
from jaxldpc.construction.lifting import SHORTEST_CYCLE
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.goal import Goal
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.shape import MOST_CELLS, Shape

DEGREES = 4, 3, 5, 2
"""Of every column, or of every information column."""
TWOS_A_CHECK = 0.8
"""Bits of degree 2, in a random matrix. More would close many cycles."""
HEAVY_SHARE = 0.25
"""In the irregular matrix, the bits of the largest degree among the others."""

Kind = Callable[[int], RandomGraphs | None]
"""From the girth."""


def plain_candidates(goal: Goal, k: int, rng: np.random.Generator, budget: Budget) -> Iterator[Candidate]:
    """Those with about k information bits that keep the goal's limits, as `build` would make them."""
    for kind in _kinds(goal, k, rng):
        for girth in (goal.hardware.girth,) if goal.hardware.girth else (USUAL_GIRTH, SHORTEST_CYCLE):
            if budget.is_over:
                return
            sampler = kind(girth)
            candidate = sampler and _drawn(goal, sampler, budget)
            if candidate:
                yield candidate
                break


def _kinds(goal: Goal, k: int, rng: np.random.Generator) -> Iterator[Kind]:
    degrees = [degree for degree in DEGREES if goal.allows_degree(degree)]
    yield from (partial(_random, goal, k, {degree: 1.0}, rng) for degree in degrees)
    yield from (partial(_standard_like, goal, k, degree, rng) for degree in degrees)
    twos, largest = (
        TWOS_A_CHECK * (1 - k / goal.problem.n),
        min(goal.max_degrees[0], (goal.problem.n - k) // goal.z),
    )
    if goal.allows_degree(2) and largest > 2:
        yield partial(_random, goal, k, {2: twos, 3: 1 - twos}, rng)
    if goal.allows_degree(2) and largest > 3:
        heavy = HEAVY_SHARE * (1 - twos)
        yield partial(_random, goal, k, {2: twos, 3: 1 - twos - heavy, largest: heavy}, rng)


def _drawn(goal: Goal, sampler: RandomGraphs, budget: Budget) -> Candidate | None:
    with suppress(RequirementError):
        graph = sampler.draw(budget.share(1 / len(DEGREES)), lambda _: None).graph
        candidate = Candidate.of(graph, 0, goal.z, budget)
        return candidate if candidate and goal.allows(candidate) else None
    return None


def _random(
    goal: Goal, k: int, nodes: dict[int, float], rng: np.random.Generator, girth: int
) -> RandomGraphs | None:
    """``nodes`` has each degree's share of the bits."""
    n, checks = goal.problem.n, goal.problem.n - k
    mean = sum(degree * share for degree, share in nodes.items())
    if goal.hardware.encodable or max(nodes) * goal.z > checks or n * mean > checks * goal.max_degrees[1]:
        return None
    lam = {degree: degree * share / mean for degree, share in nodes.items()}
    with suppress(InputError, RequirementError):
        counts = block_counts(lam, n, goal.z, None, checks)
        return RandomGraphs(counts, goal.z, girth, int(rng.integers(2**32)))
    return None


def _standard_like(
    goal: Goal, k: int, degree: int, rng: np.random.Generator, girth: int
) -> RandomGraphs | None:
    """With its checks as equal as can be, and the lightest first."""
    sent, information = goal.problem.n // goal.z, k // goal.z
    rows = sent - information
    even = min(math.ceil((information * degree + 2 * rows + 1) / rows), goal.max_degrees[1])
    shape = Shape(sent, information, 0, degree, even, replace(goal.hardware, puncture=False))
    if not goal.circulant or rows * sent > MOST_CELLS or rows not in shape.cores:
        return None
    space, seed = BaseSpace(shape, has_parity=True), int(rng.integers(2**32))
    base = space.ensemble(space.whole(space.random_starts(1, seed)[0], 1 + rng.random(space.size))).base
    return RandomLifts(Protograph(base[np.argsort(base.sum(1), kind="stable")]), goal.z, girth, seed)
