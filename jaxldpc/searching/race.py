"""Simulation decides among the matrices that the models propose, and spends its frames on the close calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.native.kernel import random_key
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import HALF, experiment_of
from jaxldpc.searching.goal import Goal
from jaxldpc.simulation.tally import Tally

HEAT_FAILURES, HEAT_SECONDS = 30, 1.5
"""A turn ends after so many failures, or a quarter of those so far, or after this long."""
MOST_FAILURES = 1500
DEVIATIONS = 1.5
"""A matrix is out once it is so far behind."""
FEWEST_A_SECOND, HIGHEST = 10.0, 0.3
"""The race is at the goal's own level while the leader fails this often, and no more than this share."""
STEP = 0.6
"""Else it moves by this much at a time, in the channel's quality times √n."""
FIELD = 4
"""So many stay on for the next race."""
_ENDLESS = 2**62


@dataclass
class Entrant:
    candidate: Candidate
    origin: Any
    """What its children are made from."""
    handicap: float = 1.0
    """A factor on its failures, for a floor that the race is too short to see."""
    tallies: list[tuple[Tally, np.uint64]] = field(default_factory=list)
    """For each member of its family, with the key of its frames."""
    seconds: float = 0.0
    has_run: bool = False
    """Whether it has had a whole turn at the race's level."""

    def bound(self, deviations: float = 0.0) -> float:
        """Its members' geometric mean error rate, moved by so many standard deviations."""
        if not self.tallies or not all(tally.frames for tally, _ in self.tallies):
            return 0.0 if deviations < 0 else math.inf
        members = len(self.tallies)
        rates = (
            max(math.sqrt(tally.failures + HALF) + deviations / math.sqrt(members) / 2, 0.0) ** 2
            / tally.frames
            for tally, _ in self.tallies
        )
        return self.handicap * math.prod(rates) ** (1 / members)

    @property
    def failures(self) -> int:
        return sum(tally.failures for tally, _ in self.tallies)

    @property
    def frames(self) -> int:
        return sum(tally.frames for tally, _ in self.tallies)


class Race:
    """For one number of information bits. Its counts flatter the winner, so they are never reported."""

    def __init__(self, goal: Goal, k: int, rng: np.random.Generator, threads: int) -> None:
        self.goal, self.rng, self.threads = goal, rng, threads
        self.noise = self._own_noise = goal.noise(k)
        self.entrants: list[Entrant] = []

    def ranked(self) -> list[Entrant]:
        return sorted(self.entrants, key=lambda entrant: entrant.bound(DEVIATIONS))

    def run(self, new: list[Entrant], budget: Budget, report: Callable[[], None]) -> None:
        """In turn, the leader and whichever other could be the best.

        The leader has the first turn at each level, so it never loses only for want of frames.
        """
        self.entrants = self.ranked()[:FIELD] + new
        while len(self.entrants) > 1 and not budget.is_over:
            report()
            leader, *others = self.ranked()
            if not leader.has_run:
                self._heat(leader, budget)
                continue
            rival = min(others, key=lambda entrant: entrant.bound(-DEVIATIONS))
            if rival.tallies and self._has_moved(leader):
                continue
            if rival.bound(-DEVIATIONS) > leader.bound(DEVIATIONS / 2) or rival.failures >= MOST_FAILURES:
                return
            self._heat(leader if rival.tallies and leader.seconds < rival.seconds else rival, budget)

    def _heat(self, entrant: Entrant, budget: Budget) -> None:
        if not entrant.tallies:
            entrant.seconds = 0.0
            for n, ratio in zip(self.goal.lengths, self.goal.ratios, strict=True):
                member = entrant.candidate.member(n)
                experiment = experiment_of(self.goal, member.graph, member.punctured)
                entrant.tallies.append((Tally(experiment, ratio * self.noise), random_key(self.rng)))
        for tally, key in entrant.tallies:
            wanted = tally.failures + max(HEAT_FAILURES, tally.failures // 4)
            turn = budget.within(HEAT_SECONDS / len(entrant.tallies))
            tally.run(np.uint64(key), _ENDLESS, wanted, self.threads, budget=turn, overtime=budget)
            entrant.seconds += turn.spent
        entrant.has_run |= not budget.is_over

    def _has_moved(self, leader: Entrant) -> bool:
        """To a level at which the leader fails often enough to be told from the others, but not always."""
        is_rare = leader.seconds >= HEAT_SECONDS and leader.failures < FEWEST_A_SECOND * leader.seconds
        is_hopeless = leader.failures > HIGHEST * leader.frames > 0
        if is_hopeless and self.noise <= self._own_noise:
            step = -STEP
        elif is_rare and not is_hopeless:
            step = STEP * (1 + (leader.failures == 0))
        else:
            return False
        old, self.noise = self.noise, self.goal.moved(self.noise, step)
        self.entrants = self.ranked()
        for entrant in self.entrants if self.noise != old else ():
            entrant.tallies, entrant.has_run = [], False
        return self.noise != old
