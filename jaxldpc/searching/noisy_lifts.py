"""The proposer for any noisy channel. The decoder's model proposes bases, and a race of their lifts decides.

Changes of single edges have a cost only on erasures, so all lifts are cyclic.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxldpc.base.budget import UNLIMITED
from jaxldpc.base.probability import Note
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import graph_of
from jaxldpc.construction.objective import Constants
from jaxldpc.construction.repair import TrapRepair
from jaxldpc.construction.shifts import GuidedShiftSwapper
from jaxldpc.construction.waterfall import POINTS
from jaxldpc.floors.codewords import lightest_words
from jaxldpc.predict.decoded import floor_charge, floor_weight
from jaxldpc.searching.candidate import SHORTEST, SPARE_WIDTH, Candidate, repair_size
from jaxldpc.searching.climb import HillClimb, LiftParameters
from jaxldpc.searching.lifts import Lifter, Plan
from jaxldpc.searching.race import Base, Entrant, Race
from jaxldpc.searching.scaling import relative_noises
from jaxldpc.searching.schedule import Allowance, Round, Share
from jaxldpc.searching.standing import Proposal, Standing
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.shape import Shape, is_within, parity_shifts

if TYPE_CHECKING:
    from jaxldpc.searching.breeding import Breeder

STOPPING_SECONDS = 1.0
"""The most for a lift's stopping sets."""
TRAP_ROUNDS = 2000
TRAP_BITS, TRAP_POINTS = 12, 4
"""The shifts are chosen against this many sizes of residue from 12 bits up, whose cycles trap the decoder."""
TRAP_SHARES = (np.arange(POINTS) < TRAP_POINTS) / np.float32(TRAP_POINTS)
MODEL_SECONDS, GENERATION_SECONDS = 20.0, 45.0
"""With less than the first, the model would only be compiled. A longer round has several generations."""
MODEL_FROM = 1.5 * MODEL_SECONDS
"""The model gets its time if so much is left, since its matrix needs evidence too."""
WORDS_EFFORT, WORDS_SECONDS = 0.15, 0.5
"""To look for a lift's lightest codewords. It has this long even if the repair took all the lift's time."""
RELIFTS = 2
THOROUGH_CREDIT = 0.8
"""A thorough lift's floor is lower than the race can see, so its failures count only so much where a floor
matters."""
_CHILDREN = -1
_ROUNDING = 0.95
_TOY_BHATTACHARYYA = 0.6
_UNMODELLED = Note(
    "quick_base",
    "This is a quick first matrix, whose base was chosen without the model of its decoder. That model starts "
    "after it, and needs about half a minute: a longer time limit may gain much.",
)


def noisy_lifts(standing: Standing) -> Iterator[Proposal]:
    """Each round runs some generations at one rate, and proposes the leader of their race."""
    lifter, climb = Lifter(standing, Constants().reach), HillClimb[LiftParameters](standing)
    toy = lifter.prepare(is_cyclic=True)
    assert toy
    TrapRepair(toy, _TOY_BHATTACHARYYA, SPARE_WIDTH, 1).run(SHORTEST, 1, UNLIMITED)
    generations, plan = Generations(lifter), lifter.first_plan()
    is_rate_fixed = standing.requirement.least_k is not None
    while plan is not None and (
        time := standing.next_round(
            2 * Share.LAST_EVIDENCE * standing.budget.seconds if is_rate_fixed else np.inf
        )
    ):
        yield (proposal := Proposal(generations.leader(plan, time), time))
        if proposal.verdict is None:
            plan = lifter.first_plan()
        elif step := climb.step(plan.parameters, proposal, standing.law.bits_per_log(standing.aim, plan.k)):
            plan = lifter.plan(step[0], climb.best()) or lifter.usual_plan(step[0])  # the generations explore
        else:
            return


def prefers_annealer(decoder: Decoder) -> bool:
    """Whether the fitted objective proposes most bases. It beats the model where the decoder converges."""
    return decoder.converges


class Generations:
    """Bases are proposed, lifted and raced. Each rate has a race, which goes on from round to round."""

    def __init__(self, lifter: Lifter) -> None:
        self.lifter, self.standing, self.requirement = lifter, lifter.standing, lifter.requirement
        assert self.requirement.link.real_decoder
        self.decoder, self.threads = self.requirement.link.real_decoder, self.standing.threads
        self._prefers_annealer = prefers_annealer(self.decoder)
        self._races: dict[int, Race] = {}
        self._tried: dict[int, list[int]] = {}
        """For each k, the punctured columns of each generation that the model made, or `_CHILDREN`."""

    def leader(self, plan: Plan, time: Round) -> Candidate | None:
        """After the generations that fit in the round. A long one ends with a thorough lift."""
        race = self._races.setdefault(plan.k, Race(self.requirement, plan.k, self.lifter.rng, self.threads))
        whole, each = (
            self._building(time, bool(race.entrants)),
            GENERATION_SECONDS * len(self.requirement.points),
        )
        breeding = whole.part(1 - Share.LAST_LIFT * (whole.seconds > each))
        while True:
            generation = breeding.part(1 / max(round(breeding.left / each), 1))
            self.standing.report("Designing")
            self._run(plan, race, self._bases(plan, race, generation), generation)
            if (
                breeding.left < min(MODEL_SECONDS, breeding.seconds) / 2
                or breeding.is_over
                or time.limit.is_over
            ):
                break
        if race.entrants and whole.seconds > each and not whole.is_over:
            self._run(plan, race, [race.ranked()[0].origin], whole, is_thorough=True)
        return race.ranked()[0].candidate if race.entrants else None

    def _building(self, time: Round, has_matrix: bool) -> Allowance:
        """At a fixed rate the race goes on from round to round, so few and long ones lose least to tests."""
        whole, usual = time.limit, time.building(fresh=True)
        if time.may_overrun or whole.left < MODEL_FROM:
            return usual
        if not (has_matrix and self.requirement.least_k):
            return usual if self._prefers_annealer else Allowance(max(usual.seconds, MODEL_SECONDS), whole)
        last = whole.left - max(Share.LAST_EVIDENCE * whole.seconds, time.least_evidence)
        is_last = whole.done > Share.NEW_SHAPES or last < 2 * GENERATION_SECONDS
        return Allowance(max(last if is_last else Share.MIDDLE_ROUND * last, usual.seconds), whole)

    def _run(
        self, plan: Plan, race: Race, bases: list[Base], time: Allowance, is_thorough: bool = False
    ) -> None:
        """Lift the bases, and race them."""
        self.standing.report("Lifting")
        share = Share.LAST_LIFTING if is_thorough else Share.LIFTING
        lifting, entrants = time.part(share if len(bases) + len(race.entrants) > 1 else 1), []
        for i, base in enumerate(bases):
            entrants += self.entrants(plan, base, lifting.part(1 / (len(bases) - i)))
        for entrant in entrants if is_thorough else ():
            entrant.handicap *= THOROUGH_CREDIT ** floor_weight(self.decoder)
        race.run(entrants, time, lambda: self.standing.report("Racing"))

    @cached_property
    def _breeder(self) -> "Breeder":
        from jaxldpc.searching.breeding import Breeder  # CVXPY is slow to import

        return Breeder(self.requirement, self.lifter.rng, self.threads)

    def _bases(self, plan: Plan, race: Race, generation: Allowance) -> list[Base]:
        """From the model: new ones, or children of the best. The annealer serves where time is short."""
        tried, parents = self._tried.setdefault(plan.k, []), [each.origin for each in race.ranked()]
        has_time = generation.seconds >= _ROUNDING * MODEL_SECONDS or (bool(tried) and generation.seconds > 0)
        time, shapes, is_family = (
            generation.part(Share.PROPOSING),
            self._shapes(plan),
            self.requirement.limits.shorter,
        )
        if is_family and not has_time:  # the annealer knows no families
            return [Base(plan.start, plan.shape)]
        if not has_time or not shapes or (self._prefers_annealer and tried and not is_family):
            annealing = time.part(1 if parents else Share.ANNEALING / Share.PROPOSING)
            return self._annealed(plan, parents, annealing) + parents[:1] * (RELIFTS * has_time)
        untried, aim = [shape for shape in shapes if shape.punctured not in tried], self._aim(plan, race)
        if not parents or (untried and (not tried or time.limit.done < Share.NEW_SHAPES)):
            shape, like = (untried or shapes)[0], None
        elif tried[-3:].count(_CHILDREN) < 2 and (children := self._breeder.children(parents, aim, time)):
            tried.append(_CHILDREN)
            return children + parents[:1] * RELIFTS
        else:
            shape, like = parents[0].shape, parents[0]
        tried.append(shape.punctured)
        return self._breeder.new(shape, aim, like, time)

    def _annealed(self, plan: Plan, parents: list[Base], time: Allowance) -> list[Base]:
        """With parameters near the leader's."""
        found: list[Base] = []
        while not found or time.left > time.seconds / (len(found) + 1):
            if parents:
                near = plan.parameters._replace(punctured=parents[0].shape.punctured)
                choices = [near, near, *near.neighbours(False)]
                plan = self.lifter.plan(plan.k, choices[self.lifter.rng.integers(len(choices))]) or plan
            found.append(Base(self.lifter.anneal(plan, time).base, plan.shape))
        return found

    def _shapes(self, plan: Plan) -> list[Shape]:
        """With the usual number of punctured columns, and then with fewer."""
        shapes = (self.lifter.shape(plan.k, count) for count in range(plan.shape.punctured, -1, -1))
        return [shape for shape in shapes if not shape.conflict()]

    def _aim(self, plan: Plan, race: Race) -> float:
        """The target, or the error rate that the leader has."""
        if self.requirement.target or not race.entrants or race.noise > self.requirement.noise(plan.k):
            return self.requirement.target or self.standing.aim
        return min(race.ranked()[0].bound(), self.standing.aim)

    def entrants(self, plan: Plan, base: Base, time: Allowance) -> list[Entrant]:
        """The base's lift, charged for its lightest codewords; or none, if that misses a limit."""
        plan, requirement = plan._replace(shape=base.shape), self.requirement
        graph, punctured = graph_of(_heavy_leaves_first(base)), base.shape.punctured
        if not self.lifter.is_whole(base.shape):
            graph, punctured = self._enlarged(plan, graph, time)
        if requirement.circulant:
            graph = self._lifted(plan, graph, punctured, requirement.z, time.part(1))
        candidate = self.lifter.candidate(plan, graph, punctured, time.limit)
        if candidate is None:
            return []
        n, _, link, _ = requirement.points[0]  # the shortest member has the lightest words
        words = lightest_words(
            candidate.member(n).code, time.at_least(WORDS_SECONDS), self.threads, effort=WORDS_EFFORT
        )
        charge = floor_charge(
            words.floor(link.channel, link.noise(plan.k / n)), self.standing.aim, self.decoder
        )
        if not (self._prefers_annealer or self._tried.get(plan.k)):
            candidate = candidate._replace(notes=(*candidate.notes, _UNMODELLED))
        return [Entrant(candidate, base, charge ** (1 / len(requirement.points)))]

    def _enlarged(self, plan: Plan, protograph: Graph, time: Allowance) -> tuple[Graph, int]:
        """A base graph that is too large to design, and its punctured bits."""
        lifter, punctured, copies = self.lifter, plan.shape.punctured, self.lifter.copies(plan)
        if not self.requirement.circulant:
            return lifter.fitted(self._lifted(plan, protograph, punctured, copies, time.part(1)), plan)
        part = time.part(Share.LARGE_BASE)
        return lifter.fitted(
            lifter.shifted(plan, protograph, punctured, copies, TRAP_BITS, part, TRAP_SHARES).graph, plan
        )

    def _lifted(self, plan: Plan, base: Graph, punctured: int, z: int, time: Allowance) -> Graph:
        """A family's members are lifted in turn, and each keeps the shifts of the last."""
        requirement = self.requirement
        if not requirement.limits.shorter:
            return self._repaired(plan, base, punctured, z, time).graph
        cells = base.matrix().toarray().astype(np.int64)
        shifts = parity_shifts(cells)
        for point, noise in zip(requirement.points, relative_noises(requirement, plan.k), strict=True):
            columns = punctured + point.n // z
            rows = np.flatnonzero(is_within(cells, columns))
            part = time.part(Share.SHORTER_MEMBER if point.n < requirement.n else 1)
            member, fixed = graph_of(cells[rows, :columns]), shifts[rows, :columns]
            swapper = self._repaired(plan, member, punctured, z, part, fixed, noise)
            shifts[rows[swapper.lift.rows], swapper.lift.columns] = swapper.lift.shifts
        return swapper.graph

    def _repaired(
        self,
        plan: Plan,
        base: Graph,
        punctured: int,
        z: int,
        time: Allowance,
        fixed: np.ndarray | None = None,
        relative_noise: float = 1.0,
    ) -> GuidedShiftSwapper:
        lifter, part = self.lifter, time.part(Share.SHIFTS)
        swapper = lifter.shifted(
            plan, base, punctured, z, TRAP_BITS, part, TRAP_SHARES, fixed, relative_noise
        )
        # Light codewords are stopping sets, and erasures find them hundreds of times sooner than noise does.
        lifter.remove_stopping_sets(
            plan, swapper, time.part(Share.STOPPING_SETS, STOPPING_SECONDS), relative_noise
        )
        bhattacharyya = lifter.objective.bhattacharyya(relative_noise * self.requirement.noise(plan.k))
        size = repair_size(bhattacharyya, self.standing.aim / z)
        TrapRepair(swapper, bhattacharyya, size + SPARE_WIDTH, self.threads, self.decoder).run(
            size, TRAP_ROUNDS, time
        )
        return swapper


def _heavy_leaves_first(base: Base) -> np.ndarray:
    """Between two members of a family, since the lengths between them gain most from those."""
    cells, ends = base.cells, [member.columns for member in base.shape.members]
    interval = np.searchsorted(ends, np.arange(cells.shape[1]), side="right")
    return cells[:, np.lexsort((-(cells.sum(1) @ cells) * (interval > 0), interval))]
