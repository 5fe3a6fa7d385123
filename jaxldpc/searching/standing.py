"""`Standing`: what a search knows so far. The loop writes it, and the proposers read it."""

import math
from dataclasses import dataclass

from jaxldpc.base.budget import Budget
from jaxldpc.model.bounds import rate_bounds
from jaxldpc.searching.candidate import Candidate, compile_construction
from jaxldpc.searching.evidence import Ledger
from jaxldpc.searching.judge import HIGHEST_AIM, Judge, Verdict
from jaxldpc.searching.scaling import ScalingLaw, with_levels
from jaxldpc.searching.schedule import LATE_MATRICES, Round, Schedule
from jaxldpc.simulation.sampler import Progress
from jaxldpc.values.requirement import Requirement

FIRST_AIM = 0.4
"""The first matrix aims at this share of the target, so that there is soon one on disk."""
LONG, COMPILING_SECONDS = 20_000, 10.0
"""A longer code gets no matrix past the time limit, unless compiling took over so many seconds."""


@dataclass
class Proposal:
    """A proposer's matrix, and its round. The loop fills in the verdict before it asks for the next."""

    candidate: Candidate | None
    """None if every lift missed a limit, or if the time ran out."""
    time: Round
    verdict: Verdict | None = None
    """At the first operating point."""


class Standing:
    """Matrices are made for ``requirement``, which has a guess at each level that is sought."""

    def __init__(
        self, asked: Requirement, seed: int, threads: int, budget: Budget, progress: Progress
    ) -> None:
        self.asked, self.requirement = asked, with_levels(asked)
        self.seed, self.threads, self.budget = seed, threads, budget
        self.law = ScalingLaw(self.requirement)
        self.judges = [
            Judge(asked, point, budget, Ledger(seed, threads, lambda *_: self.report()))
            for point in self.requirement.points
        ]
        self.best: list[Verdict] = []
        """For each operating point, once there is a result."""
        self.closest: Candidate | None = None
        """The matrix with the lowest probability."""
        self.matrices = self.misses = self.refused = 0
        """The rounds; those since the last result; and those whose every lift missed a limit."""
        self.is_cut_short = False
        """Whether the time limit came before the latest round's matrix was measured."""
        self._progress, self._stage, self._late_matrices = progress, "", LATE_MATRICES
        self._began = self._cost = 0.0

    @property
    def best_k(self) -> int:
        return self.best[-1].candidate.k if self.best else 0

    @property
    def lowest(self) -> float:
        return self.judges[0].lowest

    @property
    def aim(self) -> float:
        """The probability that matters, which sets the sizes of stopping set that do."""
        if self.requirement.least_k and self.lowest < math.inf:
            return min(self.lowest, self.requirement.target or 1.0, HIGHEST_AIM)
        return self.law.first_aim()

    @property
    def highest_k(self) -> int:
        """No more information bits are tried."""
        requirement, link = self.requirement, self.requirement.link
        if requirement.limits.shorter:
            return requirement.least_k or 0
        if not (link.is_peeled and requirement.target):
            return requirement.most_k
        converse = rate_bounds(requirement.n, link.level, requirement.target).converse
        return min(requirement.most_k, round(requirement.n * converse))

    @property
    def schedule(self) -> Schedule:
        """With rounds that are long enough for their tests."""
        # A late round is too short to confirm an estimate that was short of samples.
        is_slow = any(judge.is_estimating and judge.estimation.is_slow for judge in self.judges)
        return Schedule(self.budget, self.judges[-1].shortest_test, 0 if is_slow else self._late_matrices)

    def prepare(self) -> None:
        """Compile what every proposer and the judges need."""
        compile_construction()
        self.judges[0].prepare()
        if self.requirement.n > LONG and self.budget.spent <= COMPILING_SECONDS:
            self._late_matrices = 0

    def next_round(self, enough: float = math.inf) -> Round | None:
        """None once the time left is less than the last matrix took, and less than ``enough``."""
        schedule, has_result = self.schedule, bool(self.best)
        if (
            self.matrices
            and self.budget.left < min(self._cost, enough)
            and not schedule.is_due(self.matrices, has_result)
        ):
            return None
        time, self.is_cut_short = schedule.next_round(self.matrices, has_result), True
        if time.limit.is_over:
            return None
        self.matrices, self._began, self._cost = self.matrices + 1, self.budget.spent, 0.0
        self.report("Building")
        return time

    def record(self, proposal: Proposal) -> None:
        """Take note of a matrix that has its verdict."""
        assert proposal.verdict
        if self.is_cut_short:  # it is the round's own matrix, and no plain one that follows it
            self._cost, self.misses, self.is_cut_short = (
                proposal.verdict.piloted - self._began,
                self.misses + 1,
                False,
            )
        if proposal.verdict.probability == self.lowest:
            self.closest = proposal.candidate

    def keep(self, best: list[Verdict]) -> None:
        self.best, self.misses = best, 0
        self._progress(f"Kept {self._figure()}", self.budget.done)

    def report(self, stage: str | None = None) -> None:
        self._stage = stage or self._stage
        best = f", best {self._figure()}" if self.best else ""
        self._progress(f"{self._stage}: matrix {max(self.matrices, 1)}{best}", self.budget.done)

    def _figure(self) -> str:
        """The best so far of what is sought."""
        best, rate = self.best[-1], self.best_k / self.requirement.n
        if self.asked.sought == "level":
            unit = best.link.channel.usual_unit
            return f"{unit.name} {unit.level(best.link.level, rate):.4g}"
        assert best.test
        return (
            f"rate {rate:.4f}" if self.asked.sought == "rate" else f"probability {best.test.probability:.2e}"
        )
