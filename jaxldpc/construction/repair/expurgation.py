"""Expurgation: a graph with no stopping set below a size, by rejection or by repair, and the proof."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.repair.moves import Swapper
from jaxldpc.construction.repair.punctures import stuck_bits, unrecoverable
from jaxldpc.construction.repair.stopping_sets import Repair, remove_exactly
from jaxldpc.construction.sampler import GraphSampler
from jaxldpc.floors import sets as lists
from jaxldpc.floors.exhaustive import all_orbits

NODES_A_SECOND = 1_000_000
"""The proof's budget for each second of the time limit. It counts nodes, so that a seed fixes the matrix."""
NEGLIGIBLE = 1e-6
"""With an ε, repair goes on past s_min, to the sets that are erased at least this often."""
ROUNDS, LONGEST = 150, 32
SPARE_WIDTH = 8
"""Sets of this many bits past the goal are kept, to judge moves by. Punctured bits need room of their own."""


class Expurgated(NamedTuple):
    """A graph, and the sizes below which it has no stopping set: proved, and searched for."""

    graph: Graph
    proved_below: int
    searched_below: int


class _SamplingRepair(Repair):
    """A set's weight in the floor counts its sent bits, but s_min counts them all."""

    counts_punctured = False

    def sizes(self, sets: np.ndarray) -> np.ndarray:
        return lists.sizes(sets) if self.counts_punctured else super().sizes(sets)


class Expurgation:
    """Of the stopping sets below ``s_min`` bits, within one budget."""

    def __init__(
        self, s_min: int, budget: Budget, threads: int, progress: Callable[[str, float], None]
    ) -> None:
        self.s_min, self.budget, self.threads, self._progress = s_min, budget, threads, progress

    def report(self, stage: str) -> None:
        self._progress(stage, self.budget.done)

    def reject(self, graphs: GraphSampler) -> Expurgated:
        while True:
            self.report(f"Drawing graphs: {graphs.drawn + 1}")
            swapper = graphs.draw(self.budget, self.report)
            graph, z = swapper.graph, swapper.orbit
            searches = (all_orbits(graph, size, 1, self.budget, z) for size in range(1, self.s_min))
            if all(found.complete and not len(found.sets) for found in searches):
                return Expurgated(graph, self.s_min, self.s_min)
            if self.budget.is_over:
                break
        raise self._out_of_time(
            f"none of {graphs.drawn:,} random graphs was proved free of them", "use --method repair"
        )

    def repair(self, graphs: GraphSampler, epsilon: float | None) -> Expurgated:
        """With ``epsilon`` it goes on to the larger sets that would show in a floor."""
        swapper = graphs.draw(self.budget, self.report)
        graph, s_min = swapper.graph, self.s_min
        goal = max(s_min, min(LONGEST, math.ceil(math.log(NEGLIGIBLE, epsilon)))) if epsilon else s_min
        width = goal + SPARE_WIDTH + (goal if swapper.punctured else 0)
        sampler = _SamplingRepair(swapper, epsilon or 0.5, width, self.threads)
        clear = False
        if epsilon:
            self.report("Lowering the floor")
            clear = sampler.run(goal, ROUNDS, self.budget.within(self.budget.left / 2))
        before = graph.bits.copy()
        proved = self.prove(swapper)
        if proved < s_min:
            self.report("Sampling for larger sets")
            before, clear = graph.bits.copy(), False
            sampler.counts_punctured = True
            if not sampler.run(s_min, 10**9, self.budget):
                raise self._out_of_time(
                    f"none is left below {proved}, but larger ones remain", _advice(swapper)
                )
            if (graph.bits != before).any():  # those swaps void the proof
                proved = self.prove(swapper)
        if stuck := stuck_bits(swapper).size:
            raise unrecoverable(swapper, stuck)
        known = lists.sizes(sampler.sets[lists.still_stopping(graph, sampler.sets)])
        is_clear = clear and (graph.bits == before).all()
        return Expurgated(graph, proved, max(s_min, int(known.min(initial=goal)) if is_clear else 0))

    def prove(self, swapper: Swapper) -> int:
        """Search and repair one size after another, until s_min or until the next would cost too much."""
        nodes = 1
        for size in range(1, self.s_min):
            self.report(f"Proving: sets of {size} bits")
            found = all_orbits(swapper.graph, size, self.threads, self.budget, swapper.orbit)
            if not found.complete and not len(found.sets):
                return size
            if not (found.complete and remove_exactly(swapper, found.sets, self.budget)):
                raise self._out_of_time(f"sets of {size} bits remain", _advice(swapper))
            if found.nodes * min(found.nodes / nodes, 10) > NODES_A_SECOND * self.budget.seconds:
                return size + 1
            nodes = found.nodes
        return self.s_min

    def _out_of_time(self, state: str, advice: str) -> RequirementError:
        return RequirementError(
            f"no matrix free of stopping sets below {self.s_min} was found within {self.budget.seconds:g} s: "
            f"{state}. Lower s_min, {advice}, or raise time_limit."
        )


def _advice(swapper: Swapper) -> str:
    """A small base graph may hold a codeword that every lift by circulants keeps."""
    return "raise n" if swapper.orbit == 1 else "raise n, lower the circulant size"
