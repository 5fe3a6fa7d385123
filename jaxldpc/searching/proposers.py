"""Which proposers serve a requirement, and the proposer of the plain matrices that anyone would try.

Each proposer is a generator of `Proposal`s, and reads their verdicts.
"""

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
from jaxldpc.searching.lifts import erasure_lifts
from jaxldpc.searching.noisy_lifts import noisy_lifts
from jaxldpc.searching.schedule import FIRST_SECONDS, LATE_MATRICES, Round, Share
from jaxldpc.searching.standing import Proposal, Standing
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.requirement import Requirement
from jaxldpc.values.shape import MOST_CELLS, Shape

DEGREES = 4, 3, 5, 2
"""Of every column, or of every information column."""
TWOS_A_CHECK = 0.8
"""Bits of degree 2, in a random matrix. More would close many cycles."""
HEAVY_SHARE = 0.25
"""In the irregular matrix, the bits of the largest degree among the others."""

Kind = Callable[[int], RandomGraphs | None]
"""From the girth."""


def proposer_for(requirement: Requirement) -> Callable[[Standing], Iterator[Proposal]]:
    if not requirement.link.is_peeled:
        return noisy_lifts
    if requirement.limits.puncture or requirement.circulant:
        return erasure_lifts
    from jaxldpc.searching.pairs import pairs  # only this one needs CVXPY, which is slow to import

    return pairs


def proposals(standing: Standing) -> Iterator[Proposal]:
    """The designed matrices. Plain ones get a turn after the first result, or after a few misses."""
    requirement, may_try_plain = standing.requirement, len(standing.judges) == 1
    if standing.highest_k < (requirement.least_k or requirement.z):
        return
    standing.report("Designing")
    for proposal in proposer_for(requirement)(standing):
        if proposal.candidate:
            yield proposal
            if proposal.verdict is None:
                return
        elif proposal.time.limit.is_over or not requirement.limits.on_base:
            return
        else:
            standing.refused += 1
        is_due = (
            standing.best or standing.refused or standing.matrices >= LATE_MATRICES or requirement.least_k
        )
        if may_try_plain and is_due:
            may_try_plain = False
            yield from plain_matrices(standing)


def plain_matrices(standing: Standing) -> Iterator[Proposal]:
    """Regular ones, and ones with parity bits of degree 2. Of several rates, only the highest are tested."""
    left, rng, k = standing.budget.left, np.random.default_rng(standing.seed), standing.requirement.least_k
    if left <= 0:
        return
    time, judge = (
        standing.budget.within(max(Share.PLAIN_MATRICES * left, min(FIRST_SECONDS, left / 2))),
        standing.judges[0],
    )
    for candidate in _screened(standing, k, rng, time) if k else _climbed(standing, rng, time):
        if k or candidate.k > standing.best_k:
            seconds = judge.shortest_test / Share.TEST if judge.is_estimating else FIRST_SECONDS
            yield Proposal(candidate, _round(standing, seconds))


def _round(standing: Standing, seconds: float = FIRST_SECONDS) -> Round:
    return Round(min(seconds, standing.budget.left), False, standing.budget)


def _climbed(standing: Standing, rng: np.random.Generator, time: Budget) -> list[Candidate]:
    """Those that promise to meet the target, the highest first. The steps grow, and then bisect."""
    target, z, found, stride = (
        standing.requirement.target or 1.0,
        standing.requirement.z,
        list[Candidate](),
        1,
    )

    def is_promising(candidate: Candidate) -> bool:
        pilot = standing.judges[0].pilot(candidate, _round(standing), target)
        return pilot is not None and pilot.positive < target

    met, missed = standing.best_k // z, standing.highest_k // z + 1
    blocks = met + 1 if met else int(standing.law.guess_k(target) // z)
    while met + 1 < missed and not time.is_over:
        blocks = min(max(blocks, met + 1), missed - 1)
        if promising := next(filter(is_promising, _screened(standing, blocks * z, rng, time)), None):
            found, met, stride = [promising, *found], blocks, 2 * stride
        else:
            missed, stride = blocks, missed
        blocks = min(met + stride, (met + missed) // 2)
    return found


def _screened(standing: Standing, k: int, rng: np.random.Generator, time: Budget) -> Iterator[Candidate]:
    """Those that a moment's simulation does not show to have lost."""
    for candidate in _candidates(standing.requirement, k, rng, time):
        standing.report("Trying a plain matrix")
        best = standing.best[0] if standing.best else None
        if not standing.closest or standing.judges[0].may_beat(candidate, best, time.share(Share.SCREENING)):
            yield candidate


def _candidates(
    requirement: Requirement, k: int, rng: np.random.Generator, budget: Budget
) -> Iterator[Candidate]:
    """Those with about k information bits that keep the limits, as `build` would make them."""
    for kind in _kinds(requirement, k, rng):
        for girth in (
            (requirement.limits.girth,) if requirement.limits.girth else (USUAL_GIRTH, SHORTEST_CYCLE)
        ):
            if budget.is_over:
                return
            graphs = kind(girth)
            candidate = graphs and _drawn(requirement, graphs, budget)
            if candidate:
                yield candidate
                break


def _kinds(requirement: Requirement, k: int, rng: np.random.Generator) -> Iterator[Kind]:
    degrees = [degree for degree in DEGREES if requirement.limits.allows_degree(degree)]
    yield from (partial(_random, requirement, k, {degree: 1.0}, rng) for degree in degrees)
    yield from (partial(_standard_like, requirement, k, degree, rng) for degree in degrees)
    twos, largest = (
        TWOS_A_CHECK * (1 - k / requirement.n),
        min(requirement.limits.max_degrees[0], (requirement.n - k) // requirement.z),
    )
    if requirement.limits.allows_degree(2) and largest > 2:
        yield partial(_random, requirement, k, {2: twos, 3: 1 - twos}, rng)
    if requirement.limits.allows_degree(2) and largest > 3:
        heavy = HEAVY_SHARE * (1 - twos)
        yield partial(_random, requirement, k, {2: twos, 3: 1 - twos - heavy, largest: heavy}, rng)


def _drawn(requirement: Requirement, graphs: RandomGraphs, budget: Budget) -> Candidate | None:
    with suppress(RequirementError):
        graph = graphs.draw(budget.share(1 / len(DEGREES)), lambda _: None).graph
        candidate = Candidate.of(graph, 0, requirement.z, budget)
        return candidate if candidate and candidate.keeps(requirement.limits) else None
    return None


def _random(
    requirement: Requirement, k: int, nodes: dict[int, float], rng: np.random.Generator, girth: int
) -> RandomGraphs | None:
    """``nodes`` has each degree's share of the bits."""
    n, checks = requirement.n, requirement.n - k
    mean = sum(degree * share for degree, share in nodes.items())
    if (
        requirement.limits.encodable
        or max(nodes) * requirement.z > checks
        or n * mean > checks * requirement.limits.max_degrees[1]
    ):
        return None
    lam = {degree: degree * share / mean for degree, share in nodes.items()}
    with suppress(InputError, RequirementError):
        counts = block_counts(lam, n, requirement.z, None, checks)
        return RandomGraphs(counts, requirement.z, girth, int(rng.integers(2**32)))
    return None


def _standard_like(
    requirement: Requirement, k: int, degree: int, rng: np.random.Generator, girth: int
) -> RandomGraphs | None:
    """With its checks as equal as can be, and the lightest first."""
    sent, information = requirement.n // requirement.z, k // requirement.z
    rows = sent - information
    even = min(math.ceil((information * degree + 2 * rows + 1) / rows), requirement.limits.max_degrees[1])
    limits = replace(requirement.limits, var_degrees=(degree,), check_degrees=(even,), puncture=False)
    shape = Shape(sent, information, 0, limits)
    if not requirement.circulant or rows * sent > MOST_CELLS or rows not in shape.cores:
        return None
    space, seed = BaseSpace(shape, has_parity=True), int(rng.integers(2**32))
    base = space.ensemble(space.whole(space.random_starts(1, seed)[0], 1 + rng.random(space.size))).base
    return RandomLifts(Protograph(base[np.argsort(base.sum(1), kind="stable")]), requirement.z, girth, seed)
