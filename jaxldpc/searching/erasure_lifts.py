"""Lifts for erasures. A large base graph is a random lift, improved as an unstructured graph is."""

import math
from typing import NamedTuple

from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import graph_of
from jaxldpc.construction.lifting import random_lift
from jaxldpc.construction.waterfall import FreeEnergy
from jaxldpc.searching.candidate import SHORTEST, Candidate, construct
from jaxldpc.searching.lifts import BASE_SHARE, SHIFTS_SHARE, WHOLE_SHARE, Lifts
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.searching.schedule import Allowance, Round
from jaxldpc.searching.tuning import LiftParameters

START_SHARE = 0.25
"""Of a matrix's time, for a protograph that only starts the base graph."""
RANDOM_REACH, CYCLIC_REACH, LARGE_CIRCULANT = 1.6, 2.4, 16
"""The first parameters'. Large circulants put the stopping sets in few orbits, so larger ones can go."""
LONGER = 1.5
"""A round this many times as long as the parent's is better spent on a new protograph."""


class Parent(NamedTuple):
    """A base graph to go on from."""

    graph: Graph
    punctured: int
    seconds: float
    """The length of the round that chose its protograph."""


class ErasureLifts(Lifts):
    def __init__(self, law: ScalingLaw, seed: int, threads: int) -> None:
        super().__init__(law, seed, threads)
        self._parents: dict[LiftParameters, Parent] = {}

    @property
    def _first_reach(self) -> float:
        return CYCLIC_REACH if self.goal.z >= LARGE_CIRCULANT else RANDOM_REACH

    def _compile(self) -> None:
        super()._compile()
        if self.goal.circulant:
            self._toy_lift()

    def _is_lifted_cyclically(self) -> bool:
        return self.goal.circulant is not None and self._is_whole()

    def build(self, allowed: Round) -> Candidate | None:
        if not self._is_whole():
            return self._candidate(*self._base(allowed), allowed)
        time = allowed.building(fresh=True)
        base = graph_of(self._anneal(time.part(WHOLE_SHARE)).base)
        return self._candidate(base, self.parameters.punctured, time, allowed)

    def _base(self, allowed: Round) -> tuple[Graph, int, Allowance]:
        """A large base graph, its punctured bits, and the matrix's time, of which it has used a part."""
        goal, parent = self.goal, self._parent(allowed.seconds)
        time = allowed.building(fresh=parent is None)
        if parent:
            start, punctured = parent.graph, parent.punctured
        else:
            protograph = self._anneal(time.part(START_SHARE)).base
            start, punctured = self._fitted(random_lift(protograph, self._copies(), self.rng))
        # A stopping set of the base graph lifts to one that is Z times as large, whatever the shifts.
        size = max(math.ceil(self._repaired_size(goal.z) / goal.z), SHORTEST)
        waterfall = FreeEnergy(self._epsilon, self._smallest(self._epsilon), punctured, goal.z)
        part = time.part(BASE_SHARE if goal.circulant else 1)
        base = construct(
            start, waterfall, goal.max_degrees, size, self.rng, part, self.threads, not parent
        ).graph
        self._parents[self.parameters] = Parent(base, punctured, (parent or allowed).seconds)
        return base, punctured, time

    def _parent(self, seconds: float) -> Parent | None:
        """The latest base graph of these parameters at the planned size, if they are the best so far."""
        parent = self._parents.get(self.parameters)
        if parent is None or self.parameters != self.climb.best() or seconds > LONGER * parent.seconds:
            return None
        graph = self._resized(parent.graph)
        return graph and parent._replace(graph=graph)

    def _lifted(self, base: Graph, punctured: int, z: int, time: Allowance) -> Graph:
        swapper = self._shifted(base, punctured, z, self._smallest(self._epsilon), time.part(SHIFTS_SHARE))
        self._remove_stopping_sets(swapper, time)
        return swapper.graph
