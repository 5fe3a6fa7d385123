"""One matrix, from node counts or an earlier graph, with its waterfall and its floor lowered."""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import lift_at, symmetry
from jaxldpc.codes.code import Code
from jaxldpc.codes.encodable import encoding_steps
from jaxldpc.codes.graph import Graph, girth
from jaxldpc.codes.systematic import parity_last
from jaxldpc.construction.configuration import simple_graph
from jaxldpc.construction.descent import GuidedSwapper
from jaxldpc.construction.moves import Swapper
from jaxldpc.construction.repair import Repair
from jaxldpc.construction.waterfall import FreeEnergy
from jaxldpc.native.randoms import random_key
from jaxldpc.searching.schedule import Allowance
from jaxldpc.simulation.experiment import Experiment, with_count
from jaxldpc.values.counts import NodeCounts
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link

LONGEST = 32
"""Sampling finds larger stopping sets too rarely to repair them."""
BITS_A_SECOND = 2e9
"""A cautious speed for one thread of peeling. It only serves to plan."""
EDGES_A_SECOND, CACHED_EDGES = 160_000, 18_000
"""The same for a round of guided changes. Past the second size it slows, about as the square root."""
SETTLING_ROUNDS = 4
"""The first messages cost as much as this many rounds."""
SET_SHARE, SHORTEST = 1e-3, 4
LEAST_ROUNDS, EDGES_A_ROUND, MOST_ROUNDS = 200, 15, 1500
REPAIR_ROUNDS, TIDY_ROUNDS = 300, 6
WATERFALL_END, REPAIR_END, TIDY_END = 0.75, 0.92, 1.15
"""When each stage must end, as a share of a matrix's time. The last one seldom has anything to do."""
TIDY_SECONDS = 4.0
"""It may always overrun by this much, since one small set that is left would waste the whole matrix."""
PLAIN_SHARE, PLAIN_HITS, MOST_PLAIN = 0.05, 0.1, 2e6
"""The real channel gets this share of the time, or the frames to hit each set this often, or this many."""
SPARE_WIDTH = 10
"""Sets of up to this many more bits than are repaired still count against a swap."""


class Candidate(NamedTuple):
    graph: Graph
    punctured: int
    """The first bits, this many of them, are not sent."""
    k: int
    """The information bits."""
    notes: tuple[Note, ...] = ()

    @property
    def code(self) -> Code:
        return Code(self.graph.matrix(), tuple(range(self.punctured)))

    def member(self, n: int) -> "Candidate":
        """Of a family, the one that sends n bits."""
        if n == self.graph.n - self.punctured:
            return self
        return self._replace(graph=Graph.from_matrix(self.code.matched(n).matrix))

    def keeps(self, limits: Limits) -> bool:
        """Whether the matrix keeps every limit, with one shift a block."""
        bits, checks = self.graph.bit_degrees(), self.graph.check_degrees()
        if not (limits.allows_degree(bits.min()) and limits.allows_degree(bits.max())):
            return False
        if not 2 <= checks.min() <= checks.max() <= limits.max_degrees[1]:
            return False
        lengths = *limits.shorter, (self.graph.n - self.punctured, limits.max_edges)
        if any(edges and self.member(n).graph.bits.size > edges for n, edges in lengths):
            return False
        lift = lift_at(self.code, limits.circulant)
        if lift is None or not lift.single() or (limits.encodable and encoding_steps(lift) is None):
            return False
        return not limits.girth or (girth(self.graph, limits.circulant) or math.inf) >= limits.girth

    def experiment(self, link: Link) -> Experiment:
        """For a sampler."""
        punctured, rate = tuple(range(self.punctured)), self.k / (self.graph.n - self.punctured)
        return with_count(Experiment(self.graph, link, punctured, rate=rate), UNLIMITED)[0]

    @classmethod
    def of(
        cls, graph: Graph, punctured: int = 0, z: int = 1, budget: Budget = UNLIMITED
    ) -> "Candidate | None":
        """As its file will hold it, since a seed's frames and a decoder's rounding follow the bits' order.

        Circulants of size ``z`` are kept, and so are any others where that can be. None if time ran out.
        """
        code = Code(graph.matrix(), tuple(range(punctured)))
        found = z if z > 1 else symmetry(code)
        ordered = parity_last(code, found, budget)
        if found != z and not ordered.is_systematic:
            ordered = parity_last(code, z, budget)
        if ordered.rank is None:
            return None
        return cls(Graph.from_matrix(ordered.code.matrix), punctured, graph.n - ordered.rank, ordered.notes)


def repair_size(epsilon: float, target: float) -> int:
    """The size at which one stopping set costs a thousandth of the target."""
    size = math.ceil(math.log(SET_SHARE * target, epsilon))
    return min(max(size, SHORTEST), LONGEST)


def affordable_rounds(edges: int, seconds: float, threads: int) -> float:
    """About the rounds of guided changes that a matrix gets, if it has this long in all."""
    speed = threads * EDGES_A_SECOND / math.sqrt(max(edges / CACHED_EDGES, 1))
    return WATERFALL_END * seconds * speed / edges


def construct(
    start: NodeCounts | Graph,
    waterfall: FreeEnergy,
    max_degrees: tuple[int, int],
    size: int,
    rng: np.random.Generator,
    time: Allowance,
    threads: int,
    fresh: bool = True,
    most_rounds: int = MOST_ROUNDS,
) -> Repair:
    """A graph with few stopping sets below ``size`` bits, and the sets that are known in it.

    If the waterfall's smallest residue is 0, or there is no time to follow it, all swaps are blind.
    """
    graph = start.copy() if isinstance(start, Graph) else simple_graph(start, random_key(rng))
    swapper = Swapper(graph, rng, waterfall.punctured)
    if waterfall.smallest and affordable_rounds(graph.bits.size, time.seconds, threads=1) > SETTLING_ROUNDS:
        budget = time.until(WATERFALL_END)
        swapper = GuidedSwapper(graph, rng, waterfall, budget)
        rounds = min(LEAST_ROUNDS + graph.bits.size // EDGES_A_ROUND, most_rounds)
        swapper.lower_waterfall(rounds, budget.anew(budget.left), max_degrees, threads, fresh)
    repair = Repair(swapper, waterfall.epsilon, size + SPARE_WIDTH, threads)
    lower_floor(repair, size, time)
    return repair


@cache
def compile_construction() -> None:
    """Make a toy matrix, so that the first real one's time is its own."""
    counts, rng = NodeCounts({2: 20, 3: 40}, {5: 32}), np.random.default_rng(0)
    time = Allowance(math.inf, UNLIMITED)
    Candidate.of(construct(counts, FreeEnergy(0.2, 10.0), (3, 6), 5, rng, time, 1, most_rounds=2).graph)


def lower_floor(repair: Repair, size: int, time: Allowance) -> None:
    """Repair the sets below ``size``, in the last part of a matrix's time."""
    repair.run(size, REPAIR_ROUNDS, time.until(REPAIR_END))
    affordable = PLAIN_SHARE * max(time.seconds, 0) * BITS_A_SECOND / repair.graph.n
    repair.sample_channel(min(PLAIN_HITS / repair.epsilon**size, affordable, MOST_PLAIN), time)
    # The last swaps may have left a small set, which would cost more than all the rest.
    budget = time.at_least(max(time.until(TIDY_END).seconds, time.left + TIDY_SECONDS))
    for smaller in _falling_sizes(size):
        if not (repair.floor.weights < smaller).any():
            break
        repair.run(smaller, TIDY_ROUNDS, budget)


def _falling_sizes(size: int) -> Iterator[int]:
    """Down by about an eighth at a time."""
    while size > 1:
        size -= 1 + size // 8
        yield size


def resized(graph: Graph, m: int, max_degree: int, rng: np.random.Generator) -> Graph | None:
    """A copy with ``m`` checks, in which few edges have moved. None if some edge finds no place.

    The checks of degree-1 bits are left as they are.
    """
    parts, core = np.split(graph.bits, graph.check_start[1:-1]), ~graph.extension_checks()
    checks = [part.tolist() for part in itertools.compress(parts, core)]
    kept = [part.tolist() for part in itertools.compress(parts, ~core)]
    wanted = m - len(kept)
    if wanted < 2:
        return None
    while len(checks) > wanted:
        for v in checks.pop(rng.integers(len(checks))):
            place = next((c for c in _some(checks, rng) if len(c) < max_degree and v not in c), None)
            if place is None:
                return None
            place.append(v)
    while len(checks) < wanted:
        new: list[int] = []
        for check in _some(checks, rng):
            if len(check) > 2 and check[i := rng.integers(len(check))] not in new:
                new.append(check.pop(i))
            if len(new) >= max(2, min(graph.bits.size // m, max_degree)):
                break
        else:
            return None
        checks.append(new)
    checks += kept
    return Graph.of(np.array([len(check) for check in checks]), np.concatenate(checks), graph.n)


def _some(checks: list[list[int]], rng: np.random.Generator) -> Iterator[list[int]]:
    return (checks[c] for c in rng.integers(len(checks), size=1000))
