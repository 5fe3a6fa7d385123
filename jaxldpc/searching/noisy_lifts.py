"""Lifts for any noisy channel. The decoder's model proposes bases, and a race of their lifts decides.

Changes of single edges have a cost only on erasures, so all lifts are cyclic.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxldpc.base.budget import UNLIMITED
from jaxldpc.base.probability import Note
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.annealing import graph_of
from jaxldpc.construction.objectives.gaussian import Constants
from jaxldpc.construction.repair import TrapRepair
from jaxldpc.construction.shifts import GuidedShiftSwapper
from jaxldpc.construction.waterfall import POINTS
from jaxldpc.floors.codewords import lightest_words
from jaxldpc.optimize.aims import floor_charge, floor_weight
from jaxldpc.searching.candidate import SHORTEST, SPARE_WIDTH, Candidate, repair_size
from jaxldpc.searching.lifts import BASE_SHARE, SHIFTS_SHARE, WHOLE_SHARE, Base, Lifts
from jaxldpc.searching.race import Entrant, Race
from jaxldpc.searching.scaling import ScalingLaw
from jaxldpc.searching.schedule import Allowance, Round
from jaxldpc.values import decoders
from jaxldpc.values.shape import Shape, is_within, parity_shifts

if TYPE_CHECKING:
    from jaxldpc.searching.breeding import Breeder

STOPPING_SHARE, STOPPING_SECONDS = 0.3, 1.0
"""The stopping sets get at most this, and the trapping sets the rest."""
TRAP_ROUNDS = 2000
TRAP_BITS, TRAP_POINTS = 12, 4
"""The shifts are chosen against this many sizes of residue from 12 bits up, whose cycles trap the decoder."""
TRAP_SHARES = (np.arange(POINTS) < TRAP_POINTS) / np.float32(TRAP_POINTS)
MODEL_SECONDS, GENERATION_SECONDS = 20.0, 45.0
"""With less than the first, the model would only be compiled. A longer round has several generations."""
TESTING_SHARE, _ROUNDING = 0.5, 0.05
"""The model gets its time if this share of it would be left for the evidence."""
PROPOSING, LIFTING = 0.55, 0.4
"""Shares of a generation's time, and then of what is left. The race has the rest."""
MIDDLE_SHARE, LAST_FROM, EVIDENCE_SHARE = 0.45, 0.35, 0.07
"""At a fixed rate a round takes this share of the time left. Once so much is spent it takes all but this."""
WORDS_EFFORT, WORDS_SECONDS = 0.15, 0.5
"""To look for a lift's lightest codewords. It has this long even if the repair took all the lift's time."""
RELIFTS = 2
MEMBER_SHARE = 0.6
"""Of the time left for a family's lift. The shortest member has the highest floor."""
THOROUGH_SHARE, THOROUGH_LIFTING, THOROUGH_CREDIT = 0.17, 0.8, 0.8
"""A long round ends by giving this share of its time to one lift of the leader's base. Its floor is lower
than the race can see, so its failures count only so much where a floor matters."""
_TOY_BHATTACHARYYA = 0.6
_UNMODELLED = Note(
    "quick_base",
    "This is a quick first matrix, whose base was chosen without the model of its decoder. That model starts "
    "after it, and needs about half a minute: a longer time limit may gain much.",
)


class NoisyLifts(Lifts):
    def __init__(self, law: ScalingLaw, seed: int, threads: int) -> None:
        super().__init__(law, seed, threads)
        self._whole_seconds = 0.0
        self._races: dict[int, Race] = {}
        self._tried: dict[int, list[int]] = {}
        """For each rate, the punctured columns of each generation that the model made, or −1 for children."""
        assert isinstance(self.goal.decoder, decoders.Decoder)
        self._decoder, self._is_endless = self.goal.decoder, decoders.is_endless(self.goal.decoder)

    def plan(self, k: int, explore: bool) -> bool:
        """The generations do their own exploring."""
        return self._plan(k, self.climb.best()) or self._plan_usual(k)

    def least_seconds(self, last: float) -> float:
        return min(last, 2 * EVIDENCE_SHARE * self._whole_seconds) if self.goal.least_k else last

    def build(self, allowed: Round) -> Candidate | None:
        race = self._races.setdefault(self._information, Race(self.goal, self._k, self.rng, self.threads))
        whole, usual = self._building(allowed, bool(race.entrants)), self.parameters
        each = GENERATION_SECONDS * len(self.goal.lengths)
        time = whole.part(1 - THOROUGH_SHARE * (whole.seconds > each))
        while True:
            generation = time.part(1 / max(round(time.left / each), 1))
            self.report("Designing")
            self._run(race, self._proposals(race, generation), generation, allowed)
            self.parameters = usual
            if time.left < min(MODEL_SECONDS, time.seconds) / 2 or time.is_over or allowed.limit.is_over:
                break
        if race.entrants and whole.seconds > each and not whole.is_over:
            self._run(race, [race.ranked()[0].origin], whole, allowed, is_thorough=True)
            self.parameters = usual
        return race.ranked()[0].candidate if race.entrants else None

    def _run(
        self, race: Race, bases: list[Base], time: Allowance, allowed: Round, is_thorough: bool = False
    ) -> None:
        """Lift the bases, and race them."""
        self.report("Lifting")
        share = THOROUGH_LIFTING if is_thorough else LIFTING
        lifting, entrants = time.part(share if len(bases) + len(race.entrants) > 1 else 1), []
        for i, base in enumerate(bases):
            entrants += self._entered(base, lifting.part(1 / (len(bases) - i)), allowed)
        for entrant in entrants if is_thorough else ():
            entrant.handicap *= THOROUGH_CREDIT ** floor_weight(self._decoder)
        race.run(entrants, time, lambda: self.report("Racing"))

    @cached_property
    def _breeder(self) -> "Breeder":
        from jaxldpc.searching.breeding import Breeder  # CVXPY is slow to import

        return Breeder(self.goal, self.rng, self.threads)

    def _compile(self) -> None:
        super()._compile()
        TrapRepair(self._toy_lift(), _TOY_BHATTACHARYYA, SPARE_WIDTH, 1).run(SHORTEST, 1, UNLIMITED)

    @property
    def _first_reach(self) -> float:
        return Constants().reach

    def _is_lifted_cyclically(self) -> bool:
        return self._is_whole() if self.goal.circulant else not self._is_whole()

    def _building(self, allowed: Round, has_matrix: bool) -> Allowance:
        """At a fixed rate the race goes on from round to round, so few and long ones lose least to tests."""
        whole, self._whole_seconds = allowed.limit, allowed.limit.seconds
        usual = allowed.building(fresh=True)
        if allowed.is_owed or whole.left < (1 + TESTING_SHARE) * MODEL_SECONDS:
            return usual
        if not (has_matrix and self.goal.least_k):
            return usual if self._is_endless else Allowance(max(usual.seconds, MODEL_SECONDS), whole)
        last = whole.left - max(EVIDENCE_SHARE * whole.seconds, allowed.least_evidence)
        seconds = last if whole.done > LAST_FROM or last < 2 * GENERATION_SECONDS else MIDDLE_SHARE * last
        return Allowance(max(seconds, usual.seconds), whole)

    def _proposals(self, race: Race, generation: Allowance) -> list[Base]:
        """The annealer is quick to start, and the better guide where the decoder hardly ever stops short."""
        tried, parents = (
            self._tried.setdefault(self._information, []),
            [each.origin for each in race.ranked()],
        )
        has_time = generation.seconds >= (1 - _ROUNDING) * MODEL_SECONDS or (
            bool(tried) and generation.seconds > 0
        )
        time, shapes = generation.part(PROPOSING), self._shapes()
        if self.goal.hardware.shorter and not has_time:  # the annealer knows no families
            return [Base(self._start, self._shape())]
        if not has_time or not shapes or (self._is_endless and tried and not self.goal.hardware.shorter):
            annealed = self._annealed_bases(parents, time.part(1 if parents else WHOLE_SHARE / PROPOSING))
            return annealed + parents[:1] * (RELIFTS * has_time)
        untried = [shape for shape in shapes if shape.punctured not in tried]
        if not parents or (untried and (not tried or time.limit.done < LAST_FROM)):
            shape, like = (untried or shapes)[0], None
        elif tried[-3:].count(-1) < 2 and (
            children := self._breeder.children(parents, self._aim(race), time)
        ):
            tried.append(-1)
            return children + parents[:1] * RELIFTS
        else:
            shape, like = parents[0].shape, parents[0]
        tried.append(shape.punctured)
        return self._breeder.new(shape, self._aim(race), like, time)

    def _annealed_bases(self, parents: list[Base], time: Allowance) -> list[Base]:
        found: list[Base] = []
        while not found or time.left > time.seconds / (len(found) + 1):
            if parents:
                usual, near = self.parameters, self.parameters._replace(punctured=parents[0].shape.punctured)
                choices = [near, near, *near.neighbours(False)]
                if not self._plan(self._k, choices[self.rng.integers(len(choices))]):
                    self._plan(self._k, usual)
            found.append(Base(self._anneal(time).base, self._shape()))
        return found

    def _shapes(self) -> list[Shape]:
        """With the usual number of punctured columns, and then with fewer."""
        usual = self._shape()
        shapes = (usual._replace(punctured=count) for count in range(usual.punctured, -1, -1))
        return [shape for shape in shapes if not shape.conflict()]

    def _aim(self, race: Race) -> float:
        """The target, or the error rate that the leader has."""
        if self.goal.problem.target or not race.entrants or race.noise > self._noise:
            return self.goal.problem.target or self.aim
        return min(race.ranked()[0].bound(), self.aim)

    def _entered(self, base: Base, time: Allowance, allowed: Round) -> list[Entrant]:
        self.parameters = self.parameters._replace(punctured=base.shape.punctured)
        graph, punctured = graph_of(_heavy_leaves_first(base)), base.shape.punctured
        if not self._is_whole():
            graph, punctured = self._enlarged(graph, time)
        candidate = self._candidate(graph, punctured, time, allowed)
        if candidate is None:
            return []
        shortest, noise = candidate.member(self.goal.lengths[0]), self.goal.ratios[0] * self._noise
        words = lightest_words(shortest.code, time.at_least(WORDS_SECONDS), self.threads, effort=WORDS_EFFORT)
        charge = floor_charge(words.floor(self.goal.channel, noise), self.aim, self._decoder)
        if not (self._is_endless or self._tried.get(self._information)):
            candidate = candidate._replace(notes=(*candidate.notes, _UNMODELLED))
        return [Entrant(candidate, base, charge ** (1 / len(self.goal.lengths)))]

    def _enlarged(self, protograph: Graph, time: Allowance) -> tuple[Graph, int]:
        """A base graph that is too large to design, and its punctured bits."""
        punctured, copies = self.parameters.punctured, self._copies()
        if self.goal.circulant:
            lift = self._shifted(protograph, punctured, copies, TRAP_BITS, time.part(BASE_SHARE), TRAP_SHARES)
            return self._fitted(lift.graph)
        return self._fitted(self._lifted(protograph, punctured, copies, time.part(1)))

    def _lifted(self, base: Graph, punctured: int, z: int, time: Allowance) -> Graph:
        """A family's members are lifted in turn, and each keeps the shifts of the last."""
        if not self.goal.hardware.shorter:
            return self._repaired(base, punctured, z, time).graph
        cells = base.matrix().toarray().astype(np.int64)
        shifts = parity_shifts(cells)
        for n, ratio in zip(self.goal.lengths, self.goal.ratios, strict=True):
            columns = punctured + n // z
            rows, share = (
                np.flatnonzero(is_within(cells, columns)),
                MEMBER_SHARE if n < self.goal.problem.n else 1,
            )
            member, fixed = graph_of(cells[rows, :columns]), shifts[rows, :columns]
            swapper = self._repaired(member, punctured, z, time.part(share), fixed, ratio)
            shifts[rows[swapper.lift.rows], swapper.lift.columns] = swapper.lift.shifts
        return swapper.graph

    def _repaired(
        self,
        base: Graph,
        punctured: int,
        z: int,
        time: Allowance,
        fixed: np.ndarray | None = None,
        ratio: float = 1.0,
    ) -> GuidedShiftSwapper:
        swapper = self._shifted(
            base, punctured, z, TRAP_BITS, time.part(SHIFTS_SHARE), TRAP_SHARES, fixed, ratio
        )
        # Light codewords are stopping sets, and erasures find them hundreds of times sooner than noise does.
        self._remove_stopping_sets(swapper, time.part(STOPPING_SHARE, STOPPING_SECONDS), ratio)
        bhattacharyya = self.objective.bhattacharyya(ratio * self._noise)
        size = repair_size(bhattacharyya, self.aim / z)
        repair = TrapRepair(swapper, bhattacharyya, size + SPARE_WIDTH, self.threads, self._decoder)
        repair.run(size, TRAP_ROUNDS, time)
        return swapper


def _heavy_leaves_first(base: Base) -> np.ndarray:
    """Between two members of a family, since the lengths between them gain most from those."""
    cells, ends = base.cells, [member.columns for member in base.shape.members]
    interval = np.searchsorted(ends, np.arange(cells.shape[1]), side="right")
    return cells[:, np.lexsort((-(cells.sum(1) @ cells) * (interval > 0), interval))]
