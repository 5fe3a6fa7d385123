"""Simulation decides among the matrices that the models propose, and spends its frames on the close calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.evidence import HALF
from jaxldpc.searching.scaling import moved, relative_noises
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.requirement import Requirement
from jaxldpc.values.shape import Shape

TURN_FAILURES, TURN_SECONDS = 30, 1.5
"""A turn ends after so many failures, or a quarter of those so far, or after this long."""
MOST_FAILURES = 1500
DEVIATIONS = 1.5
"""A matrix is out once it is so far behind."""
FEWEST_A_SECOND, HIGHEST = 10.0, 0.3
"""The race is at the given level while the leader fails this often, and no more than this share."""
STEP = 0.6
"""Else it moves by this much at a time, in the channel's quality times √n."""
FIELD = 4
"""So many stay on for the next race."""


class Base(NamedTuple):
    cells: np.ndarray
    shape: Shape


@dataclass
class Entrant:
    candidate: Candidate
    origin: Any
    """The `Base` that its children are made from."""
    handicap: float = 1.0
    """A factor on its failures, for a floor that the race is too short to see."""
    counters: list[Counter] = field(default_factory=list)
    """One for each operating point."""
    counts: list[tuple[int, int]] = field(default_factory=list)
    """Their failures and frames at the race's level."""
    seconds: float = 0.0
    has_run: bool = False
    """Whether it has had a whole turn at the race's level."""

    def bound(self, deviations: float = 0.0) -> float:
        """Its members' geometric mean error rate, moved by so many standard deviations."""
        if not self.counts or not all(frames for _, frames in self.counts):
            return 0.0 if deviations < 0 else math.inf
        members = len(self.counts)
        rates = (
            max(math.sqrt(failures + HALF) + deviations / math.sqrt(members) / 2, 0.0) ** 2 / frames
            for failures, frames in self.counts
        )
        return self.handicap * math.prod(rates) ** (1 / members)

    @property
    def failures(self) -> int:
        return sum(failures for failures, _ in self.counts)

    @property
    def frames(self) -> int:
        return sum(frames for _, frames in self.counts)


class Race:
    """For one number of information bits. Its counts flatter the winner, so they are never reported."""

    def __init__(self, requirement: Requirement, k: int, rng: np.random.Generator, threads: int) -> None:
        self.requirement, self.rng, self.threads = requirement, rng, threads
        self.noise = self._own_noise = requirement.noise(k)
        self._relative_noises = relative_noises(requirement, k)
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
                self.take_turn(leader, budget)
                continue
            rival = min(others, key=lambda entrant: entrant.bound(-DEVIATIONS))
            if rival.counts and self._has_moved(leader):
                continue
            if rival.bound(-DEVIATIONS) > leader.bound(DEVIATIONS / 2) or rival.failures >= MOST_FAILURES:
                return
            self.take_turn(leader if rival.counts and leader.seconds < rival.seconds else rival, budget)

    def take_turn(self, entrant: Entrant, budget: Budget) -> None:
        points = self.requirement.points
        if not entrant.counters:
            experiments = (entrant.candidate.member(point.n).experiment(point.link) for point in points)
            entrant.counters = [
                Counter(each, int(self.rng.integers(2**63)), self.threads) for each in experiments
            ]
        if not entrant.counts:
            entrant.counts, entrant.seconds = [(0, 0)] * len(points), 0.0
        for i, (failures, _) in enumerate(entrant.counts):
            link = points[i].link.at(self._relative_noises[i] * self.noise)
            turn, wanted = (
                budget.within(TURN_SECONDS / len(points)),
                failures + max(TURN_FAILURES, failures // 4),
            )
            if point := entrant.counters[i].measure(link, Stop(turn, failures=wanted, overtime=budget)):
                entrant.counts[i] = point.failures, point.frames
            entrant.seconds += turn.spent
        entrant.has_run |= not budget.is_over

    def _has_moved(self, leader: Entrant) -> bool:
        """To a level at which the leader fails often enough to be told from the others, but not always."""
        is_rare = leader.seconds >= TURN_SECONDS and leader.failures < FEWEST_A_SECOND * leader.seconds
        is_hopeless = leader.failures > HIGHEST * leader.frames > 0
        if is_hopeless and self.noise <= self._own_noise:
            step = -STEP
        elif is_rare and not is_hopeless:
            step = STEP * (1 + (leader.failures == 0))
        else:
            return False
        old, self.noise = (
            self.noise,
            moved(self.requirement.link.channel, self.requirement.n, self.noise, step),
        )
        self.entrants = self.ranked()
        for entrant in self.entrants if self.noise != old else ():
            entrant.counts, entrant.has_run = [], False
        return self.noise != old
