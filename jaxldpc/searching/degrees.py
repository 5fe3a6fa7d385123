"""Degree distributions for matrices that will be repaired."""

from dataclasses import replace

import jax
import numpy as np

from jaxldpc.counts import NodeCounts, node_counts
from jaxldpc.ensemble import Ensemble
from jaxldpc.model.passage import Repaired
from jaxldpc.optimize.program import LOG_P, RATE, Program
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.problem import Problem

STARTS = 16


class Designer:
    """The best pair for the target, and then the best pair at any nearby rate."""

    def __init__(self, problem: Problem, size: int, seed: int) -> None:
        """Failures of fewer than about ``size`` bits are left to the repair."""
        self.problem, self.model, self.seed = problem, Repaired(size), seed
        self.x: np.ndarray | None = None
        self.slope = 1.0
        """About d log P/d rate, for the last pair."""

    def pair(self, k: int | None = None) -> Ensemble | None:
        """With ``k`` information bits, or else the most that meet the target. None if no start has one."""
        problem = self.problem if k is None else replace(self.problem, target=None, rate=k / self.problem.n)
        with jax.enable_x64(True):
            program = Program(problem, self.model)
            starts = Starts(
                program, program.random_starts(STARTS, self.seed) if self.x is None else self.x[None]
            )
            TrustRegion(starts).run(lambda done: None)
        best = starts.best.take(int(starts.scores().argmin()))
        if not np.isfinite(program.score(best.value)) or best.value[RATE] < 0.5 / problem.n:
            return None
        # Losing a share of the checks costs somewhat more than the same share more erasures.
        self.x, self.slope = (
            best.x,
            1.4 * max(best.drift[LOG_P, 1] * problem.epsilon, 5) / (1 - best.value[RATE]),
        )
        return program.ensemble(best.x)


def denser(counts: NodeCounts, gain: float, problem: Problem) -> NodeCounts:
    """As many bits and checks with up to ``gain`` more edges, which chosen swaps can use and chance cannot.

    Bits of middle degree rise to the highest degree, and the checks get even degrees.
    """
    variables, top, m = dict(counts.variables), problem.var_degrees[-1], sum(counts.checks.values())
    edges = sum(d * count for d, count in variables.items())
    goal = min(edges * (1 + gain), m * problem.check_degrees[-1])
    for d in sorted((d for d in variables if 2 < d < top <= m / 2), reverse=True):
        moved = min(variables[d], int((goal - edges) // (top - d)))
        variables[d], variables[top] = variables[d] - moved, variables.get(top, 0) + moved
        edges += moved * (top - d)
    checks = {edges // m: m - edges % m, edges // m + 1: edges % m}
    return NodeCounts._make(
        {d: count for d, count in sorted(side.items()) if count} for side in (variables, checks)
    )


def counts_for(e: Ensemble, gain: float, problem: Problem) -> NodeCounts:
    counts = node_counts(e, problem.n)
    return denser(counts, gain, problem) if gain else counts
