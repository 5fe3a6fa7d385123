"""The search for a nested family: one mother matrix, and a level for each of its members."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from jaxldpc.base.budget import Budget
from jaxldpc.results import Search
from jaxldpc.searching.candidate import Candidate
from jaxldpc.searching.goal import Goal
from jaxldpc.searching.level_search import LevelSearch, usual_noise
from jaxldpc.searching.schedule import OWED_SECONDS

EVIDENCE_SHARE, LAST_SHARE = 0.015, 0.12
"""Of the time limit, for the levels of an early mother's members. With under the second share left, a
mother is the last, and its members get it all."""


class FamilySearch(LevelSearch):
    """The members are designed and raced at levels that are equally far from their bounds."""

    def __init__(
        self, goal: Goal, seed: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        members = goal.members()
        ratios = tuple(usual_noise(member) / usual_noise(goal) for member in members)
        super().__init__(goal._replace(ratios=ratios), seed, budget, threads, progress)
        self._members = [LevelSearch(member, seed, budget, threads, self._on_member) for member in members]
        self._highest_k = goal.least_k or 0

    def results(self) -> Iterator[Search]:
        """The race has compared the mothers, so each new leader replaces the last."""
        constructor, has_result = self._set_up(), False
        while constructor.plan_first(self._schedule()):
            allowed = self._schedule().next_round(self.candidates, has_result)
            self._is_cut_short = True
            if allowed.limit.is_over:
                return
            self.candidates += 1
            leader = constructor.build(allowed)
            is_last = self.budget.left < LAST_SHARE * self.budget.seconds
            seconds = self.budget.left if is_last else EVIDENCE_SHARE * self.budget.seconds
            if leader and (found := self._measured(leader, allowed.limit, max(seconds, OWED_SECONDS))):
                has_result = True
                yield found
            if is_last and not self._schedule().owes(self.candidates, has_result):
                return

    def _measured(self, mother: Candidate, limit: Budget, seconds: float) -> Search | None:
        self.closest, members = mother, []
        for search in self._members:
            search.budget, search.candidates = limit, self.candidates
            found = search.level_of(mother.member(search.problem.n), limit.anew(seconds / len(self._members)))
            if found is None:
                return None
            members.append(found)
        problem = replace(members[-1].problem, hardware=self.goal.hardware)
        return replace(members[-1], problem=problem, members=tuple(members))

    def _on_member(self, stage: str, done: float) -> None:
        self._report("Finding the members' levels")
