"""Matrices that start from an annealed protograph: quasi-cyclic, punctured, or for a noisy channel.

The base graph has a node for each Z of the matrix's, and is the matrix itself without circulants. A small one
is the protograph. How a large one is made, and how the floor is lowered, is left to a subclass.
"""

import math
import threading
from abc import abstractmethod
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import Annealed, Limits, anneal, graph_of, legal
from jaxldpc.construction.graphs import protographs
from jaxldpc.construction.graphs.protographs import Size
from jaxldpc.construction.lifting import SHORTEST_CYCLE
from jaxldpc.construction.permanents import WIDEST
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.shifts import GuidedShiftSwapper
from jaxldpc.construction.waterfall import FreeEnergy, Waterfall
from jaxldpc.floors.floor import Floor
from jaxldpc.native.workers import in_order
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching.candidate import SPARE_WIDTH, Candidate, lower_floor, repair_size, resized
from jaxldpc.searching.constructor import FIRST_AIM, Constructor
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.searching.schedule import Allowance, Round, Schedule
from jaxldpc.searching.tuning import LiftParameters
from jaxldpc.values.shape import FREE, Shape, parity_shifts

SECONDS_A_CELL = 0.02
"""Annealing gains little after this long for each cell of the protograph."""
WHOLE_SHARE = 0.65
"""Of a matrix's time, for a protograph that keeps its degrees."""
BASE_SHARE, SHIFTS_SHARE = 0.6, 0.4
"""Of the time then left: for a large base graph, and then for the first choice of shifts."""
SHIFTS_SECONDS = 2.0
"""The shifts may always have this long, since one that is left at random can waste the whole matrix."""
REHEAT = 0.3
"""A protograph that was annealed before starts at this share of the usual temperature."""
HEAVIEST = 26
"""Unavoidable codewords of more bits take too long to list."""
PUNCTURED_A_COLUMN, PUNCTURED_A_ROW = 0.12, 0.25
"""At first, the punctured columns are at most these shares of the sent columns, and of the redundancy."""
LARGEST_REPAIRED = 0.4
"""Of the bits that the channel erases. Only a very short code comes near it."""
SHORT_RUNS, SHORT_SHARE = 6, 0.04
"""The first rate is lowered up to this many times, each after annealing for this share of a round."""
SHORT_ERROR = 5.0
"""So short a run leaves the cost too high by about this."""
FEWER_EDGES = 0.94
_TOY_NOISE, _TOY_SMALLEST, _TOY_COPIES = 0.1, 8.0, 13.0


class Base(NamedTuple):
    cells: np.ndarray
    shape: Shape


class Lifts(Constructor[LiftParameters]):
    def __init__(self, law: ScalingLaw, seed: int, threads: int) -> None:
        super().__init__(law, seed, threads)
        self.columns, self.parameters = (
            self.goal.problem.n // self.goal.z,
            LiftParameters(0, self._first_reach),
        )
        self._information, self._hardware = 0, self.goal.hardware
        self._annealed: dict[tuple[Size, float], Annealed] = {}
        self._start = np.zeros((0, 0), np.int64)

    @abstractmethod
    def _lifted(self, base: Graph, punctured: int, z: int, time: Allowance) -> Graph:
        """A cyclic lift with a low floor."""

    @abstractmethod
    def _is_lifted_cyclically(self) -> bool:
        """Whether the matrix is a cyclic lift of the protograph itself."""

    @property
    @abstractmethod
    def _first_reach(self) -> float: ...

    @property
    def bits_per_log(self) -> float:
        return self.law.bits_per_log(self.aim, self._k)

    @property
    def _k(self) -> int:
        return self._information * self.goal.z

    @property
    def _noise(self) -> float:
        return self.goal.noise(self._k)

    @property
    def _epsilon(self) -> float:
        return self.objective.epsilon(self._noise)

    def _compile(self) -> None:
        waterfall = self.objective.waterfall(
            self.goal.noise(self.goal.problem.n / 2), _TOY_SMALLEST, 0, _TOY_COPIES
        )
        anneal(np.ones((3, 5), np.int64), waterfall, Limits(3, 5, False), np.random.default_rng(0), Budget(0))

    @staticmethod
    def _toy_lift() -> GuidedShiftSwapper:
        """Making it compiles the choice of shifts."""
        base, waterfall = (
            graph_of(np.ones((3, 5), np.int64)),
            FreeEnergy(_TOY_NOISE, _TOY_SMALLEST, 0, _TOY_COPIES),
        )
        swapper = GuidedShiftSwapper(base, np.random.default_rng(0), waterfall)
        swapper.move(0)
        Candidate.of(swapper.graph, z=swapper.orbit)
        Floor.empty(swapper.orbit).joined(np.zeros((1, 1), np.int32))
        return swapper

    def plan_first(self, schedule: Schedule) -> bool:
        goal, aim = self.goal, FIRST_AIM * self.aim
        if goal.least_k:
            return self._plan_usual(goal.least_k)
        k = min(self.law.guess_k(aim), goal.most_k)
        for _ in range(SHORT_RUNS):
            if not self._plan_usual(k):
                return False
            allowed = schedule.next_round(0, has_result=False)
            cost = self._anneal(allowed.limit.within(SHORT_SHARE * allowed.seconds)).cost
            excess = cost - math.log(aim) - SHORT_ERROR
            if not 0 < excess < math.inf or self._information == 1 or allowed.limit.is_over:
                break
            k = self._k - self.bits_per_log * excess
        return True

    def plan(self, k: int, explore: bool) -> bool:
        best = self.climb.best()
        return self._plan(k, self.climb.next(explore)) or self._plan(k, best)

    def _candidate(self, base: Graph, punctured: int, time: Allowance, allowed: Round) -> Candidate | None:
        """None if the time ran out, or if the lift misses a limit.

        A missed girth takes fewer edges next time.
        """
        z = self.goal.z
        graph = self._lifted(base, punctured, z, time.part(1)) if self.goal.circulant else base
        candidate = Candidate.of(graph, punctured * z, z, allowed.limit)
        if candidate and self.goal.hardware.given and not self.goal.allows(candidate):
            fewer = math.floor(FEWER_EDGES * base.bits.size) * z
            if not self._shape()._replace(hardware=replace(self._hardware, max_edges=fewer)).conflict():
                self._hardware = replace(self._hardware, max_edges=fewer)
                self._annealed.clear()
            return None
        return candidate

    def _plan_usual(self, k: float) -> bool:
        """With the usual number of punctured columns, or as many as there is a start for."""
        self._information = max(int(max(k, 0) // self.goal.z), 1)
        size = self._size()
        sent = size.sent * median_low(self.goal.lengths) / self.goal.problem.n
        share = min(PUNCTURED_A_COLUMN * sent, PUNCTURED_A_ROW * (sent - size.information))
        usual = max(round(share), 1) if self.goal.puncture else 0
        choices = (
            self.parameters._replace(punctured=p, free=self.goal.puncture) for p in range(usual, -1, -1)
        )
        return any(self._plan(self._k, parameters) for parameters in choices)

    def _plan(self, k: int, parameters: LiftParameters) -> bool:
        self._information, self.parameters = max(k // self.goal.z, 1), parameters
        if self._hardware.given:
            start = None if self._shape().conflict() else self._space().legal_start(self._is_legal, self.rng)
        else:
            start = protographs.random_start(self._size(), self._limits(), self.rng)
        self._start = self._start if start is None else start
        return start is not None

    def _size(self) -> Size:
        size = protographs.size_for(self.columns, self._information, *self.goal.max_degrees)
        size = Size(self.columns, self._information) if self._hardware.given else size
        return size._replace(punctured=self.parameters.punctured)

    def _shape(self) -> Shape:
        """The protograph's, for a lift that is the whole matrix."""
        size = self._size()
        hardware = replace(self._hardware, circulant=self.goal.problem.n // size.sent)
        return Shape(*size, *self.goal.max_degrees, hardware)

    def _space(self) -> BaseSpace:
        return BaseSpace(self._shape(), has_parity=self._hardware.encodable)

    def _is_legal(self, base: np.ndarray) -> bool:
        return bool(legal(base, self.parameters.punctured, self._limits()))

    def _is_whole(self) -> bool:
        return self._size().sent == self.columns

    def _limits(self) -> Limits:
        size = self._size()
        is_listed = self._is_lifted_cyclically() and size.sent + size.punctured <= WIDEST
        heaviest = min(self._repaired_size(self.goal.problem.n // size.sent), HEAVIEST) if is_listed else 0
        shape, has_leaves = self._shape(), self._hardware.least_degree == 1
        return Limits(*self.goal.max_degrees, has_leaves, heaviest, shape.edges, shape.least_degree)

    def _repaired_size(self, z: int) -> int:
        """A stopping set comes with all its z rotations."""
        return repair_size(self._epsilon, self.aim / z)

    def _smallest(self, epsilon: float) -> float:
        """The smallest residue that counts as the waterfall's."""
        smallest = self.parameters.reach * repair_size(epsilon, self.aim)
        return min(smallest, LARGEST_REPAIRED * epsilon * self.goal.problem.n)

    def _waterfall(self) -> Waterfall:
        size, smallest = self._size(), self._smallest(self.objective.bhattacharyya(self._noise))
        copies, caution = self.goal.problem.n / size.sent, self._first_reach / self.parameters.reach
        return self.objective.waterfall(self._noise, smallest, size.punctured, copies, caution)

    def _anneal(self, budget: Budget) -> Annealed:
        """One chain a thread. Half the time, the first goes on from the best protograph of this size."""
        size, limits, reach, stop = self._size(), self._limits(), self.parameters.reach, threading.Event()
        waterfall = self._waterfall()
        known, budget = self._annealed.get((size, reach)), budget.within(SECONDS_A_CELL * self._start.size)
        chains = [(self._start, 1.0, rng) for rng in self.rng.spawn(self.threads)]
        if known and self.rng.random() < 1 / 2:
            chains[0] = known.base, REHEAT, self.rng

        def run(chain: tuple[np.ndarray, float, np.random.Generator]) -> Annealed:
            start, heat, rng = chain
            is_free = (
                self._space().is_free(start.ravel()).reshape(start.shape) if self._hardware.given else None
            )
            return anneal(start, waterfall, limits, rng, budget, heat, stop, is_free)

        found = min(in_order(run, chains, self.threads, stop.set), key=lambda annealed: annealed.cost)
        if not known or found.cost < known.cost:
            self._annealed[size, reach] = found
        return found

    def _copies(self) -> int:
        """Of the protograph, in a large base graph."""
        return protographs.copies_for(self._size(), self.columns)

    def _fitted(self, lift: Graph) -> tuple[Graph, int]:
        """A lift of the protograph, cut to the base graph's size, and its punctured bits."""
        punctured = self.parameters.punctured * self._copies()
        graph = protographs.trimmed(lift, punctured, self.columns, self.rng)
        # Where every check is full none can be dissolved, and the rate stays the protograph's.
        return self._resized(graph) or graph, punctured

    def _resized(self, graph: Graph) -> Graph | None:
        return resized(graph, graph.n - self._information, self.goal.max_degrees[1], self.rng)

    def _shifted(
        self,
        base: Graph,
        punctured: int,
        z: int,
        smallest: float,
        time: Allowance,
        shares: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
        ratio: float = 1.0,
    ) -> GuidedShiftSwapper:
        """A cyclic lift with cheap shifts. ``smallest`` is for the whole matrix, which may be larger.

        It keeps ``fixed``, or else those of the standards' parity part. ``ratio`` multiplies the noise.
        """
        share = min(z * (base.n - punctured) / self.goal.problem.n, 1)
        waterfall = FreeEnergy(self.objective.epsilon(ratio * self._noise), share * smallest, punctured, z)
        girth = self._hardware.girth or SHORTEST_CYCLE
        if fixed is None and self._is_whole():
            fixed = parity_shifts(base.matrix().toarray().astype(np.int64))
        fixed = fixed if fixed is not None and fixed.max() > FREE else None
        swapper = GuidedShiftSwapper(base, self.rng, waterfall, shares, time.limit, girth, fixed)
        swapper.spread(time.at_least(SHIFTS_SECONDS))
        return swapper

    def _remove_stopping_sets(self, swapper: GuidedShiftSwapper, time: Allowance, ratio: float = 1.0) -> None:
        epsilon = self.objective.epsilon(ratio * self._noise)
        size = repair_size(epsilon, self.aim / swapper.orbit)
        lower_floor(Repair(swapper, epsilon, size + SPARE_WIDTH, self.threads), size, time)
