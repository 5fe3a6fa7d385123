"""How a search shares out its budget."""

import math
from typing import NamedTuple

from jaxldpc.base.budget import Budget

ROUNDS = 8
"""Once there is a result, a round gets this fraction of the time limit."""
FIRST_SECONDS = 15.0
"""Until then it gets this long, so that there is soon a matrix on disk."""
OWED_MATRICES, OWED_SECONDS = 3, 3.0
"""Until there is a result, this much is tried even if compilation has used up the time limit."""
AMPLE_ROUNDS = 2
"""With time left for so many, a later round is a usual one, and may take longer over its base."""
FRESH_SHARE, REWORK_SHARE, PILOT_SHARE, TEST_SHARE = 0.55, 0.35, 0.15, 0.5
"""Of a round: to build a new graph or go on from an old one, to measure it, and to test it if it promises."""
LAST_TEST_SHARE = 0.85
"""The most of the time left that a test plans to use, since its speed is only an estimate."""
EXPLORING_SHARE = 0.75
"""New parameters are tried in this first part of the time."""


class Allowance(Budget):
    """A stage's budget. It may be overrun where that saves the matrix, but never past ``limit``."""

    def __init__(self, seconds: float, limit: Budget) -> None:
        super().__init__(min(seconds, limit.left), limit.clock)
        self.limit = limit

    def part(self, fraction: float, most: float = math.inf) -> "Allowance":
        """This fraction of what is left, from now on."""
        return Allowance(min(fraction * self.left, most), self.limit)

    def at_least(self, seconds: float) -> Budget:
        return self.limit.within(max(self.left, seconds))


class Round(NamedTuple):
    """The time for one matrix."""

    seconds: float
    is_owed: bool
    limit: Budget
    """A stage may overrun its share, but not this. It is the search's own, unless the round is owed."""
    least_evidence: float = 0.0
    """About the seconds that a pilot and a test need to have a chance."""

    def building(self, fresh: bool) -> Allowance:
        return Allowance((FRESH_SHARE if fresh else REWORK_SHARE) * self.seconds, self.limit)

    def pilot(self) -> float:
        return PILOT_SHARE * self.seconds

    def test(self, left: float) -> float:
        """With ``left`` seconds to the time limit."""
        usual = min(TEST_SHARE * self.seconds, LAST_TEST_SHARE * left)
        least = TEST_SHARE * OWED_SECONDS if self.is_owed else 0.0
        return max(usual, least)


class Schedule(NamedTuple):
    """A budget, cut into rounds."""

    budget: Budget
    shortest_test: float = 0.0
    """About the seconds that a test needs to have a chance."""
    owed_matrices: int = OWED_MATRICES

    def is_exploring(self) -> bool:
        return self.budget.done < EXPLORING_SHARE

    def owes(self, matrices: int, has_result: bool) -> bool:
        """Whether another matrix is due whatever the clock says, after this many."""
        return not has_result and matrices < self.owed_matrices

    def usual_seconds(self) -> float:
        """To build a fresh graph, in a round that has a result behind it and time before it."""
        return FRESH_SHARE * min(self._wanted(has_result=True), self.budget.seconds)

    def next_round(self, matrices: int, has_result: bool) -> Round:
        wanted, left = self._wanted(has_result), self.budget.left
        seconds, is_pressed = min(wanted, left), not matrices or left < AMPLE_ROUNDS * wanted
        if is_pressed and self.owes(matrices, has_result):
            return Round(max(seconds, OWED_SECONDS), True, self.budget.anew())
        return Round(max(seconds, 0.0), False, self.budget, 2 * self.shortest_test)

    def _wanted(self, has_result: bool) -> float:
        shortest = max(FIRST_SECONDS, self.shortest_test / TEST_SHARE)
        return max(shortest, self.budget.seconds / ROUNDS) if has_result else shortest
