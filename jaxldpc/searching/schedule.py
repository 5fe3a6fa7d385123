"""How a search shares out its time."""

import math
from typing import NamedTuple

from jaxldpc.base.budget import Budget

FIRST_SECONDS = 15.0
"""A round has this long until there is a result, so that there is soon a matrix on disk."""
LATE_MATRICES, LATE_SECONDS = 3, 3.0
"""Until there is a result, so many are tried for so long, even if compiling has used up the time limit."""
AMPLE_ROUNDS = 2
"""With time left for so many, a later round is a usual one, and may take longer over its base."""


class Share:
    """Each stage's share of the time. A round is the time for one matrix, from its proposal to its test."""

    # Of the time limit.
    ROUND = 1 / 8  # once there is a result
    EXPLORING = 0.75  # the first part, in which new parameters are tried
    NEW_SHAPES = 0.35  # the same for new bases; after it, one last round of generations takes the rest
    LONGEST_TEST = 0.3
    LAST_EVIDENCE = 0.07  # what that last round leaves for its test
    EARLY_MEMBERS = 0.015  # for the levels of a family that will be bettered
    LAST_MEMBERS = 0.12  # with less left, a family is the last, and its levels get it all
    CODEWORDS = 0.003  # to look for a result's lightest

    # Of the time that is left.
    PLAIN_MATRICES = 0.25
    MIDDLE_ROUND = 0.45  # of generations, at a fixed rate
    LAST_TEST = 0.85  # the most that a test plans to use, since its speed is only an estimate
    FIRST_TRY = 0.7  # at a level that was sought, since about one such test in ten fails by chance
    OVERTIME = 0.4  # for an estimate to get the least samples that it needs

    # Of a round.
    FRESH_GRAPH, REWORKED_GRAPH = 0.55, 0.35
    TRIAL_RATE = 0.04  # to anneal at each rate that the first matrix tries
    PILOT, TEST = 0.15, 0.5

    # Of a pilot.
    TIMING = 0.2  # to see whether the decoder is quicker than was guessed, as in fixed point it is
    LEVEL_STEP = 0.4  # for each of the pilots that seek a level

    # Of a test by estimates. The second two are only for a matrix that passes the first.
    FIRST_ESTIMATE, SECOND_ESTIMATE, DESCENT = 0.55, 0.45, 0.15

    # Of what is left of the time for a graph.
    ANNEALING = 0.65  # a protograph that is the base graph
    ANNEALING_START = 0.25  # one that only starts a larger base graph
    LARGE_BASE = 0.6
    SHIFTS = 0.4
    STOPPING_SETS = 0.3  # on a noisy channel, where the trapping sets get the rest
    SHORTER_MEMBER = 0.6  # of a family, whose shortest member has the highest floor

    # Of a generation on a noisy channel. The race has the rest.
    PROPOSING, LIFTING = 0.55, 0.4
    LP_STEPS = 0.45  # of the proposing
    LAST_LIFT = 0.17  # of a long round, for one thorough lift of the leader's base
    LAST_LIFTING = 0.8  # of that

    # Of the time for plain matrices, for each to show that it has lost.
    SCREENING = 0.005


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
    may_overrun: bool
    """Whether it is one of the first matrices, which are tried whatever the clock says."""
    limit: Budget
    """A stage may overrun its share, but not this. It is the search's own, unless `may_overrun`."""
    least_evidence: float = 0.0
    """About the seconds that a pilot and a test need to have a chance."""
    tests: int = 1
    """The operating points that still need theirs, from the time that is left."""

    def building(self, fresh: bool) -> Allowance:
        return Allowance((Share.FRESH_GRAPH if fresh else Share.REWORKED_GRAPH) * self.seconds, self.limit)

    def pilot(self) -> float:
        return Share.PILOT * self.seconds

    def test(self, left: float) -> float:
        """With ``left`` seconds to the time limit."""
        usual = min(Share.TEST * self.seconds, Share.LAST_TEST * left)
        least = Share.TEST * LATE_SECONDS if self.may_overrun else 0.0
        return max(usual, least)


class Schedule(NamedTuple):
    """A budget, cut into rounds."""

    budget: Budget
    shortest_test: float = 0.0
    """About the seconds that a test needs to have a chance."""
    late_matrices: int = LATE_MATRICES

    def is_exploring(self) -> bool:
        return self.budget.done < Share.EXPLORING

    def is_due(self, matrices: int, has_result: bool) -> bool:
        """Whether another matrix is due whatever the clock says, after this many."""
        return not has_result and matrices < self.late_matrices

    def usual_seconds(self) -> float:
        """To build a fresh graph, in a round that has a result behind it and time before it."""
        return Share.FRESH_GRAPH * min(self._wanted(has_result=True), self.budget.seconds)

    def next_round(self, matrices: int, has_result: bool) -> Round:
        wanted, left = self._wanted(has_result), self.budget.left
        seconds, is_pressed = min(wanted, left), not matrices or left < AMPLE_ROUNDS * wanted
        if is_pressed and self.is_due(matrices, has_result):
            return Round(max(seconds, LATE_SECONDS), True, self.budget.anew())
        return Round(max(seconds, 0.0), False, self.budget, 2 * self.shortest_test)

    def _wanted(self, has_result: bool) -> float:
        shortest = max(FIRST_SECONDS, self.shortest_test / Share.TEST)
        return max(shortest, Share.ROUND * self.budget.seconds) if has_result else shortest
