"""Matrices for erasures with no structure, which start from the model's best pair."""

from dataclasses import replace

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.waterfall import FreeEnergy
from jaxldpc.searching.candidate import Candidate, affordable_rounds, construct, repair_size, resized
from jaxldpc.searching.constructor import FIRST_AIM, Constructor
from jaxldpc.searching.degrees import Designer, counts_for
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.searching.schedule import Round, Schedule
from jaxldpc.searching.tuning import PairParameters
from jaxldpc.values.counts import NodeCounts


class Pairs(Constructor[PairParameters]):
    def __init__(self, law: ScalingLaw, seed: int, threads: int) -> None:
        super().__init__(law, seed, threads)
        self.problem, self.parameters = self.goal.problem, PairParameters()
        first = replace(self.problem, target=FIRST_AIM * self.aim, rate=None)
        self.designer = Designer(first, 2 * repair_size(first.level, self.aim), seed)
        self._latest: dict[PairParameters, Graph] = {}
        self._start: NodeCounts | Graph | None = None

    @property
    def bits_per_log(self) -> float:
        return self.problem.n / self.designer.slope

    def _compile(self) -> None:
        self._start = self._fresh(self.goal.least_k)

    def plan_first(self, schedule: Schedule) -> bool:
        if not isinstance(self._start, NodeCounts):
            return False
        edges = sum(degree * count for degree, count in self._start.variables.items())
        seconds = schedule.usual_seconds()
        parameters = PairParameters.first(affordable_rounds(edges, seconds, self.threads))
        if parameters != self.parameters:
            self.parameters = parameters
            self._start = self._fresh(self.goal.least_k)
        return self._start is not None

    def plan(self, k: int, explore: bool) -> bool:
        best, self.parameters = self.climb.best(), self.climb.next(explore)
        self._start = None
        if self.parameters.follows(best):
            self._start = resized(self._latest[best], self.problem.n - k, self.goal.max_degrees[1], self.rng)
        self._start = self._start or self._fresh(k)
        return self._start is not None

    def build(self, allowed: Round) -> Candidate | None:
        assert self._start is not None
        epsilon, parameters, fresh = self.problem.level, self.parameters, isinstance(self._start, NodeCounts)
        size = round(parameters.depth * repair_size(epsilon, self.aim))
        waterfall, budget = FreeEnergy(epsilon, parameters.reach * size), allowed.building(fresh)
        graph = construct(
            self._start, waterfall, self.goal.max_degrees, size, self.rng, budget, self.threads, fresh
        ).graph
        self._latest[parameters] = graph
        return Candidate.of(graph, budget=allowed.limit)

    def _fresh(self, k: int | None) -> NodeCounts | None:
        e = self.designer.pair(k, self.parameters.twos)
        return None if e is None else counts_for(e, self.parameters.density, self.problem)
