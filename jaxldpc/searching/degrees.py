"""Degree distributions for matrices that will be repaired."""

from dataclasses import replace

import jax
import numpy as np

from jaxldpc.model.objectives import Repaired
from jaxldpc.optimize.program import LOG_P, RATE, Point, Program
from jaxldpc.optimize.starts import Starts
from jaxldpc.optimize.trust_region import TrustRegion
from jaxldpc.values.counts import NodeCounts, node_counts
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.problem import Problem

STARTS = 16


class Designer:
    """The best pair for the target, and then the best pair at any nearby rate."""

    def __init__(self, problem: Problem, size: int, seed: int) -> None:
        """Failures of fewer than about ``size`` bits are left to the repair."""
        self.problem, self.model, self.seed = problem, Repaired(size), seed
        self.x: np.ndarray | None = None
        self.slope = 1.0
        """About d log P/d rate, for the last pair."""

    def pair(self, k: int | None, twos: float) -> Ensemble | None:
        """With ``k`` information bits, or else the most that meet the target. None if no start has one.

        ``twos`` caps λ₂ at that share of what the model would choose.
        """
        problem = self.problem if k is None else replace(self.problem, target=None, rate=k / self.problem.n)
        if (found := self._solve(problem)) is None:
            return None
        e, best = found
        # Losing a share of the checks costs somewhat more than the same share more erasures.
        self.x, self.slope = (
            best.x,
            1.4 * max(best.drift[LOG_P, 1] * problem.level, 5) / (1 - best.value[RATE]),
        )
        if twos < 1 and 0 < e.lam[1] < 1:
            return (self._solve(replace(problem, max_lambda2=twos * e.lam[1])) or found)[0]
        return e

    def _solve(self, problem: Problem) -> tuple[Ensemble, Point] | None:
        with jax.enable_x64(True):
            program = Program(problem, self.model)
            x = (
                program.random_starts(STARTS, self.seed)
                if self.x is None
                else program.tidy(self.x[None] + 1e-9)
            )
            starts = Starts(program, x)
            TrustRegion(starts).run(lambda done: None)
        best = starts.best.take(int(starts.scores().argmin()))
        usable = np.isfinite(program.score(best.value)) and best.value[RATE] > 0.5 / problem.n
        return (program.ensemble(best.x), best) if usable else None


def counts_for(e: Ensemble, density: float, problem: Problem) -> NodeCounts:
    """Whole counts with the design's rate, and up to ``density`` more edges on checks of even degrees.

    Guided swaps can use what a random graph cannot: bits of middle degree rise to the highest degree.
    """
    counts, top, m = node_counts(e, problem.n), problem.var_degrees[-1], round(problem.n * (1 - rate(e)))
    variables, most = dict(counts.variables), m * problem.check_degrees[-1]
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
