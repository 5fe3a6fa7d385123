"""Matrices that start from a protograph: `Lifter`, and the proposer of lifts for erasures.

The base graph has a node for each Z of the matrix's, and is the matrix itself without circulants. A small one
is the protograph, and a large one is a lift of it.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import (
    Annealed,
    Caps,
    anneal,
    graph_of,
    legal,
    random_start,
    size_for,
    trimmed,
)
from jaxldpc.construction.lifting import SHORTEST_CYCLE, random_lift
from jaxldpc.construction.permanents import WIDEST
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.shifts import GuidedShiftSwapper
from jaxldpc.construction.waterfall import FreeEnergy, Waterfall
from jaxldpc.floors.floor import Floor
from jaxldpc.native.workers import in_order
from jaxldpc.optimize.bases import BaseSpace
from jaxldpc.searching.candidate import (
    SHORTEST,
    SPARE_WIDTH,
    Candidate,
    construct,
    lower_floor,
    repair_size,
    resized,
)
from jaxldpc.searching.climb import HillClimb, LiftParameters
from jaxldpc.searching.schedule import Allowance, Round, Share
from jaxldpc.searching.standing import FIRST_AIM, Proposal, Standing
from jaxldpc.values.shape import FREE, Shape, parity_shifts

SECONDS_A_CELL = 0.02
"""Annealing gains little after this long for each cell of the protograph."""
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
TRIAL_RATES, SHORT_ERROR = 6, 5.0
"""The first rate is lowered up to so many times. So short an annealing costs about this much more."""
RANDOM_REACH, CYCLIC_REACH, LARGE_CIRCULANT = 1.6, 2.4, 16
"""The first parameters'. Large circulants put the stopping sets in few orbits, so larger ones can go."""
LONGER = 1.5
"""A round this many times as long as the parent's is better spent on a new protograph."""
FEWER_EDGES = 0.94
"""After a lift has missed a limit, such as its girth, bases have at most this share of its edges."""
_TOY_NOISE, _TOY_SMALLEST, _TOY_COPIES = 0.1, 8.0, 13.0


class Plan(NamedTuple):
    """For one matrix of k information bits."""

    k: int
    parameters: LiftParameters
    shape: Shape
    """The protograph's, as if its lift were the whole matrix."""
    start: np.ndarray
    """A legal protograph."""


class _Parent(NamedTuple):
    """A large base graph to go on from."""

    graph: Graph
    punctured: int
    seconds: float
    """The length of the round that chose its protograph."""


def erasure_lifts(standing: Standing) -> Iterator[Proposal]:
    """Annealed protographs. A large base graph is a random lift, improved as an unstructured graph is."""
    requirement, z, climb = standing.requirement, standing.requirement.z, HillClimb[LiftParameters](standing)
    lifter = Lifter(standing, CYCLIC_REACH if z >= LARGE_CIRCULANT else RANDOM_REACH)
    parents: dict[LiftParameters, _Parent] = {}

    def large_base(plan: Plan, time: Round) -> tuple[Graph, int, Allowance]:
        """With its punctured bits, and the matrix's time, of which it has used a part."""
        parent, start = parents.get(plan.parameters), None
        if parent and plan.parameters == climb.best() and time.seconds <= LONGER * parent.seconds:
            start = lifter.resized(parent.graph, plan)
        building, epsilon = time.building(fresh=start is None), lifter.epsilon(plan)
        if not (parent and start):
            protograph = lifter.anneal(plan, building.part(Share.ANNEALING_START)).base
            lift = random_lift(protograph, lifter.copies(plan), lifter.rng)
            parent = _Parent(*lifter.fitted(lift, plan), time.seconds)
        # A stopping set of the base graph lifts to one that is Z times as large, whatever the shifts.
        size = max(math.ceil(lifter.repaired_size(plan, z) / z), SHORTEST)
        waterfall = FreeEnergy(epsilon, lifter.smallest(plan, epsilon), parent.punctured, z)
        part, degrees = building.part(Share.LARGE_BASE if z > 1 else 1), requirement.limits.max_degrees
        repair = construct(
            start or parent.graph, waterfall, degrees, size, lifter.rng, part, standing.threads, not start
        )
        parents[plan.parameters] = parent._replace(graph=repair.graph)
        return repair.graph, parent.punctured, building

    def build(plan: Plan, time: Round) -> Candidate | None:
        if lifter.is_whole(plan.shape):
            building, punctured = time.building(fresh=True), plan.shape.punctured
            graph = graph_of(lifter.anneal(plan, building.part(Share.ANNEALING)).base)
        else:
            graph, punctured, building = large_base(plan, time)
        if z > 1:
            lifting, smallest = building.part(1), lifter.smallest(plan, lifter.epsilon(plan))
            swapper = lifter.shifted(plan, graph, punctured, z, smallest, lifting.part(Share.SHIFTS))
            lifter.remove_stopping_sets(plan, swapper, lifting)
            graph = swapper.graph
        return lifter.candidate(plan, graph, punctured, time.limit)

    lifter.prepare(is_cyclic=z > 1)
    plan = lifter.first_plan()
    while plan is not None and (time := standing.next_round()):
        yield (proposal := Proposal(build(plan, time), time))
        if proposal.verdict is None:
            plan = lifter.first_plan()
        elif step := climb.step(plan.parameters, proposal, standing.law.bits_per_log(standing.aim, plan.k)):
            plan = lifter.plan(*step) or lifter.plan(step[0], climb.best())
        else:
            return


class Lifter:
    """The steps that all proposers of lifts share: plan a protograph, anneal it, enlarge it, and shift it."""

    def __init__(self, standing: Standing, reach: float) -> None:
        """``reach`` is the first parameters'."""
        self.standing, self.requirement, self.objective = (
            standing,
            standing.requirement,
            standing.law.objective,
        )
        self.rng, self._reach = np.random.default_rng(standing.seed), reach
        self._columns, self._limits = self.requirement.n // self.requirement.z, self.requirement.limits
        self._annealed: dict[tuple[Shape, float], Annealed] = {}

    def prepare(self, is_cyclic: bool) -> GuidedShiftSwapper | None:
        """Compile on a toy, so that the first matrix's time is its own. Returns its cyclic lift."""
        base, rng, swapper = np.ones((3, 5), np.int64), np.random.default_rng(0), None
        noise = self.requirement.noise(self.requirement.n / 2)
        waterfall = self.objective.waterfall(noise, _TOY_SMALLEST, 0, _TOY_COPIES)
        anneal(base, waterfall, Caps(3, 5, False), rng, Budget(0))
        if is_cyclic:
            swapper = GuidedShiftSwapper(
                graph_of(base), rng, FreeEnergy(_TOY_NOISE, _TOY_SMALLEST, 0, _TOY_COPIES)
            )
            swapper.move(0)
            Candidate.of(swapper.graph, z=swapper.orbit)
            Floor.empty(swapper.orbit).joined(np.zeros((1, 1), np.int32))
        self.standing.prepare()
        return swapper

    def first_plan(self) -> Plan | None:
        """At the rate that is asked for, or else at one where a short annealing promises a result."""
        if self.requirement.least_k:
            return self.usual_plan(self.requirement.least_k)
        law, aim, plan = self.standing.law, FIRST_AIM * self.standing.aim, None
        k = min(law.guess_k(aim), self.requirement.most_k)
        for _ in range(TRIAL_RATES):
            if not (plan := self.usual_plan(k)):
                break
            time = self.standing.schedule.next_round(0, has_result=False)
            cost = self.anneal(plan, time.limit.within(Share.TRIAL_RATE * time.seconds)).cost
            excess = cost - math.log(aim) - SHORT_ERROR
            if not 0 < excess < math.inf or plan.k == self.requirement.z or time.limit.is_over:
                break
            k = plan.k - law.bits_per_log(self.standing.aim, plan.k) * excess
        return plan

    def usual_plan(self, k: float) -> Plan | None:
        """With the usual number of punctured columns, or as many as there is a start for."""
        requirement, is_punctured = self.requirement, self._limits.puncture
        k = max(int(max(k, 0) // requirement.z), 1) * requirement.z
        shape = self.shape(k, 0)
        sent = shape.sent * median_low(point.n for point in requirement.points) / requirement.n
        share = min(PUNCTURED_A_COLUMN * sent, PUNCTURED_A_ROW * (sent - shape.information))
        counts = range(max(round(share), 1) if is_punctured else 0, -1, -1)
        plans = (self.plan(k, LiftParameters(count, self._reach, is_punctured)) for count in counts)
        return next(filter(None, plans), None)

    def plan(self, k: int, parameters: LiftParameters) -> Plan | None:
        """None if no legal protograph is found."""
        shape = self.shape(k, parameters.punctured)
        caps = Caps.of(shape)
        if not shape.limits.on_base:
            start = random_start(shape, caps, self.rng)
        elif shape.conflict():
            return None
        else:
            start = _space(shape).legal_start(lambda base: bool(legal(base, shape.punctured, caps)), self.rng)
        return None if start is None else Plan(k, parameters, shape, start)

    def shape(self, k: int, punctured: int) -> Shape:
        """The protograph's. Under limits on the base, it is the base."""
        size = self._columns, k // self.requirement.z
        sent, information = size if self._limits.on_base else size_for(*size, *self._limits.max_degrees)
        return Shape(
            sent, information, punctured, replace(self._limits, circulant=self.requirement.n // sent)
        )

    def is_whole(self, shape: Shape) -> bool:
        """Whether the protograph is the base graph."""
        return shape.sent == self._columns

    def epsilon(self, plan: Plan, relative_noise: float = 1.0) -> float:
        """Of the erasure channel on which stopping sets and cycles are weighed."""
        return self.objective.epsilon(relative_noise * self.requirement.noise(plan.k))

    def repaired_size(self, plan: Plan, z: int) -> int:
        """A stopping set comes with all its z rotations."""
        return repair_size(self.epsilon(plan), self.standing.aim / z)

    def smallest(self, plan: Plan, epsilon: float) -> float:
        """The smallest residue that counts as the waterfall's."""
        smallest = plan.parameters.reach * repair_size(epsilon, self.standing.aim)
        return min(smallest, LARGEST_REPAIRED * epsilon * self.requirement.n)

    def waterfall(self, plan: Plan) -> Waterfall:
        """The annealer's objective."""
        noise, copies = self.requirement.noise(plan.k), self.requirement.n / plan.shape.sent
        smallest, caution = (
            self.smallest(plan, self.objective.bhattacharyya(noise)),
            self._reach / plan.parameters.reach,
        )
        return self.objective.waterfall(noise, smallest, plan.shape.punctured, copies, caution)

    def caps(self, plan: Plan) -> Caps:
        """The annealer's limits, with the weight up to which it lists the codewords that no shifts avoid.

        Those count where the matrix is a cyclic lift of the protograph itself. On a noisy channel every lift
        is cyclic, even without a circulant.
        """
        shape, is_whole = plan.shape, self.is_whole(plan.shape)
        is_cyclic = (
            is_whole if self.requirement.circulant else not (is_whole or self.requirement.link.is_peeled)
        )
        is_listed = is_cyclic and shape.columns <= WIDEST
        heaviest = min(self.repaired_size(plan, shape.limits.circulant), HEAVIEST) if is_listed else 0
        return Caps.of(shape, heaviest)

    def anneal(self, plan: Plan, budget: Budget) -> Annealed:
        """One chain a thread. Half the time, the first goes on from the best protograph of this shape."""
        shape, reach, threads = plan.shape, plan.parameters.reach, self.standing.threads
        waterfall, caps, stop = self.waterfall(plan), self.caps(plan), threading.Event()
        known, budget = self._annealed.get((shape, reach)), budget.within(SECONDS_A_CELL * plan.start.size)
        chains = [(plan.start, 1.0, rng) for rng in self.rng.spawn(threads)]
        if known and self.rng.random() < 1 / 2:
            chains[0] = known.base, REHEAT, self.rng

        def run(chain: tuple[np.ndarray, float, np.random.Generator]) -> Annealed:
            start, temperature, rng = chain
            is_free = (
                _space(shape).is_free(start.ravel()).reshape(start.shape) if shape.limits.on_base else None
            )
            return anneal(start, waterfall, caps, rng, budget, temperature, stop, is_free)

        found = min(in_order(run, chains, threads, stop.set), key=lambda annealed: annealed.cost)
        if not known or found.cost < known.cost:
            self._annealed[shape, reach] = found
        return found

    def copies(self, plan: Plan) -> int:
        """Of the protograph, in a large base graph."""
        return math.ceil(self._columns / plan.shape.sent)

    def fitted(self, lift: Graph, plan: Plan) -> tuple[Graph, int]:
        """A lift of the protograph, cut to the base graph's size, and its punctured bits."""
        punctured = plan.shape.punctured * self.copies(plan)
        graph = trimmed(lift, punctured, self._columns, self.rng)
        # Where every check is full none can be dissolved, and the rate stays the protograph's.
        return self.resized(graph, plan) or graph, punctured

    def resized(self, graph: Graph, plan: Plan) -> Graph | None:
        """A base graph with the checks that the plan's rate leaves."""
        return resized(graph, graph.n - plan.k // self.requirement.z, plan.shape.check_degree, self.rng)

    def shifted(
        self,
        plan: Plan,
        base: Graph,
        punctured: int,
        z: int,
        smallest: float,
        time: Allowance,
        shares: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
        relative_noise: float = 1.0,
    ) -> GuidedShiftSwapper:
        """A cyclic lift with cheap shifts. ``smallest`` is for the whole matrix, which may be larger.

        It keeps the ``fixed`` shifts, or else those of the standards' parity part.
        """
        share = min(z * (base.n - punctured) / self.requirement.n, 1)
        waterfall = FreeEnergy(self.epsilon(plan, relative_noise), share * smallest, punctured, z)
        girth = self._limits.girth or SHORTEST_CYCLE
        if fixed is None and self.is_whole(plan.shape):
            fixed = parity_shifts(base.matrix().toarray().astype(np.int64))
        fixed = fixed if fixed is not None and fixed.max() > FREE else None
        swapper = GuidedShiftSwapper(base, self.rng, waterfall, shares, time.limit, girth, fixed)
        swapper.spread(time.at_least(SHIFTS_SECONDS))
        return swapper

    def remove_stopping_sets(
        self, plan: Plan, swapper: GuidedShiftSwapper, time: Allowance, relative_noise: float = 1.0
    ) -> None:
        epsilon = self.epsilon(plan, relative_noise)
        size = repair_size(epsilon, self.standing.aim / swapper.orbit)
        lower_floor(Repair(swapper, epsilon, size + SPARE_WIDTH, self.standing.threads), size, time)

    def candidate(self, plan: Plan, graph: Graph, punctured: int, limit: Budget) -> Candidate | None:
        """Of a whole lift with so many punctured blocks. None if time ran out, or if it misses a limit."""
        z = self.requirement.z
        candidate = Candidate.of(graph, punctured * z, z, limit)
        if candidate and self._limits.on_base and not candidate.keeps(self.requirement.limits):
            fewer = replace(self._limits, max_edges=math.floor(FEWER_EDGES * graph.bits.size / z) * z)
            if not plan.shape._replace(limits=fewer).conflict():
                self._limits = fewer
            return None
        return candidate


def _space(shape: Shape) -> BaseSpace:
    return BaseSpace(shape, has_parity=shape.limits.encodable)
