"""Lower a graph's own waterfall by exchanges of two sockets' bits, which are chosen for their cost.

The cost is a change in the log of the waterfall, and has two parts. The Bethe free energy sees the graph as a
tree. Each cycle then adds to the chance of a stall, in proportion to the gain around it.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.codes.graph import Graph, multiplicity
from jaxldpc.construction.moves import Swapper
from jaxldpc.construction.waterfall import POINTS, FreeEnergy, Stalls, exchange, gains, ratio, tightness
from jaxldpc.native.floats import get, put, total
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, random_key, word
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

CYCLE_WEIGHT = 0.7
"""The loop series would give 1, but the gains are rough. Anything from 0.35 to 1 does about as well."""
TIGHTEST = 0.25
"""Residues below the smallest size have no cost, so a small set of bits that always stalls would look free.
So no new edge may be tighter than this share of ε, unless it replaces a tighter one."""
PATHS = 8000
"""The most paths that are followed from one node."""


class Sensitivities(NamedTuple):
    """All that a change costs. A socket without a bit has bit n, and one without a check, check m."""

    epsilon: float
    cycle_weight: float
    messages: np.ndarray
    shares: np.ndarray
    bits: np.ndarray
    checks: np.ndarray
    bit_gains: np.ndarray
    check_gains: np.ndarray
    core: np.ndarray
    """Whether each check is free of degree-1 bits. Check m is not."""


class Neighbourhood(NamedTuple):
    """How widely to look for a partner."""

    tries: int
    faint: float
    """A path with less gain than this is followed no further."""
    max_var_degree: int = 0
    """With 0 no degree changes. Otherwise degrees may move between 2 and the two limits."""
    max_check_degree: int = 0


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


@kernel
def proposals(
    graph: Graph, state: Sensitivities, scope: Neighbourhood, key: np.uint64, count: int
) -> np.ndarray:
    """For ``count`` random sockets, a row: the socket, its best partner, the cost, and the cycles' part."""
    found = np.empty((count, 4))
    for i in range(count):
        p = below(key, i, state.bits.size if scope.max_var_degree else graph.bits.size)
        found[i, 0] = p
        found[i, 1], found[i, 2], found[i, 3] = best_partner(graph, state, scope, p, word(~key, i))
    return found


@kernel
def accept(state: Sensitivities, proposed: np.ndarray, room: float) -> float:
    """Make the exchanges that still pay, and return the cycles' part of their costs.

    Their mean squared effects on the sizes add up to at most ``room``. No node changes twice, so the graph
    that they were proposed on still says which are allowed.
    """
    bits, checks, cycles = state.bits, state.checks, 0.0
    used_bits = np.zeros(len(state.bit_gains), np.bool_)
    used_checks = np.zeros(len(state.check_gains), np.bool_)
    for row in proposed:
        p, q, shares = int(row[0]), int(row[1]), _shares(state)
        used_bits[-1] = used_checks[-1] = False
        used = used_bits[bits[p]] | used_bits[bits[q]] | used_checks[checks[p]] | used_checks[checks[q]]
        effect = ratio(state.messages, p, q) - 1
        square = total(shares * effect * effect)
        if row[2] < 0 and row[3] + total(shares * effect) < 0 and square < room and not used:
            used_bits[bits[p]] = used_bits[bits[q]] = used_checks[checks[p]] = used_checks[checks[q]] = True
            exchange(state.messages, state.shares, p, q)
            bits[p], bits[q] = bits[q], bits[p]
            cycles, room = cycles + row[3], room - square
    return cycles


@kernel
def best_partner(
    graph: Graph, state: Sensitivities, scope: Neighbourhood, p: int, key: np.uint64
) -> tuple[int, float, float]:
    """The cheapest of a random run of sockets, its cost, and the cycles' part of that.

    The cycles that the partner's own edge lies on are not credited.
    """
    v, c, shares = state.bits[p], state.checks[p], _shares(state)
    n, m = len(state.bit_gains) - 1, len(state.check_gains) - 1
    bit_side = graph.bit_start, graph.checks, state.bit_gains
    check_side = graph.check_start, graph.bits, state.check_gains
    to_checks = cycle_gains(bit_side, check_side, v, c, shares, scope.faint)
    to_bits = cycle_gains(check_side, bit_side, c, v, shares, scope.faint)
    sockets = state.bits.size if scope.max_var_degree else graph.bits.size
    q = chosen = below(key, 0, sockets)
    best, chosen_cycles = np.inf, 0.0
    for j in range(min(scope.tries, sockets), 0, -1):
        q = q + 1 if q + 1 < sockets else 0
        q = sockets - 1 if j == 1 and scope.max_var_degree else q  # the empty socket deletes an edge
        w, d = state.bits[q], state.checks[q]
        cycles = state.cycle_weight * (to_checks[d] + to_bits[w] - to_checks[c])
        cost = cycles + total(shares * (ratio(state.messages, p, q) - 1))
        if cost < best and w != v and d != c:
            more_checks, more_bits = int(d < m) - int(c < m), int(w < n) - int(v < n)
            if (
                _fits(graph.bit_start, v, more_checks, scope.max_var_degree)
                and _fits(graph.bit_start, w, -more_checks, scope.max_var_degree)
                and _fits(graph.check_start, c, more_bits, scope.max_check_degree)
                and _fits(graph.check_start, d, -more_bits, scope.max_check_degree)
                and not (v < n and multiplicity(graph, v, d))
                and not (w < n and multiplicity(graph, w, c))
                and not _too_tight(state, p, q)
                and _keeps_core(graph, state.core, v, c, d)
                and _keeps_core(graph, state.core, w, d, c)
            ):
                chosen, best, chosen_cycles = q, cost, cycles
    return chosen, best, chosen_cycles


@kernel
def cycle_gains(near: tuple, far: tuple, root: int, barred: int, shares: Any, faint: float) -> np.ndarray:
    """For each node of the far side, the gain of the cycles that an edge to it from ``root`` would close.

    A side is its nodes' starts, neighbours and gains. The edge from ``root`` to ``barred`` is taken as gone.
    """
    (start, links, gains), (far_start, far_links, far_gains) = near, far
    closed = np.zeros(len(far_gains))
    ends, carried = np.empty((PATHS, 2), np.int64), np.empty((PATHS, POINTS), np.float32)
    ends[0, 0], ends[0, 1], done, count = root, barred, 0, int(root < start.size - 1)
    put(carried, 0, shares * get(gains, root))
    while done < count:
        node, last, gain = ends[done, 0], ends[done, 1], get(carried, done)
        for i in range(start[node], start[node + 1]):
            reached = links[i]
            if reached == last:
                continue
            here = gain * get(far_gains, reached)
            weight = total(here)
            closed[reached] += weight
            if weight > faint:
                for j in range(far_start[reached], far_start[reached + 1]):
                    further = far_links[j]
                    if further != node and further != root and count < PATHS:
                        ends[count, 0], ends[count, 1] = further, reached
                        put(carried, count, here * get(gains, further))
                        count += 1
        done += 1
    return closed


@kernel
def _shares(state: Sensitivities) -> Any:
    return get(state.shares, 0) / total(get(state.shares, 0))


@kernel
def _too_tight(state: Sensitivities, p: int, q: int) -> bool:
    m, no_check = state.messages, len(state.check_gains) - 1
    real = state.checks[p] < no_check, state.checks[q] < no_check
    old = max(tightness(m, p, p) * real[0], tightness(m, q, q) * real[1])
    return max(tightness(m, p, q) * real[1], tightness(m, q, p) * real[0]) > max(
        old, TIGHTEST * state.epsilon
    )


@kernel
def _keeps_core(graph: Graph, core: np.ndarray, v: int, lost: int, gained: int) -> bool:
    """A degree-1 bit stays put, and any other keeps two edges in the core, or tiny stopping sets form."""
    if v == graph.bit_start.size - 1:
        return True
    edges = 0
    for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
        edges += core[graph.checks[p]]
    alone = graph.bit_start[v + 1] - graph.bit_start[v] == 1
    return not alone and (edges > 2 or core[gained] or not core[lost])


@kernel
def _fits(start: np.ndarray, node: int, change: int, most: int) -> bool:
    """Whether a node's degree may change by this much."""
    return change == 0 or node == start.size - 1 or 2 <= int(start[node + 1] - start[node]) + change <= most
