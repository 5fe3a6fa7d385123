"""`build`: a matrix with an ensemble's degrees and no small stopping sets."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxldpc import limits
from jaxldpc.codes import sets as lists
from jaxldpc.codes.exhaustive import all_sets
from jaxldpc.codes.graph import Graph, simple_graph
from jaxldpc.codes.kernel import stream
from jaxldpc.codes.repair import Repair, Swapper, remove_exactly
from jaxldpc.codes.structure import rank
from jaxldpc.counts import NodeCounts, node_counts
from jaxldpc.ensemble import Ensemble
from jaxldpc.errors import RequirementError

NODES_A_SECOND = 1_000_000
"""The proof's budget for each second of the time limit. It counts nodes, so that a seed fixes the matrix."""
NEGLIGIBLE = 1e-6
"""With an ε, repair goes on past s_min, to the sets that are erased at least this often."""
ROUNDS, LONGEST = 150, 32


@dataclass(frozen=True)
class Build:
    """The result of `build`."""

    matrix: sparse.csr_array
    node_counts: NodeCounts
    rank: int
    rate: float
    """The true rate, 1 − rank/n."""
    proved_below: int
    """Exhaustive search proved that there is no stopping set of fewer bits than this."""
    searched_below: int
    """Sampling found none of fewer bits than this. Above ``proved_below`` that is no proof."""
    draws: int
    """The random graphs drawn."""


def build(
    e: Ensemble,
    n: int,
    *,
    s_min: int = 1,
    epsilon: float | None = None,
    method: str = "repair",
    seed: int = 0,
    time_limit: float = 120.0,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Build:
    """A matrix with the nearest whole node counts, no repeated edge and no stopping set below ``s_min``.

    Args:
        epsilon: The channel. With it, repair also removes the larger sets that would show in a floor.
        method: "repair" swaps edges of one random graph. "rejection" draws until a graph passes.

    Raises:
        RequirementError: No such matrix exists, or none was found within ``time_limit`` seconds.

    >>> build(Ensemble.regular(3, 6), 96, s_min=6).proved_below
    6
    """
    s_min, seed = limits.whole("s_min", s_min, 1, limits.MAX_S_MIN), limits.seed(seed)
    limits.choice("method", method, limits.BUILD_METHODS)
    epsilon = None if epsilon is None else limits.fraction("epsilon", epsilon)
    job = Job(
        s_min, limits.seconds(time_limit), limits.threads(threads), progress or (lambda stage, done: None)
    )
    counts = node_counts(e, n)
    checks = sum(counts.checks.values())
    if s_min > min(checks + 1, n):
        raise RequirementError(
            f"with {n} bits and {checks} checks there is always a stopping set below {s_min}: lower s_min"
        )
    if method == "rejection":
        graph, draws = job.reject(counts, stream(seed))
        proved = searched = s_min
    else:
        graph, draws = simple_graph(counts, stream(seed)), 1
        proved, searched = job.repair(Swapper(graph, np.random.default_rng(seed)), epsilon)
    found = rank(graph)
    return Build(graph.matrix(), counts, found, 1 - found / graph.n, proved, searched, draws)


class Job:
    """One build's goal and clock."""

    def __init__(
        self, s_min: int, seconds: float, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        self.s_min, self.seconds, self.threads, self._progress = s_min, seconds, threads, progress
        self.deadline = time.monotonic() + seconds

    def report(self, stage: str) -> None:
        self._progress(stage, min(1.0, 1 - (self.deadline - time.monotonic()) / self.seconds))

    def reject(self, counts: NodeCounts, key: np.uint64) -> tuple[Graph, int]:
        for draw in itertools.count():
            self.report(f"Drawing graphs: {draw + 1}")
            graph = simple_graph(counts, key, draw)
            searches = (all_sets(graph, size, 1, self.deadline) for size in range(1, self.s_min))
            if all(found.complete and not len(found.sets) for found in searches):
                return graph, draw + 1
            if time.monotonic() > self.deadline:
                break
        raise self._out_of_time(
            f"none of {draw + 1:,} random graphs was proved free of them", "use --method repair"
        )

    def repair(self, swapper: Swapper, epsilon: float | None) -> tuple[int, int]:
        """Returns the sizes below which no set is left: proved, and searched for."""
        graph, s_min = swapper.graph, self.s_min
        goal = max(s_min, min(LONGEST, math.ceil(math.log(NEGLIGIBLE, epsilon)))) if epsilon else s_min
        sampler = Repair(swapper, epsilon or 0.5, goal + 8, self.threads)
        clear = False
        if epsilon:
            self.report("Lowering the floor")
            clear = sampler.run(goal, ROUNDS, (time.monotonic() + self.deadline) / 2)
        before = graph.bits.copy()
        proved = self.prove(swapper)
        if proved < s_min:
            self.report("Sampling for larger sets")
            before, clear = graph.bits.copy(), False
            if not sampler.run(s_min, 10**9, self.deadline):
                raise self._out_of_time(f"none is left below {proved}, but larger ones remain")
            if (graph.bits != before).any():  # those swaps void the proof
                proved = self.prove(swapper)
        known = lists.sizes(sampler.sets[lists.still_stopping(graph, sampler.sets)])
        return proved, max(
            s_min, int(known.min(initial=goal)) if clear and (graph.bits == before).all() else 0
        )

    def prove(self, swapper: Swapper) -> int:
        """Search and repair one size after another, until s_min or until the next would cost too much."""
        nodes = 1
        for size in range(1, self.s_min):
            self.report(f"Proving: sets of {size} bits")
            found = all_sets(swapper.graph, size, self.threads, self.deadline)
            if not found.complete and not len(found.sets):
                return size
            if not (found.complete and remove_exactly(swapper, found.sets, self.deadline)):
                raise self._out_of_time(f"sets of {size} bits remain")
            if found.nodes * min(found.nodes / nodes, 10) > NODES_A_SECOND * self.seconds:
                return size + 1
            nodes = found.nodes
        return self.s_min

    def _out_of_time(self, state: str, advice: str = "raise n") -> RequirementError:
        return RequirementError(
            f"no matrix free of stopping sets below {self.s_min} was found within {self.seconds:g} s: "
            f"{state}. "
            f"Lower s_min, {advice}, or raise time_limit."
        )
