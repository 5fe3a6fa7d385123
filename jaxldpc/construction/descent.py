"""Lower a graph's own waterfall by changes of edges that are chosen for their cost."""

import copy

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph
from jaxldpc.construction.objectives.exchanges import (
    CYCLE_WEIGHT,
    Neighbourhood,
    Sensitivities,
    accept,
    best_partner,
    proposals,
)
from jaxldpc.construction.objectives.free_energy import FreeEnergy, gains
from jaxldpc.construction.objectives.stalls import Stalls
from jaxldpc.construction.repair.moves import Swapper
from jaxldpc.native.kernel import random_key
from jaxldpc.native.workers import in_order

EDGES_A_PROPOSAL, TASKS = 80, 4
TRIES, REPAIR_TRIES = 4000, 10
FAINT = 2.0
"""Paths are followed down to a gain of this ÷ the number of edges. Fainter cycles are too many to avoid."""
HASTE = 30.0
"""The first rounds on a fresh graph look this many times less widely: most of their changes do not last."""
ROOM, NOISE, SETBACK = 0.03, 2e-4, 0.1
"""Costs hold for one change at a time, and many together overshoot. So a round's room for change shrinks
when log P rises by more than the noise, and after a setback the graph goes back to its best."""
SHRINK, GROW, LEAST_ROOM = 0.4, 1.15, 1e-5 * ROOM
HASTY_UNTIL, CAREFUL_FROM = 1 / 6, 1 / 3
KEEP_EVERY = 8


class GuidedSwapper(Swapper):
    """Changes that keep the waterfall in view."""

    def __init__(
        self, graph: Graph, rng: np.random.Generator, waterfall: FreeEnergy, budget: Budget = UNLIMITED
    ) -> None:
        super().__init__(graph, rng, waterfall.punctured)
        self.stalls = Stalls(graph, waterfall, budget)
        self.refresh()

    def refresh(self) -> None:
        graph, stalls = self.graph, self.stalls
        stalls.refresh(graph)
        n, m = graph.n, graph.check_start.size - 1
        self.sensitivities = Sensitivities(
            stalls.waterfall.epsilon,
            CYCLE_WEIGHT / stalls.waterfall.copies,  # a cycle lifts to one of its length, on average
            stalls.messages,
            stalls.shares,
            np.concatenate([graph.bits, np.arange(n), np.full(m + 1, n)]),
            np.concatenate([np.repeat(np.arange(m), graph.check_degrees()), np.full(n, m), np.arange(m + 1)]),
            *gains(stalls, graph),
            np.append(~graph.extension_checks(), False),
        )

    def lower_waterfall(
        self,
        rounds: int,
        budget: Budget,
        max_degrees: tuple[int, int] = (0, 0),
        threads: int = 1,
        fresh: bool = True,
    ) -> None:
        """Make the changes that pay, a few at a time. This replaces ``graph``.

        With ``max_degrees``, the degrees of bits and checks may change too, between 2 and those limits.
        """
        room, cycles = ROOM, 0.0
        best, kept = np.inf, (self.graph, self.stalls)
        for index in range(rounds):
            done = max(index / rounds, budget.done)
            if done >= 1:
                break
            before = self.stalls.log_total + cycles
            if index % KEEP_EVERY == 0 and before < best:
                best, kept = before, (self.graph, copy.deepcopy(self.stalls))
            haste = HASTE ** float(np.interp(done, (HASTY_UNTIL, CAREFUL_FROM), (1, 0))) if fresh else 1.0
            scope = Neighbourhood(
                round(TRIES / haste**0.5), FAINT * haste / self.graph.bits.size, *max_degrees
            )
            cycles += self._round(scope, room, threads)
            after = self.stalls.log_total + cycles
            room *= SHRINK if after > before + NOISE else GROW
            room = min(max(room, LEAST_ROOM), ROOM)
            if not after < best + SETBACK:
                self.graph, self.stalls = kept[0], copy.deepcopy(kept[1])
                self.refresh()
                best = self.stalls.log_total + cycles

    def partner(self, v: int, c: int) -> tuple[int, int]:
        """The cheapest of a few random edges."""
        graph, state = self.graph, self.sensitivities
        first, last = graph.check_start[c : c + 2].tolist()
        p = first + graph.bits[first:last].tolist().index(v)
        state.bits[: graph.bits.size] = graph.bits  # a repair swaps the graph's edges in place
        q = best_partner(
            graph, state, Neighbourhood(REPAIR_TRIES, FAINT / graph.bits.size), p, random_key(self.rng)
        )[0]
        return int(graph.bits[q]), int(state.checks[q])

    def _round(self, scope: Neighbourhood, room: float, threads: int) -> float:
        """Returns the change in log P that is due to cycles."""
        graph, state, keys = self.graph, self.sensitivities, [random_key(self.rng) for _ in range(TASKS)]
        count = 2 + graph.bits.size // (EDGES_A_PROPOSAL * TASKS)
        proposed = np.concatenate(
            list(in_order(lambda key: proposals(graph, state, scope, key, count), keys, threads))
        )
        copies = self.stalls.waterfall.copies
        cycles = copies * accept(state, proposed[np.argsort(proposed[:, 2])], room / copies)
        m = graph.check_start.size - 1
        edges = np.flatnonzero((state.bits < graph.n) & (state.checks < m))
        edges = edges[np.argsort(state.checks[edges], kind="stable")]
        self.graph = Graph.of(np.bincount(state.checks[edges], minlength=m), state.bits[edges], graph.n)
        self.stalls.keep(edges, self.graph)
        self.refresh()
        return cycles
