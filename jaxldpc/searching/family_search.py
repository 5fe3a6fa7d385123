"""The search for a nested family: one mother matrix, and a level for each of its members."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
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
        for search in self._members:
            search.longest_test /= len(members)
        self._highest_k = goal.least_k or 0
        self._found: dict[int, Search] = {}
        """The latest mother's members, by length."""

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
            self._refused += leader is None and not allowed.limit.is_over
            is_last = self.budget.left < LAST_SHARE * self.budget.seconds
            seconds = self.budget.left if is_last else EVIDENCE_SHARE * self.budget.seconds
            if leader and (found := self._measured(leader, allowed.limit, max(seconds, OWED_SECONDS))):
                has_result = True
                yield found
            if is_last and not self._schedule().owes(self.candidates, has_result):
                return

    def _measured(self, mother: Candidate, limit: Budget, seconds: float) -> Search | None:
        """A mother that was measured before keeps each level that is not bettered."""
        self.closest, self._found = mother, self._found if mother is self.closest else {}
        for search in self._members:
            n, search.budget, search.candidates = search.problem.n, limit, self.candidates
            found = search.level_of(mother.member(n), limit.anew(seconds / len(self._members)))
            if found and (n not in self._found or found.problem.level > self._found[n].problem.level):
                self._found[n] = found
            if n not in self._found:
                return None
        *shorter, whole = members = tuple(self._found.values())
        notes = tuple(
            Note(note.code, f"At n = {member.problem.n:,}: {note.message}")
            for member in shorter
            for note in member.notes
            if note not in whole.notes
        )
        problem = replace(whole.problem, hardware=self.goal.hardware)
        return replace(whole, problem=problem, members=members, notes=whole.notes + notes)

    def _on_member(self, stage: str, done: float) -> None:
        self._report("Finding the members' levels")
