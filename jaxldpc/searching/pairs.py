"""The proposer for erasures with no structure. Its matrices start from the model's best pair."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.waterfall import FreeEnergy
from jaxldpc.model.objectives import Repaired
from jaxldpc.optimize.program import LOG_P, RATE, Point, Program, Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.searching.candidate import Candidate, affordable_rounds, construct, repair_size, resized
from jaxldpc.searching.climb import HillClimb, PairParameters
from jaxldpc.searching.standing import FIRST_AIM, Proposal, Standing
from jaxldpc.values.counts import NodeCounts, node_counts
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.requirement import Requirement

STARTS = 16


def pairs(standing: Standing) -> Iterator[Proposal]:
    """Each matrix goes on from the best one's graph, with checks added or dissolved, or starts afresh."""
    requirement, threads, rng = standing.requirement, standing.threads, np.random.default_rng(standing.seed)
    n, epsilon, degrees = requirement.n, requirement.link.level, requirement.limits.max_degrees
    first = requirement.changed(target=FIRST_AIM * standing.aim, rate=None)
    designer = PairDesigner(first, 2 * repair_size(epsilon, standing.aim), standing.seed)
    climb, latest = HillClimb[PairParameters](standing), dict[PairParameters, Graph]()

    def fresh(k: int | None, parameters: PairParameters) -> NodeCounts | None:
        e = designer.pair(k, parameters.twos)
        return None if e is None else counts_for(e, parameters.density, requirement)

    counts = fresh(requirement.least_k, PairParameters())
    if counts is None:
        return
    standing.prepare()
    edges = sum(degree * count for degree, count in counts.variables.items())
    parameters = PairParameters.first(affordable_rounds(edges, standing.schedule.usual_seconds(), threads))
    start: NodeCounts | Graph | None = (
        counts if parameters == PairParameters() else fresh(requirement.least_k, parameters)
    )
    while start is not None and (time := standing.next_round()):
        size, is_fresh = (
            round(parameters.depth * repair_size(epsilon, standing.aim)),
            isinstance(start, NodeCounts),
        )
        waterfall, building = FreeEnergy(epsilon, parameters.reach * size), time.building(is_fresh)
        latest[parameters] = construct(
            start, waterfall, degrees, size, rng, building, threads, is_fresh
        ).graph
        yield (proposal := Proposal(Candidate.of(latest[parameters], budget=time.limit), time))
        if not (step := climb.step(parameters, proposal, n / designer.slope)):
            return
        (k, parameters), best = step, climb.best()
        start = resized(latest[best], n - k, degrees[1], rng) if parameters.follows(best) else None
        start = start or fresh(k, parameters)


class PairDesigner:
    """The best pair for the target, and then the best pair at any nearby rate."""

    def __init__(self, requirement: Requirement, size: int, seed: int) -> None:
        """Failures of fewer than about ``size`` bits are left to the repair."""
        self.requirement, self.model, self.seed = requirement, Repaired(size), seed
        self.x: np.ndarray | None = None
        self.slope = 1.0
        """About d log P/d rate, for the last pair."""

    def pair(self, k: int | None, twos: float) -> Ensemble | None:
        """With ``k`` information bits, or else the most that meet the target. None if no start has one.

        ``twos`` caps λ₂ at that share of what the model would choose.
        """
        requirement = self.requirement
        if k is not None:
            requirement = requirement.changed(target=None, rate=k / requirement.n)
        if (found := self._solve(requirement)) is None:
            return None
        e, best = found
        # Losing a share of the checks costs somewhat more than the same share more erasures.
        self.x, self.slope = (
            best.x,
            1.4 * max(best.drift[LOG_P, 1] * requirement.link.level, 5) / (1 - best.value[RATE]),
        )
        if twos < 1 and 0 < e.lam[1] < 1:
            capped = replace(requirement.limits, max_lambda2=twos * e.lam[1])
            return (self._solve(requirement.changed(limits=capped)) or found)[0]
        return e

    def _solve(self, requirement: Requirement) -> tuple[Ensemble, Point] | None:
        with jax.enable_x64(True):
            program = Program(requirement, self.model)
            x = (
                program.space.random_starts(STARTS, self.seed)
                if self.x is None
                else program.space.tidy(self.x[None] + 1e-9)
            )
            starts = Starts(program, x)
            TrustRegion(starts).run(lambda done: None)
        best = starts.best.take(int(starts.scores().argmin()))
        usable = np.isfinite(program.score(best.value)) and best.value[RATE] > 0.5 / requirement.n
        return (program.space.ensemble(best.x), best) if usable else None


def counts_for(e: Ensemble, density: float, requirement: Requirement) -> NodeCounts:
    """Whole counts with the design's rate, and up to ``density`` more edges on checks of even degrees.

    Guided swaps can use what a random graph cannot: bits of middle degree rise to the highest degree.
    """
    counts, top, m = (
        node_counts(e, requirement.n),
        requirement.limits.var_degrees[-1],
        round(requirement.n * (1 - rate(e))),
    )
    variables, most = dict(counts.variables), m * requirement.limits.check_degrees[-1]
    edges = sum(d * count for d, count in variables.items())
    if not 2 * m <= edges <= most or (not density and sum(counts.checks.values()) == m):
        return counts
    goal = min(edges * (1 + density), most)
    for d in sorted((d for d in variables if 2 < d < top <= m / 2), reverse=True):
        moved = min(variables[d], int((goal - edges) // (top - d)))
        variables[d], variables[top] = variables[d] - moved, variables.get(top, 0) + moved
        edges += moved * (top - d)
    checks = {edges // m: m - edges % m, edges // m + 1: edges % m}
    return NodeCounts._make(
        {d: count for d, count in sorted(side.items()) if count} for side in (variables, checks)
    )
