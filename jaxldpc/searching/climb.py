"""The choices that a search varies from matrix to matrix, and a hill climb over them."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxldpc.searching.judge import Verdict
from jaxldpc.searching.schedule import Share
from jaxldpc.searching.standing import Proposal, Standing

AMPLE_ROUNDS, FEWEST_ROUNDS = 50, 10
"""Of guided changes, for each matrix: enough to make use of more edges, and enough to be worth starting."""
FLOOR_BOUND, FLOOR_URGENT = 0.4, 0.6
"""With the first share of small failures, the steps that lower the floor come first. With the second, they
are tried at once."""
FIRST_CAUTION, CAUTION = 0.4, 0.93
"""Each miss in a row multiplies the aim by this. A first result matters more than its rate."""
TRUSTED_LOGS = -6, 3
"""The slope of log P in the rate is followed no further than this from a measured matrix."""
REACHES = 0.6, 5.0
REMEMBERED = 3
"""Parameters are judged by this many of their latest matrices."""


class PairParameters(NamedTuple):
    twos: float = 1.0
    """The share of the design's degree-2 edges that is kept."""
    density: float = 0.08
    """The share of edges that is added to the design's."""
    reach: float = 1.6
    """Guided changes work on residues from this multiple of the repaired size. With 0 all swaps are blind."""
    depth: float = 1.0
    """The repaired size, as a multiple of the usual one."""

    @classmethod
    def first(cls, rounds: float) -> "PairParameters":
        """With few ``rounds`` of guided changes a graph gains little, so it starts at its design."""
        if rounds >= AMPLE_ROUNDS:
            return cls()
        return cls(twos=0.85, density=0.0, reach=1.2 if rounds >= FEWEST_ROUNDS else 0.0)

    def follows(self, other: "PairParameters") -> bool:
        """Whether it can go on from the other's graph. Another density, or blind swaps, need a fresh one."""
        return bool(self.reach and other.reach and self.density == other.density)

    def neighbours(self, floor_bound: bool) -> list["PairParameters"]:
        """One step away, the most promising first."""
        # Guided changes find their own number of degree-2 bits, which the reach sets.
        fewer_twos, more_twos = ("reach", -0.3 * self.reach, 0.3), ("reach", 0.2 * self.reach, 3.0)
        if not self.reach:
            fewer_twos, more_twos = ("twos", -0.15, 0.1), ("twos", 0.15, 1.0)
        for_floor = [fewer_twos, ("depth", 0.1, 1.3)]
        for_waterfall = [("density", 0.04, 0.2), more_twos, ("density", -0.04, 0.0), ("depth", -0.1, 0.6)]
        found = []
        for name, step, end in for_floor + for_waterfall if floor_bound else for_waterfall + for_floor:
            value = round(getattr(self, name) + step, 2)
            if (end - value) * step >= 0:
                found.append(self._replace(**{name: value}))
        return [*found, self._replace(twos=0.85, reach=0.0, density=0.0)]


class LiftParameters(NamedTuple):
    punctured: int
    """Columns of the protograph."""
    reach: float
    """Residues count as the waterfall's from this multiple of the usual repaired size."""
    free: bool = False
    """Whether the number of punctured columns may change."""

    def neighbours(self, floor_bound: bool) -> list["LiftParameters"]:
        """One step away, the most promising first."""
        lower, higher = (self._replace(reach=round(self.reach * step, 1)) for step in (0.8, 1.25))
        more, fewer = (self._replace(punctured=self.punctured + step) for step in (1, -1))
        found = [lower, more, fewer, higher] if floor_bound else [more, higher, fewer, lower]
        return [
            choice
            for choice in found
            if REACHES[0] <= choice.reach <= REACHES[1]
            and (choice.punctured == self.punctured or (self.free and choice.punctured >= 0))
        ]


P = TypeVar("P", PairParameters, LiftParameters)


class HillClimb(Generic[P]):
    """How each choice of parameters has done, and so which rate and parameters come next."""

    def __init__(self, standing: Standing) -> None:
        self._standing = standing
        self._merits: dict[P, list[float]] = {}
        self._floor_bound: dict[P, bool] = {}

    def step(self, choice: P, proposal: Proposal, bits_per_log: float) -> tuple[int, P] | None:
        """Learn from a proposal, and give the next information bits and parameters. None ends the search.

        ``bits_per_log`` information bits multiply the probability by e.
        """
        assert proposal.verdict
        standing, floor_share = self._standing, proposal.verdict.pilot.floor_share
        standing.report("Designing")
        self._merits.setdefault(choice, []).append(self._merit_of(proposal.verdict, bits_per_log))
        self._floor_bound[choice] = floor_share > FLOOR_BOUND
        k, best = self._next_k(proposal, bits_per_log), self.best()
        # Every other matrix tries an untried neighbour of the best parameters.
        explores = (
            standing.matrices % 2 == 0 or floor_share > FLOOR_URGENT
        ) and standing.schedule.is_exploring()
        neighbours = best.neighbours(self._floor_bound[best]) if explores else []
        return (k, next((each for each in neighbours if each not in self._merits), best)) if k else None

    def best(self) -> P:
        return max(self._merits, key=self._merit)

    def _merit(self, choice: P) -> float:
        return float(np.mean(self._merits[choice][-REMEMBERED:]))

    def _merit_of(self, verdict: Verdict, bits_per_log: float) -> float:
        """The k at which the matrix would just meet the target; or −log P; or the noise that it survives."""
        sought = self._standing.asked.sought
        if sought != "rate":
            return verdict.link.level if sought == "level" else -math.log(verdict.probability)
        lowest = TRUSTED_LOGS[0] if verdict.pilot.probability else 0  # no failure is no evidence against it
        margin = np.clip(math.log(self._standing.aim / verdict.probability), lowest, TRUSTED_LOGS[1])
        return float(verdict.candidate.k + bits_per_log * margin)

    def _next_k(self, proposal: Proposal, bits_per_log: float) -> int | None:
        """The most information bits at which the best parameters should pass."""
        assert proposal.verdict
        standing, z = self._standing, self._standing.requirement.z
        if standing.requirement.least_k:
            test = (
                standing.best[-1].test if standing.best and standing.asked.sought == "probability" else None
            )
            is_unbeatable = test and test.estimate is not None and not test.probability
            return None if is_unbeatable else standing.requirement.least_k
        seconds = proposal.time.test(Share.REWORKED_GRAPH * standing.budget.left)
        caution = CAUTION if standing.best else FIRST_CAUTION
        aim = standing.judges[0].passable(proposal.verdict.pilot, seconds) * caution**standing.misses
        k = self._merit(self.best()) + bits_per_log * math.log(aim)
        blocks = min(max(math.floor(k / z), standing.best_k // z + 1), standing.highest_k // z)
        return blocks * z if blocks * z > standing.best_k else None
